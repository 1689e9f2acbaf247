// SPDX-License-Identifier: GPL-2.0

//! Makes resctrl follow the controllers: the groups' masks, and then their threads.

use super::{
    reporting::key_of,
    seating::{Seat, Seating, Votes},
    Driver,
};
use crate::{
    resctrl::{MonitorId, Place, Setback},
    scope::Key,
    tasks::Thread,
};
use lfocp_core::control::{Nanos, Role};
use lfocp_host::resctrl::{Limits, Masks};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// For each role, the ways of a newcomer on each L3 where it may not have them all.
type Welcomes = BTreeMap<Role, Masks>;

/// Where the controller wants a thread. The default is the root.
#[derive(Clone, Copy, Default)]
struct Wish {
    seat: Option<Seat>,
    /// The program that its lines count for, and its L3.
    monitor: Option<(Key, u32)>,
}

/// The wishes of the threads that the daemon moves one by one, and of other tools' monitor groups.
#[derive(Default)]
struct Wishes {
    threads: Vec<(u32, Place, Wish)>,
    foreign: BTreeMap<MonitorId, Wish>,
}

impl Driver {
    /// Returns whether all is as the controllers want it. The caller holds resctrl's lock.
    pub(super) fn place_all(&mut self, now: Nanos) -> bool {
        let welcomes = self.welcomes();
        let wishes = self.wishes(&welcomes, now);
        let mut votes = Votes::new();
        let foreign = wishes
            .foreign
            .iter()
            .map(|(&id, &wish)| (Place::Monitor(id), wish));
        for (place, wish) in wishes
            .threads
            .iter()
            .map(|&(_, place, wish)| (place, wish))
            .chain(foreign)
        {
            if let Some(seat) = wish.seat {
                *votes
                    .entry(seat)
                    .or_default()
                    .entry(self.groups.control_of(place))
                    .or_default() += 1;
            }
        }
        let seating = Seating::new(&votes, &self.groups.usable());

        // The threads of a group that lacks its masks are better off in the root.
        let unready = self.set_masks(&seating, &welcomes);
        let group_of = |wish: &Wish| {
            let group = seating.groups.get(&wish.seat?).copied();
            group.filter(|group| !unready.contains(group))
        };
        let are_seated = votes
            .keys()
            .all(|seat| seat.mask.is_none() || seating.groups.contains_key(seat));
        let have_followed = self.move_foreign(&wishes.foreign, group_of);
        self.move_threads(&wishes.threads, group_of)
            && have_followed
            && are_seated
            && unready.is_empty()
    }

    fn welcomes(&self) -> Welcomes {
        let ways_for = |role: Role| {
            let mut masks = Masks::new();
            for llc in &self.llcs {
                let Some(own) = llc
                    .controller
                    .ways_for(role)
                    .map(|mask| llc.cache.lift(mask))
                else {
                    continue;
                };
                // Of one L3's nodes, that which reserves the most decides.
                let mask = masks.entry(llc.cache.domain).or_insert(own);
                if own.bits().trailing_zeros() > mask.bits().trailing_zeros() {
                    *mask = own;
                }
            }
            (role, masks)
        };
        [Role::Ordinary, Role::Aggressor, Role::Batch]
            .map(ways_for)
            .into()
    }

    fn wishes(&self, welcomes: &Welcomes, now: Nanos) -> Wishes {
        let (mut wishes, mut known) = (Wishes::default(), FxHashMap::default());
        for thread in self.tasks.threads.values() {
            let mut wish = || match self.program_of(thread, now) {
                Some((llc, key)) => *known
                    .entry((llc, key))
                    .or_insert_with(|| self.wish(llc, key, welcomes)),
                None => Wish::default(),
            };
            match thread.place {
                place if self.groups.is_own(place) => {
                    wishes.threads.push((thread.task.tid, place, wish()))
                }
                Place::Monitor(id)
                    if self.groups.can_move(id) && self.lodgers.is_of_lead(id, thread) =>
                {
                    // The lead may have left its L3 since it was chosen.
                    if self.lodgers.leads(id, thread) || !wishes.foreign.contains_key(&id) {
                        wishes.foreign.insert(id, wish());
                    }
                }
                _ => {}
            }
        }
        wishes
    }

    /// The cache and the program whose ways `thread` should have.
    pub(super) fn program_of(&self, thread: &Thread, now: Nanos) -> Option<(usize, Key)> {
        let (index, process) = thread.llc.zip(self.tasks.processes.get(&thread.task.pid))?;
        let llc = &self.llcs[index];
        let own = key_of(llc, thread, process, now)?;
        // A child is born in its parent's group, and may be gone before the next round. Services
        // are born of the first process, and must not start out confined.
        let breeds = now < thread.breeds_until && thread.task.pid != 1 && llc.mask(own).is_none();
        let young = thread.member.and_then(|it| it.young).filter(|_| breeds);
        Some((index, young.unwrap_or(own)))
    }

