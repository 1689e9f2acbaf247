// SPDX-License-Identifier: GPL-2.0

//! Diagnoses made-up machines, each a healthy one with something changed.

use super::*;
use lfocp_core::cpu::{Allocation, Model, Monitoring, Vendor};
use std::fs;

const CONFIG: &str = "CONFIG_RUST=y\nCONFIG_SMP=y\nCONFIG_MODULES=y\nCONFIG_PERF_EVENTS=y\n\
    CONFIG_TRACEPOINTS=y\nCONFIG_PROC_FS=y\nCONFIG_SYSFS=y\nCONFIG_RUSTC_VERSION_TEXT=\"rustc 1.85.1\"\n";
const HEADERS: &str = "lib/modules/7.10.1-amd64/build/.config";
const METADATA: &str = "lib/modules/7.10.1-amd64/build/rust/libkernel.rmeta";
const BOOT_CONFIG: &str = "boot/config-7.10.1-amd64";
const RELEASE: &str = "proc/sys/kernel/osrelease";
const PMU: &str = "sys/bus/event_source/devices/cpu";
const NODES: &str = "sys/devices/system/node/has_cpu";
const LOCKDOWN: &str = "sys/kernel/security/lockdown";

const FILES: [(&str, &str); 11] = [
    ("proc/self/stat", ""),
    (RELEASE, "7.10.1-amd64\n"),
    (BOOT_CONFIG, CONFIG),
    (HEADERS, CONFIG),
    (METADATA, ""),
    (PMU, ""),
    (NODES, "0-1\n"),
    (LOCKDOWN, "[none] integrity confidentiality\n"),
    ("sys/devices/system/cpu/online", "0-1\n"),
    (
        "sys/devices/system/cpu/cpu0/topology/physical_package_id",
        "0\n",
    ),
    (
        "sys/devices/system/cpu/cpu1/topology/physical_package_id",
        "1\n",
    ),
];

const ICE_LAKE: Capabilities = Capabilities {
    throttle: None,
    model: Model {
        vendor: Vendor::Intel,
        family: 6,
        model: 0x6a,
        stepping: 6,
    },
    hypervisor: false,
    l3_bytes: 54 << 20,
    l3_id_shift: 7,
    allocation: Some(Allocation {
        ways: 12,
        min_ways: 1,
        clos_ids: 15,
        io_shared: 0xc00,
        cdp: false,
        sparse_masks: false,
    }),
    has_io_clos: false,
    monitoring: Some(Monitoring {
        rmids: 288,
        bytes_per_count: 73728,
    }),
};

/// Diagnoses a machine whose files have `changes`. A file with no text is removed.
fn diagnose(cpu: Capabilities, changes: &[(&str, Option<&str>)]) -> Diagnosis {
    let root = tempfile::tempdir().unwrap();
    for (file, text) in FILES
        .map(|(file, text)| (file, Some(text)))
        .iter()
        .chain(changes)
    {
        let path = root.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match text {
            Some(text) => fs::write(path, text).unwrap(),
            None => fs::remove_file(path).unwrap(),
        }
    }
    let mut system = System::at(root.path());
    system.version_of = |program| match program {
        "/usr/bin/rustc" => Some("rustc 1.85.1".into()),
        "gcc" => Some("gcc 14.2.0\nCopyright".into()),
        "bindgen" => Some("bindgen 0.71.1".into()),
        _ => None,
    };
    let prospects = prospects::checks(&system, &Parameters::default(), false);
    Diagnosis::of(&cpu, &system, None, None, prospects)
}

/// Asserts that one check complains, apart from that of the module, and that it says `words`.
#[track_caller]
fn assert_only(diagnosis: Diagnosis, name: &str, verdict: Verdict, words: &str) {
    let complaints = diagnosis
        .checks
        .iter()
        .filter(|it| it.verdict != Verdict::Ok && it.name != "module");
    assert_eq!(
        Vec::from_iter(complaints.map(|it| (it.name, it.verdict))),
        [(name, verdict)]
    );
    assert_eq!(diagnosis.can_run, verdict != Verdict::Failure);
    assert!(diagnosis.text().contains(words), "{}", diagnosis.text());
}

