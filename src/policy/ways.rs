// SPDX-License-Identifier: GPL-2.0

//! Amounts and sets of cache ways.

use crate::codec::saved;

/// The most ways that a capacity bitmask can name.
pub const MAX_WAYS: usize = 32;

/// A number of cache ways.
///
/// # Invariants
///
/// It is at most [`MAX_WAYS`].
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub struct Ways(u8);

saved!(Ways as u32: Ways::get, |count| Some(Ways::new(count)));

impl Ways {
    /// One way.
    pub const ONE: Self = Self(1);

    /// Makes a number of ways, clamped to [`MAX_WAYS`].
    pub const fn new(count: u32) -> Self {
        if count < MAX_WAYS as u32 {
            Self(count as u8)
        } else {
            Self(MAX_WAYS as u8)
        }
    }

    /// Returns the number.
    pub const fn get(self) -> u32 {
        self.0 as u32
    }

    /// Adds `other`, stopping at [`MAX_WAYS`].
    pub const fn saturating_add(self, other: Self) -> Self {
        Self::new(self.get().saturating_add(other.get()))
    }

    /// Subtracts `other`, stopping at zero.
    pub const fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    /// Multiplies by `factor`, stopping at [`MAX_WAYS`].
    pub const fn saturating_mul(self, factor: u32) -> Self {
        Self::new(self.get().saturating_mul(factor))
    }
}

/// A set of cache ways, as a capacity bitmask with way 0 in bit 0.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub struct WayMask(u32);

saved!(WayMask(_));

impl WayMask {
    /// Makes the set of the ways whose bits are set.
    pub const fn new(bits: u32) -> Self {
        Self(bits)
    }

    /// Makes the run of `ways` ways from way `first` up, without any past [`MAX_WAYS`].
    pub const fn span(first: u32, ways: Ways) -> Self {
        let run = !(u64::MAX.wrapping_shl(ways.get())) as u32;
        match run.checked_shl(first) {
            Some(bits) => Self(bits),
            None => Self(0),
        }
    }

    /// Returns the bitmask.
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Counts the ways in the set.
    pub const fn ways(self) -> Ways {
        Ways::new(self.0.count_ones())
    }

    /// Tells whether the set has no way.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Tells whether the set is one unbroken run. The empty set is not.
    pub const fn is_contiguous(self) -> bool {
        !self.is_empty() && self.0 == Self::span(self.0.trailing_zeros(), self.ways()).0
    }

    /// Returns the ways that are in both sets.
    pub const fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
