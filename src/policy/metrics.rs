// SPDX-License-Identifier: GPL-2.0

//! What is measured of a program, in thousandths.

use core::fmt;

use super::Fixed;
use crate::codec::saved;

macro_rules! thousandths {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
        pub struct $name(u32);

        saved!($name(_));

        impl $name {
            /// Makes the value `milli` / 1000.
            pub const fn from_milli(milli: u32) -> Self {
                Self(milli)
            }

            /// Returns the value in thousandths.
            pub const fn milli(self) -> u32 {
                self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                // The width is that of the whole number, so that it lines up in a table.
                let width = f.width().unwrap_or(0).saturating_sub(".000".len());
                write!(f, "{:width$}.{:03}", self.0 / 1000, self.0 % 1000)
            }
        }
    };
}

thousandths! {
    /// How many times longer a program takes than it would with the whole cache.
    Slowdown
}

thousandths! {
    /// Instructions per cycle.
    Ipc
}

thousandths! {
    /// Last-level cache misses per thousand cycles.
    Mpkc
}

impl Slowdown {
    /// Full speed.
    pub const ONE: Self = Self(1000);

    /// Compares `ipc` with the program's `best`.
    pub fn of(best: Ipc, ipc: Ipc) -> Self {
        // An IPC too small to measure counts as the smallest that can be.
        ratio(best.0.max(1).into(), ipc.0.max(1).into(), 1000).map_or(Self::ONE, Self)
    }

    /// Makes the slowdown that has this natural logarithm.
    pub fn from_log(log: Fixed) -> Self {
        Self(log.exp_times(2000).div_ceil(2))
    }

    /// Returns its natural logarithm.
    pub fn log(self) -> Fixed {
        Fixed::log_ratio(self.0.into(), Self::ONE.0.into())
    }

    /// Returns the slowdown of a program that has both this and the `other`.
    pub fn times(self, other: Self) -> Self {
        let product = u64::from(self.0).saturating_mul(other.0.into());
        ratio(product, Self::ONE.0.into(), 1).map_or(self, Self)
    }

    /// Returns how many times greater this is than `other`.
    pub fn over(self, other: Self) -> Self {
        ratio(self.0.into(), other.0.into(), 1000).map_or(Self::ONE, Self)
    }

    /// Returns how much greater this is than `other`, in thousandths.
    pub(super) fn minus(self, other: Self) -> i64 {
        i64::from(self.0).saturating_sub(other.0.into())
    }
}

impl Ipc {
    /// Works out the rate from two counts, or returns `None` if no cycle passed.
    pub fn of(instructions: u64, cycles: u64) -> Option<Self> {
        ratio(instructions, cycles, 1000).map(Self)
    }
}

impl Mpkc {
    /// Makes the rate from the natural logarithm of the misses in a cycle.
    pub fn from_log(log: Fixed) -> Self {
        Self(log.exp_times(1_000_000))
    }

    /// Works out the rate from two counts, or returns `None` if no cycle passed.
    pub fn of(misses: u64, cycles: u64) -> Option<Self> {
        ratio(misses, cycles, 1_000_000).map(Self)
    }
}

/// Returns `count * scale / per`, rounded and saturated, for a `scale` below 2^20.
fn ratio(count: u64, per: u64, scale: u64) -> Option<u32> {
    if per == 0 {
        return None;
    }
    // The kernel has no 128-bit division, so huge counts lose low bits instead.
    let excess = 21u32.saturating_sub(count.leading_zeros());
    let (count, per) = (count.wrapping_shr(excess), per.wrapping_shr(excess));
    let rounded = count.saturating_mul(scale).saturating_add(per / 2);
    let quotient = rounded.checked_div(per).unwrap_or(u64::MAX);
    Some(u32::try_from(quotient).unwrap_or(u32::MAX))
}
