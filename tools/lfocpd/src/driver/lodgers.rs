// SPDX-License-Identifier: GPL-2.0

//! The threads in other tools' monitor groups.
//!
//! Such a group can only move as a whole. So it follows its *lead*: the busiest program in it, on
//! the L3 where that is busiest. Its other threads are unmanaged. If one of them is busy too, or must
//! never be confined, it has no lead and stays in the root.

use crate::{resctrl::MonitorId, scope::Key, tasks::Thread};
use lfocp_core::policy::Priority;
use rustc_hash::FxHashMap;
use std::mem;

/// The periods for which a group has no lead after a second program has last been busy in it.
const SHARED_PERIODS: u32 = 8;
/// A lead stays until another L3 or program runs this many times as much.
const LEAD_MARGIN: u64 = 2;

/// The index of a cache, and a program by its lasting key. Threads that are left alone have none.
type Lodger = (usize, Option<Key>);

#[derive(Default)]
struct Lodging {
    /// The instructions of each lodger in this period, and whether it must never be confined.
    loads: FxHashMap<Lodger, (u64, bool)>,
    busiest: Option<Lodger>,
    /// The periods for which it is yet to count as shared.
    shared: u32,
}

#[derive(Default)]
pub struct Lodgers(FxHashMap<MonitorId, Lodging>);

impl Lodgers {
    /// Notes that a `thread` in the group `id` has run so many `instructions` on its cache.
    pub fn ran(&mut self, id: MonitorId, thread: &Thread, instructions: u64) {
        let Some(lodger) = lodger(thread) else {
            return;
        };
        let is_protected = thread
            .member
            .is_some_and(|it| it.priority == Priority::Protect);
        let lodging = self.0.entry(id).or_default();
        let (load, is_exempt) = lodging.loads.entry(lodger).or_default();
        *load = load.saturating_add(instructions);
        *is_exempt = is_protected || lodger.1.is_none();
        // This cannot wait for the end of the period.
        if *is_exempt && lodging.busiest.is_some_and(|(_, lead)| lead != lodger.1) {
            lodging.shared = SHARED_PERIODS;
        }
    }

    /// Whether a whole period has shown what runs in the group.
    pub fn has_run(&self, id: MonitorId) -> bool {
        self.0
            .get(&id)
            .is_some_and(|lodging| lodging.busiest.is_some())
    }

    /// Whether the group follows this `thread`.
    pub fn leads(&self, id: MonitorId, thread: &Thread) -> bool {
        self.lead(id)
            .is_some_and(|lead| Some(lead) == lodger(thread))
    }

    /// Whether it follows the program of this `thread`, on whichever L3.
    pub fn is_of_lead(&self, id: MonitorId, thread: &Thread) -> bool {
        self.lead(id)
            .zip(lodger(thread))
            .is_some_and(|((_, lead), (_, own))| lead == own)
    }

    /// Ends a period, in which a `busy` program runs so many instructions.
    pub fn review(&mut self, busy: u64, exists: impl Fn(MonitorId) -> bool) {
        self.0.retain(|&id, _| exists(id));
        for lodging in self.0.values_mut() {
            let loads = mem::take(&mut lodging.loads);
            let weight = |(&lodger, &(load, _)): (&Lodger, &(u64, bool))| {
                let margin = if Some(lodger) == lodging.busiest {
                    LEAD_MARGIN
                } else {
                    1
                };
                load.saturating_mul(margin)
            };
            let busiest = loads.iter().max_by_key(|&entry| weight(entry));
            let Some((&(llc, lead), _)) = busiest else {
                continue;
            };
            let has_rival = loads
                .iter()
                .any(|(&(_, key), &(load, is_exempt))| key != lead && (is_exempt || load >= busy));
            lodging.busiest = Some((llc, lead));
            lodging.shared = if has_rival {
                SHARED_PERIODS
            } else {
                lodging.shared.saturating_sub(1)
            };
        }
    }

    fn lead(&self, id: MonitorId) -> Option<Lodger> {
        self.0
            .get(&id)
            .filter(|lodging| lodging.shared == 0)?
            .busiest
    }
}

fn lodger(thread: &Thread) -> Option<Lodger> {
    let member = thread.member.filter(|_| !thread.is_realtime);
    let key = member.map(|member| member.group.unwrap_or(Key::Process(thread.task.pid)));
    Some((thread.llc?, key))
}
