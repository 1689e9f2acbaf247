// SPDX-License-Identifier: GPL-2.0

//! Scenarios that each need a particular virtual server. `scripts/config/suites` boots them.

use std::fs;

use anyhow::{ensure, Result};
use rustix::io::Errno;
use vcpu::{Counter, Fact, Machine};

use super::fairness::{confine_one_beside_three, ensure_legal};
use crate::rig::{
    eventually,
    kernel_log::KernelLog,
    module::Module,
    programs::{self, Trio, LIGHT},
    server,
};

/// Skips the test unless this is a virtual server that `fits`.
pub fn needing(what: &str, fits: impl FnOnce(Machine) -> bool) -> Result<Machine> {
    let machine = server::virtual_only()?;
    tap::skip_unless(fits(machine), &format!("needs {what}"))?;
    Ok(machine)
}

fn file_has(path: &str, text: &str) -> bool {
    fs::read_to_string(path).is_ok_and(|contents| contents.contains(text))
}

fn expect_refusal_with_no_msr_touched(machine: Machine, words: &[&str]) -> Result<()> {
    let before = machine.counts();
    Module::expect_refusal("", Errno::NODEV, words)?;
    let counts = machine.counts() - before;
    assert_eq!(counts[Counter::RdtReads] + counts[Counter::RdtWrites], 0);
    Ok(())
}

pub fn it_refuses_without_cat() -> Result<()> {
    let machine = needing("--cpu no-cat", |machine| machine.fact(Fact::Closids) == 0)?;
    expect_refusal_with_no_msr_touched(machine, &["no L3 cache allocation"])
}

pub fn it_refuses_without_a_pmu() -> Result<()> {
    let no_pmu = |_| !fs::exists("/sys/bus/event_source/devices/cpu").unwrap_or(true);
    expect_refusal_with_no_msr_touched(needing("--no-pmu", no_pmu)?, &["PMU", "perf stat"])
}

/// This one runs on any server.
pub fn it_classifies_and_partitions() -> Result<()> {
    let module = Module::load("")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    ensure_legal(&module.rows()?)?;
    let one_of_eleven = (f64::from(server::ways()?) / 11.0).round() as u32;
    eventually(|| {
        let [_, streaming, _] = trio.await_partitioned(&module)?;
        let rows = module.rows()?;
        // This test is a program too, and may be sensitive enough to have a way of its own.
        let sensitive = rows.iter().filter(|row| &row["CLASS"] == "sensitive");
        let taken = sensitive.fold(0, |taken, row| taken | row.mask());
        ensure!(streaming.mask().count_ones() == one_of_eleven, "{rows:?}");
        ensure!(taken == server::full_mask()? ^ streaming.mask(), "{rows:?}");
        Ok(())
    })?;
    assert_eq!(module.count("masks_adjusted")?, 0);
    module.unload()
}

pub fn the_miss_event_on_amd_is_the_l3s_unless_overridden() -> Result<()> {
    needing("an AMD CPU", |_| file_has("/proc/cpuinfo", "AuthenticAMD"))?;
    let module = Module::load("policy=monitor")?;
    // It always misses the private caches, and never the L3.
    let program = programs::start(1, "random:256K")?;
    let await_mpkc = |holds: fn(f64) -> bool| {
        eventually(|| {
            let row = module.row(program.pid())?;
            ensure!(holds(row.number("MPKC")?), "{row:?}");
            Ok(())
        })
    };
    await_mpkc(|mpkc| mpkc < 0.1)?;
    module.set("miss_event", "0x0964")?;
    await_mpkc(|mpkc| mpkc > 2.0)?;
    module.unload()
}

fn runs_without_occupancy(reason: &str) -> Result<()> {
    let mut log = KernelLog::follow()?;
    let module = Module::load("")?;
    log.expect(&["without occupancy", reason])?;
    ensure!(module.stat("no_occupancy")?.contains(reason));
    for row in Trio::start()?.await_partitioned(&module)? {
        assert_eq!((&row["OCCUPANCY_KB"], &row["RMID"]), ("-", "-"));
    }
    module.unload()
}

pub fn it_runs_without_monitoring() -> Result<()> {
    needing("--rmids 0", |machine| {
        machine.fact(Fact::Rmids) == 0 && machine.fact(Fact::Closids) > 0
    })?;
    runs_without_occupancy("no L3 occupancy monitoring")
}

pub fn it_drops_occupancy_under_snc() -> Result<()> {
    needing("--snc", |_| {
        file_has("/sys/devices/system/node/online", "-")
    })?;
    runs_without_occupancy("sub-NUMA")
}

