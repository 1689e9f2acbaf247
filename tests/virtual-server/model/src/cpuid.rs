// SPDX-License-Identifier: GPL-2.0

//! Every CPUID leaf.
//!
//! All processors get one instruction set, x86-64-v2 and a little more, so a program runs the same
//! code on each.

use crate::cache::{L1_BYTES, L2_BYTES, L2_WAYS, LINE_BYTES};
use crate::config::Config;
use crate::pmu;
use crate::processor::Vendor::{Amd, Intel};
use crate::throttle::MAX_DELAY;
use crate::timing::CLOCK_HZ;
use crate::traffic::ASSIGNABLE_COUNTERS;

/// EAX, EBX, ECX and EDX.
pub(crate) type Leaf = [u32; 4];

const fn bits<const N: usize>(positions: [u32; N]) -> u32 {
    let (mut word, mut i) = (0, 0);
    while i < N {
        word |= 1 << positions[i];
        i += 1;
    }
    word
}

/// SSE3, PCLMULQDQ, SSSE3, CMPXCHG16B, SSE4.1, SSE4.2, MOVBE, POPCNT, TSC deadline, AES, RDRAND.
const FEATURES_ECX: u32 = bits([0, 1, 9, 13, 19, 20, 22, 23, 24, 25, 30]);
/// FPU, DE, PSE, TSC, MSR, PAE, CX8, APIC, SEP, MTRR, PGE, CMOV, PAT, CLFLUSH, MMX, FXSR, SSE,
/// SSE2, HTT.
const FEATURES_EDX: u32 = bits([
    0, 2, 3, 4, 5, 6, 8, 9, 11, 12, 13, 15, 16, 19, 23, 24, 25, 26, 28,
]);
/// FSGSBASE, BMI1, SMEP, BMI2.
const STRUCTURED_EBX: u32 = bits([0, 3, 7, 8]);
/// LAHF, LZCNT.
const EXTENDED_ECX: u32 = bits([0, 5]);
/// SYSCALL, NX, 1 GiB pages, long mode.
const EXTENDED_EDX: u32 = bits([11, 20, 26, 29]);

const ALWAYS_RUNNING_APIC_TIMER: u32 = 1 << 2;
const INVARIANT_TSC: u32 = 1 << 8;
const RDT_MONITORING: u32 = 1 << 12;
const RDT_ALLOCATION: u32 = 1 << 15;
const RESOURCE_L3: u32 = 1 << 1;
const RESOURCE_MBA: u32 = 1 << 3;
const LINEAR_DELAYS: u32 = 1 << 2;
const EVENT_OCCUPANCY: u32 = 1 << 0;
const EVENTS_TRAFFIC: u32 = bits([1, 2]);
/// The width that a traffic counter has if CPUID adds nothing.
const LEAST_TRAFFIC_BITS: u32 = 24;
const CDP: u32 = 1 << 2;
const AMD_SVM: u32 = 1 << 2;
const AMD_NESTED_PAGING: u32 = 1 << 0;
/// Leaves 0x80000008 and 0x80000020 both tell of limits on bandwidth.
const AMD_MBA: u32 = 1 << 6;
const AMD_L3_MBA: u32 = 1 << 1;
const AMD_ABMC: u32 = 1 << 5;
/// The kinds of transaction that a counter can be set to count.
const AMD_TRAFFIC_KINDS: u32 = 0x7f;
const AMD_IO_ALLOC: u32 = 1 << 6;
const AMD_TOPOLOGY_EXTENSIONS: u32 = 1 << 22;
const AMD_CORE_COUNTERS: u32 = 1 << 23;
const AMD_PERFMON_V2: u32 = 1 << 0;
/// The one descriptor of leaf 2, which says to read leaf 4.
const SEE_LEAF_4: u32 = 0xff01;
/// The two architectural events for branches, which are not modelled.
const NO_BRANCH_EVENTS: u32 = bits([5, 6]);
/// 48 virtual and 40 physical bits.
const ADDRESS_SIZES: u32 = (48 << 8) | 40;

