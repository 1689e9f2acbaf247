// SPDX-License-Identifier: GPL-2.0

//! Decodes what CPUID says of the L3.

use super::{
    field::Field,
    model::{Model, Vendor},
    throttle::{Throttle, ThrottleKind},
};

/// A field of CPUID's answer: leaf, subleaf, register and bits.
#[derive(Clone, Copy)]
struct Item(u32, u32, usize, Field);

const EAX: usize = 0;
const EBX: usize = 1;
const ECX: usize = 2;
const EDX: usize = 3;

const VENDOR: Item = Item(0, 0, EBX, Field::bits(31, 0));
const STEPPING: Item = Item(1, 0, EAX, Field::bits(3, 0));
const MODEL: Item = Item(1, 0, EAX, Field::bits(7, 4));
const FAMILY: Item = Item(1, 0, EAX, Field::bits(11, 8));
const EXTENDED_MODEL: Item = Item(1, 0, EAX, Field::bits(19, 16));
const EXTENDED_FAMILY: Item = Item(1, 0, EAX, Field::bits(27, 20));
const HYPERVISOR: Item = Item(1, 0, ECX, Field::bit(31));

const HAS_MONITORING: Item = Item(7, 0, EBX, Field::bit(12));
const HAS_L3_MONITORING: Item = Item(0xf, 0, EDX, Field::bit(1));
const BYTES_PER_COUNT: Item = Item(0xf, 1, EBX, Field::bits(31, 0));
const HIGHEST_RMID: Item = Item(0xf, 1, ECX, Field::bits(31, 0));
const HAS_OCCUPANCY: Item = Item(0xf, 1, EDX, Field::bit(0));

const HAS_ALLOCATION: Item = Item(7, 0, EBX, Field::bit(15));
const HAS_L3_ALLOCATION: Item = Item(0x10, 0, EBX, Field::bit(1));
const HIGHEST_WAY: Item = Item(0x10, 1, EAX, Field::bits(4, 0));
const IO_SHARED: Item = Item(0x10, 1, EBX, Field::bits(31, 0));
const HAS_CDP: Item = Item(0x10, 1, ECX, Field::bit(2));
const HAS_SPARSE_MASKS: Item = Item(0x10, 1, ECX, Field::bit(3));
const HIGHEST_CLOS: Item = Item(0x10, 1, EDX, Field::bits(15, 0));
/// AMD's SDCIAE, which resctrl calls `io_alloc`, steers devices by the highest class of service.
const HAS_IO_CLOS: Item = Item(0x8000_0020, 0, EBX, Field::bit(6));

const THREADS_PER_CORE: Item = Item(0xb, 0, EBX, Field::bits(15, 0));
const HAS_DELAYS: Item = Item(0x10, 0, EBX, Field::bit(3));
const HIGHEST_DELAY: Item = Item(0x10, 3, EAX, Field::bits(11, 0));
const HAS_THREAD_DELAYS: Item = Item(0x10, 3, ECX, Field::bit(0));
const HAS_LINEAR_DELAYS: Item = Item(0x10, 3, ECX, Field::bit(2));
const HIGHEST_DELAYED_CLOS: Item = Item(0x10, 3, EDX, Field::bits(15, 0));
const HAS_CAPS: Item = Item(0x8000_0008, 0, EBX, Field::bit(6));
const CAP_BITS: Item = Item(0x8000_0020, 1, EAX, Field::bits(31, 0));
const HIGHEST_CAPPED_CLOS: Item = Item(0x8000_0020, 1, EDX, Field::bits(31, 0));

/// These two leaves describe one cache in each subleaf, with the same layout.
const INTEL_CACHES: u32 = 4;
const AMD_CACHES: u32 = 0x8000_001d;
const CACHE_LEVEL: Field = Field::bits(7, 5);
const HIGHEST_SHARER: Field = Field::bits(25, 14);
/// Line size, partitions, ways and sets, each less one. Their product is the size.
const CACHE_DIMENSIONS: [(usize, Field); 4] = [
    (EBX, Field::bits(11, 0)),
    (EBX, Field::bits(21, 12)),
    (EBX, Field::bits(31, 22)),
    (ECX, Field::bits(31, 0)),
];

/// Leaves come in ranges, whose first leaf gives the last one that exists.
const LEAF_RANGE: u32 = 0xffff_0000;

/// L3 cache allocation: Intel's CAT, or its twin in AMD's PQoS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// How many bits a mask has.
    pub ways: u32,
    /// The fewest bits that a usable mask has.
    pub min_ways: u32,
    /// How many classes of service there are.
    pub clos_ids: u32,
    /// The ways that devices fill as well.
    pub io_shared: u32,
    /// Whether code and data can be given masks of their own.
    pub cdp: bool,
    /// Whether a mask may have holes.
    pub sparse_masks: bool,
}

/// L3 occupancy monitoring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Monitoring {
    /// How many monitoring ids there are.
    pub rmids: u32,
    /// The unit of an occupancy count.
    pub bytes_per_count: u32,
}

/// All that CPUID says of sharing the L3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities {
    /// Which CPU this is.
    pub model: Model,
    /// Whether this is a virtual machine.
    pub hypervisor: bool,
    /// The size of one L3, or zero if there is none.
    pub l3_bytes: u64,
    /// How far to shift the scheduler's id of an L3 to get the one in sysfs and resctrl.
    pub l3_id_shift: u32,
    /// How the L3 can be partitioned.
    pub allocation: Option<Allocation>,
    /// Whether devices can be given its highest class of service.
    pub has_io_clos: bool,
    /// How its occupancy can be measured.
    pub monitoring: Option<Monitoring>,
    /// How its traffic to memory can be limited.
    pub throttle: Option<Throttle>,
}

