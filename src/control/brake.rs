// SPDX-License-Identifier: GPL-2.0

//! One program's limit on memory bandwidth, and what scans have seen of it.

use super::{memory::Exposure, Counts, Nanos};
use crate::{codec::saved, policy::Fixed};

/// Some hardware has only a step that does nothing and one that does far too much. So a period has
/// this many slices, of which the last few may have the tighter of two steps.
pub(super) const SLICES: u32 = 16;
/// The part of the time that is owed to a step which is still owed a period later.
const DEBT_KEPT: Fixed = Fixed::from_milli(750);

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

    pub(super) fn loosest(self) -> u32 {
        self.0 / SLICES
    }

    pub(super) fn tightest(self) -> u32 {
        self.0.div_ceil(SLICES)
    }

    /// The step that it has for most of the time.
    pub(super) fn nearest(self) -> u32 {
        self.0.saturating_add(SLICES / 2) / SLICES
    }

    /// The slices in which it does not have its tightest step.
    pub(super) fn loose_slices(self) -> u32 {
        self.0.wrapping_neg() % SLICES
    }

    /// By how many slices it is tighter than `step`, unless it is looser.
    pub(super) fn beyond(self, step: u32) -> Option<u32> {
        self.0.checked_sub(step.saturating_mul(SLICES))
    }
}

/// The time that a program has had at each of its level's two steps. What a sweep or a scan makes it
/// miss of one is made up for afterwards.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Duty {
    pub(super) is_tight: bool,
    loose: Nanos,
    tight: Nanos,
}

saved! { Duty { is_tight, loose, tight } }

impl Duty {
    /// Ends a period.
    pub(super) fn age(&mut self) {
        (self.loose, self.tight) = (self.loose.part(DEBT_KEPT), self.tight.part(DEBT_KEPT));
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Brake {
    pub(super) level: Level,
    pub(super) duty: Duty,
    pub(super) exposure: Exposure,
    /// When a scan last held the other heavy users back for it.
    pub(super) was_alone: Option<Nanos>,
    /// What the scan that is under way has seen.
    pub(super) seen: Option<Seen>,
    /// By the scan that set the limits: its slowdown from memory without them, and its pace with them.
    pub(super) measured: Option<(Fixed, Fixed)>,
}

saved! { Brake { level, duty, exposure, was_alone, seen, measured } }

impl Brake {
    /// The step that it has just now, outside a scan.
    pub(super) fn step(&self) -> u32 {
        if self.duty.is_tight {
            self.level.tightest()
        } else {
            self.level.loosest()
        }
    }

    /// How much of the time `ahead` it must be loose for, to be at its level by the end of that.
    pub(super) fn loose_for(&self, ahead: Nanos) -> Nanos {
        let all = self.duty.loose.plus(self.duty.tight).plus(ahead);
        let due = all
            .over(SLICES.into())
            .times(self.level.loose_slices().into());
        due.since(self.duty.loose)
    }

    /// Counts the time that has `elapsed` at its present step.
    pub(super) fn spend(&mut self, elapsed: Nanos) {
        let step = self.seen.map_or(self.step(), |seen| seen.step);
        if step >= self.level.tightest() {
            self.duty.tight = self.duty.tight.plus(elapsed);
        } else {
            self.duty.loose = self.duty.loose.plus(elapsed);
        }
    }
}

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
