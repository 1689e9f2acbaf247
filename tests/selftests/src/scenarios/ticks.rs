// SPDX-License-Identifier: GPL-2.0

//! What makes a CPU report, and what that costs.

use std::{env, fs, thread, time::Duration};

use anyhow::{ensure, Result};
use tap::Background;
use vcpu::Counter;

use super::machines::needing;
use crate::rig::{
    cgroup::Cgroup,
    eventually,
    module::Module,
    programs::{self, Trio, LIGHT},
    server,
};

/// The most instructions that a CPU may run with interrupts off.
const MAX_IRQS_OFF: u64 = 20_000;

pub fn the_default_is_a_timer_on_amd_and_overflows_on_intel() -> Result<()> {
    let machine = server::virtual_only()?;
    let _no_watchdog = server::stop_watchdog()?;
    let is_amd = fs::read_to_string("/proc/cpuinfo")?.contains("AuthenticAMD");
    let before = machine.counts();
    let module = Module::load("")?;
    Trio::start()?.await_partitioned(&module)?;
    let has_nmis = (machine.counts() - before)[Counter::Nmis] > 0;
    let expected = if is_amd { "timer" } else { "overflow" };
    assert_eq!((&*module.stat("tick")?, has_nmis), (expected, !is_amd));
    module.unload()
}

pub fn a_timer_gives_windows_of_the_same_length_with_no_nmi() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(1)?;
    let _no_watchdog = server::stop_watchdog()?;
    let module = Module::load("tick=timer period_ms=100")?;
    let program = programs::start(1, LIGHT)?;
    module.await_classes([(program.pid(), "light")])?;
    eventually(|| {
        let (before, windows) = (cpu.counts(), module.count("windows")?);
        thread::sleep(Duration::from_millis(300));
        let counts = cpu.counts() - before;
        let length = counts.instructions() / (module.count("windows")? - windows).max(1);
        assert_eq!(counts[Counter::Nmis], 0);
        ensure!(
            (1_700_000..2_300_000).contains(&length),
            "{length} a window"
        );
        Ok(())
    })?;
    module.unload()
}

pub fn a_timer_stops_on_an_idle_cpu() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(3)?;
    let aside = programs::keep_to_cpu(0)?;
    let module = Module::load("tick=timer")?;
    // It wakes in every period, and a kernel thread is no reason to count.
    let supervisor = tap::shell("pgrep -x lfocp")?;
    programs::move_thread(supervisor.parse()?, 3)?;
    for _ in 0..2 {
        let program = programs::start(3, LIGHT)?;
        module.await_classes([(program.pid(), "light")])?;
        drop(program);
        // Each tick reads the instruction counter.
        eventually(|| {
            let before = cpu.counts();
            thread::sleep(Duration::from_millis(100));
            let reads = (cpu.counts() - before)[Counter::PmuAccesses];
            ensure!(reads == 0, "the PMU was read {reads} times");
            Ok(())
        })?;
    }
    drop(aside);
    module.unload()
}

/// Among `$SELFTEST_PROGRAMS` programs, or 128.
pub fn interrupts_are_never_off_for_long_among_the_most_programs() -> Result<()> {
    let machine = needing("--watch-irqs", |it| it.take_longest_irqs_off().is_ok())?;
    let programs: u64 = env::var("SELFTEST_PROGRAMS").map_or(Ok(128), |it| it.parse())?;
    let module = Module::load(&format!(
        "max_programs={programs} policy=refined window_instructions=200000 \
         sampling_window_instructions=200000 warmup_windows=1 period_ms=200",
    ))?;
    // More than there is room for, with many on each CPU between two of its ticks.
    let _crowd = Background::start(&format!(
        "exec perl -e 'pipe $gate, $latch; for (1 .. {}) {{ next if fork; close $latch; <$gate>;
            $n++ % 150 or syscall 24 while 1 }} close $latch; sleep'",
        programs * 9 / 8
    ))?;
    let _trio = Trio::start()?;
    tap::eventually(Duration::from_secs(60), || {
        thread::sleep(Duration::from_millis(200));
        ensure!(module.count("programs")? == programs, "there is room still");
        Ok(())
    })?;

    machine.take_longest_irqs_off()?;
    for growth in [("windows", 4 * programs), ("turned_away", 20), ("plans", 2)] {
        module.await_growth(growth.0, growth.1)?;
    }
    module.rows()?;
    let longest = machine.take_longest_irqs_off()?;
    println!("# interrupts were off for at most {longest} instructions");
    ensure!((1000..MAX_IRQS_OFF).contains(&longest));
    module.unload()
}

pub fn interrupts_are_never_off_for_long_to_find_a_unit() -> Result<()> {
    let machine = needing("--watch-irqs", |it| it.take_longest_irqs_off().is_ok())?;
    let _root = Cgroup::create("/lfocp-test")?;
    let module = Module::load("group_by=unit")?;
    // The longest names, in the deepest path that a system call takes.
    let long = format!("/{}", "a".repeat(249) + ".slice").repeat(15);
    for path in [
        "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod1.slice/1.scope".to_owned(),
        format!(
            "/containerd.service/kubepods-pod1.slice:cri-containerd:{:064}",
            1
        ),
        format!("/tenant.service{long}"),
        "/a".repeat(100),
    ] {
        let cgroup = Cgroup::create(&format!("/lfocp-test{path}"))?;
        machine.take_longest_irqs_off()?;
        let _program = cgroup.start(1, LIGHT)?;
        module.await_growth("windows", 10)?;
        let longest = machine.take_longest_irqs_off()?;
        println!("# interrupts were off for at most {longest} instructions");
        ensure!((1000..MAX_IRQS_OFF).contains(&longest), "{path}");
    }
    module.unload()
}
