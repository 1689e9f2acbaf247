// SPDX-License-Identifier: GPL-2.0

//! Memory that is saturated: who does it, and what is done about it or could be.

use super::snapshot::{Label, Llc, Snapshot};
use crate::output::rounded;
use serde::Serialize;
use std::fmt;

/// The most users that are named, and the least share of the traffic for that.
const MOST_NAMED: usize = 3;
const LEAST_SHARE: f64 = 0.05;

/// `WHY_LIMIT`.
const SENTENCES: [(&str, &str); 7] = [
    ("off", "Limits on them may help: `sudo lfocpctl set bandwidth=on`."),
    ("monitor", "The policy `monitor` sets no limits."),
    ("spare", "None is limited, as the manager finds room to spare."),
    (
        "protected",
        "None is limited, as on this CPU that would slow a protected program through its SMT sibling.",
    ),
    ("unmeasured", "Limits on them are about to be tried."),
    ("no-gain", "None is limited, as that would not help the slowest program."),
    ("fairer", "So the heaviest are limited, which is fairer."),
];

/// The memory of one L3.
#[derive(Serialize)]
pub struct Saturation {
    pub llc: u32,
    /// A read's time with no limits, over that when memory is idle.
    pub latency: f64,
    /// The heaviest first.
    pub users: Vec<User>,
    /// Whether `bandwidth=on` may help.
    pub may_help: bool,
    advice: String,
}

#[derive(Serialize)]
pub struct User {
    #[serde(flatten)]
    pub label: Label,
    /// Of the lines that the L3's programs fill.
    pub share: f64,
}

impl Saturation {
    /// Lists those that the manager finds saturated.
    pub fn all(now: &Snapshot) -> Vec<Self> {
        now.llcs
            .iter()
            .filter_map(|llc| Self::of(now, llc))
            .collect()
    }

    pub fn of(now: &Snapshot, llc: &Llc) -> Option<Self> {
        let latency = llc.latency.filter(|_| llc.is_saturated() == Some(true))?;
        Some(Self::with_latency(now, llc, latency))
    }

    pub fn with_latency(now: &Snapshot, llc: &Llc, latency: f64) -> Self {
        let busy = || now.programs_on(llc.id).filter(|program| program.is_busy());
        let total: u64 = busy().filter_map(|program| program.fill_kbps).sum();
        let mut users = Vec::from_iter(busy().map(|program| User {
            label: program.label(),
            share: rounded(program.fill_kbps.unwrap_or(0) as f64 / total.max(1) as f64),
        }));
        users.sort_by(|first, second| second.share.total_cmp(&first.share));
        // In a crowd no share is large, and the largest are named all the same.
        let least = users
            .first()
            .map_or(0.0, |user| user.share / 2.0)
            .min(LEAST_SHARE);
        users.retain(|user| user.share > least);
        users.truncate(MOST_NAMED);

        let reason = llc.why_limit.as_deref().unwrap_or_default();
        let known = SENTENCES.iter().find(|(name, _)| *name == reason);
        let advice = match (&now.no_limits, known) {
            (Some(cause), _) => format!("They cannot be limited: {cause}."),
            (None, Some((_, sentence))) => (*sentence).to_owned(),
            (None, None) => format!("The reason for their limits is `{reason}`."),
        };
        Self {
            llc: llc.id,
            latency,
            users,
            may_help: reason == "off" && now.no_limits.is_none(),
            advice,
        }
    }
}

impl fmt::Display for Saturation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            llc,
            latency,
            advice,
            ..
        } = self;
        write!(
            f,
            "The memory of L3 {llc} is saturated: with no limits, a read takes {latency:.2} times as \
             long as when it is idle. "
        )?;
        if self.users.is_empty() {
            return f.write_str("No tracked program there is the cause.");
        }
        let name = |user: &User| format!("{} with {:.0}%", user.label, 100.0 * user.share);
        let users = Vec::from_iter(self.users.iter().map(name)).join(", ");
        write!(f, "Its heaviest users: {users}. {advice}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use lfocp_core::control::LimitReason;

    #[test]
    fn every_reason_of_the_controller_has_a_sentence() {
        let names = LimitReason::ALL.iter().map(|reason| reason.name());
        assert!(names.eq(SENTENCES.map(|(name, _)| name)));
    }

    #[test]
    fn the_heaviest_users_are_named_with_the_remedy() {
        assert!(Saturation::all(&Snapshot::sample()).is_empty());
        let [memory] = &Saturation::all(&Snapshot::sample_saturated("off"))[..] else {
            panic!("one L3 is saturated");
        };
        assert!(memory.may_help);
        assert_eq!(
            memory.to_string(),
            "The memory of L3 0 is saturated: with no limits, a read takes 2.10 times as long as when \
             it is idle. Its heaviest users: backup (320) with 81%,  (350) with 10%, postgres (310) \
             with 8%. Limits on them may help: `sudo lfocpctl set bandwidth=on`."
        );
    }

    #[test]
    fn the_switch_is_not_advised_where_it_would_be_refused_or_is_on() {
        let mut now = Snapshot::sample_saturated("off");
        now.no_limits = Some("it has no MBA".into());
        let memory = &Saturation::all(&now)[0];
        assert!(!memory.may_help && memory.to_string().ends_with("limited: it has no MBA."));
        assert!(!Saturation::all(&Snapshot::sample_saturated("no-gain"))[0].may_help);
    }
}
