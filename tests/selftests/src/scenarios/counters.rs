// SPDX-License-Identifier: GPL-2.0

//! Other users of the performance counters, and occupancy that cannot be trusted.

use std::fs;

use anyhow::{ensure, Result};
use tap::Background;
use vcpu::{Counter, Fault};

use crate::rig::{
    eventually,
    module::Module,
    programs::{self, Trio},
    server, Undo,
};

pub fn it_works_beside_the_watchdog_and_perf() -> Result<()> {
    let _watchdog = server::tune("/proc/sys/kernel/nmi_watchdog", "1")?;
    let _hidden = server::hide_kernel_symbols()?;
    // More events than there are counters, so that perf rotates them.
    let events = ["instructions,cycles,cache-misses,cache-references"; 3].join(",");
    let mut others = [
        Background::start(&format!("exec perf stat -a -e {events} -o /dev/null -- sh -c ': >/tmp/stat; sleep inf'"))?,
        Background::start("exec perf record -qaBN --synth=no -c 2000000 -o /dev/null -- sh -c ': >/tmp/record; sleep inf' 2>&1")?,
    ];
    for started in ["/tmp/stat", "/tmp/record"] {
        eventually(|| Ok(fs::remove_file(started)?))?;
    }
    let module = Module::load("")?;
    Trio::start()?.await_partitioned(&module)?;
    for other in &mut others {
        ensure!(!other.has_ended()?, "perf has stopped");
    }
    module.unload()
}

pub fn it_refuses_to_load_when_every_counter_is_pinned() -> Result<()> {
    server::virtual_only()?;
    let events = ["cache-references:D"; 8].join(",");
    let _hog = Background::start(&format!(
        "exec perf stat -C 2 -e {events} -o /dev/null -- sh -c ': >/tmp/hog; sleep inf'"
    ))?;
    eventually(|| Ok(fs::remove_file("/tmp/hog")?))?;
    Module::expect_refusal(
        "",
        rustix::io::Errno::BUSY,
        &["CPU 2", "no free performance counter"],
    )?;
    server::ensure_pristine()
}

/// A throttled instruction counter stands still while the cycles go on, which would lower the IPC.
pub fn a_throttled_counter_gives_no_wrong_sample() -> Result<()> {
    const OVERFLOW: u64 = 300_000;
    let cpu = server::virtual_only()?.cpu(1)?;
    let module = Module::load(&format!("policy=monitor window_instructions={OVERFLOW}"))?;
    // With two threads a window lasts a period, and so spans many overflows.
    let program = programs::start(1, "loop --threads 2")?;
    // The loop has an IPC of 2, of which interrupts take 2% to 5%. A throttle lasts two fifths of a
    // timer tick, so even one in a window of five ticks would take 8% more.
    let is_true = |ipc: f64| ipc > 1.8 && ipc <= 2.0;
    // Its start really is slower, so wait until it has looped for four windows.
    let started = cpu.counts();
    eventually(|| {
        ensure!((cpu.counts() - started)[Counter::UserInstructions] > 32_000_000);
        ensure!(is_true(module.row(program.pid())?.number("IPC")?));
        Ok(())
    })?;

    // Three overflows in a timer tick, where the program has five.
    let _limit = server::tune("/proc/sys/kernel/perf_cpu_time_max_percent", "25")?;
    let _rate = server::tune("/proc/sys/kernel/perf_event_max_sample_rate", "750")?;
    let before = cpu.counts();
    for _ in 0..8 {
        module.await_growth("windows", 2)?;
        let ipc = module.row(program.pid())?.number("IPC")?;
        ensure!(is_true(ipc), "the IPC went to {ipc}");
    }
    let counts = cpu.counts() - before;
    let (overflows, due) = (
        counts[Counter::Nmis],
        counts[Counter::UserInstructions] / OVERFLOW,
    );
    ensure!(
        overflows * 4 < due * 3,
        "perf let {overflows} of {due} overflows through"
    );
    module.unload()
}

pub fn classes_survive_bad_occupancy() -> Result<()> {
    let machine = server::virtual_only()?;
    let trio = Trio::start()?;
    for fault in [
        Fault::OccupancyUnavailable,
        Fault::OccupancyError,
        Fault::OccupancyInflated,
    ] {
        let module = Module::load("")?;
        eventually(|| module.row(trio.sensitive.pid())?.number("OCCUPANCY_KB"))?;
        machine.set_fault(fault, true)?;
        let _off = Undo(|| machine.set_fault(fault, false));
        eventually(|| {
            let [_, _, row] = trio.await_partitioned(&module)?;
            ensure!(&row["OCCUPANCY_KB"] == "-", "with {fault}: {row:?}");
            Ok(())
        })?;
        module.unload()?;
    }
    Ok(())
}
