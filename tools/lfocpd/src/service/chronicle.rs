// SPDX-License-Identifier: GPL-2.0

//! Keeps the history, and logs the decisions that matter most, at a limited rate.

use super::former_pods::FormerPods;
use crate::{clock, driver::Driver};
use lfocp_core::{
    control::{Identity, Nanos, Standing},
    escape::Escaped,
    journal::{Change, Cursor, Decision, GroupPath, History},
    journal_tables, Heap,
};
use std::{fmt, mem, num::NonZeroU64, path::Path};

/// So many lines may come at once, and in the long run one in this time.
const BURST: u64 = 20;
const INTERVAL: Nanos = Nanos::from_millis(10_000);

pub struct Chronicle {
    history: History<Heap>,
    pub pods: FormerPods,
    limit: Limit,
}

impl Chronicle {
    pub fn new(root: &Path) -> Option<Self> {
        Some(Self {
            history: History::new()?,
            pods: FormerPods::new(root),
            limit: Limit::default(),
        })
    }

    /// Takes in the service's `state`, and what its `driver` has decided.
    pub fn update(&mut self, state: &'static str, driver: Option<&mut Driver>) {
        let (time, now) = (clock::wall(), clock::now());
        self.history.set_state(time, state);
        if let Some(count) = self.limit.take_skipped(now) {
            log!("decisions left out here: {count}; `lfocpctl history` has them");
        }
        let Some(driver) = driver else {
            return;
        };
        for (llc, decision) in mem::take(&mut driver.decisions) {
            let path_of = |id| driver.group_path(id);
            self.history.add(time, (llc, decision), path_of);
            let arrival = decision
                .program
                .filter(|_| decision.change == Change::Arrived);
            if let Some(path) = arrival.and_then(|program| path_of(program.identity.cgroup?)) {
                self.pods.remember(path.to_string().as_bytes());
            }
            if let Some(line) = line(&decision, path_of).filter(|_| self.limit.allows(now)) {
                log!("decision on L3 {llc}: {line}");
            }
        }
    }

    pub fn write(&self, out: &mut dyn fmt::Write, driver: Option<&Driver>) -> fmt::Result {
        out.write_str(journal_tables::HISTORY)?;
        let mut cursor = Cursor::default();
        while let Some(dated @ (_, happening)) = self.history.next(&mut cursor) {
            let path = happening.cgroup().and_then(|id| {
                let present = driver.and_then(|driver| driver.group_path(id));
                present.or_else(|| self.history.path(id).copied())
            });
            journal_tables::happening(out, dated, path.as_ref())?;
        }
        Ok(())
    }
}

/// Puts a `decision` into words, if it is one for the log.
fn line(decision: &Decision, path_of: impl Fn(NonZeroU64) -> Option<GroupPath>) -> Option<String> {
    let (_, reason) = decision.change.names();
    let name = |identity: Identity| match identity.cgroup.and_then(&path_of) {
        Some(path) => path.to_string(),
        None => format!("{} ({})", Escaped(&identity.name), identity.pid),
    };
    match (decision.change, decision.program) {
        (Change::Experiment(_), _) => Some(format!("experiment: {reason}")),
        (Change::Plan(Standing::Applied, _), _) => {
            Some(format!("a new plan is in force ({reason})"))
        }
        (Change::Plan(..), _) => Some(format!("no plan is in force ({reason})")),
        (Change::Memory(true), _) => Some("memory is saturated; see `lfocpctl status`".to_owned()),
        (Change::Memory(false), _) => Some("memory has room to spare".to_owned()),
        (Change::Class(_), Some(program)) => Some(format!(
            "{} is {} ({reason})",
            name(program.identity),
            program.class.name()
        )),
        (Change::Limit(Some(limit), _), Some(program)) => Some(format!(
            "{} is limited to {limit} ({reason})",
            name(program.identity)
        )),
        (Change::Limit(None, _), Some(program)) => Some(format!(
            "{} is no longer limited ({reason})",
            name(program.identity)
        )),
        _ => None,
    }
}

/// A token bucket.
#[derive(Default)]
struct Limit {
    /// When the lines so far will have been earned.
    even_at: Nanos,
    skipped: u64,
}

impl Limit {
    fn allows(&mut self, now: Nanos) -> bool {
        // Once some are skipped, the line that says so comes first.
        let is_allowed = self.skipped == 0 && self.spend(now);
        self.skipped += u64::from(!is_allowed);
        is_allowed
    }

    /// Returns how many lines were skipped, once there is room to say so and for one more.
    fn take_skipped(&mut self, now: Nanos) -> Option<u64> {
        let has_room = self.even_at.since(now) <= INTERVAL.times(BURST - 2);
        (self.skipped > 0 && has_room && self.spend(now)).then(|| mem::take(&mut self.skipped))
    }

    fn spend(&mut self, now: Nanos) -> bool {
        let has_room = self.even_at.since(now) <= INTERVAL.times(BURST - 1);
        if has_room {
            self.even_at = self.even_at.max(now).plus(INTERVAL);
        }
        has_room
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_to_the_rate_and_all_of_it_is_accounted_for() {
        let (mut limit, mut lines, mut accounted) = (Limit::default(), 0, 0);
        for second in 0..3700 {
            let now = Nanos::from_millis(1000 * second);
            if let Some(skipped) = limit.take_skipped(now) {
                (lines, accounted) = (lines + 1, accounted + skipped);
            }
            let logged = (0..5)
                .filter(|_| second < 3600 && limit.allows(now))
                .count() as u64;
            (lines, accounted) = (lines + logged, accounted + logged);
            assert!(second != 3 || lines == BURST);
            assert!(second != 3599 || accounted > 5 * 3500, "{accounted}");
        }
        assert!((360..=370 + BURST).contains(&lines), "{lines}");
        assert_eq!(accounted, 5 * 3600);
    }
}
