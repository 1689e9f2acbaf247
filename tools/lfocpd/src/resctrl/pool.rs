// SPDX-License-Identifier: GPL-2.0

//! Which monitor groups count each program's lines.
//!
//! A line keeps the id under which it was fetched. Where a monitor group cannot go along with its
//! threads, a program has one in each control group that it has lines from, and its occupancy is
//! their sum. If one is missing the sum is too low, so the program then has no occupancy at all.

use super::{monitors::Monitors, MonitorId, Setback};
use crate::scope::Key;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// The periods for which a program that has lacked a group does without any.
const RESTING_PERIODS: u32 = 16;
/// The most free groups whose occupancy is read in search of an empty one.
const TRIES: usize = 4;

#[derive(Default)]
pub struct Pool {
    /// The daemon's groups that each program has, and other tools' that it is in.
    own: FxHashMap<Key, Vec<MonitorId>>,
    lent: FxHashMap<Key, Vec<MonitorId>>,
    /// The daemon's other groups, from the one that has had longest to drain.
    free: VecDeque<MonitorId>,
    /// The programs that have no occupancy, with the periods until they may try again.
    resting: FxHashMap<Key, u32>,
    /// Whether one of those found no id.
    pub(super) is_short: bool,
    /// The most groups to have, and the most bytes in one that counts as empty.
    pub(super) most: usize,
    pub(super) residue: u64,
}

impl Pool {
    pub fn is_resting(&self, key: Key) -> bool {
        self.resting.contains_key(&key)
    }

    /// The bytes that the program `key` holds in the L3 `domain`.
    pub fn occupancy(&self, monitors: &mut Monitors, key: Key, domain: u32) -> Option<u64> {
        if self.is_resting(key) {
            return None;
        }
        let groups = [&self.own, &self.lent]
            .into_iter()
            .filter_map(|map| map.get(&key));
        groups
            .flatten()
            .map(|&id| monitors.occupancy(id, domain))
            .sum()
    }

    /// Takes in the program that each of the other tools' groups stands for.
    pub fn borrow(&mut self, groups: impl Iterator<Item = (MonitorId, Key)>) {
        self.lent.clear();
        groups.for_each(|(id, key)| self.lent.entry(key).or_default().push(id));
    }

    /// Returns a group for the program `key` in `parent`, for threads on the L3 `domain`. One that
    /// it has elsewhere is brought there if it `may_follow`.
    pub fn provide(
        &mut self,
        monitors: &mut Monitors,
        (key, parent, domain): (Key, Option<usize>, u32),
        may_follow: impl Fn(MonitorId) -> bool,
    ) -> Result<MonitorId, Setback> {
        let own = self.own.get(&key).map_or(&[][..], Vec::as_slice);
        if let Some(&id) = own.iter().find(|&&id| is_in(monitors, id, parent)) {
            return Ok(id);
        }
        if let Some(&id) = own
            .iter()
            .find(|&&id| monitors.is_movable(id) && may_follow(id))
        {
            match monitors.relocate(id, parent) {
                Err(Setback::Unavailable) => {}
                outcome => return outcome.map(|()| id),
            }
        }
        let outcome = self.take(monitors, parent, domain);
        match outcome {
            Ok(id) => self.own.entry(key).or_default().push(id),
            Err(Setback::Unavailable) => {
                self.resting.insert(key, RESTING_PERIODS);
                self.is_short = true;
            }
            Err(_) => {}
        }
        outcome
    }

    /// Forgets a group that someone has deleted.
    pub fn lose(&mut self, id: MonitorId) {
        self.free.retain(|&other| other != id);
        for (&key, groups) in self.own.iter_mut().chain(&mut self.lent) {
            if groups.contains(&id) {
                groups.retain(|&other| other != id);
                self.resting.insert(key, RESTING_PERIODS);
            }
        }
    }

    /// Ends a period. It frees the groups that are not `occupied`, unless they have lines of their
    /// program on one of the L3s where that is tracked, which `domains` lists.
    pub fn reclaim(
        &mut self,
        monitors: &mut Monitors,
        occupied: &FxHashSet<MonitorId>,
        domains: impl Fn(Key) -> Vec<u32>,
    ) {
        self.own.retain(|&key, groups| {
            groups.retain(|&id| {
                let mut has_lines = |domain| monitors.occupancy(id, domain) > Some(self.residue);
                occupied.contains(&id)
                    || !self.resting.contains_key(&key)
                        && domains(key).into_iter().any(&mut has_lines)
            });
            !groups.is_empty()
        });
        // An earlier daemon's groups come in this way too.
        let known = FxHashSet::from_iter(self.own.values().flatten().chain(&self.free).copied());
        let own = monitors.iter().filter(|(_, monitor)| monitor.is_own());
        self.free.extend(
            own.map(|(id, _)| id)
                .filter(|id| !known.contains(id) && !occupied.contains(id)),
        );

        self.resting.retain(|_, periods| {
            *periods -= 1;
            *periods > 0
        });
        self.is_short &= !self.resting.is_empty();
    }

    /// Removes free groups while it has more than it may. If it may have none, all will become free.
    pub fn shrink(&mut self, monitors: &mut Monitors) -> anyhow::Result<()> {
        if self.most == 0 && !self.own.is_empty() {
            self.resting
                .extend(self.own.keys().map(|&key| (key, RESTING_PERIODS)));
            self.is_short = true;
        }
        let excess = self.len().saturating_sub(self.most).min(self.free.len());
        self.free
            .drain(..excess)
            .try_for_each(|id| monitors.remove(id))
    }

    /// Removes the free groups that are in the control group `parent`.
    pub fn leave(&mut self, monitors: &mut Monitors, parent: usize) -> anyhow::Result<()> {
        let inside: VecDeque<MonitorId>;
        (inside, self.free) = self
            .free
            .iter()
            .partition(|&&id| is_in(monitors, id, Some(parent)));
        inside.into_iter().try_for_each(|id| monitors.remove(id))
    }

    /// Old lines on the other L3s are not looked for. They stay only where nothing competes.
    fn take(
        &mut self,
        monitors: &mut Monitors,
        parent: Option<usize>,
        domain: u32,
    ) -> Result<MonitorId, Setback> {
        let can_serve = |&id: &MonitorId| is_in(monitors, id, parent) || monitors.is_movable(id);
        for id in Vec::from_iter(self.free.iter().copied().filter(can_serve).take(TRIES)) {
            self.free.retain(|&other| other != id);
            let is_empty = monitors
                .occupancy(id, domain)
                .is_some_and(|bytes| bytes <= self.residue);
            if is_empty && monitors.relocate(id, parent).is_ok() {
                return Ok(id);
            }
            self.free.push_back(id);
        }
        if self.len() < self.most {
            return monitors.make(parent);
        }
        // One that is stranded in another control group makes room.
        let is_stranded =
            |&id: &MonitorId| !is_in(monitors, id, parent) && !monitors.is_movable(id);
        if let Some(id) = self
            .free
            .iter()
            .position(is_stranded)
            .and_then(|index| self.free.remove(index))
        {
            monitors.remove(id).map_err(Setback::Fault)?;
            return monitors.make(parent);
        }
        Err(Setback::Unavailable)
    }

    fn len(&self) -> usize {
        self.free.len() + self.own.values().map(Vec::len).sum::<usize>()
    }
}

fn is_in(monitors: &Monitors, id: MonitorId, parent: Option<usize>) -> bool {
    monitors
        .get(id)
        .is_some_and(|monitor| monitor.parent == parent)
}