pub(crate) fn leaf(config: &Config, cpu: usize, leaf: u32, subleaf: u32) -> Leaf {
    let processor = &config.processor;
    let when = |condition: bool, flag: u32| if condition { flag } else { 0 };
    let (has_cat, has_cmt) = (processor.closids > 0, processor.rmids > 0);
    let limited = processor.limited_closids();
    let apic_id = config.apic_id(cpu);

    match (processor.vendor, leaf, subleaf) {
        (Intel, 0, _) => vendor(0x16, b"GenuineIntel"),
        (Amd, 0, _) => vendor(0x10, b"AuthenticAMD"),
        (_, 1, _) => {
            let ids = (apic_id << 24) | (1 << config.place_bits() << 16) | ((LINE_BYTES / 8) << 8);
            [processor.signature, ids, FEATURES_ECX, FEATURES_EDX]
        }
        (Intel, 2, _) => [SEE_LEAF_4, 0, 0, 0],
        (Intel, 4, _) | (Amd, 0x8000_001d, _) => cache(config, subleaf),
        (_, 6, _) => [ALWAYS_RUNNING_APIC_TIMER, 0, 0, 0],
        (_, 7, 0) => {
            let rdt = when(has_cmt, RDT_MONITORING) | when(has_cat, RDT_ALLOCATION);
            [0, STRUCTURED_EBX | rdt, 0, 0]
        }
        (Intel, 0xa, _) if processor.has_pmu => {
            let (version, events) = (2, 7);
            let general = (events << 24) | (pmu::WIDTH << 16) | (pmu::INTEL_GENERAL << 8) | version;
            [
                general,
                NO_BRANCH_EVENTS,
                0,
                (pmu::WIDTH << 5) | pmu::INTEL_FIXED,
            ]
        }
        // The levels of the topology: threads, cores, and the end of the list.
        (_, 0xb, 0) => [config.threads.ilog2(), config.threads, 1 << 8, apic_id],
        (_, 0xb, 1) => [
            config.place_bits(),
            config.cpus_per_llc(),
            (2 << 8) | 1,
            apic_id,
        ],
        (_, 0xb, _) => [0, 0, subleaf & 0xff, apic_id],
        (_, 0xf, 0) if has_cmt => [0, processor.rmids - 1, 0, RESOURCE_L3],
        (_, 0xf, 1) if has_cmt => [
            when(
                processor.has_mbm,
                processor.traffic_bits - LEAST_TRAFFIC_BITS,
            ),
            processor.bytes_per_count,
            processor.rmids - 1,
            EVENT_OCCUPANCY | when(processor.has_mbm, EVENTS_TRAFFIC),
        ],
        (Intel, 0x10, 0) if has_cat => [0, RESOURCE_L3 | when(limited > 0, RESOURCE_MBA), 0, 0],
        (Amd, 0x10, 0) if has_cat => [0, RESOURCE_L3, 0, 0],
        (Intel, 0x10, 3) if limited > 0 => [MAX_DELAY - 1, 0, LINEAR_DELAYS, limited - 1],
        (_, 0x10, 1) if has_cat => {
            let cdp = when(processor.has_cdp, CDP);
            [
                processor.ways - 1,
                processor.io_ways,
                cdp,
                processor.closids - 1,
            ]
        }
        // The TSC runs at the crystal's rate.
        (Intel, 0x15, _) => [1, 1, CLOCK_HZ as u32, 0],
        (Intel, 0x16, _) => {
            let mhz = (CLOCK_HZ / 1_000_000) as u32;
            [mhz, mhz, mhz, 0]
        }
        (Intel, 0x8000_0000, _) => [0x8000_0008, 0, 0, 0],
        (Amd, 0x8000_0000, _) => vendor(0x8000_0022, b"AuthenticAMD"),
        (Intel, 0x8000_0001, _) => [0, 0, EXTENDED_ECX, EXTENDED_EDX],
        (Amd, 0x8000_0001, _) => {
            let own = AMD_TOPOLOGY_EXTENSIONS
                | when(processor.has_pmu, AMD_CORE_COUNTERS)
                | when(processor.has_svm, AMD_SVM);
            [processor.signature, 0, EXTENDED_ECX | own, EXTENDED_EDX]
        }
        (_, 0x8000_0002..=0x8000_0004, _) => {
            let brand = format!("{:\0<48}", format!("Simulated {}", processor.name));
            words(&brand.as_bytes()[(leaf - 0x8000_0002) as usize * 16..])
        }
        (Amd, 0x8000_0006, _) => {
            // An associativity of 9 refers the reader to leaf 0x8000001d.
            let shape = (9 << 12) | (1 << 8) | LINE_BYTES;
            let l3_half_megabytes = (processor.ways * config.way_bytes) >> 19;
            [
                0,
                0,
                ((L2_BYTES / 1024) << 16) | shape,
                (l3_half_megabytes << 18) | shape,
            ]
        }
        (_, 0x8000_0007, _) => [0, 0, 0, INVARIANT_TSC],
        (Intel, 0x8000_0008, _) => [ADDRESS_SIZES, 0, 0, 0],
        (Amd, 0x8000_0008, _) => [
            ADDRESS_SIZES,
            when(limited > 0, AMD_MBA),
            (config.place_bits() << 12) | (config.cpus_per_llc() - 1),
            0,
        ],
        // The revision, and the number of address space ids.
        (Amd, 0x8000_000a, _) if processor.has_svm => [1, 16, 0, AMD_NESTED_PAGING],
        (Amd, 0x8000_0020, 0) if has_cat => {
            let features =
                when(processor.has_io_alloc, AMD_IO_ALLOC) | when(processor.has_abmc(), AMD_ABMC);
            [0, features | when(limited > 0, AMD_L3_MBA), 0, 0]
        }
        (Amd, 0x8000_0020, 1) if limited > 0 => {
            let unlimited = processor.throttle.map_or(1, |(kind, _)| kind.unlimited());
            [unlimited.ilog2(), 0, 0, limited - 1]
        }
        (Amd, 0x8000_0020, 3) if processor.has_abmc() => [0, 0, AMD_TRAFFIC_KINDS, 0],
        (Amd, 0x8000_0020, 5) if processor.has_abmc() => [0, ASSIGNABLE_COUNTERS - 1, 0, 0],
        (Amd, 0x8000_001e, _) => [
            apic_id,
            ((config.threads - 1) << 8) | (config.place(cpu) / config.threads),
            config.socket(config.llc_of(cpu)),
            0,
        ],
        (Amd, 0x8000_0022, _) if processor.has_pmu => [AMD_PERFMON_V2, pmu::AMD_GENERAL, 0, 0],
        _ => [0; 4],
    }
}

