// SPDX-License-Identifier: GPL-2.0

//! Rations sweeps, because no plan is in force during one. They follow each other at once while
//! there is much to learn, and a token bucket bounds them in the long run.

use super::{Nanos, Settings};
use crate::{codec::saved, policy::Fixed};

/// An L3 earns one part in this many of its time for sweeps.
const TIME_PER_SWEEP_TIME: u64 = 25;
/// How many of the longest sweeps it may save up: enough for a full socket that starts together.
const SAVINGS: u64 = 32;
/// A sweep that is worth less than this may take only one part in so many of the time. The doubt is
/// then about the margin by which plans are told apart.
const WORTHWHILE: Fixed = Fixed::from_milli(19);
const TIME_PER_IDLE_SWEEP_TIME: u64 = 1000;
/// The cache is back as it was after this many times the length of a sweep.
const REFILL_PER_SWEEP_TIME: u64 = 3;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Allowance {
    /// When the sweeps so far will have been paid for.
    even_at: Nanos,
    /// When a sweep that is not worthwhile may follow the last.
    rested_at: Nanos,
    /// When the last has left no trace in the cache.
    pub(super) refilled_at: Nanos,
}

saved! { Allowance { even_at, rested_at, refilled_at } }

impl Allowance {
    pub(super) fn spend(&mut self, duration: Nanos, now: Nanos) {
        self.even_at = self
            .even_at
            .max(now)
            .plus(duration.times(TIME_PER_SWEEP_TIME));
        self.refilled_at = now.plus(duration.times(REFILL_PER_SWEEP_TIME));
        self.rested_at = now.plus(duration.times(TIME_PER_IDLE_SWEEP_TIME));
    }

    /// When a sweep of this `worth` may begin.
    pub(super) fn next(&self, worth: Fixed, settings: &Settings) -> Nanos {
        let savings = settings.sweep_limit().times(SAVINGS * TIME_PER_SWEEP_TIME);
        let afforded = self.even_at.since(savings);
        if worth >= WORTHWHILE {
            afforded
        } else {
            afforded.max(self.rested_at)
        }
    }
}