pub fn under_snc_each_node_is_planned_by_itself() -> Result<()> {
    needing("--snc", |_| {
        file_has("/sys/devices/system/node/online", "-")
    })?;
    let module = Module::load("")?;
    let llcs = module.llcs()?;
    let nodes = Vec::from_iter(llcs.iter().map(|row| [&row["LLC"], &row["CPUS"]]));
    assert_eq!(nodes, [["0", "0,1"], ["1", "2,3"]]);

    let pattern = format!("random:{}K", server::cache_kib()? / 4);
    let sensitive = [programs::start(1, &pattern)?, programs::start(3, &pattern)?];
    let streaming = programs::start(2, &programs::streaming()?)?;
    let await_partitioned = |streaming: u32, sensitive: u32, cpu| {
        eventually(|| {
            let rows =
                module.await_classes([(streaming, "streaming"), (sensitive, "sensitive")])?;
            ensure!(
                rows[0].mask() ^ rows[1].mask() == server::full_mask()?,
                "{rows:?}"
            );
            ensure!(server::mask_in_use(cpu)? == rows[1].mask(), "{rows:?}");
            Ok(rows.map(|row| row["CLOS"].to_owned()))
        })
    };
    let second = eventually(|| {
        let classes = await_partitioned(streaming.pid(), sensitive[1].pid(), 3)?;
        let in_use = server::mask_in_use(1)?;
        ensure!(in_use == server::full_mask()?, "CPU 1 has {in_use:x}");
        Ok(classes)
    })?;

    let streaming = programs::start(0, &programs::streaming()?)?;
    let first = await_partitioned(streaming.pid(), sensitive[0].pid(), 1)?;
    ensure!(
        first.iter().all(|clos| !second.contains(clos)),
        "{first:?} and {second:?}"
    );
    module.unload()
}

pub fn four_nodes_make_do_with_seven_groups() -> Result<()> {
    needing("--snc-nodes 4 --closids 8", |machine| {
        machine.fact(Fact::Closids) == 8
            && fs::exists("/sys/devices/system/node/node3").unwrap_or(false)
    })?;
    let module = Module::load("")?;
    assert_eq!(module.llcs()?.len(), 1);
    // Two CPUs of one node, whose quarter of the cache they compete for.
    let streaming = programs::start(2, &programs::streaming()?)?;
    let sensitive = programs::start(3, &format!("random:{}K", server::cache_kib()? / 8))?;
    eventually(|| {
        module.await_classes([
            (streaming.pid(), "streaming"),
            (sensitive.pid(), "sensitive"),
        ])?;
        ensure!(server::mask_in_use(2)? & server::mask_in_use(3)? == 0);
        Ok(())
    })?;
    assert_eq!(module.stat("state")?, "running");
    module.unload()
}

pub fn rmids_run_out_and_drain_before_reuse() -> Result<()> {
    let machine = needing("--rmids 2", |machine| machine.fact(Fact::Rmids) == 2)?;
    let llc = machine.cpu(0)?.llc();
    let cgroup = crate::rig::cgroup::Cgroup::create("/lfocp-test")?;
    let module = Module::load("cgroup=/lfocp-test policy=monitor")?;
    let has_rmid = |pid| Ok::<_, anyhow::Error>(&module.row(pid)?["RMID"] == "1");

    let first = cgroup.adopt(programs::start(1, &programs::streaming()?)?)?;
    eventually(|| {
        ensure!(has_rmid(first.pid())? && llc.occupancy(1)? > 1 << 20);
        Ok(())
    })?;
    let second = cgroup.adopt(programs::start(2, LIGHT)?)?;
    ensure!(
        !eventually(|| has_rmid(second.pid()))?,
        "two programs have one RMID"
    );
    ensure!(module
        .stat("no_occupancy")?
        .contains("too few monitoring ids"));

    drop(first);
    module.await_growth("windows", 10)?;
    ensure!(
        llc.occupancy(1)? > 1 << 18 && !has_rmid(second.pid())?,
        "it was reused undrained"
    );
    let _evictor = programs::start(3, &programs::streaming()?)?;
    eventually(|| {
        ensure!(has_rmid(second.pid())?);
        Ok(())
    })?;
    module.unload()
}

pub fn more_clusters_than_clos_ids_get_a_legal_plan() -> Result<()> {
    needing("--closids 3", |machine| machine.fact(Fact::Closids) == 3)?;
    let module = Module::load("policy=lfoc")?;
    let _programs = confine_one_beside_three(&module, |rows| {
        ensure_legal(rows).expect("every plan is legal");
        Ok(())
    })?;
    module.unload()
}

pub fn isolated_cpus_are_left_alone_by_default() -> Result<()> {
    let machine = needing("isolcpus=2 nohz_full=3", |_| {
        file_has("/proc/cmdline", "isolcpus=2 nohz_full=3")
    })?;
    let _no_watchdog = server::stop_watchdog()?;
    let isolated = [machine.cpu(2)?, machine.cpu(3)?];
    let before = isolated.map(|cpu| cpu.counts());
    let module = Module::load("")?;
    let trio = Trio::start()?;
    module.await_classes([(trio.light.pid(), "light")])?;
    assert_eq!(&module.llcs()?[0]["CPUS"], "0,1");
    let threads =
        "for pid in $(pgrep '^lfocp(/|$)'); do grep Cpus_allowed_list /proc/$pid/status; done";
    assert_eq!(
        tap::shell(threads)?,
        ["Cpus_allowed_list:\t0-1"; 2].join("\n")
    );
    for (cpu, before) in isolated.into_iter().zip(before) {
        let counts = cpu.counts() - before;
        assert_eq!(
            [Counter::RdtReads, Counter::RdtWrites, Counter::Nmis].map(|counter| counts[counter]),
            [0; 3]
        );
    }
    module.set("manage_isolated", 1)?;
    trio.await_partitioned(&module)?;
    module.unload()
}
