// SPDX-License-Identifier: GPL-2.0

//! Stretches of a program's life, over which its threads' counts are added up.

use super::{math::scale, Counts, Nanos};
use crate::{
    codec::saved,
    policy::{Fixed, Mpkc, SIZES},
};

/// A sample counts a miss more for each this many instructions. Its logarithm then stays smooth where
/// a program's data just fits, and misses that are too few to matter are no great factor.
const INSTRUCTIONS_PER_FREE_MISS: u64 = 1000;

/// The window that is open.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    pub(super) counts: Counts,
    pub(super) began: Nanos,
    pub(super) slept: bool,
}

saved! { Window { counts, began, slept } }

impl Window {
    pub(super) fn new(began: Nanos) -> Self {
        Self {
            began,
            ..Self::default()
        }
    }

    /// Whether it has about `length` instructions. A CPU overflows after that many of its own, of
    /// which a few are the kernel's.
    pub(super) fn is_full(&self, length: u64) -> bool {
        self.counts.instructions >= scale(length, 3, 4).max(1)
    }
}

/// One window that has ended, or the sum of several.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Total {
    pub(super) counts: Counts,
    pub(super) duration: Nanos,
    /// The part of the cache that the program held, times the duration.
    pub(super) held: Nanos,
}

saved! { Total { counts, duration, held } }

/// The logarithms of the part of the cache held, and of the cycles and the misses of an instruction.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sample {
    pub(super) size: Fixed,
    pub(super) cycles: Fixed,
    pub(super) misses: Fixed,
    /// Of its misses in a nanosecond.
    pub(super) fills: Fixed,
}

saved! { Sample { size, cycles, misses, fills } }

impl Sample {
    /// By how much its `misses` would fall if it had no real ones.
    pub(super) fn avoidable_misses(&self) -> Fixed {
        self.misses
            .minus(Fixed::log_ratio(1, INSTRUCTIONS_PER_FREE_MISS))
    }

    /// The logarithm of the real misses of an instruction, if the sample's were `higher` by that.
    pub(super) fn real_misses(&self, higher: Fixed) -> Fixed {
        const SCALE: u32 = 1_000_000_000;
        let free = u64::from(SCALE) / INSTRUCTIONS_PER_FREE_MISS;
        let real = u64::from(self.misses.plus(higher).exp_times(SCALE)).saturating_sub(free);
        Fixed::log_ratio(real.max(free / 200), SCALE.into())
    }
}

impl Total {
    pub(super) fn is_empty(&self) -> bool {
        self.counts.instructions == 0
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.counts.accumulate(other.counts);
        self.duration = self.duration.plus(other.duration);
        self.held = self.held.plus(other.held);
    }

    /// Has it count for only this `part` beside what is added later.
    pub(super) fn keep(&mut self, part: Fixed) {
        // What is left of a program that is moved often and seldom runs must still mean something.
        if self.duration.part(part) >= Nanos::from_millis(1) {
            self.counts.instructions = part.of(self.counts.instructions);
            self.counts.cycles = part.of(self.counts.cycles);
            self.counts.misses = part.of(self.counts.misses);
            (self.duration, self.held) = (self.duration.part(part), self.held.part(part));
        }
    }

    pub(super) fn size(&self) -> Fixed {
        Fixed::log_ratio(self.held.get(), self.duration.get()).max(SIZES[0])
    }

    pub(super) fn mpkc(&self) -> Mpkc {
        Mpkc::of(self.counts.misses, self.counts.cycles).unwrap_or_default()
    }

    /// How many of one of its `count`s there are in a second.
    pub(super) fn per_second(&self, count: u64) -> u64 {
        scale(count, 1_000_000, self.duration.get().div_ceil(1000))
    }

    pub(super) fn misses_a_second(&self) -> u64 {
        self.per_second(self.counts.misses)
    }

    pub(super) fn sample(&self) -> Sample {
        let instructions = self.counts.instructions;
        let misses = self
            .counts
            .misses
            .saturating_add(instructions / INSTRUCTIONS_PER_FREE_MISS);
        Sample {
            size: self.size(),
            fills: Fixed::log_ratio(self.counts.misses, self.duration.get()),
            cycles: Fixed::log_ratio(self.counts.cycles, instructions),
            misses: Fixed::log_ratio(misses, instructions),
        }
    }

    /// How long the program takes over `instructions`, at this pace.
    pub(super) fn time_for(&self, instructions: u64) -> Nanos {
        let nanos = scale(self.duration.get(), instructions, self.counts.instructions);
        Nanos::new(nanos)
    }
}
