// SPDX-License-Identifier: GPL-2.0

//! Which control group has which partition.
//!
//! A thread has one group on all the L3s, and a group has one mask on each. So every group has a
//! [`Role`], and on each L3 it holds either a partition of programs with that role or the ways that a
//! newcomer with that role should have. A thread that migrates then finds ways of its own kind.

use lfocp_core::{
    control::{Limit, Role},
    policy::WayMask,
};
use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

/// What some threads need of their group.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Seat {
    /// The L3 that they run on, and their ways there unless they may have them all.
    pub domain: u32,
    pub mask: Option<WayMask>,
    pub role: Role,
    /// On their memory bandwidth there.
    pub limit: Option<Limit>,
}

impl Seat {
    /// What a group must hold for it on its L3.
    fn class(&self) -> (u32, Option<WayMask>, Option<Limit>) {
        (self.domain, self.mask, self.limit)
    }
}

/// For each seat, how many of its threads each group has now. The root is `None`.
pub type Votes = BTreeMap<Seat, BTreeMap<Option<usize>, usize>>;

#[derive(Default)]
pub struct Seating {
    /// The seats that are missing here stay in the root.
    pub groups: BTreeMap<Seat, usize>,
    pub roles: BTreeMap<usize, Role>,
    /// The groups that have a seat on each L3.
    taken: BTreeSet<(usize, u32)>,
    /// How many more groups each role may have.
    quotas: BTreeMap<Role, usize>,
}

impl Seating {
    /// Shares out the groups with these `numbers`. No L3 may have more masks than that.
    pub fn new(votes: &Votes, numbers: &[usize]) -> Self {
        let mut this = Self {
            quotas: quotas(votes, numbers.len()),
            ..Self::default()
        };
        // Every mask must have a group. A second one for another role, or one for the sake of the
        // other L3s alone, is had if there is one left.
        let mut masks = BTreeSet::new();
        let (needed, wished): (Vec<Seat>, Vec<Seat>) = votes
            .keys()
            .rev()
            .partition(|seat| seat.mask.is_some() && masks.insert(seat.class()));
        this.seat(&needed, votes, numbers, true);
        this.seat(&wished, votes, numbers, false);
        for seat in wished {
            let is_alike = |other: &&Seat| other.class() == seat.class();
            if let Some(&group) = needed
                .iter()
                .find(is_alike)
                .and_then(|alike| this.groups.get(alike))
            {
                this.groups.entry(seat).or_insert(group);
            }
        }
        this
    }

    /// If they `are_needed`, the `seats` take groups of other roles rather than none.
    fn seat(&mut self, seats: &[Seat], votes: &Votes, numbers: &[usize], are_needed: bool) {
        // A group whose threads stay together changes its mask, which is cheaper than moving them.
        let mut claims = Vec::new();
        for (&seat, votes) in seats.iter().filter_map(|seat| votes.get_key_value(seat)) {
            let usable = votes
                .iter()
                .filter_map(|(&group, &count)| Some((group?, count)));
            let usable = usable.filter(|(group, _)| numbers.contains(group));
            claims.extend(usable.map(|(group, count)| (Reverse(count), seat, group)));
        }
        claims.sort();
        for may_mix in [false, are_needed] {
            for &(_, seat, group) in &claims {
                self.offer(seat, group, may_mix);
            }
            for &seat in seats {
                // Those that have a role already come first, so that no more are made than need be.
                let (old, new): (Vec<usize>, Vec<usize>) =
                    numbers.iter().partition(|it| self.roles.contains_key(it));
                old.into_iter()
                    .chain(new)
                    .for_each(|group| self.offer(seat, group, may_mix));
            }
        }
    }

