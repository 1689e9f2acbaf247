// SPDX-License-Identifier: GPL-2.0

//! Plans, and how they reach the hardware.

use std::{
    collections::{BTreeMap, BTreeSet},
    hint, thread,
    time::{Duration, Instant},
};

use anyhow::{ensure, Result};
use rustix::process::Signal;
use vcpu::Counter;

use crate::rig::{
    cgroup::Cgroup,
    eventually,
    module::{self, Module},
    programs::{self, Trio},
    server,
    table::Row,
};

/// Fails unless the partitions of `rows` are contiguous, disjoint, and not the top way alone.
pub fn ensure_legal(rows: &[Row]) -> Result<()> {
    let masks: BTreeSet<_> = rows
        .iter()
        .filter(|row| &row["CLOS"] != "0")
        .map(|row| (&row["LLC"], row.mask()))
        .collect();
    let mut taken_of = BTreeMap::new();
    for (llc, mask) in masks {
        let taken = taken_of.entry(llc).or_insert(0);
        let is_contiguous = mask != 0 && ((mask >> mask.trailing_zeros()) + 1).is_power_of_two();
        ensure!(
            is_contiguous && mask & *taken == 0 && mask != 1 << (server::ways()? - 1),
            "{rows:?}"
        );
        *taken |= mask;
    }
    Ok(())
}

/// Runs a streamer and three sensitive programs on a CPU each, and waits until their rows pass
/// `check` and the streamer has its ways to itself.
pub fn confine_one_beside_three(
    module: &Module,
    check: impl Fn(&[Row; 4]) -> Result<()>,
) -> Result<impl Sized> {
    let streaming = programs::start(server::cpu(0)?, &programs::streaming()?)?;
    let sensitive = |n| programs::start(server::cpu(n)?, &programs::sensitive()?);
    let [a, b, c] = [sensitive(1)?, sensitive(2)?, sensitive(3)?];
    // A plan is made a round after the classes are known.
    eventually(|| {
        let rows = module.await_classes([
            (streaming.pid(), "streaming"),
            (a.pid(), "sensitive"),
            (b.pid(), "sensitive"),
            (c.pid(), "sensitive"),
        ])?;
        check(&rows)?;
        ensure!(
            rows[1..].iter().all(|row| row.mask() & rows[0].mask() == 0),
            "{rows:?}"
        );
        Ok(())
    })?;
    Ok([streaming, a, b, c])
}

pub fn a_program_alone_has_the_whole_cache() -> Result<()> {
    // This program would otherwise be company for it.
    let cgroup = Cgroup::create("/lfocp-test")?;
    let module = Module::load("cgroup=/lfocp-test")?;
    let program = cgroup.start(1, &programs::streaming()?)?;
    let [row] = module.await_classes([(program.pid(), "streaming")])?;
    assert_eq!(row.mask(), server::full_mask()?);
    module.unload()
}

pub fn the_partition_protects_the_sensitive_program() -> Result<()> {
    let module = Module::load("policy=monitor")?;
    let trio = Trio::start()?;
    // Until it has filled its memory, the streamer evicts little.
    eventually(|| {
        let row = module.row(trio.streaming.pid())?;
        ensure!(row.number("MPKC")? > 10.0, "{row:?}");
        Ok(())
    })?;
    module.await_growth("windows", 30)?;
    let shared = module.row(trio.sensitive.pid())?.number("IPC")?;
    module.set("policy", "lfoc+")?;
    eventually(|| {
        let [_, _, row] = trio.await_partitioned(&module)?;
        ensure!(
            row.number("IPC")? > shared * 1.1,
            "it had an IPC of {shared}: {row:?}"
        );
        Ok(())
    })?;
    module.unload()
}

