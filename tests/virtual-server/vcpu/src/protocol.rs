// SPDX-License-Identifier: GPL-2.0

//! The back door's encoding, shared by the guest and the model.
//!
//! A request is the subleaf of a reserved CPUID leaf, so any program may ask, and asking on a real
//! CPU is harmless. The answer is EBX:EAX. ECX holds [`SIGNATURE`], and EDX is 1 unless the request
//! named something that the machine does not have.

use strum::{Display, EnumCount, EnumIter, EnumString, FromRepr, IntoStaticStr};

/// The CPUID leaf, from the range that processors leave to hypervisors.
pub const LEAF: u32 = 0x4000_ca70;

/// Tells the virtual CPU from a real one.
pub const SIGNATURE: u32 = u32::from_le_bytes(*b"vCAT");

/// What each CPU counts from power-on, whatever its PMU is programmed to do.
#[derive(
    Clone,
    Copy,
    Debug,
    Eq,
    PartialEq,
    Display,
    EnumCount,
    EnumIter,
    EnumString,
    FromRepr,
    IntoStaticStr,
)]
#[strum(serialize_all = "snake_case")]
#[repr(u16)]
pub enum Counter {
    /// Instructions in user mode.
    UserInstructions,
    /// Instructions in kernel mode.
    KernelInstructions,
    /// Cycles in user mode.
    UserCycles,
    /// Cycles in kernel mode, without those spent halted.
    KernelCycles,
    /// Accesses that missed the private caches.
    LlcReferences,
    /// Accesses that missed the L3 too.
    LlcMisses,
    /// Cycles spent waiting for the L3 or for memory.
    StallCycles,
    /// Cycles spent waiting for memory.
    MemoryStallCycles,
    /// Reads of the cache allocation and monitoring MSRs.
    RdtReads,
    /// Writes to them.
    RdtWrites,
    /// Writes to a way mask, which are among [`Self::RdtWrites`].
    MaskWrites,
    /// Reads and writes of the PMU's MSRs, and `rdpmc`.
    PmuAccesses,
    /// Reads and writes of any other MSR.
    OtherMsrAccesses,
    /// Function-call IPIs received.
    CallIpis,
    /// Reschedule IPIs received.
    RescheduleIpis,
    /// Local timer interrupts.
    TimerInterrupts,
    /// Counter overflow NMIs.
    Nmis,
    /// L3 misses that the prefetcher did not foresee, which are among [`Self::LlcMisses`].
    DemandLlcMisses,
    /// Cycles spent waiting for memory that idle memory would have saved.
    BandwidthStallCycles,
    /// IPIs sent, to any CPU.
    SentIpis,
    /// Writes to a limit on memory bandwidth, which are among [`Self::RdtWrites`].
    LimitWrites,
}

/// A fact about the whole machine.
#[derive(Clone, Copy, Debug, Display, EnumIter, Eq, FromRepr, PartialEq)]
#[strum(serialize_all = "snake_case")]
#[repr(u16)]
pub enum Fact {
    /// CPUs, online or not.
    Cpus,
    /// L3 caches.
    Llcs,
    /// Ways of each L3.
    Ways,
    /// Bytes in one way.
    WayBytes,
    /// Classes of service; 0 without CAT.
    Closids,
    /// RMIDs; 0 without monitoring.
    Rmids,
    /// Modelled cycles in a second of guest time.
    ClockHz,
}

/// A misbehaviour of real hardware that can be switched on and off while the machine runs.
#[derive(
    Clone,
    Copy,
    Debug,
    Eq,
    PartialEq,
    Display,
    EnumCount,
    EnumIter,
    EnumString,
    FromRepr,
    IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
#[repr(u16)]
pub enum Fault {
    /// A mask of the top way alone gains the way below. Broadwell and Skylake start with this on.
    TopWayTied,
    /// Code and data prioritisation is on in every L3, as firmware or `pqos` may leave it.
    Cdp,
    /// Occupancy reads carry the "unavailable" flag.
    OccupancyUnavailable,
    /// Occupancy reads carry the "error" flag.
    OccupancyError,
    /// Occupancy reads exceed the size of the cache.
    OccupancyInflated,
}

/// One question or order. CPUs go by Linux's numbers, and L3s by their position from 0.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Request {
    /// A fact about the machine.
    Fact(Fact),
    /// One of a CPU's counts.
    Count(u8, Counter),
    /// A CPU's IA32_PQR_ASSOC.
    PqrAssoc(u8),
    /// The position of a CPU's L3.
    LlcOf(u8),
    /// The id that Linux gives an L3.
    LlcId(u8),
    /// An L3's mask register with this number.
    Mask(u8, u16),
    /// The bytes of an L3 that carry this RMID.
    RmidOccupancy(u8, u16),
    /// The bytes of its L3 that a CPU filled.
    CpuOccupancy(u8),
    /// Switches a fault on or off.
    SetFault(Fault, bool),
    /// The most instructions for which a loadable module has kept interrupts off, since this was
    /// last asked.
    TakeLongestIrqsOff,
    /// The ways that a CPU may fill with data.
    MaskInUse(u8),
    /// An L3's register for the bandwidth of this class of service.
    Limit(u8, u16),
    /// The value of the one that limits a CPU. It is refused if none does.
    LimitInUse(u8),
}

impl Request {
    /// Packs the request into a subleaf.
    pub fn encode(self) -> u32 {
        let (kind, unit, item) = match self {
            Self::Fact(fact) => (0, 0, fact as u16),
            Self::Count(cpu, counter) => (1, cpu, counter as u16),
            Self::PqrAssoc(cpu) => (2, cpu, 0),
            Self::LlcOf(cpu) => (3, cpu, 0),
            Self::LlcId(llc) => (4, llc, 0),
            Self::Mask(llc, clos) => (5, llc, clos),
            Self::RmidOccupancy(llc, rmid) => (6, llc, rmid),
            Self::CpuOccupancy(cpu) => (7, cpu, 0),
            Self::SetFault(fault, on) => (8, on.into(), fault as u16),
            Self::TakeLongestIrqsOff => (9, 0, 0),
            Self::MaskInUse(cpu) => (10, cpu, 0),
            Self::Limit(llc, clos) => (11, llc, clos),
            Self::LimitInUse(cpu) => (12, cpu, 0),
        };
        let [low, high] = item.to_le_bytes();
        u32::from_le_bytes([kind, unit, low, high])
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(subleaf: u32) -> Option<Self> {
        let [kind, unit, low, high] = subleaf.to_le_bytes();
        let item = u16::from_le_bytes([low, high]);
        Some(match kind {
            0 => Self::Fact(Fact::from_repr(item)?),
            1 => Self::Count(unit, Counter::from_repr(item)?),
            2 => Self::PqrAssoc(unit),
            3 => Self::LlcOf(unit),
            4 => Self::LlcId(unit),
            5 => Self::Mask(unit, item),
            6 => Self::RmidOccupancy(unit, item),
            7 => Self::CpuOccupancy(unit),
            8 => Self::SetFault(Fault::from_repr(item)?, unit != 0),
            9 => Self::TakeLongestIrqsOff,
            10 => Self::MaskInUse(unit),
            11 => Self::Limit(unit, item),
            12 => Self::LimitInUse(unit),
            _ => return None,
        })
    }
}
