// SPDX-License-Identifier: GPL-2.0

//! Limits on memory bandwidth: Intel's MBA, and its counterpart in AMD's PQoS.

use core::fmt;

use super::registers::Register;

/// The percentage of a class that has no delay.
const FULL_SPEED: u32 = 100;

/// How a CPU limits memory bandwidth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Throttle {
    /// What its registers hold.
    pub kind: ThrottleKind,
    /// How many classes of service have one.
    pub clos_ids: u32,
    /// Whether a core has several CPUs, of which each gets the largest of their delays.
    pub siblings_share: bool,
}

/// What a CPU's registers for bandwidth hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ThrottleKind {
    /// Intel's: 100 less a percentage, which is a multiple of this.
    Delay(u32),
    /// AMD's: a rate, where this one means no limit.
    Cap(u32),
}

impl ThrottleKind {
    /// That of a CPU whose `largest` delay this is.
    pub(super) fn of_delays(largest: u32) -> Option<Self> {
        let granularity = FULL_SPEED.checked_sub(largest)?;
        (granularity > 0).then_some(Self::Delay(granularity))
    }
}

impl Throttle {
    /// The percentage or the rate of a class that has no limit.
    pub const fn unlimited(self) -> u32 {
        match self.kind {
            ThrottleKind::Delay(_) => FULL_SPEED,
            ThrottleKind::Cap(unlimited) => unlimited,
        }
    }

    /// The register of the class `clos`, if that has one.
    pub fn register(self, clos: u32) -> Option<Register> {
        match self.kind {
            _ if clos >= self.clos_ids => None,
            ThrottleKind::Delay(_) => Register::delay(clos),
            ThrottleKind::Cap(_) => Register::cap(clos),
        }
    }

    /// The register's value for this percentage or rate, or for no limit.
    pub fn encode(self, limit: Option<u32>) -> u64 {
        let limit = limit.unwrap_or(self.unlimited());
        match self.kind {
            ThrottleKind::Delay(_) => FULL_SPEED.saturating_sub(limit).into(),
            ThrottleKind::Cap(_) => limit.into(),
        }
    }
}

/// Why memory bandwidth cannot be limited. It displays as the cause and the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoThrottle {
    /// The CPU does not offer it.
    Absent,
    /// Under sub-NUMA clustering, some nodes' classes of service have no limit.
    SubNumaClustering,
}

impl fmt::Display for NoThrottle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Absent => {
                "this CPU has no memory bandwidth allocation (MBA); leave bandwidth off, or use a \
                 Xeon from Skylake on or an EPYC from Rome on"
            }
            Self::SubNumaClustering => {
                "too few of this CPU's classes of service have a limit on bandwidth for each node \
                 of sub-NUMA clustering (SNC) to get some; turn SNC off in the firmware, or use lfocpd"
            }
        })
    }
}