impl Capabilities {
    /// `cpuid` takes a leaf and a subleaf, and returns EAX, EBX, ECX and EDX.
    pub fn decode(cpuid: impl Fn(u32, u32) -> [u32; 4]) -> Self {
        let reader = Reader(cpuid);
        let model = reader.model();
        Self {
            model,
            hypervisor: reader.has(HYPERVISOR),
            l3_bytes: reader.l3_bytes(model.vendor),
            l3_id_shift: reader.l3_id_shift(model.vendor),
            allocation: reader.allocation(model.vendor),
            has_io_clos: reader.has(HAS_IO_CLOS),
            monitoring: reader.monitoring(),
            throttle: reader.throttle(model.vendor),
        }
    }
}

struct Reader<F>(F);

impl<F: Fn(u32, u32) -> [u32; 4]> Reader<F> {
    /// Reads zero from a leaf that does not exist, for which Intel returns another leaf's data.
    fn get(&self, Item(leaf, subleaf, register, field): Item) -> u32 {
        let [last_leaf, ..] = self.0(leaf & LEAF_RANGE, 0);
        if leaf > last_leaf {
            return 0;
        }
        let registers = self.0(leaf, subleaf);
        registers
            .get(register)
            .map_or(0, |&value| field.get(value.into()) as u32)
    }

    fn has(&self, item: Item) -> bool {
        self.get(item) != 0
    }

    /// How many there are of something whose highest number `item` gives.
    fn count(&self, item: Item) -> u32 {
        self.get(item).saturating_add(1)
    }

    fn model(&self) -> Model {
        let vendor = match &self.get(VENDOR).to_le_bytes() {
            b"Genu" => Vendor::Intel,
            b"Auth" => Vendor::Amd,
            _ => Vendor::Other,
        };
        let family = match self.get(FAMILY) {
            0xf => self.get(EXTENDED_FAMILY).saturating_add(0xf),
            family => family,
        };
        let extension = if family >= 6 {
            self.get(EXTENDED_MODEL)
        } else {
            0
        };
        Model {
            vendor,
            family,
            model: extension.wrapping_shl(4) | self.get(MODEL),
            stepping: self.get(STEPPING),
        }
    }

    fn l3_bytes(&self, vendor: Vendor) -> u64 {
        let leaf = match vendor {
            Vendor::Intel => INTEL_CACHES,
            Vendor::Amd | Vendor::Other => AMD_CACHES,
        };
        let size = |cache| {
            CACHE_DIMENSIONS
                .iter()
                .map(|&(register, field)| self.count(Item(leaf, cache, register, field)).into())
                .fold(1, u64::saturating_mul)
        };
        self.l3_subleaf(leaf).map_or(0, size)
    }

    /// On Intel the scheduler's id is the L3's first APIC id. On AMD it is shifted already.
    fn l3_id_shift(&self, vendor: Vendor) -> u32 {
        let sharers = |cache| self.count(Item(INTEL_CACHES, cache, EAX, HIGHEST_SHARER));
        self.l3_subleaf(INTEL_CACHES)
            .filter(|_| vendor == Vendor::Intel)
            .and_then(|cache| sharers(cache).checked_next_power_of_two())
            .map_or(0, u32::trailing_zeros)
    }

    fn l3_subleaf(&self, leaf: u32) -> Option<u32> {
        (0..8).find(|&cache| self.get(Item(leaf, cache, EAX, CACHE_LEVEL)) == 3)
    }

    fn allocation(&self, vendor: Vendor) -> Option<Allocation> {
        (self.has(HAS_ALLOCATION) && self.has(HAS_L3_ALLOCATION)).then(|| Allocation {
            ways: self.count(HIGHEST_WAY),
            // Only Haswell needs two, and it does not enumerate CAT.
            min_ways: 1,
            clos_ids: self.count(HIGHEST_CLOS),
            io_shared: self.get(IO_SHARED),
            cdp: self.has(HAS_CDP),
            // AMD allows them without saying so.
            sparse_masks: vendor == Vendor::Amd || self.has(HAS_SPARSE_MASKS),
        })
    }

    fn throttle(&self, vendor: Vendor) -> Option<Throttle> {
        let throttle = if vendor != Vendor::Intel && self.has(HAS_CAPS) {
            Throttle {
                kind: ThrottleKind::Cap(1u32.checked_shl(self.get(CAP_BITS))?),
                clos_ids: self.count(HIGHEST_CAPPED_CLOS),
                siblings_share: false,
            }
        } else if self.has(HAS_DELAYS) && self.has(HAS_LINEAR_DELAYS) {
            Throttle {
                kind: ThrottleKind::of_delays(self.count(HIGHEST_DELAY))?,
                clos_ids: self.count(HIGHEST_DELAYED_CLOS),
                siblings_share: self.get(THREADS_PER_CORE) > 1 && !self.has(HAS_THREAD_DELAYS),
            }
        } else {
            return None;
        };
        // The default class is never limited.
        (throttle.clos_ids > 1).then_some(throttle)
    }

    fn monitoring(&self) -> Option<Monitoring> {
        let needed = [HAS_MONITORING, HAS_L3_MONITORING, HAS_OCCUPANCY];
        needed
            .iter()
            .all(|&item| self.has(item))
            .then(|| Monitoring {
                rmids: self.count(HIGHEST_RMID),
                bytes_per_count: self.get(BYTES_PER_COUNT),
            })
    }
}
