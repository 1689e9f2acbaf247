// SPDX-License-Identifier: GPL-2.0

//! Remembers what each cgroup's path has decided, so that a context switch reads no names.
//!
//! A slot is one word that has all it needs, so any CPU may read or write it at any time. A cgroup
//! is never renamed and its id never reused, so nothing goes stale: old slots are pushed out.

use kernel::{
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
};

use crate::{
    grouping::{Grouping, Membership},
    os::{memory::filled, once::Once},
    policy::Priority,
};

/// The multiplier of the kernel's `hash_64`.
const GOLDEN_RATIO: u64 = 0x61c8_8646_80b5_83eb;
const SET_BITS: u32 = 11;
const SLOTS_PER_SET: usize = 4;
/// The low bits of a slot have the membership, and the rest the cgroup's id, which is never zero.
const VALUE_BITS: u32 = 27;
const VALUE_MASK: u64 = (1 << VALUE_BITS) - 1;
/// In place of a membership. No priority has these bits.
const OUTSIDE: u64 = VALUE_MASK;

/// The newest first.
type Set = [Atomic<u64>; SLOTS_PER_SET];

pub(super) struct Memo(KVVec<Set>);

impl Memo {
    pub(super) fn new() -> Result<Self> {
        let vacant = || [0; SLOTS_PER_SET].map(Atomic::new);
        filled(1 << SET_BITS, vacant).map(Self)
    }

    /// What is remembered of the cgroup `id`, or else what `decide` says.
    #[inline]
    pub(super) fn get_or(
        &self,
        id: u64,
        decide: impl FnOnce() -> Option<Membership>,
    ) -> Option<Membership> {
        // Ids come in strides, as a cgroup's files have some too. One round would crowd some strides.
        let hash = id
            .wrapping_mul(GOLDEN_RATIO)
            .swap_bytes()
            .wrapping_mul(GOLDEN_RATIO);
        let set = self.0.get((hash >> (u64::BITS - SET_BITS)) as usize)?;
        let mut slots = set.iter().map(|slot| slot.read_once());
        match slots.find(|slot| slot >> VALUE_BITS == id) {
            Some(slot) => unpack(slot & VALUE_MASK),
            None => remember(set, id, decide),
        }
    }
}

#[cold]
fn remember(set: &Set, id: u64, decide: impl FnOnce() -> Option<Membership>) -> Option<Membership> {
    let membership = decide();
    if let Some(tag) = id.checked_mul(1 << VALUE_BITS) {
        let newest = tag | membership.map_or(OUTSIDE, pack);
        (set.iter()).fold(newest, |newer, slot| slot.xchg(newer, Relaxed));
    }
    membership
}

fn pack(Membership { grouping, priority }: Membership) -> u64 {
    let (kind, level) = match grouping {
        Grouping::Separate => (0, 0),
        Grouping::SeparateAtOnce => (1, 0),
        Grouping::Young(level) => (2, level),
        Grouping::All(level) => (3, level),
        Grouping::Siblings(level) => (4, level),
    };
    let [low, high] = priority.to_bits().to_le_bytes();
    u32::from_le_bytes([low, high, level, kind]).into()
}

#[inline]
fn unpack(value: u64) -> Option<Membership> {
    let [low, high, level, kind, ..] = value.to_le_bytes();
    let grouping = match kind {
        0 => Grouping::Separate,
        1 => Grouping::SeparateAtOnce,
        2 => Grouping::Young(level),
        3 => Grouping::All(level),
        _ => Grouping::Siblings(level),
    };
    let priority = Priority::from_bits(u16::from_le_bytes([low, high]));
    (value != OUTSIDE).then_some(Membership { grouping, priority })
}

#[kunit_tests(lfocp_memo)]
mod tests {
    use super::*;

    #[test]
    fn each_cgroup_is_decided_once_however_many_came_before() -> Result {
        let memo = Memo::new()?;
        let decision = |id: u64| {
            let groupings = [
                Grouping::SeparateAtOnce,
                Grouping::Young(0),
                Grouping::All(255),
                Grouping::Siblings(3),
            ];
            let grouping = *groupings.get(id as usize % 5)?;
            let priority = Priority::from_bits((id % 10_002) as u16);
            Some(Membership { grouping, priority })
        };
        let live = (900_000..).step_by(37).take(500);
        for id in Iterator::chain(1..20_000, live.clone()) {
            assert_eq!(memo.get_or(id, || decision(id)), decision(id));
        }
        for id in live {
            assert_eq!(memo.get_or(id, || None), decision(id));
        }
        Ok(())
    }
}
