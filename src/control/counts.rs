// SPDX-License-Identifier: GPL-2.0

//! What the performance counters say of a program.

use super::{math::scale, Identity, Nanos};
use crate::{
    codec::saved,
    policy::{Ipc, Mpkc},
};

/// No CPU runs more cycles in a nanosecond than this, or more instructions in a cycle.
const MAX_RATE: u64 = 16;
/// The counters and the clock are read one after another, so they may be this many events apart.
const MAX_SKEW: u64 = 1_000_000;

/// Event counts: a reading of the counters, or the difference between two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Instructions retired.
    pub instructions: u64,
    /// Cycles while not halted.
    pub cycles: u64,
    /// Misses in the last-level cache.
    pub misses: u64,
}

saved! { Counts { instructions, cycles, misses } }

impl Counts {
    /// What was counted between the reading `earlier` and this one. Counters may wrap.
    #[inline]
    pub fn since(self, earlier: Self) -> Self {
        Self {
            instructions: self.instructions.wrapping_sub(earlier.instructions),
            cycles: self.cycles.wrapping_sub(earlier.cycles),
            misses: self.misses.wrapping_sub(earlier.misses),
        }
    }

    /// Adds `more` to these counts.
    #[inline]
    pub fn accumulate(&mut self, more: Self) {
        self.instructions = self.instructions.saturating_add(more.instructions);
        self.cycles = self.cycles.saturating_add(more.cycles);
        self.misses = self.misses.saturating_add(more.misses);
    }

    /// These counts times `numerator` over `denominator`, or none if that is zero.
    pub fn scaled(self, numerator: u64, denominator: u64) -> Self {
        Self {
            instructions: scale(self.instructions, numerator, denominator),
            cycles: scale(self.cycles, numerator, denominator),
            misses: scale(self.misses, numerator, denominator),
        }
    }

    /// Whether one CPU could have done this much in `time`. A counter that is written to jumps.
    pub fn is_possible_in(self, time: Nanos) -> bool {
        let cycles = self.cycles.saturating_add(MAX_SKEW);
        self.cycles <= time.times(MAX_RATE).get().saturating_add(MAX_SKEW)
            && self.instructions <= cycles.saturating_mul(MAX_RATE)
            && self.misses <= cycles
    }

    /// The rates, unless no cycle was counted.
    pub fn rates(self) -> Option<Rates> {
        Some(Rates {
            ipc: Ipc::of(self.instructions, self.cycles)?,
            mpkc: Mpkc::of(self.misses, self.cycles)?,
        })
    }
}

/// How a program did over a window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rates {
    /// Its speed.
    pub ipc: Ipc,
    /// Its miss rate.
    pub mpkc: Mpkc,
}

/// One CPU's report of a program that a tick found running. Windows are put together from these.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fragment {
    /// Who the program is.
    pub identity: Identity,
    /// The thread that was running.
    pub thread: u32,
    /// How many threads that thread's process has.
    pub threads: u32,
    /// What the program's threads did on this CPU since the last report, if anything.
    pub counts: Counts,
    /// Whether one of them slept in that time.
    pub slept: bool,
}
