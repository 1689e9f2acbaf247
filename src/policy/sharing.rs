// SPDX-License-Identifier: GPL-2.0

//! How programs that share a partition divide it.
//!
//! This is the model of the PBBCache simulator, after Whirlpool. The partition fills a way at a
//! time, and each way is divided in proportion to the programs' miss rates at that point.

use super::{Curves, Slowdown, Ways};

/// A part of the cache, in 65536ths of a way.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Share(u32);

impl Share {
    const FRACTION_BITS: u32 = 16;
    const ONE_WAY: u32 = 1 << Self::FRACTION_BITS;

    fn whole_ways(self) -> u32 {
        self.0 >> Self::FRACTION_BITS
    }

    /// Goes as far from `low` towards `high` as this share goes past its whole ways.
    fn interpolate(self, low: u32, high: u32) -> u32 {
        let fraction = i64::from(self.0 % Self::ONE_WAY);
        let rise = i64::from(high).wrapping_sub(low.into());
        // 33 bits by 16 cannot wrap, and the result lies between `low` and `high`.
        i64::from(low).wrapping_add(rise.wrapping_mul(fraction) >> Self::FRACTION_BITS) as u32
    }

    /// Returns how hard a program with this share competes for the next way. It is never zero.
    pub(super) fn pressure(self, curves: &Curves) -> u32 {
        let [low, high] = curves.mpkc_segment(self.whole_ways().saturating_add(1));
        self.interpolate(low.milli(), high.milli()).max(1)
    }

    /// Returns the part of one way that `pressure` wins out of the `total`.
    pub(super) fn part(pressure: u32, total: u64) -> Self {
        let won = (u64::from(pressure) << Self::FRACTION_BITS).checked_div(total);
        Self(won.unwrap_or(0) as u32)
    }

    pub(super) fn grow(&mut self, won: Self) {
        // No share passes `MAX_WAYS`, so this cannot wrap.
        self.0 = self.0.wrapping_add(won.0);
    }

    /// Returns the slowdown of a program with this share.
    pub(super) fn slowdown(self, curves: &Curves) -> Slowdown {
        let [low, high] = curves.slowdown_segment(self.whole_ways());
        Slowdown::from_milli(self.interpolate(low.milli(), high.milli()))
    }

    /// Returns how far [`slowdown`](Self::slowdown) may fall short, in thousandths.
    ///
    /// Below the smallest size measured, the model has a straight line where real curves steepen.
    /// This bends the line into a parabola that climbs twice as far.
    pub(super) fn doubt(self, curves: &Curves) -> u32 {
        let smallest = curves.smallest_measured();
        let covered = self.0.checked_div(smallest.get()).unwrap_or(0);
        let missing = u64::from(Self::ONE_WAY.saturating_sub(covered));
        let at = |ways| curves.slowdown(ways).milli();
        let climb = u64::from(at(Ways::new(0)).saturating_sub(at(smallest)));
        // 32 bits by at most 2^32 cannot wrap.
        (climb.wrapping_mul(missing.wrapping_pow(2)) >> (2 * Self::FRACTION_BITS)) as u32
    }
}

/// Returns the slowdowns of two programs that share `ways`.
pub(super) fn pair(first: &Curves, second: &Curves, ways: Ways) -> [Slowdown; 2] {
    let (mut ours, mut theirs) = (Share::default(), Share::default());
    for _ in 0..ways.get() {
        let (push, push_back) = (ours.pressure(first), theirs.pressure(second));
        let won = Share::part(push, u64::from(push).saturating_add(push_back.into()));
        ours.grow(won);
        theirs.grow(Share(Share::ONE_WAY.wrapping_sub(won.0)));
    }
    [ours.slowdown(first), theirs.slowdown(second)]
}
