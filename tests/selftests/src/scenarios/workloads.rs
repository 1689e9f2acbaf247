// SPDX-License-Identifier: GPL-2.0

//! What servers run, and the paper did not.

use anyhow::{ensure, Result};
use tap::Background;
use vcpu::Counter;

use super::threads::thread_ids;
use crate::rig::{
    cgroup::Cgroup,
    eventually,
    module::Module,
    programs::{self, LIGHT},
    server,
};

/// The PID under which the short-lived processes are listed.
const SHORT_LIVED: u32 = 0;

/// Waits until `aggressor` is streaming, and is kept off the ways of `victim`.
fn await_confined(module: &Module, aggressor: u32, victim: u32) -> Result<()> {
    eventually(|| {
        let rows = module.await_classes([(aggressor, "streaming"), (victim, "sensitive")])?;
        ensure!(rows[0].mask() & rows[1].mask() == 0, "{rows:?}");
        Ok(())
    })
}

pub fn a_process_is_judged_by_all_its_threads() -> Result<()> {
    let behind_a_light_thread = |pattern: String, cpu: usize| {
        let arguments = format!("{LIGHT} {pattern} --side-by-side");
        let program = programs::start(server::cpu(1)?, &arguments)?;
        programs::move_thread(thread_ids(program.pid(), 2)?[1], server::cpu(cpu)?)?;
        anyhow::Ok(program)
    };
    let streaming = behind_a_light_thread(programs::streaming()?, 2)?;
    let sensitive = behind_a_light_thread(programs::sensitive()?, 3)?;
    let module = Module::load("period_ms=50")?;
    await_confined(&module, streaming.pid(), sensitive.pid())?;
    module.unload()
}

pub fn short_lived_processes_are_confined_together_and_old_idle_ones_are_not() -> Result<()> {
    let (busy, quiet) = (server::cpu(1)?, server::cpu(2)?);
    let victim = programs::start(server::cpu(3)?, &programs::sensitive()?)?;
    let kib = server::cache_kib()? * 4;
    let _jobs = Background::start(&format!(
        r#"exec taskset -c {busy} perl -e '$data = "x" x ({kib} << 10);
            while (1) {{ if (fork) {{ wait }} else {{ index $data, "y" for 1 .. 8; kill KILL, $$ }} }}'"#
    ))?;
    let _idler = Background::start(&format!(
        "exec taskset -c {quiet} perl -e 'select undef, undef, undef, 0.05 while 1'"
    ))?;
    let module = Module::load("period_ms=100")?;
    await_confined(&module, SHORT_LIVED, victim.pid())?;
    eventually(|| {
        let jobs = module.row(SHORT_LIVED)?.mask();
        ensure!(server::mask_in_use(busy)? == jobs, "no job is in {jobs:x}");
        ensure!(server::mask_in_use(quiet)? == server::full_mask()?);
        Ok(())
    })?;
    module.unload()
}

pub fn an_aggressor_below_high_mpkc_is_confined() -> Result<()> {
    let pattern = format!("random:{}K", server::cache_kib()? * 30);
    let aggressor = programs::start(server::cpu(1)?, &pattern)?;
    // One alone hardly harms a small victim, and then the cache is rightly left whole.
    let _second = programs::start(server::cpu(3)?, &pattern)?;
    let large = format!("random:{}K", server::cache_kib()? * 3 / 5);
    let victim = programs::start(server::cpu(2)?, &large)?;
    let module = Module::load("")?;
    await_confined(&module, aggressor.pid(), victim.pid())?;
    let row = module.row(aggressor.pid())?;
    ensure!(row.number("MPKC")? < 10.0, "{row:?}");
    module.unload()
}

pub fn work_outside_the_cgroup_never_makes_a_sensitive_program_light() -> Result<()> {
    let cgroup = Cgroup::create("/lfocp-test")?;
    let outsider = |n| programs::start(server::cpu(n)?, &programs::streaming()?);
    let _outsiders = [outsider(1)?, outsider(2)?];
    let victim = cgroup.adopt(programs::start(server::cpu(3)?, &programs::sensitive()?)?)?;
    let module = Module::load("cgroup=/lfocp-test policy=monitor")?;
    eventually(|| {
        let row = module.row(victim.pid())?;
        ensure!(row.number("IPC")? < 0.8, "it does not suffer yet: {row:?}");
        Ok(())
    })?;
    module.set("policy", "lfoc+")?;
    module.set("resample", victim.pid())?;
    module.await_growth("sweeps", 1)?;
    for _ in 0..5 {
        module.await_growth("windows", 2)?;
        let row = module.row(victim.pid())?;
        ensure!(["sensitive", "unknown"].contains(&&row["CLASS"]), "{row:?}");
        ensure!(
            &row["SLOWDOWN"] == "-" || row.number("SLOWDOWN")? > 1.3,
            "{row:?}"
        );
    }
    module.unload()
}

pub fn with_nothing_to_gain_nothing_is_swept_or_partitioned() -> Result<()> {
    let cgroup = Cgroup::create("/lfocp-test")?;
    let pattern = format!("random:{}K", server::cache_kib()? / 4);
    let start = |n| cgroup.adopt(programs::start(server::cpu(n)?, &pattern)?);
    let _programs = [start(1)?, start(2)?];
    let module = Module::load("cgroup=/lfocp-test warmup_windows=20")?;
    module.await_growth("windows", 150)?;
    let done = [module.count("sweeps")?, module.count("mask_writes")?];
    ensure!(done == [0, 0], "{done:?} for {:?}", module.rows()?);
    module.unload()
}

pub fn sleeping_and_waking_touches_no_cache_register() -> Result<()> {
    const NAPS: u64 = 100;
    let cpu = server::virtual_only()?.cpu(1)?;
    let module = Module::load("")?;
    let program = Background::start(
        "exec taskset -c 1 perl -e 'while (1) { select undef, undef, undef, 0.001; $n++ for 1 .. 50 }'",
    )?;
    eventually(|| module.row(program.pid())?.number("RMID"))?;
    // Each nap ends with a timer interrupt. Only a window's end may read the occupancy.
    eventually(|| {
        let before = cpu.counts();
        let counts = eventually(|| {
            let counts = cpu.counts() - before;
            ensure!(counts[Counter::TimerInterrupts] >= NAPS);
            Ok(counts)
        })?;
        let (naps, writes) = (counts[Counter::TimerInterrupts], counts[Counter::RdtWrites]);
        ensure!(writes * 4 < naps, "{writes} writes in {naps} naps");
        Ok(())
    })?;
    module.unload()
}

pub fn a_cpu_overflows_once_in_a_window() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(1)?;
    let _no_watchdog = server::stop_watchdog()?;
    let module = Module::load_with_defaults()?;
    let before = cpu.counts();
    tap::shell("taskset -c 1 workload loop --instructions 330M")?;
    let counts = cpu.counts() - before;
    assert_eq!(counts[Counter::Nmis], counts.instructions() / 100_000_000);
    module.unload()
}