#[test]
fn a_healthy_machine_lacks_only_the_module() {
    let diagnosis = diagnose(ICE_LAKE, &[]);
    let (module, others) = diagnosis.checks.split_last().unwrap();
    assert!(
        others.iter().all(|it| it.verdict == Verdict::Ok),
        "{others:?}"
    );
    assert_eq!(module.remedy.as_deref(), Some("follow docs/install.md"));
    assert!(diagnosis.text().ends_with("see the warnings.\n"));
}

#[test]
fn faults_of_the_cpu_are_told_apart() {
    let without_cat = |hypervisor| {
        diagnose(
            Capabilities {
                hypervisor,
                allocation: None,
                ..ICE_LAKE
            },
            &[],
        )
    };
    assert_only(
        without_cat(true),
        "allocation",
        Verdict::Failure,
        "-> load the module on the host",
    );
    assert_only(
        without_cat(false),
        "allocation",
        Verdict::Failure,
        "-> use a Xeon",
    );

    let with_model = |vendor, model| {
        let model = Model {
            vendor,
            model,
            ..ICE_LAKE.model
        };
        diagnose(Capabilities { model, ..ICE_LAKE }, &[])
    };
    assert_only(
        with_model(Vendor::Intel, 0x55),
        "errata",
        Verdict::Warning,
        "Cascade Lake",
    );
    assert_only(
        with_model(Vendor::Other, 1),
        "counters",
        Verdict::Warning,
        "miss_event",
    );
}

#[test]
fn each_fault_of_the_system_fails_its_own_check() {
    let no_rust = CONFIG.replace("CONFIG_RUST=y", "# CONFIG_RUST is not set");
    let other_rustc = CONFIG.replace("1.85.1", "1.93.0");
    let by_clang = format!("{CONFIG}CONFIG_CC_IS_CLANG=y\nCONFIG_CLANG_VERSION=190107\n");
    let hostile = "none /a`reboot`; resctrl rw 0 0\n";
    let mounts = "proc /proc proc rw 0 0\nnone /mnt/rdt resctrl rw 0 0\n";
    for (file, text, name, words) in [
        (PMU, None, "counters", "no performance counters"),
        (
            BOOT_CONFIG,
            Some(&*no_rust),
            "config",
            "lacks CONFIG_RUST\n",
        ),
        (
            BOOT_CONFIG,
            Some(&other_rustc),
            "rustc",
            "rustc 1.93.0, but rustc 1.85.1 is",
        ),
        (
            HEADERS,
            None,
            "headers",
            "install linux-headers-7.10.1-amd64",
        ),
        (
            "proc/sys/kernel/modules_disabled",
            Some("1\n"),
            "lockdown",
            "reboot",
        ),
        (
            "proc/self/mounts",
            Some(mounts),
            "resctrl",
            "umount /mnt/rdt",
        ),
        (
            "proc/42/mounts",
            Some(mounts),
            "resctrl",
            "`sudo umount --namespace 42 /mnt/rdt`",
        ),
        (
            "proc/42/mounts",
            Some(hostile),
            "resctrl",
            " 42 /a?reboot??`",
        ),
        (BOOT_CONFIG, Some(&by_clang), "cc", "install clang-19"),
    ] {
        assert_only(
            diagnose(ICE_LAKE, &[(file, text)]),
            name,
            Verdict::Failure,
            words,
        );
    }
}

#[test]
fn what_can_be_lived_with_is_a_warning() {
    for (file, text, name, words) in [
        (NODES, Some("0-3"), "occupancy", "sub-NUMA"),
        (METADATA, None, "headers", "DKMS"),
        (
            "sys/module/kvm_amd/parameters/enable_mediated_pmu",
            Some("Y\n"),
            "kvm",
            "kvm_amd.enable_mediated_pmu=0",
        ),
        (LOCKDOWN, Some("none [integrity]"), "lockdown", "sign it"),
        (
            "sys/module/module/parameters/sig_enforce",
            Some("Y"),
            "lockdown",
            "sign it",
        ),
    ] {
        assert_only(
            diagnose(ICE_LAKE, &[(file, text)]),
            name,
            Verdict::Warning,
            words,
        );
    }
    let unknown = diagnose(ICE_LAKE, &[(BOOT_CONFIG, None), (HEADERS, None)]);
    assert_only(unknown, "config", Verdict::Warning, "is not known");
}

