// SPDX-License-Identifier: GPL-2.0

//! Fractions and logarithms, for a kernel that has no floats.

use crate::codec::saved;

const FRACTION_BITS: u32 = 24;
const UNIT: i64 = 1 << FRACTION_BITS;

/// A number between -128 and 128, to seven decimals. Its arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub struct Fixed(i32);

saved!(Fixed(_));

impl Fixed {
    /// Zero.
    pub const ZERO: Self = Self(0);
    /// One half.
    pub const HALF: Self = Self(UNIT as i32 / 2);
    /// One.
    pub const ONE: Self = Self(UNIT as i32);
    /// The natural logarithm of two.
    pub const LN_2: Self = Self(11_629_080);

    /// Makes the number `milli` / 1000.
    pub const fn from_milli(milli: i32) -> Self {
        Self::saturate((milli as i64).wrapping_mul(UNIT) / 1000)
    }

    /// Returns `part` / `whole`, or zero if the whole is.
    pub fn ratio(part: u64, whole: u64) -> Self {
        if whole == 0 {
            return Self::ZERO;
        }
        // The kernel has no 128-bit division, so a huge part loses low bits instead.
        let excess = (FRACTION_BITS + 1).saturating_sub(part.leading_zeros());
        let part = part.wrapping_shr(excess) << FRACTION_BITS;
        let quotient = part.checked_div(whole.wrapping_shr(excess));
        Self::saturate(quotient.map_or(i64::MAX, |quotient| quotient as i64))
    }

    /// Returns the natural logarithm of `count`, to four decimals. Zero counts as one.
    pub fn log_of(count: u64) -> Self {
        // A least-squares fit of ln(1 + x) from 0 to 1, which is exact at both ends.
        const TERMS: [i64; 5] = [-933_900, 3_686_427, -7_846_915, 16_723_468, 0];
        let count = count.max(1);
        let fraction = (count.wrapping_shl(count.leading_zeros()) << 1) >> (64 - FRACTION_BITS);
        let octaves = Self::LN_2.0.wrapping_mul(count.ilog2() as i32);
        Self(octaves.wrapping_add(polynomial(TERMS, fraction as i64) as i32))
    }

    /// Returns the natural logarithm of `part` / `whole`. Zero counts as one in either.
    pub fn log_ratio(part: u64, whole: u64) -> Self {
        Self::log_of(part).minus(Self::log_of(whole))
    }

    /// Returns the natural logarithm. That of anything too small to tell from zero is -16.6.
    pub fn log(self) -> Self {
        Self::log_ratio(self.0.max(0) as u64, UNIT as u64)
    }

    /// Returns `count` times e to this power, to five digits.
    pub fn exp_times(self, count: u32) -> u32 {
        const LOG2_E: i64 = 24_204_406;
        // A least-squares fit of 2^x from 0 to 1, which is exact at both ends.
        const TERMS: [i64; 5] = [229_621, 868_259, 4_052_798, 11_626_538, UNIT];
        let octaves = i64::from(self.0).wrapping_mul(LOG2_E) >> FRACTION_BITS;
        let scaled = (polynomial(TERMS, octaves & (UNIT - 1)) as u64).wrapping_mul(count.into());
        let shift = i64::from(FRACTION_BITS).wrapping_sub(octaves >> FRACTION_BITS);
        let product = if shift < 0 {
            scaled.saturating_mul(2u64.saturating_pow(shift.unsigned_abs() as u32))
        } else {
            scaled.checked_shr(shift as u32).unwrap_or(0)
        };
        product.try_into().unwrap_or(u32::MAX)
    }

    /// Returns e to this power.
    pub fn exp(self) -> Self {
        Self::saturate(self.exp_times(UNIT as u32).into())
    }

    /// Returns the square root to three decimals, or zero for a negative number.
    pub fn sqrt(self) -> Self {
        Self(((self.0.max(0) as u32).isqrt() << (FRACTION_BITS / 2)) as i32)
    }

    /// Adds `other`.
    pub const fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    /// Subtracts `other`.
    pub const fn minus(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    /// Multiplies by `other`.
    pub const fn times(self, other: Self) -> Self {
        Self::saturate((self.0 as i64).wrapping_mul(other.0 as i64) >> FRACTION_BITS)
    }

    /// Divides by `other`, or returns zero if that is.
    pub fn over(self, other: Self) -> Self {
        let quotient = (i64::from(self.0) << FRACTION_BITS).checked_div(other.0.into());
        Self::saturate(quotient.unwrap_or(0))
    }

    /// Multiplies by itself.
    pub const fn squared(self) -> Self {
        self.times(self)
    }

    /// Changes the sign.
    pub const fn negated(self) -> Self {
        Self(self.0.saturating_neg())
    }

    /// Drops the sign.
    pub const fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// Goes `part` of the way to `other`.
    pub const fn towards(self, other: Self, part: Self) -> Self {
        self.plus(other.minus(self).times(part))
    }

    /// Returns this part of `count`, or zero if it is negative.
    pub fn of(self, count: u64) -> u64 {
        let product = u128::from(count).wrapping_mul(self.0.max(0) as u128) >> FRACTION_BITS;
        product.try_into().unwrap_or(u64::MAX)
    }

    /// Returns the sum of the products of `left` and `right`, pair by pair.
    pub fn dot<const N: usize>(left: &[Self; N], right: &[Self; N]) -> Self {
        let mut sum = 0i64;
        for (left, right) in left.iter().zip(right) {
            sum = sum.wrapping_add(i64::from(left.0).wrapping_mul(right.0.into()));
        }
        Self::saturate(sum >> FRACTION_BITS)
    }

    /// Adds `factor` times each of `terms` to each of `sums`. For speed, this one wraps.
    pub fn add_scaled<const N: usize>(sums: &mut [Self; N], terms: &[Self; N], factor: Self) {
        for (sum, term) in sums.iter_mut().zip(terms) {
            let product = i64::from(term.0).wrapping_mul(factor.0.into()) >> FRACTION_BITS;
            sum.0 = sum.0.wrapping_add(product as i32);
        }
    }

    const fn saturate(raw: i64) -> Self {
        if raw as i32 as i64 == raw {
            Self(raw as i32)
        } else if raw < 0 {
            Self(i32::MIN)
        } else {
            Self(i32::MAX)
        }
    }
}

/// Evaluates the polynomial with these `terms`, the highest first, at an `x` from 0 to 1.
fn polynomial(terms: [i64; 5], x: i64) -> i64 {
    let step = |sum: i64, term| (sum.wrapping_mul(x) >> FRACTION_BITS).wrapping_add(term);
    terms.into_iter().fold(0, step)
}