pub fn more_sensitive_programs_than_ways_get_a_legal_plan() -> Result<()> {
    let module = Module::load(module::hasty())?;
    let crowd = (0..server::ways()? as usize + 2)
        .map(|n| programs::start(server::cpu(1 + n % 3)?, &programs::sensitive()?))
        .collect::<Result<Vec<_>>>()?;
    eventually(|| {
        let rows = module.rows()?;
        ensure_legal(&rows).expect("every plan and sweep is legal");
        let sensitive = rows
            .iter()
            .filter(|row| &row["CLASS"] == "sensitive")
            .count();
        ensure!(
            sensitive >= crowd.len(),
            "only {sensitive} are sensitive: {rows:?}"
        );
        ensure!(
            &module.llcs()?[0]["MODE"] == "fairness",
            "no plan is in force"
        );
        Ok(())
    })?;
    module.unload()
}

pub fn programs_that_share_a_cpu_each_run_in_their_own_partition() -> Result<()> {
    let module = Module::load("")?;
    let cpu = server::cpu(1)?;
    let _evictor = programs::start(server::cpu(2)?, &programs::streaming()?)?;
    let streaming = programs::start(cpu, &programs::streaming()?)?;
    let sensitive = programs::start(cpu, &programs::sensitive()?)?;
    let mut seen = BTreeSet::new();
    eventually(|| {
        let rows = module.await_classes([
            (streaming.pid(), "streaming"),
            (sensitive.pid(), "sensitive"),
        ])?;
        seen.insert(server::mask_in_use(cpu)?);
        ensure!(
            rows[0].mask() != rows[1].mask() && rows.iter().all(|row| seen.contains(&row.mask())),
            "saw {seen:x?}"
        );
        Ok(())
    })?;
    module.unload()
}

pub fn a_program_that_stops_running_gives_up_its_ways() -> Result<()> {
    // This program can be sensitive too, and would then rightly keep a plan in force.
    let cgroup = Cgroup::create("/lfocp-test")?;
    let module = Module::load("cgroup=/lfocp-test")?;
    let trio = Trio::start_in(&cgroup)?;
    trio.await_partitioned(&module)?;
    programs::signal(trio.sensitive.pid(), Signal::STOP)?;
    eventually(|| {
        let row = module.row(trio.sensitive.pid())?;
        ensure!(
            (&row["STATUS"], &row["CLASS"]) == ("idle", "sensitive"),
            "{row:?}"
        );
        server::ensure_masks_pristine()
    })?;
    programs::signal(trio.sensitive.pid(), Signal::CONT)?;
    trio.await_partitioned(&module)?;
    module.unload()
}

pub fn an_unchanged_plan_writes_nothing_and_interrupts_nobody() -> Result<()> {
    let machine = server::virtual_only()?;
    // This program would otherwise come and go from the plan.
    let cgroup = Cgroup::create("/lfocp-test")?;
    let module = Module::load("cgroup=/lfocp-test")?;
    let trio = Trio::start_in(&cgroup)?;
    trio.await_partitioned(&module)?;
    eventually(|| {
        let (began, before) = (Instant::now(), machine.counts());
        // The scheduler would interrupt an idle CPU for reasons of its own.
        while began.elapsed() < Duration::from_millis(200) {
            (0..10_000).for_each(|step| _ = hint::black_box(step));
        }
        let counts = machine.counts() - before;
        let [ticks, writes, calls] =
            [Counter::Nmis, Counter::MaskWrites, Counter::CallIpis].map(|it| counts[it]);
        ensure!(
            ticks > 100 && (writes, calls) == (0, 0),
            "ten periods had {ticks} ticks, {writes} writes and {calls} IPIs"
        );
        Ok(())
    })?;
    module.unload()
}

pub fn an_idle_machine_is_left_idle() -> Result<()> {
    let machine = server::virtual_only()?;
    let module = Module::load_with_defaults()?;
    module.set("period_ms", 10)?;
    let program = programs::start(1, "loop")?;
    module.await_growth("admitted", 1)?;
    drop(program);
    // Each round reads the masks back, so a hundred periods without a read have had no round.
    eventually(|| {
        let before = machine.counts();
        thread::sleep(Duration::from_secs(1));
        let reads = (machine.counts() - before)[Counter::RdtReads];
        ensure!(reads == 0, "{reads} registers were read");
        Ok(())
    })?;
    module.unload()
}
