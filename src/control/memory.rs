// SPDX-License-Identifier: GPL-2.0

//! How busy an L3's memory is, and what that costs a program.

use super::{math::scale, Counts, Latency};
use crate::{codec::saved, policy::Fixed};

/// Idle memory is taken to be no slower than the longer of these, until it is seen to be quicker.
/// Servers' takes 90 to 140 ns, and the paper's 188 cycles.
const SLOWEST_IDLE: Latency = Latency {
    cycles: 200,
    nanos: 130,
};
/// Memory is saturated from this many times its idle latency, at about 80% of its peak. It has room
/// to spare again below the second.
const SATURATED: Fixed = Fixed::from_milli(1300);
const SPARE: Fixed = Fixed::from_milli(1250);
/// Fewer reads in flight than this saturate no memory, so then the load is another L3's.
const LEAST_IN_FLIGHT: u64 = 32;
/// No core keeps up more instructions in a cycle, so that much of a program's time is not waiting.
const FASTEST_IPC: u64 = 4;
/// A core's cycles may be this much shorter than the time-stamp counter's.
const MOST_EXPOSURE: Fixed = Fixed::from_milli(2000);
/// A program is taken to wait for all its misses, on as much evidence as a gain of this size is.
const PRIOR_GAIN: Fixed = Fixed::from_milli(50);
/// The part of the evidence that is kept at each new piece.
const EVIDENCE_KEPT: Fixed = Fixed::from_milli(875);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Memory {
    /// The last timing, if it gave a result.
    pub(super) latency: Option<Latency>,
    /// The least that two timings in a row have both been within, in cycles.
    idle: Option<u32>,
    /// With no limits in force.
    pub(super) is_saturated: bool,
}

saved! { Memory { latency, idle, is_saturated } }

impl Memory {
    /// Takes in a timing, which `decides` whether it is saturated only if no limit was in force.
    pub(super) fn observe(&mut self, latency: Option<Latency>, decides: bool) {
        if let Some(now) = latency {
            let by_time = scale(
                SLOWEST_IDLE.nanos.into(),
                now.cycles.into(),
                now.nanos.into(),
            );
            let assumed = SLOWEST_IDLE.cycles.max(by_time as u32);
            let seen = self
                .latency
                .map_or(u32::MAX, |last| last.cycles.max(now.cycles));
            self.idle = Some(self.idle.unwrap_or(assumed).min(seen));
        }
        self.latency = latency;
        if decides {
            let least = if self.is_saturated { SPARE } else { SATURATED };
            self.is_saturated = self.load() >= Some(least);
        }
    }

    /// As it would be with another `latency`.
    pub(super) fn with(self, latency: Option<Latency>) -> Self {
        Self { latency, ..self }
    }

    /// Its latency, over that when it is idle.
    pub(super) fn load(&self) -> Option<Fixed> {
        let ratio = Fixed::ratio(self.latency?.cycles.into(), self.idle?.into());
        Some(ratio.max(Fixed::ONE))
    }

    pub(super) fn has_room(&self) -> bool {
        self.load().is_some_and(|load| load < SPARE)
    }

    /// The part of its latency that would go if a program had it to itself. That makes `own` of
    /// `all` the L3's fills in a second.
    pub(super) fn excess(&self, own: u64, all: u64) -> Fixed {
        let Some((latency, load)) = self.latency.zip(self.load()) else {
            return Fixed::ZERO;
        };
        let least = scale(LEAST_IN_FLIGHT, 1_000_000_000, latency.nanos.into());
        let in_flight = load.times(Fixed::ratio(own, all.max(least)).min(Fixed::ONE));
        // Up to the peak, latency rises slowly. From there on, it goes with the reads in flight.
        let alone = Fixed::ONE.towards(SATURATED, in_flight).max(in_flight);
        Fixed::ONE.minus(alone.over(load)).max(Fixed::ZERO)
    }
}

/// How much of its misses' latency a program waits for. Prefetching and overlap hide the rest.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Exposure {
    /// The sums of a least-squares fit of the gains that were measured to those that were possible.
    products: Fixed,
    squares: Fixed,
}

saved! { Exposure { products, squares } }

impl Exposure {
    /// The part of its time in which a program with these `counts` waits at this `latency`.
    pub(super) fn waiting(&self, counts: Counts, latency: Latency) -> Fixed {
        let prior = PRIOR_GAIN.squared();
        let fitted = self.products.plus(prior).over(self.squares.plus(prior));
        waiting(counts, latency, fitted.max(Fixed::ZERO).min(MOST_EXPOSURE))
    }

    /// The most that this can be for any program.
    pub(super) fn most_waiting(counts: Counts, latency: Latency) -> Fixed {
        waiting(counts, latency, MOST_EXPOSURE)
    }

    /// Takes in that the program `gained` this part of its time when this part of that `latency` went.
    pub(super) fn learn(
        &mut self,
        (counts, latency): (Counts, Latency),
        gone: Fixed,
        gained: Fixed,
    ) {
        let possible = waiting(counts, latency, Fixed::ONE).times(gone);
        if possible >= PRIOR_GAIN {
            self.products = self
                .products
                .times(EVIDENCE_KEPT)
                .plus(gained.times(possible));
            self.squares = self.squares.times(EVIDENCE_KEPT).plus(possible.squared());
        }
    }
}

fn waiting(counts: Counts, latency: Latency, exposure: Fixed) -> Fixed {
    let stalls = counts.misses.saturating_mul(latency.cycles.into());
    let working = Fixed::ratio(counts.instructions / FASTEST_IPC, counts.cycles);
    let most = Fixed::ONE.minus(working).max(Fixed::ZERO);
    let all = Fixed::ratio(stalls, counts.cycles).min(most);
    all.times(exposure).min(most)
}