    fn wish(&self, index: usize, key: Key, welcomes: &Welcomes) -> Wish {
        // A thread on an L3 that does not know its program yet keeps the group that it has on another.
        let mut candidates = self.llcs.get(index).into_iter().chain(&self.llcs);
        let Some((llc, role)) = candidates.find_map(|llc| Some((llc, llc.role(key)?))) else {
            return Wish::default();
        };
        let (domain, mask) = (llc.cache.domain, llc.mask(key));
        let elsewhere = |role: Role| {
            let masks = welcomes.get(&role).into_iter().flatten();
            masks.filter(move |&(&other, _)| other != domain)
        };
        // A role that makes no difference on the other L3s needs no groups of its own.
        let role = if elsewhere(role).eq(elsewhere(Role::Ordinary)) {
            Role::Ordinary
        } else {
            role
        };
        let is_confined = mask.is_some() || elsewhere(role).next().is_some();
        Wish {
            seat: is_confined.then_some(Seat {
                domain,
                mask,
                role,
                limit: llc.limit(key),
            }),
            monitor: llc
                .program(key)
                .and_then(|it| it.rmid())
                .map(|_| (key, domain)),
        }
    }

    /// Returns the groups that should have threads, but could not be given their masks.
    fn set_masks(&mut self, seating: &Seating, welcomes: &Welcomes) -> FxHashSet<usize> {
        let mut all = BTreeMap::from_iter(
            self.groups
                .held()
                .into_iter()
                .map(|group| (group, Masks::new())),
        );
        for (&group, role) in &seating.roles {
            all.insert(group, welcomes.get(role).cloned().unwrap_or_default());
        }
        let mut limits = BTreeMap::<usize, Limits>::new();
        for (seat, &group) in &seating.groups {
            if let Some(limit) = seat.limit {
                limits
                    .entry(group)
                    .or_default()
                    .insert(seat.domain, limit.value());
            }
            let masks = all.entry(group).or_default();
            match seat.mask {
                Some(mask) => masks.insert(seat.domain, mask),
                None => masks.remove(&seat.domain),
            };
        }
        let mut unready = FxHashSet::default();
        for (group, masks) in all {
            let outcome =
                self.groups
                    .set_masks(group, &masks, &limits.remove(&group).unwrap_or_default());
            if self.succeeded(outcome).is_none() && seating.roles.contains_key(&group) {
                unready.insert(group);
            }
        }
        unready
    }

    /// Returns whether each group with a wish has it. The others go back to the root, but for one
    /// that its maker may still be filling where it has put it.
    fn move_foreign(
        &mut self,
        wishes: &BTreeMap<MonitorId, Wish>,
        group_of: impl Fn(&Wish) -> Option<usize>,
    ) -> bool {
        let mut moves = Vec::new();
        for (id, monitor) in self
            .groups
            .foreign()
            .filter(|&(id, _)| self.groups.can_move(id))
        {
            match wishes.get(&id) {
                Some(wish) => moves.push((id, group_of(wish))),
                None if monitor.was_moved || self.lodgers.has_run(id) => moves.push((id, None)),
                None => {}
            }
        }
        self.groups.borrow(
            wishes
                .iter()
                .filter_map(|(&id, wish)| Some((id, wish.monitor?.0))),
        );
        let mut have_all = true;
        for (id, group) in moves {
            let outcome = self.groups.move_foreign(id, group);
            have_all &= self.succeeded(outcome).is_some() || !wishes.contains_key(&id);
        }
        have_all
    }

    /// Returns whether every thread that still exists has its wish.
    fn move_threads(
        &mut self,
        wishes: &[(u32, Place, Wish)],
        group_of: impl Fn(&Wish) -> Option<usize>,
    ) -> bool {
        // A monitor group goes along if all its threads go the same way. `None` if they do not.
        let mut destinations = FxHashMap::<MonitorId, Option<(Key, Option<usize>)>>::default();
        for (_, place, wish) in wishes {
            if let &Place::Monitor(id) = place {
                let own = wish.monitor.map(|(key, _)| (key, group_of(wish)));
                let common = destinations.entry(id).or_insert(own);
                *common = common.filter(|_| *common == own);
            }
        }

        let mut have_all = true;
        for &(tid, place, wish) in wishes {
            let group = group_of(&wish);
            let mut wanted = Place::Control(group);
            if let Some((key, domain)) = wish.monitor {
                let may_follow = |id| {
                    destinations
                        .get(&id)
                        .is_none_or(|&it| it == Some((key, group)))
                };
                let outcome = self.groups.provide((key, group, domain), may_follow);
                wanted = self.succeeded(outcome).unwrap_or(wanted);
                if let Place::Monitor(id) = wanted {
                    destinations.insert(id, Some((key, group)));
                }
            }
            if wanted == place {
                continue;
            }
            match self.groups.place(tid, wanted) {
                Ok(place) => self.tasks.placed(tid, place),
                // One that has not gone after all is found again when it next runs.
                Err(Setback::Gone) => _ = self.tasks.threads.remove(&tid),
                outcome => have_all &= self.succeeded(outcome).is_some(),
            }
        }
        have_all
    }
}
