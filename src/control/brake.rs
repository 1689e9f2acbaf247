// SPDX-License-Identifier: GPL-2.0

//! One program's limit on memory bandwidth, and what scans have seen of it.

use super::{memory::Exposure, Counts, Nanos};
use crate::{codec::saved, policy::Fixed};

/// Some hardware has only a step that does nothing and one that does far too much. So a period has
/// this many slices, of which the last few may have the tighter of two steps.
pub(super) const SLICES: u32 = 16;

/// How tightly a program is limited, in slices of a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Level(u32);

saved!(Level(_));

impl Level {
    pub(super) const FREE: Self = Self(0);

    /// This `step`, but the next one for so many `slices`.
    pub(super) fn new(step: u32, slices: u32) -> Self {
        Self(step.saturating_mul(SLICES).saturating_add(slices))
    }

    /// The step in this `slice` of a period.
    pub(super) fn step_in(self, slice: u32) -> u32 {
        self.0.saturating_add(slice) / SLICES
    }

    pub(super) fn tightest(self) -> u32 {
        self.0.div_ceil(SLICES)
    }

    /// The slice from which it has its tightest step.
    pub(super) fn tightens_in(self) -> u32 {
        self.0.wrapping_neg() % SLICES
    }

    /// By how many slices it is tighter than `step`, unless it is looser.
    pub(super) fn beyond(self, step: u32) -> Option<u32> {
        self.0.checked_sub(step.saturating_mul(SLICES))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Brake {
    pub(super) level: Level,
    pub(super) exposure: Exposure,
    /// When a scan last held the other heavy users back for it.
    pub(super) was_alone: Option<Nanos>,
    /// What the scan that is under way has seen.
    pub(super) seen: Option<Seen>,
    /// By the scan that set the limits: its slowdown from memory without them, and its pace with them.
    pub(super) measured: Option<(Fixed, Fixed)>,
}

saved! { Brake { level, exposure, was_alone, seen, measured } }

/// What a scan has seen of one program. A *pace* is its time, over that with nobody limited.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Seen {
    /// Its step in this stage, and what it has run in it.
    pub(super) step: u32,
    pub(super) counts: Counts,
    /// With nobody limited: what it ran, and its slowdowns from the cache and from memory.
    pub(super) free: Counts,
    pub(super) cache: Fixed,
    pub(super) memory: Fixed,
    pub(super) is_heavy: bool,
    /// The level that it is to have, and its pace with the levels that are settled so far.
    pub(super) level: Level,
    pub(super) pace: Fixed,
    /// Its paces at the two ends of the bracket.
    pub(super) loose: Fixed,
    pub(super) tight: Fixed,
}

saved! { Seen { step, counts, free, cache, memory, is_heavy, level, pace, loose, tight } }

impl Seen {
    /// Its pace if so many `slices` are at the bracket's tight end. Speeds add up, not times.
    pub(super) fn pace_with(&self, slices: u32) -> Fixed {
        let [loose, tight] = [self.loose, self.tight].map(|pace| Fixed::ONE.over(pace));
        Fixed::ONE.over(loose.towards(tight, Fixed::ratio(slices.into(), SLICES.into())))
    }
}
