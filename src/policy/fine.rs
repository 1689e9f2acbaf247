// SPDX-License-Identifier: GPL-2.0

//! A running program's curves by the part of the cache that it holds, from far below one way.
//!
//! A *size* here is the natural logarithm of a part of the whole L3, so it is never positive.

use super::{spread::round_off, Fixed, Slowdown, Weight};
use crate::codec::saved;

/// How many sizes a curve has a value for.
pub const KNOTS: usize = 16;

/// A value for each of the [`SIZES`].
pub type Knots = [Fixed; KNOTS];

/// The sizes of the knots, from a 2048th of the cache to all of it. Each is twice the last, and
/// from a 32nd on 1.41 times, since a way more or less must show. No sweep gets far past half of the
/// cache, so there is no knot above that but the last.
#[rustfmt::skip]
pub const SIZES: Knots = [
    size(22), size(20), size(18), size(16), size(14), size(12), size(10), size(9), size(8),
    size(7), size(6), size(5), size(4), size(3), size(2), size(0),
];

const fn size(half_octaves: i32) -> Fixed {
    Fixed::LN_2.times(Fixed::from_milli(half_octaves.wrapping_mul(-500)))
}

/// What is known of a running program. All three are logarithms, and none rises with size.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct FineCurves {
    /// The slowdown that is expected while it holds each size.
    pub slowdown: Knots,
    /// The slowdown that is planned for, in a partition of each size. It is no lower.
    pub feared: Knots,
    /// How many times in a second its misses would fill the cache.
    pub pressure: Knots,
}

saved! { FineCurves { slowdown, feared, pressure } }

impl FineCurves {
    /// Makes the curves of a program, and returns its misses in a cycle with them.
    ///
    /// All are logarithms: its `slowdown`, of which this much is `unseen` and so not expected; the
    /// `misses` and the `best` cycles of an instruction; and how many times in a second it `fills`
    /// the cache if each of its cycles misses.
    pub fn new(
        slowdown: Knots,
        unseen: Fixed,
        misses: Knots,
        best: Fixed,
        fills: Fixed,
    ) -> (Self, Knots) {
        let mut rates = misses.map(|misses| misses.minus(best));
        Fixed::add_scaled(&mut rates, &slowdown, Fixed::ONE.negated());
        make_falling(&mut rates);
        round_off(&mut rates);
        let mut losses = slowdown.map(Fixed::log);
        round_off(&mut losses);
        let this = Self {
            slowdown: slowdown.map(|slowdown| slowdown.minus(unseen).max(Fixed::ZERO)),
            feared: losses.map(Fixed::exp),
            pressure: rates.map(|rate| rate.plus(fills)),
        };
        (this, rates)
    }

    /// Returns the slowdown that is expected at `size`.
    pub fn slowdown_at(&self, size: Fixed) -> Slowdown {
        Slowdown::from_log(value_at(&self.slowdown, size))
    }

    /// Returns the size that the program comes to hold where a line stays for `lifetime`, the
    /// logarithm of some seconds. It holds what it has missed in that time.
    pub fn size_for(&self, lifetime: Fixed) -> Fixed {
        interpolate(&self.lifetimes(), &SIZES, lifetime)
    }

    /// Returns the slowdown that is expected there.
    pub(super) fn slowdown_for(&self, lifetime: Fixed) -> Slowdown {
        Slowdown::from_log(interpolate(&self.lifetimes(), &self.slowdown, lifetime))
    }

    /// For each size, the lifetime with which the program holds that much.
    pub(super) fn lifetimes(&self) -> Knots {
        let mut lifetimes = SIZES;
        Fixed::add_scaled(&mut lifetimes, &self.pressure, Fixed::ONE.negated());
        lifetimes
    }

    pub(super) fn weigh(&mut self, weight: Weight) {
        for value in self.slowdown.iter_mut().chain(&mut self.feared) {
            *value = weight.apply(Slowdown::from_log(*value)).log();
        }
    }
}

/// Reads `curve` at `size`. Its first and its last value hold beyond the ends.
pub fn value_at(curve: &Knots, size: Fixed) -> Fixed {
    interpolate(&SIZES, curve, size)
}

/// Reads `values` where `places`, which rise, reach `place`.
fn interpolate(places: &Knots, values: &Knots, place: Fixed) -> Fixed {
    let above = places.partition_point(|&knot| knot < place).min(KNOTS - 1);
    let point = |knot: usize| places.get(knot).copied().zip(values.get(knot).copied());
    let (from, low) = point(above.saturating_sub(1)).unwrap_or_default();
    let (to, high) = point(above).unwrap_or_default();
    low.towards(high, place.minus(from).over(to.minus(from)).min(Fixed::ONE))
}

/// Makes `curve` fall with size, to its last value. Each knot goes halfway between the highest of
/// those after it and the lowest of those before.
pub fn make_falling(curve: &mut Knots) {
    let [.., last] = *curve;
    let (mut highest, mut high) = (*curve, last);
    for value in highest.iter_mut().rev() {
        high = high.max(*value);
        *value = high;
    }
    let mut low = high;
    for (value, high) in curve.iter_mut().zip(highest) {
        low = low.min(*value);
        *value = low.towards(high, Fixed::HALF).max(last);
    }
}
