// SPDX-License-Identifier: GPL-2.0

//! The live parameters.

use std::fs;

use anyhow::{ensure, Result};
use rustix::io::Errno;

use crate::rig::{
    eventually,
    kernel_log::KernelLog,
    module::{Module, PARAMETERS},
    programs::Trio,
    server,
};

/// Each parameter, its default, another good value as it reads back, and a value just out of range.
const ALL: [(&str, &str, &str, &str); 30] = [
    ("enabled", "1", "0", "2"),
    ("policy", "lfoc+", "refined", "lfoc++"),
    ("bandwidth", "0", "1", "2"),
    ("period_ms", "500", "10", "9"),
    (
        "window_instructions",
        "100000000",
        "2000000000",
        "2000000001",
    ),
    (
        "sampling_window_instructions",
        "10000000",
        "5000000",
        "99999",
    ),
    ("warmup_windows", "3", "1", "0"),
    ("settle_windows", "8", "0", "101"),
    ("history_windows", "4", "16", "17"),
    ("sweep_stop_mpkc", "0.200", "0.050", "0.0001"),
    ("high_mpkc", "10.000", "14.000", "0"),
    ("low_mpkc_percent", "30", "100", "101"),
    ("streaming_flat_slowdown", "1.030", "1.040", "0.999"),
    ("streaming_max_slowdown", "1.060", "1.100", "10.001"),
    ("sensitive_slowdown", "1.050", "1.080", "1,05"),
    ("streaming_ways", "1", "2", "0"),
    ("max_streaming_ways", "2", "4", "33"),
    ("multithreaded_streaming_ways", "2", "1", "0"),
    ("streamers_per_way", "5", "3", "0"),
    ("light_per_gap", "2", "3", "1001"),
    ("merge_streaming", "1", "0", "maybe"),
    ("transfer_limit", "0.070", "0.000", "11"),
    ("cgroup", "", "/", "relative"),
    ("wait_for_cgroup", "0", "1", "2"),
    ("group_by_cgroup", "0", "1", "2"),
    ("units", "", "/tenants/*", "tenants/*"),
    ("manage_isolated", "0", "1", "2"),
    ("miss_event", "auto", "0x412e", "412e"),
    ("tick", "auto", "timer", "nmi"),
    ("max_programs", "256", "1024", "1025"),
];

fn values(module: &Module) -> Result<Vec<String>> {
    ALL.iter().map(|(name, ..)| module.get(name)).collect()
}

pub fn each_has_its_default_and_takes_a_new_value_alone() -> Result<()> {
    let module = Module::load_with_defaults()?;
    assert_eq!(
        fs::read_dir(PARAMETERS)?.count(),
        ALL.len()
            + [
                "set_class",
                "resample",
                "experiment",
                "recording",
                "group_by",
                "priorities"
            ]
            .len()
    );
    let mut expected = ALL.map(|(_, default, ..)| default);
    assert_eq!(values(&module)?, expected);
    for (index, (name, _, good, _)) in ALL.into_iter().enumerate() {
        module.set(name, good)?;
        expected[index] = good;
        assert_eq!(values(&module)?, expected);
    }
    module.unload()
}

pub fn a_bad_value_is_refused_with_a_reason_and_changes_nothing() -> Result<()> {
    let module = Module::load("")?;
    let before = values(&module)?;
    let mut log = KernelLog::follow()?;
    for (name, .., out_of_range) in ALL {
        for bad in [
            out_of_range,
            "-1",
            "1 1",
            "99999999999999999999",
            "\u{1b}[2J",
        ] {
            let error = module.set(name, bad).expect_err(name);
            assert_eq!(
                Errno::from_io_error(&error),
                Some(Errno::INVAL),
                "{name}={bad}"
            );
            log.expect(&[name, "it must be"])?;
        }
    }
    for (name, bad) in [
        ("experiment", "on"),
        ("experiment", "on monitor"),
        ("recording", "1"),
    ] {
        let error = module.set(name, bad).expect_err(name);
        assert_eq!(Errno::from_io_error(&error), Some(Errno::INVAL), "{bad}");
        log.expect(&[name, "it must be"])?;
    }
    let error = module
        .set("cgroup", "/nowhere")
        .expect_err("there is no such cgroup");
    assert_eq!(Errno::from_io_error(&error), Some(Errno::INVAL));
    log.expect(&["cgroup is unchanged", "does not exist"])?;
    assert_eq!(values(&module)?, before);
    assert_eq!(module.stat("state")?, "running");
    module.unload()
}

pub fn monitor_measures_and_never_partitions() -> Result<()> {
    let module = Module::load("policy=monitor")?;
    let trio = Trio::start()?;
    module.await_growth("windows", 30)?;
    eventually(|| {
        let row = module.row(trio.streaming.pid())?;
        ensure!(row.number("MPKC")? > 10.0 && &row["CLOS"] == "0", "{row:?}");
        Ok(())
    })?;
    assert_eq!(
        (module.count("mask_writes")?, module.count("sweeps")?),
        (0, 0)
    );
    server::ensure_masks_pristine()?;

    for policy in ["lfoc", "refined", "lfoc+"] {
        module.set("policy", policy)?;
        trio.await_partitioned(&module)?;
        module.set("policy", "monitor")?;
        eventually(server::ensure_masks_pristine)?;
    }
    module.unload()
}

pub fn new_thresholds_give_new_classes() -> Result<()> {
    let module = Module::load("")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    module.set("sensitive_slowdown", 9)?;
    module.await_classes([(trio.sensitive.pid(), "light")])?;
    module.unload()
}

pub fn root_can_fix_a_class_and_ask_for_a_sweep() -> Result<()> {
    let module = Module::load("")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    let pid = trio.sensitive.pid();

    module.set("set_class", format!("{pid} streaming"))?;
    eventually(|| {
        let [fixed, streaming] =
            module.await_classes([(pid, "streaming"), (trio.streaming.pid(), "streaming")])?;
        ensure!(
            &fixed["STATUS"] == "fixed" && fixed.mask() == streaming.mask(),
            "{fixed:?}"
        );
        Ok(())
    })?;
    module.set("set_class", format!("{pid} auto"))?;
    trio.await_partitioned(&module)?;

    let curve = module.curve(pid)?;
    module.set("resample", pid)?;
    eventually(|| {
        ensure!(module.curve(pid)? != curve, "the curve is the old one");
        Ok(())
    })?;

    let error = module
        .set("resample", 4_194_304)
        .expect_err("there is no such process");
    assert_eq!(Errno::from_io_error(&error), Some(Errno::SRCH));
    module.unload()
}
