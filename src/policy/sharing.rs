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

    /// Returns the whole ways in this share, plus `extra`.
    fn whole_plus(self, extra: u32) -> Ways {
        Ways::new((self.0 >> Self::FRACTION_BITS).saturating_add(extra))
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
        let mpkc = |extra| curves.mpkc(self.whole_plus(extra)).milli();
        self.interpolate(mpkc(1), mpkc(2)).max(1)
    }

    /// Adds the part of one way that `pressure` wins out of the `total`.
    pub(super) fn grow(&mut self, pressure: u32, total: u64) {
        let won = (u64::from(pressure) << Self::FRACTION_BITS).checked_div(total);
        self.0 = self.0.saturating_add(won.unwrap_or(0) as u32);
    }

    /// Returns the slowdown of a program with this share.
    pub(super) fn slowdown(self, curves: &Curves) -> Slowdown {
        let at = |extra| curves.slowdown(self.whole_plus(extra)).milli();
        let low = if self.0 < Self::ONE_WAY {
            // Nothing is measured below one way, so the first segment is extended.
            at(1).saturating_add(at(1)).saturating_sub(at(2))
        } else {
            at(0)
        };
        Slowdown::from_milli(self.interpolate(low, at(1)))
    }

    /// Returns how far [`slowdown`](Self::slowdown) may fall short, in thousandths.
    ///
    /// Real curves steepen towards zero ways, where the model has a straight line. This bends the
    /// line into a parabola that climbs twice as far.
    pub(super) fn doubt(self, curves: &Curves) -> u32 {
        let Some(missing) = Self::ONE_WAY.checked_sub(self.0).map(u64::from) else {
            return 0;
        };
        let at = |ways| curves.slowdown(Ways::new(ways)).milli();
        let climb = u64::from(at(1).saturating_sub(at(2)));
        // 32 bits by at most 2^32 cannot wrap.
        (climb.wrapping_mul(missing.wrapping_pow(2)) >> (2 * Self::FRACTION_BITS)) as u32
    }
}

/// Returns the slowdowns of two programs that share `ways`.
pub(super) fn pair(first: &Curves, second: &Curves, ways: Ways) -> [Slowdown; 2] {
    let (mut ours, mut theirs) = (Share::default(), Share::default());
    for _ in 0..ways.get() {
        let (push, push_back) = (ours.pressure(first), theirs.pressure(second));
        let total = u64::from(push).saturating_add(push_back.into());
        ours.grow(push, total);
        theirs.grow(push_back, total);
    }
    [ours.slowdown(first), theirs.slowdown(second)]
}
