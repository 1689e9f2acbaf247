// SPDX-License-Identifier: GPL-2.0

//! How much a program matters to the operator.

use core::fmt;

use super::Slowdown;
use crate::codec::saved;

/// How heavily a program's extra time counts, in percent.
///
/// # Invariants
///
/// It is from 1 to [`Weight::MAX`].
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Weight(u16);

impl Weight {
    /// That of a program for which nothing was said.
    pub const NORMAL: Self = Self(100);
    /// The heaviest, as for a cgroup's `cpu.weight`.
    pub const MAX: Self = Self(10_000);

    /// Returns `None` if `percent` is out of range.
    pub fn new(percent: u16) -> Option<Self> {
        (1..=Self::MAX.0)
            .contains(&percent)
            .then_some(Self(percent))
    }

    /// Returns it in percent.
    pub const fn get(self) -> u16 {
        self.0
    }

    /// Returns the slowdown that a normal program would mind as much.
    pub fn apply(self, slowdown: Slowdown) -> Slowdown {
        let extra = slowdown.minus(Slowdown::ONE).saturating_mul(self.0.into());
        let extra = extra.checked_div(Self::NORMAL.0.into()).unwrap_or(0);
        let extra = i32::try_from(extra).unwrap_or(i32::MAX);
        Slowdown::from_milli(Slowdown::ONE.milli().saturating_add_signed(extra))
    }
}

/// Which [zone](super::Zones) of the cache a program belongs in, and its weight there.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Priority {
    /// It keeps the whole cache, and others are kept off the ways that it needs.
    Protect,
    /// It has what is left.
    Batch,
    /// The policy plans for it.
    Weight(Weight),
}

saved!(Priority as u16: Priority::to_bits, |bits| Some(Priority::from_bits(bits)));

impl Default for Priority {
    fn default() -> Self {
        Self::NORMAL
    }
}

impl Priority {
    /// That of a program for which nothing was said.
    pub const NORMAL: Self = Self::Weight(Weight::NORMAL);

    /// Reads what [`fmt::Display`] writes, in any letter case.
    pub fn parse(text: &str) -> Option<Self> {
        if text.eq_ignore_ascii_case("protect") {
            Some(Self::Protect)
        } else if text.eq_ignore_ascii_case("batch") {
            Some(Self::Batch)
        } else if text.bytes().all(|it| it.is_ascii_digit()) {
            Weight::new(text.parse().ok()?).map(Self::Weight)
        } else {
            None
        }
    }

    /// Returns the weight, if the policy plans for the program.
    pub fn weight(self) -> Option<Weight> {
        match self {
            Self::Weight(weight) => Some(weight),
            Self::Protect | Self::Batch => None,
        }
    }

    /// Packs it for an atomic variable.
    #[inline]
    pub const fn to_bits(self) -> u16 {
        match self {
            Self::Batch => 0,
            Self::Weight(weight) => weight.0,
            Self::Protect => Weight::MAX.0.saturating_add(1),
        }
    }

    /// Undoes [`Self::to_bits`].
    #[inline]
    pub fn from_bits(bits: u16) -> Self {
        match bits {
            0 => Self::Batch,
            _ => Weight::new(bits).map_or(Self::Protect, Self::Weight),
        }
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Protect => f.pad("protect"),
            Self::Batch => f.pad("batch"),
            Self::Weight(weight) => weight.0.fmt(f),
        }
    }
}
