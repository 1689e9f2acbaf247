// SPDX-License-Identifier: GPL-2.0

//! The processors on offer. Their differences are data, taken from real CPUID dumps.

use strum::{Display, EnumString, VariantNames};

use crate::throttle::Mechanism;

/// A value of `scripts/vm --cpu`.
#[derive(Clone, Copy, Debug, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Name {
    Broadwell,
    Skylake,
    Icelake,
    SapphireRapids,
    Genoa,
    Turin,
    #[strum(serialize = "no-cat")]
    NoCat,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Vendor {
    Intel,
    Amd,
}

/// What tells one processor from another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Processor {
    pub name: Name,
    pub vendor: Vendor,
    /// Family, model and stepping, as CPUID leaf 1 packs them.
    pub signature: u32,
    pub ways: u32,
    /// The ways that devices fill too.
    pub io_ways: u32,
    /// 0 without CAT.
    pub closids: u32,
    /// How it limits memory bandwidth, if it can, and how many classes of service have a limit.
    pub throttle: Option<(Mechanism, u32)>,
    /// 0 without monitoring.
    pub rmids: u32,
    /// The unit of occupancy. Intel's is scaled down with the cache.
    pub bytes_per_count: u32,
    /// Whether it counts each RMID's memory traffic, and in how many bits.
    pub has_mbm: bool,
    pub traffic_bits: u32,
    pub has_pmu: bool,
    pub has_cdp: bool,
    pub has_snc: bool,
    pub top_way_tied: bool,
    /// Its L3 takes what the L2s evict, and not what they fetch.
    pub has_victim_cache: bool,
    /// Zen 5's event for L2 fills by source.
    pub has_l2_fill_event: bool,
    /// Zen 5's SDCIAE, which gives devices the highest class of service.
    pub has_io_alloc: bool,
    /// Whether it shows the virtualisation that QEMU emulates for AMD.
    pub has_svm: bool,
}

impl Processor {
    pub fn new(name: Name) -> Self {
        let skylake = Self {
            name,
            vendor: Vendor::Intel,
            signature: 0x5_0654,
            ways: 11,
            io_ways: 0x600,
            closids: 16,
            throttle: Some((Mechanism::Mba1, 8)),
            rmids: 144,
            bytes_per_count: 4096,
            has_mbm: false,
            traffic_bits: 24,
            has_pmu: true,
            has_cdp: true,
            has_snc: false,
            top_way_tied: true,
            has_victim_cache: true,
            has_l2_fill_event: false,
            has_io_alloc: false,
            has_svm: false,
        };
        let icelake = Self {
            signature: 0x6_06a6,
            ways: 12,
            io_ways: 0xc00,
            closids: 15,
            throttle: Some((Mechanism::Mba2, 15)),
            rmids: 288,
            bytes_per_count: 2048,
            traffic_bits: 32,
            has_cdp: false,
            has_snc: true,
            top_way_tied: false,
            ..skylake
        };
        let genoa = Self {
            vendor: Vendor::Amd,
            signature: 0xa1_0f11,
            ways: 16,
            io_ways: 0,
            throttle: Some((Mechanism::Cap { bits: 11 }, 16)),
            rmids: 256,
            bytes_per_count: 64,
            traffic_bits: 44,
            top_way_tied: false,
            ..skylake
        };
        match name {
            Name::Broadwell => Self {
                signature: 0x4_06f1,
                ways: 20,
                io_ways: 0xc_0000,
                throttle: None,
                rmids: 64,
                has_victim_cache: false,
                ..skylake
            },
            Name::Skylake => skylake,
            Name::Icelake => icelake,
            Name::SapphireRapids => Self {
                signature: 0x8_06f8,
                ways: 15,
                io_ways: 0x6000,
                rmids: 352,
                has_cdp: true,
                ..icelake
            },
            Name::Genoa => genoa,
            Name::Turin => Self {
                signature: 0xb0_0f21,
                throttle: Some((Mechanism::Cap { bits: 12 }, 16)),
                rmids: 4096,
                has_l2_fill_event: true,
                has_io_alloc: true,
                ..genoa
            },
            // A Coffee Lake desktop.
            Name::NoCat => Self {
                signature: 0x9_06ea,
                ways: 16,
                io_ways: 0,
                closids: 0,
                rmids: 0,
                has_cdp: false,
                top_way_tied: false,
                has_victim_cache: false,
                ..skylake
            },
        }
    }

    /// Zen 5's bandwidth counters that software assigns.
    pub fn has_abmc(&self) -> bool {
        self.has_mbm && matches!(self.name, Name::Turin)
    }

    /// How many classes of service have a limit on memory bandwidth.
    pub fn limited_closids(&self) -> u32 {
        self.throttle
            .map_or(0, |(_, closids)| closids.min(self.closids))
    }

    pub fn full_mask(&self) -> u32 {
        (1 << self.ways) - 1
    }
}
