// SPDX-License-Identifier: GPL-2.0

//! Tests of `src/cpu`, most of them on the CPUID dumps of twelve real processors.

use std::{collections::BTreeMap, fs};

use lfocp_core::cpu::{
    registers::{monitor_count, select_occupancy, Association, Register},
    Capabilities, MissEvent, NoOccupancy, Support, Unsupported,
};

/// Decodes each processor in the reference dumps, which a user's checkout does not have.
fn processors() -> BTreeMap<String, Capabilities> {
    let path = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../../../shared/data/cpuid.csv"
    );
    let text = fs::read_to_string(path).unwrap();
    let mut dumps = BTreeMap::<_, BTreeMap<_, _>>::new();
    for line in text.lines().skip(1) {
        let fields: Vec<_> = line.split(',').collect();
        let hex =
            |index: usize| u32::from_str_radix(fields[index].trim_start_matches("0x"), 16).unwrap();
        dumps
            .entry(fields[0])
            .or_default()
            .insert((hex(1), hex(2)), [3, 4, 5, 6].map(hex));
    }
    let decode = |dump: BTreeMap<_, _>| {
        Capabilities::decode(|leaf, subleaf| {
            dump.get(&(leaf, subleaf)).copied().unwrap_or_default()
        })
    };
    dumps
        .into_iter()
        .map(|(name, dump)| (name.into(), decode(dump)))
        .collect()
}

fn named(processors: &BTreeMap<String, Capabilities>, prefix: &str) -> Capabilities {
    *processors
        .iter()
        .find(|(name, _)| name.starts_with(prefix))
        .unwrap()
        .1
}

#[test]
#[ignore = "needs ../shared/data"]
fn real_processors_have_their_published_sizes() {
    let processors = processors();
    // KiB, ways, shared ways, CLOS ids, RMIDs, bytes per count, CDP and sparse masks.
    let published = [
        (
            "broadwell",
            (20_480, 20, 0xc0000, 16, 64, 32_768, true, false),
        ),
        ("skylake", (25_344, 11, 0x600, 16, 144, 73_728, true, false)),
        (
            "cascade",
            (36_608, 11, 0x600, 16, 208, 106_496, true, false),
        ),
        ("ice", (55_296, 12, 0xc00, 15, 288, 73_728, false, false)),
        (
            "sapphire",
            (84_480, 15, 0x6000, 15, 352, 90_112, true, false),
        ),
        (
            "granite",
            (147_456, 16, 0xc000, 15, 288, 73_728, true, true),
        ),
        ("rome", (16_384, 16, 0, 16, 256, 64, true, true)),
        ("milan", (32_768, 16, 0, 16, 256, 64, true, true)),
        ("genoa", (32_768, 16, 0, 16, 256, 64, true, true)),
        ("turin", (32_768, 16, 0, 16, 4096, 64, true, true)),
    ];
    for (name, expected) in published {
        let support = Support::of(&named(&processors, name), 1).unwrap();
        let (cat, cmt) = (support.allocation, support.monitoring.unwrap());
        let found = (
            support.l3_bytes / 1024,
            cat.ways,
            cat.io_shared,
            cat.clos_ids,
            cmt.rmids,
            cmt.bytes_per_count,
            cat.cdp,
            cat.sparse_masks,
        );
        assert_eq!(found, expected, "{name}");
        let for_devices = cat.clos_ids - support.program_clos_ids;
        assert_eq!(for_devices, u32::from(name == "turin"), "{name}");
    }

    let haswell = named(&processors, "haswell");
    let cmt = haswell.monitoring.unwrap();
    assert_eq!(
        (haswell.l3_bytes >> 20, cmt.rmids, cmt.bytes_per_count),
        (45, 72, 73_728)
    );
    let desktop = named(&processors, "coffee");
    assert_eq!((desktop.l3_bytes >> 20, desktop.monitoring), (12, None));
    for cpu in [haswell, desktop] {
        assert_eq!(Support::of(&cpu, 1), Err(Unsupported::NoAllocation));
    }
    assert_eq!(processors.len(), published.len() + 2);
}

#[test]
#[ignore = "needs ../shared/data"]
fn quirks_follow_the_model() {
    let processors = processors();
    let with_errata: Vec<_> = processors
        .iter()
        .filter(|(_, cpu)| cpu.model.errata().is_some())
        .map(|(name, _)| &name[..7])
        .collect();
    assert_eq!(with_errata, ["cascade", "skylake"]);
    for (name, event) in [
        ("skylake", MissEvent::Generic),
        ("rome", MissEvent::Sum(0x5843, 0x585a)),
        ("milan", MissEvent::Raw(0x5c44)),
        ("genoa", MissEvent::Raw(0xdc44)),
        ("turin", MissEvent::Raw(0x1_0000_dc65)),
    ] {
        assert_eq!(
            named(&processors, name).model.miss_event(),
            Some(event),
            "{name}"
        );
        let is_up_to_zen_4 = ["rome", "milan", "genoa"].contains(&name);
        assert_eq!(event.omits_prefetches(), is_up_to_zen_4, "{name}");
    }
    let split = |name| {
        Support::of(&named(&processors, name), 2)
            .unwrap()
            .monitoring
            .err()
    };
    assert_eq!(
        (split("sapphire"), split("genoa")),
        (Some(NoOccupancy::SubNumaClustering), None)
    );
}

#[test]
fn leaves_past_the_last_are_not_believed() {
    let cpu = Capabilities::decode(|leaf, _| {
        if leaf == 0 {
            [0xd, 0, 0, 0]
        } else {
            [u32::MAX; 4]
        }
    });
    assert_eq!((cpu.allocation, cpu.monitoring), (None, None));
    assert_eq!(Support::of(&cpu, 1), Err(Unsupported::HiddenByHypervisor));
}

#[test]
fn registers_are_laid_out_as_the_manuals_say() {
    assert_eq!(Association::new(15, 4095).0, 0xf_0000_0fff);
    assert_eq!(select_occupancy(4095), 0xfff_0000_0001);
    assert_eq!(
        [5, (1 << 62) | 5, (1 << 63) | 5].map(monitor_count),
        [Some(5), None, None]
    );
    assert_eq!(
        [0, 127, 128].map(|clos| Register::mask(clos).map(Register::address)),
        [Some(0xc90), Some(0xd0f), None]
    );
}