    /// Gives `group` to `seat`, if that has none yet and may have this one.
    fn offer(&mut self, seat: Seat, group: usize, may_mix: bool) {
        if self.groups.contains_key(&seat) || self.taken.contains(&(group, seat.domain)) {
            return;
        }
        let quota = self.quotas.entry(seat.role).or_default();
        match self.roles.get(&group) {
            Some(&role) if role == seat.role || may_mix => {}
            None if *quota > 0 || may_mix => {
                *quota = quota.saturating_sub(1);
                self.roles.insert(group, seat.role);
            }
            _ => return,
        }
        self.taken.insert((group, seat.domain));
        self.groups.insert(seat, group);
    }
}

/// Each role has as many of the `groups` as it has seats on any one L3. The most confined come first.
fn quotas(votes: &Votes, mut groups: usize) -> BTreeMap<Role, usize> {
    let mut seats = BTreeMap::<(Role, u32), usize>::new();
    votes
        .keys()
        .for_each(|seat| *seats.entry((seat.role, seat.domain)).or_default() += 1);
    let mut quotas = BTreeMap::<Role, usize>::new();
    for ((role, _), count) in seats {
        let quota = quotas.entry(role).or_default();
        *quota = count.max(*quota);
    }
    for quota in quotas.values_mut().rev() {
        *quota = groups.min(*quota);
        groups -= *quota;
    }
    quotas
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seat(domain: u32, bits: u32, role: Role) -> Seat {
        let mask = (bits != 0).then_some(WayMask::new(bits));
        Seat {
            domain,
            mask,
            role,
            limit: None,
        }
    }

    #[test]
    fn groups_follow_most_of_their_threads_but_keep_to_one_role() {
        let rows = [
            (seat(0, 0x1, Role::Batch), Some(2), 3),
            (seat(0, 0x1e, Role::Ordinary), Some(2), 1),
            (seat(0, 0x7e0, Role::Ordinary), Some(0), 1),
            (seat(2, 0x3, Role::Batch), None, 1),
            (seat(2, 0x7fc, Role::Ordinary), Some(2), 2),
        ];
        let votes = rows.map(|(seat, group, count)| (seat, BTreeMap::from([(group, count)])));
        let seating = Seating::new(&votes.into(), &[0, 1, 2, 3]);
        assert_eq!(
            Vec::from_iter(seating.groups.into_values()),
            [2, 1, 0, 2, 0]
        );
    }

    #[test]
    fn every_mask_has_a_group_to_itself_and_a_seating_lasts() {
        for seed in 0..500 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let numbers = Vec::from_iter(0..rng.usize(2..16));
            let mut votes = Votes::new();
            for _ in 0..rng.usize(1..60) {
                let role = [Role::Ordinary, Role::Aggressor, Role::Batch][rng.usize(..3)];
                let bits = (1 << rng.usize(..=numbers.len())) >> 1;
                let group = rng.bool().then(|| rng.usize(..20));
                *votes
                    .entry(seat(rng.u32(..6), bits, role))
                    .or_default()
                    .entry(group)
                    .or_default() += 1;
            }
            let seating = Seating::new(&votes, &numbers);
            let has_enough = quotas(&votes, usize::MAX).values().sum::<usize>() <= numbers.len();

            let mut masks = BTreeMap::new();
            for seat in votes.keys() {
                let Some(group) = seating.groups.get(seat) else {
                    assert!(seat.mask.is_none() && !has_enough, "{seed}: {seat:?}");
                    continue;
                };
                assert!(numbers.contains(group), "{seed}");
                assert_eq!(
                    *masks.entry((group, seat.domain)).or_insert(seat.mask),
                    seat.mask,
                    "{seed}"
                );
                assert!(
                    !has_enough || seating.roles[group] == seat.role,
                    "{seed}: {seat:?}"
                );
            }
            let stays = |(&seat, _)| {
                (
                    seat,
                    BTreeMap::from([(seating.groups.get(&seat).copied(), 1)]),
                )
            };
            let again = Seating::new(&votes.iter().map(stays).collect(), &numbers);
            assert!(!has_enough || again.groups == seating.groups, "{seed}");
        }
    }
}
