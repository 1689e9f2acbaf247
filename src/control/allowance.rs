// SPDX-License-Identifier: GPL-2.0

//! Shares time between sweeps and plans, because no plan is in force during a sweep.

use super::Nanos;

/// How far, in periods, sweeps may run ahead of plans: enough for twenty programs that start
/// together, for whom a plan made halfway would be a poor one.
const BURST_PERIODS: u64 = 4;

/// Lets sweeps come in bursts, but in the long run have only half the time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Allowance {
    /// When plans will have had as much time as sweeps, if no other sweep comes.
    even_at: Nanos,
    rest_until: Nanos,
}

impl Allowance {
    /// Takes in a sweep that has lasted from `began` until `now`.
    pub(super) fn spend(&mut self, began: Nanos, now: Nanos, period: Nanos) {
        let owed = self.even_at.since(began).plus(now.since(began));
        let burst = period.times(BURST_PERIODS);
        // One slow sweep must not be held against those that follow for ever.
        self.even_at = now.plus(owed.min(burst));
        if owed >= burst {
            self.rest_until = now.plus(period);
        }
    }

    pub(super) fn permits_sweep(&self, now: Nanos) -> bool {
        now >= self.rest_until
    }
}