fn words<const N: usize>(text: &[u8]) -> [u32; N] {
    std::array::from_fn(|word| u32::from_le_bytes(std::array::from_fn(|i| text[4 * word + i])))
}

fn vendor(highest_leaf: u32, name: &[u8; 12]) -> Leaf {
    let [ebx, edx, ecx] = words(name);
    [highest_leaf, ebx, ecx, edx]
}

/// The deterministic cache parameters, which both vendors lay out alike.
fn cache(config: &Config, index: u32) -> Leaf {
    const DATA: u32 = 1;
    const CODE: u32 = 2;
    const UNIFIED: u32 = 3;
    const SELF_INITIALISING: u32 = 1 << 8;

    let ways = config.processor.ways;
    let ids_in_socket = 1 << config.place_bits();
    let (kind, level, ways, bytes, sharers) = match index {
        0 => (DATA, 1, 1, L1_BYTES, config.threads),
        1 => (CODE, 1, 1, L1_BYTES, config.threads),
        2 => (UNIFIED, 2, L2_WAYS, L2_BYTES, config.threads),
        3 => (UNIFIED, 3, ways, ways * config.way_bytes, ids_in_socket),
        _ => return [0; 4],
    };
    let cores = match config.processor.vendor {
        Intel => (ids_in_socket / config.threads - 1) << 26,
        Amd => 0,
    };
    [
        cores | ((sharers - 1) << 14) | SELF_INITIALISING | (level << 5) | kind,
        ((ways - 1) << 22) | (LINE_BYTES - 1),
        bytes / ways / LINE_BYTES - 1,
        0,
    ]
}
