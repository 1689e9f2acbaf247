// SPDX-License-Identifier: GPL-2.0

//! Time, as the controller's driver tells it.

use crate::{codec::saved, policy::Fixed};

const NANOS_PER_MILLI: u64 = 1_000_000;

/// A span of time, or a moment counted from any fixed start. Its arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nanos(u64);

saved!(Nanos(_));

impl Nanos {
    /// That many nanoseconds.
    pub const fn new(nanos: u64) -> Self {
        Self(nanos)
    }

    /// That many milliseconds.
    pub const fn from_millis(millis: u32) -> Self {
        Self((millis as u64).saturating_mul(NANOS_PER_MILLI))
    }

    /// In nanoseconds.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// In milliseconds, rounded up.
    pub const fn millis(self) -> u64 {
        self.0.div_ceil(NANOS_PER_MILLI)
    }

    /// This and `other` together.
    pub const fn plus(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    /// The time from `earlier` to this, or zero if that is later.
    pub const fn since(self, earlier: Self) -> Self {
        Self(self.0.saturating_sub(earlier.0))
    }

    /// One part in `parts` of this.
    pub fn over(self, parts: u64) -> Self {
        Self(self.0.checked_div(parts).unwrap_or(self.0))
    }

    /// This `part` of it.
    pub(super) fn part(self, part: Fixed) -> Self {
        Self(part.of(self.0))
    }

    /// This `factor` times over.
    pub const fn times(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}