#[test]
fn an_old_kernel_fails() {
    let changes = [
        (RELEASE, Some("6.12.48+deb13")),
        ("boot/config-6.12.48+deb13", Some("")),
    ];
    let text = diagnose(ICE_LAKE, &changes).text();
    assert!(
        text.contains("Linux 6.12.48+deb13 is older than 7.0"),
        "{text}"
    );
}

#[test]
fn the_daemon_is_recommended_where_the_kernel_has_resctrl_and_no_rust() {
    let old = (RELEASE, Some("6.1.0-50-amd64"));
    let resctrl = ("sys/fs/resctrl", Some(""));
    let diagnosis = diagnose(ICE_LAKE, &[old, resctrl]);
    assert_eq!(
        (diagnosis.recommended, diagnosis.can_run),
        (Some(Manager::Daemon), false)
    );
    assert!(!diagnosis.text().contains("FAIL"), "{}", diagnosis.text());
    assert_eq!(
        diagnose(ICE_LAKE, &[resctrl]).recommended,
        Some(Manager::Module)
    );

    let model = Model {
        model: 0x55,
        ..ICE_LAKE.model
    };
    let skylake = |cmdline| {
        let files = [old, resctrl, ("proc/cmdline", Some(cmdline))];
        diagnose(Capabilities { model, ..ICE_LAKE }, &files)
    };
    assert!(skylake("quiet").text().contains("-> boot with rdt=l3cat"));
    assert_eq!(skylake("quiet").recommended, None);
    assert_eq!(skylake("rdt=cmt,l3cat").recommended, Some(Manager::Daemon));
}

#[test]
fn an_installed_module_needs_no_build_tools() {
    let index = (
        "lib/modules/7.10.1-amd64/modules.dep",
        Some("updates/dkms/lfocp.ko.xz:\n"),
    );
    let diagnosis = diagnose(ICE_LAKE, &[index, (HEADERS, None)]);
    let text = diagnosis.text();
    assert!(
        text.contains("modprobe lfocp`\n")
            && text.ends_with("\nThis machine can run the module.\n")
    );
}

#[test]
fn what_the_daemon_would_meet_in_resctrl_is_predicted() {
    let with = |release, groups: &[&str]| {
        let groups = Vec::from_iter(groups.iter().map(|it| format!("sys/fs/resctrl/{it}/tasks")));
        let mut files = vec![
            (RELEASE, Some(release)),
            (
                "proc/self/mounts",
                Some("resctrl /sys/fs/resctrl resctrl rw 0 0"),
            ),
            ("sys/fs/resctrl/schemata", Some("MB:0=50\nL3:0=fff\n")),
            ("sys/fs/resctrl/info/L3/num_closids", Some("4")),
            ("sys/fs/resctrl/info/L3/cbm_mask", Some("fff")),
            ("sys/fs/resctrl/info/L3/min_cbm_bits", Some("1")),
            ("sys/fs/resctrl/info/L3/shareable_bits", Some("0")),
            (
                "sys/fs/resctrl/info/L3_MON/mon_features",
                Some("llc_occupancy"),
            ),
            ("sys/fs/resctrl/info/L3_MON/num_rmids", Some("17")),
        ];
        files.extend(groups.iter().map(|it| (it.as_str(), Some(""))));
        diagnose(ICE_LAKE, &files)
    };
    for (release, groups, words, can_run) in [
        (
            "6.1.0",
            &[][..],
            "limits      each of its groups will have the root group's limits on MB",
            true,
        ),
        (
            "6.1.0",
            &["COS1", "COS2"],
            "beside COS1, COS2, which `pqos -I` makes",
            false,
        ),
        (
            "6.1.0",
            &["vip"],
            "leaves unmanaged the threads in vip",
            true,
        ),
        (
            "6.1.0",
            &["mon_groups/pod"],
            "(pod) keep their threads unmanaged",
            true,
        ),
        (
            "6.12.0",
            &["mon_groups/pod"],
            "(pod) go along with their threads",
            true,
        ),
        (
            "6.12.0",
            &["mon_groups/pod"],
            "15 of 17 monitoring ids are left, so some",
            true,
        ),
    ] {
        let diagnosis = with(release, groups);
        assert!(diagnosis.text().contains(words), "{}", diagnosis.text());
        assert_eq!(
            diagnosis.recommended.is_some(),
            can_run,
            "{}",
            diagnosis.text()
        );
    }
}
