// SPDX-License-Identifier: GPL-2.0

//! Limits on memory bandwidth, as the hardware takes them.

use core::fmt;

use crate::{codec::saved, policy::Fixed};

/// The unit of a cap, in MB/s.
const CAP_UNIT: u32 = 125;
/// A lower cap than this would as good as stop a program.
const LEAST_CAP: u32 = 4;
/// The logarithm of the factor from one cap to the next.
const CAP_STRIDE: Fixed = Fixed::from_milli(60);

/// The limit of one class of service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    /// Intel's, for each core. The percentage is in name only.
    Percent(u32),
    /// AMD's, for the whole class on one L3, in eighths of a GB/s.
    Cap(u32),
}

saved! { enum Limit { 0 => Percent(percent), 1 => Cap(eighths) } }

impl Limit {
    /// The number that resctrl takes.
    pub const fn value(self) -> u32 {
        match self {
            Self::Percent(value) | Self::Cap(value) => value,
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (number, unit) = match *self {
            Self::Percent(percent) => (percent, "%"),
            Self::Cap(eighths) => (eighths.saturating_mul(CAP_UNIT), "MB/s"),
        };
        // The width is that of the whole, so that it lines up in a table.
        let width = f.width().unwrap_or(0).saturating_sub(unit.len());
        write!(f, "{number:width$}{unit}")
    }
}

/// The limits that one L3 offers. The controller knows them only as *steps*: 0 is no limit, and each
/// further one is at least as tight as the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limiter {
    /// What a class has without a limit.
    pub loosest: Limit,
    /// The lowest value, and the distance between two percentages.
    pub least: u32,
    /// See `least`.
    pub granularity: u32,
    /// The classes of service from 1 up to this have a limit.
    pub classes: u32,
    /// Whether a CPU is slowed by the limit of its SMT sibling.
    pub siblings_share: bool,
}

saved! { Limiter { loosest, least, granularity, classes, siblings_share } }

impl Limiter {
    /// The tightest step.
    pub(super) fn steps(&self) -> u32 {
        match self.loosest {
            Limit::Percent(most) => {
                let range = most.saturating_sub(self.least);
                range.checked_div(self.granularity).unwrap_or(0)
            }
            Limit::Cap(most) => {
                let range = Fixed::log_ratio(most.into(), self.least.max(LEAST_CAP).into());
                let milli = |log: Fixed| log.of(1000) as u32;
                milli(range).checked_div(milli(CAP_STRIDE)).unwrap_or(0)
            }
        }
    }

    pub(super) fn limit(&self, step: u32) -> Option<Limit> {
        let step = step.min(self.steps());
        if step == 0 {
            return None;
        }
        Some(match self.loosest {
            Limit::Percent(most) => {
                Limit::Percent(most.saturating_sub(step.saturating_mul(self.granularity)))
            }
            Limit::Cap(most) => {
                let fall = Fixed::ratio(CAP_STRIDE.of(1000).saturating_mul(step.into()), 1000);
                Limit::Cap(fall.negated().exp_times(most).max(self.least))
            }
        })
    }
}
