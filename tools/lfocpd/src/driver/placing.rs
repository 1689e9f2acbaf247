// SPDX-License-Identifier: GPL-2.0

//! Makes resctrl follow the controllers: which group has which partition, and which threads.
//!
//! A group has a mask on every L3, and each L3 shares the groups out for itself. A thread is put in
//! the group that suits the L3 on which it last ran.

use super::{reporting::key_of, Driver};
use crate::{
    clock,
    resctrl::{self, Place},
    scope::Key,
    tasks::Thread,
};
use anyhow::Result;
use lfocp_core::{control::Nanos, policy::WayMask};
use rustc_hash::FxHashMap;
use std::{cmp::Reverse, collections::BTreeMap};

/// A partition: the L3's id in resctrl, and the ways.
type Partition = (u32, WayMask);

/// Where the controller wants a thread.
#[derive(Clone, Copy, Default)]
struct Wish {
    partition: Option<Partition>,
    monitor: Option<Key>,
}

impl Driver {
    /// If another tool holds the lock, this waits for a later round.
    pub(super) fn enforce(&mut self) {
        let outcome =
            resctrl::try_lock().and_then(|lock| lock.map(|_lock| self.place_all()).transpose());
        match outcome {
            Ok(None) => {
                self.locked_out.get_or_insert(clock::now());
                return;
            }
            Ok(Some(())) => self.locked_out = None,
            Err(fault) => _ = self.fault.get_or_insert(fault),
        }
        let now = clock::now();
        for llc in &mut self.llcs {
            llc.controller.enforced(now);
        }
    }

    fn place_all(&mut self) -> Result<()> {
        let now = clock::now();
        let mut known = FxHashMap::default();
        let own = self
            .tasks
            .threads
            .values()
            .filter_map(|it| Some((it, it.place?)));
        let wishes =
            Vec::from_iter(own.map(|(it, place)| (it.task, place, self.wish(it, &mut known, now))));

        // A group whose threads stay together changes its mask, which is cheaper than moving them.
        let mut votes = BTreeMap::<(Partition, Option<usize>), usize>::new();
        for (_, place, wish) in &wishes {
            if let Some(partition) = wish.partition {
                *votes.entry((partition, place.group)).or_default() += 1;
            }
        }
        let holders = share_out(&votes);
        let existing = Vec::from_iter(self.groups.controls().map(|(number, _)| number));
        for number in existing.into_iter().chain(holders.values().copied()) {
            let mut masks = self.root.masks.clone();
            masks.extend(
                holders
                    .iter()
                    .filter(|(_, &it)| it == number)
                    .map(|(&it, _)| it),
            );
            self.groups.set_masks(number, masks)?;
        }

        for (task, place, wish) in wishes {
            let wanted = self.groups.feasible(Place {
                group: wish.partition.and_then(|it| holders.get(&it).copied()),
                monitor: wish.monitor,
            });
            if wanted == place {
                continue;
            }
            // One that has not gone after all is found again when it next runs.
            match (
                self.groups.place(task, wanted),
                self.tasks.threads.get_mut(&task.tid),
            ) {
                (Ok(place), Some(thread)) => thread.place = place,
                _ => _ = self.tasks.threads.remove(&task.tid),
            }
        }
        Ok(())
    }

    /// `known` has the wishes for the programs that have been met so far.
    fn wish(&self, thread: &Thread, known: &mut FxHashMap<(usize, Key), Wish>, now: Nanos) -> Wish {
        let Some((index, process)) = thread.llc.zip(self.tasks.processes.get(&thread.task.pid))
        else {
            return Wish::default();
        };
        let llc = &self.llcs[index];
        let Some(own) = key_of(llc, thread, process, now) else {
            return Wish::default();
        };
        // A child is born in its parent's group, and may be gone before the next round. Services
        // are born of the first process, and must not start out confined.
        let breeds = now < thread.breeds_until && thread.task.pid != 1 && llc.mask(own).is_none();
        let young = thread.member.and_then(|it| it.young).filter(|_| breeds);
        let key = young.unwrap_or(own);
        *known.entry((index, key)).or_insert_with(|| Wish {
            partition: llc.mask(key).map(|mask| (llc.cache.domain, mask)),
            monitor: llc.program(key).and_then(|it| it.rmid()).map(|_| key),
        })
    }
}

/// Gives each partition a group: the one that has most of its threads, if that is still free on
/// its L3, and otherwise the lowest that is.
fn share_out(votes: &BTreeMap<(Partition, Option<usize>), usize>) -> BTreeMap<Partition, usize> {
    let mut holders = BTreeMap::<Partition, usize>::new();
    let is_free = |holders: &BTreeMap<Partition, usize>, domain: u32, group: usize| {
        !holders
            .iter()
            .any(|(&(other, _), &it)| (other, it) == (domain, group))
    };
    let mut claims = Vec::from_iter(votes);
    claims.sort_by_key(|&(_, &count)| Reverse(count));
    for &(&(partition, group), _) in &claims {
        if let Some(group) = group.filter(|&it| is_free(&holders, partition.0, it)) {
            holders.entry(partition).or_insert(group);
        }
    }
    for (&(partition, _), _) in claims {
        let lowest = (0..).find(|&it| is_free(&holders, partition.0, it));
        holders.entry(partition).or_insert(lowest.unwrap_or(0));
    }
    holders
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_follow_most_of_their_threads_on_each_l3_by_itself() {
        let votes = [
            (0, 0x1, Some(2), 3),
            (0, 0x1e, Some(2), 1),
            (0, 0x1e, None, 5),
            (0, 0x7e0, Some(0), 1),
            (2, 0x3, Some(2), 1),
            (2, 0x7fc, None, 1),
        ];
        let votes =
            votes.map(|(l3, mask, group, count)| (((l3, WayMask::new(mask)), group), count));
        assert_eq!(
            Vec::from_iter(share_out(&votes.into()).into_values()),
            [2, 1, 0, 2, 0]
        );
    }
}
