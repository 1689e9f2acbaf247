// SPDX-License-Identifier: GPL-2.0

//! The model-specific registers of Intel RDT and AMD PQoS, which both lay out alike.

use super::field::Field;

/// A cache allocation or monitoring register. No other MSR can be named by one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register(u32);

impl Register {
    /// `IA32_L3_QOS_CFG`, one for each L3. Only CPUs that enumerate CDP have it.
    pub const CONFIGURATION: Self = Self(0xc81);
    /// `IA32_QM_EVTSEL`, one for each L3: chooses what [`Self::MONITOR_DATA`] reports.
    pub const MONITOR_SELECT: Self = Self(0xc8d);
    /// `IA32_QM_CTR`, one for each L3.
    pub const MONITOR_DATA: Self = Self(0xc8e);
    /// `IA32_PQR_ASSOC`, one for each logical CPU. It holds an [`Association`].
    pub const ASSOCIATION: Self = Self(0xc8f);

    /// How many classes of service have a mask register.
    pub const MASKS: u32 = 128;
    /// How many can have one for memory bandwidth.
    const LIMITS: u32 = 64;

    /// `IA32_L3_QOS_MASK_n`, one for each L3: the ways that class of service `clos` may fill.
    pub const fn mask(clos: u32) -> Option<Self> {
        if clos < Self::MASKS {
            Some(Self(clos.wrapping_add(0xc90)))
        } else {
            None
        }
    }

    /// `IA32_L2_QOS_EXT_BW_THRTL_n`, one for each L3: Intel's delay for the class `clos`.
    pub(super) fn delay(clos: u32) -> Option<Self> {
        (clos < Self::LIMITS).then_some(Self(clos.wrapping_add(0xd50)))
    }

    /// `L3QOS_BW_CONTROL_n`, one for each L3: AMD's cap on the bandwidth of the class `clos`.
    pub(super) fn cap(clos: u32) -> Option<Self> {
        (clos < Self::LIMITS).then_some(Self(clos.wrapping_add(0xc000_0200)))
    }

    /// The number that `rdmsr` and `wrmsr` take.
    pub const fn address(self) -> u32 {
        self.0
    }
}

/// Whose share of the cache a CPU fills, and whom the lines are counted for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Association(pub u64);

impl Association {
    /// The value after reset: CLOS 0 and RMID 0.
    pub const DEFAULT: Self = Self(0);

    const CLOS: Field = Field::bits(63, 32);
    /// CPUID says how many of these bits exist: twelve on Turin, ten or fewer on Intel.
    const RMID: Field = Field::bits(31, 0);

    /// Fills go to the ways of `clos`, and are tagged with `rmid`.
    pub const fn new(clos: u32, rmid: u32) -> Self {
        Self(Self::CLOS.with(clos) | Self::RMID.with(rmid))
    }
}

/// Whether a value of [`Register::CONFIGURATION`] gives code and data masks of their own.
pub const fn cdp_enabled(configuration: u64) -> bool {
    const CDP: Field = Field::bit(0);
    CDP.get(configuration) != 0
}

/// The value of [`Register::MONITOR_SELECT`] that asks for the occupancy of `rmid`.
pub const fn select_occupancy(rmid: u32) -> u64 {
    const EVENT: Field = Field::bits(7, 0);
    const RMID: Field = Field::bits(63, 32);
    const OCCUPANCY: u32 = 1;
    EVENT.with(OCCUPANCY) | RMID.with(rmid)
}

/// The count in a value of [`Register::MONITOR_DATA`], unless the hardware disowns it.
pub const fn monitor_count(data: u64) -> Option<u64> {
    const COUNT: Field = Field::bits(61, 0);
    const UNAVAILABLE: Field = Field::bit(62);
    const ERROR: Field = Field::bit(63);
    if UNAVAILABLE.get(data) == 0 && ERROR.get(data) == 0 {
        Some(COUNT.get(data))
    } else {
        None
    }
}
