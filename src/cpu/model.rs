// SPDX-License-Identifier: GPL-2.0

//! What CPUID does not enumerate, and has to be told from the model number.

/// Who made the CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vendor {
    /// Intel.
    Intel,
    /// AMD.
    Amd,
    /// Anyone else.
    Other,
}

/// The per-core performance event that comes closest to counting L3 misses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MissEvent {
    /// perf's `cache-misses`.
    Generic,
    /// One raw event code.
    Raw(u64),
    /// The sum of two raw events.
    Sum(u64, u64),
}

impl MissEvent {
    const ZEN_2: Self = Self::Sum(0x5843, 0x585a);
    const ZEN_3: Self = Self::Raw(0x5c44);
    const ZEN_4: Self = Self::Raw(0xdc44);

    /// Whether it leaves out the lines that the L2 prefetches, as one that counts L1D fills does.
    pub const fn omits_prefetches(self) -> bool {
        matches!(self, Self::ZEN_2 | Self::ZEN_3 | Self::ZEN_4)
    }
}

/// What makes a CPU report its counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TickSource {
    /// The NMI of its instruction counter's overflow.
    Overflow,
    /// A timer, which is set to fire about as often.
    Timer,
}

/// A CPU model, numbered as `/proc/cpuinfo` numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Model {
    /// Who made it.
    pub vendor: Vendor,
    /// The family, with its extension.
    pub family: u32,
    /// The model, with its extension.
    pub model: u32,
    /// The stepping.
    pub stepping: u32,
}

impl Model {
    /// The miss event of this generation, if it is known.
    ///
    /// On AMD the generic event counts L2 misses, and the L3's own counters cannot interrupt or
    /// follow a thread, so this counts fills from outside the core's own L3 instead.
    pub const fn miss_event(self) -> Option<MissEvent> {
        Some(match (self.vendor, self.family, self.model) {
            (Vendor::Intel, ..) => MissEvent::Generic,
            // Zen 2 counts demand and prefetched L1D fills apart.
            (Vendor::Amd, 0x17, 0x30..=0x4f | 0x60..) => MissEvent::ZEN_2,
            // Zen 3: L1D fills from another CCX or from memory.
            (Vendor::Amd, 0x19, ..=0x0f | 0x20..=0x5f) => MissEvent::ZEN_3,
            // Zen 4: the same, and from extension memory.
            (Vendor::Amd, 0x19, 0x10..=0x1f | 0x60..=0xaf) => MissEvent::ZEN_4,
            // Zen 5: L2 fills from the same sources.
            (Vendor::Amd, 0x1a, ..=0x2f | 0x40..=0x4f | 0x60..=0x7f | 0xd0..=0xd7) => {
                MissEvent::Raw(0x1_0000_dc65)
            }
            _ => return None,
        })
    }

    /// The tick that suits it.
    ///
    /// On AMD, perf claims every NMI on a CPU for 100 ms after an overflow there. A busy CPU would
    /// swallow those of watchdogs and crash dumps.
    pub const fn tick_source(self) -> TickSource {
        match self.vendor {
            Vendor::Intel => TickSource::Overflow,
            Vendor::Amd | Vendor::Other => TickSource::Timer,
        }
    }

    /// A warning about this model's cache allocation or monitoring, if it deserves one.
    pub const fn errata(self) -> Option<&'static str> {
        match (self.vendor, self.family, self.model, self.stepping) {
            (Vendor::Intel, 6, 0x55, ..=4) => Some(
                "Skylake-SP has errata in CAT and cache monitoring, for which resctrl turns both \
                 off: occupancy may be wrong, and partitions may not isolate fully",
            ),
            (Vendor::Intel, 6, 0x55, _) => Some(
                "Cascade Lake and Cooper Lake have errata in CAT, for which resctrl turns it off: \
                 partitions may not isolate fully",
            ),
            _ => None,
        }
    }
}
