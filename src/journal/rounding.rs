// SPDX-License-Identifier: GPL-2.0

//! Times and counts as a tape has them: rounded, and each as the change since the last.
//!
//! The tape takes the change to a value, and then follows it just as a replay will. So both
//! controllers are given the same.

use super::entry::{Deltas, Step};
use crate::control::{Counts, Fragment, Nanos};

/// A tick of the tape's clock is 33 microseconds, a thirtieth of the shortest window.
const TICK_BITS: u32 = 15;

/// These err by 0.2% and 0.7% (standard deviations). The model trusts no window's speed to better
/// than 0.5%, nor its misses to better than 1.5%.
type Fine = Code<7>;
type Coarse = Code<5>;

#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    ticks: u64,
}

impl Clock {
    /// It rounds up, or a round could come just before it is due.
    pub(super) fn step_to(self, time: Nanos) -> Step {
        let ticks = time.get().div_ceil(1 << TICK_BITS);
        ticks.wrapping_sub(self.ticks) as Step
    }

    pub(super) fn advance(&mut self, step: Step) -> Nanos {
        self.ticks = self.ticks.wrapping_add_signed(step);
        self.now()
    }

    pub(super) fn now(self) -> Nanos {
        Nanos::new(self.ticks).times(1 << TICK_BITS)
    }
}

/// A count as a floating-point number, with so many bits after its first. Counts that are near have
/// codes that are near.
#[derive(Clone, Copy, Default)]
pub(super) struct Code<const MANTISSA_BITS: u32>(u32);

impl<const MANTISSA_BITS: u32> Code<MANTISSA_BITS> {
    pub(super) fn delta_to(self, count: u64) -> i32 {
        let exponent = count
            .checked_ilog2()
            .unwrap_or(0)
            .saturating_sub(MANTISSA_BITS);
        let code = (exponent << MANTISSA_BITS).wrapping_add(count.wrapping_shr(exponent) as u32);
        code.wrapping_sub(self.0) as i32
    }

    /// Returns the least count that has the new code. An occupancy must not exceed the cache.
    pub(super) fn advance(&mut self, delta: i32) -> u64 {
        self.0 = self.0.wrapping_add_signed(delta);
        let mantissa = self.0.wrapping_sub(self.exponent() << MANTISSA_BITS);
        u64::from(mantissa).wrapping_shl(self.exponent())
    }

    /// Returns the middle one, so that sums come out right.
    fn advance_to_middle(&mut self, delta: i32) -> u64 {
        self.advance(delta) | (1u64.wrapping_shl(self.exponent()) / 2)
    }

    fn exponent(self) -> u32 {
        (self.0 >> MANTISSA_BITS).saturating_sub(1)
    }
}

/// What the tape last had of the program in one slot.
#[derive(Clone, Copy, Default)]
pub(super) struct Last {
    /// Who was running. It has no counts.
    pub(super) who: Fragment,
    counts: (Fine, Fine, Coarse),
    pub(super) occupancy: Fine,
}

impl Last {
    pub(super) fn deltas_to(&self, counts: Counts) -> Deltas {
        let (instructions, cycles, misses) = self.counts;
        [
            instructions.delta_to(counts.instructions),
            cycles.delta_to(counts.cycles),
            misses.delta_to(counts.misses),
        ]
    }

    pub(super) fn advance(&mut self, [first, second, third]: Deltas) -> Counts {
        let (instructions, cycles, misses) = &mut self.counts;
        Counts {
            instructions: instructions.advance_to_middle(first),
            cycles: cycles.advance_to_middle(second),
            misses: misses.advance_to_middle(third),
        }
    }
}
