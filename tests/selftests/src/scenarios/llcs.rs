// SPDX-License-Identifier: GPL-2.0

//! A virtual server with two L3s, of four CPUs each.

use anyhow::{ensure, Result};
use rustix::process::Signal;
use vcpu::Fact;

use super::{machines::needing, sampling, threads::thread_ids};
use crate::rig::{
    cgroup::Cgroup,
    daemon, eventually,
    module::Module,
    programs::{self, LIGHT},
    server,
};

fn two_llcs() -> Result<[String; 2]> {
    let machine = needing("--cpus 8 --llcs 2", |machine| {
        (machine.fact(Fact::Cpus), machine.fact(Fact::Llcs)) == (8, 2)
    })?;
    Ok([machine.cpu(0)?, machine.cpu(4)?].map(|cpu| cpu.llc().id().to_string()))
}

/// Runs a pair that needs partitioning on the second L3, and waits until it is partitioned.
fn partition_the_second(module: &Module) -> Result<impl Sized> {
    let streaming = programs::start(5, &programs::streaming()?)?;
    let sensitive = programs::start(6, &programs::sensitive()?)?;
    eventually(|| {
        let rows = module.await_classes([
            (streaming.pid(), "streaming"),
            (sensitive.pid(), "sensitive"),
        ])?;
        let masks = [server::mask_in_use(5)?, server::mask_in_use(6)?];
        ensure!(
            masks == [rows[0].mask(), rows[1].mask()] && masks[0] & masks[1] == 0,
            "{masks:x?} for {rows:?}"
        );
        Ok(())
    })?;
    Ok((streaming, sensitive))
}

pub fn each_has_a_plan_of_its_own() -> Result<()> {
    let ids = two_llcs()?;
    // This program and the daemon are tracked too, and the first streamer must have no company.
    let aside = programs::keep_to_cpu(4)?;
    let module = Module::load("")?;
    let llcs = module.llcs()?;
    assert_eq!([&llcs[0]["LLC"], &llcs[1]["LLC"]], ids.each_ref());
    assert_eq!([&llcs[0]["CPUS"], &llcs[1]["CPUS"]], ["0,1,2,3", "4,5,6,7"]);

    let alone = programs::start(1, &programs::streaming()?)?;
    let _pair = partition_the_second(&module)?;
    let [row] = module.await_classes([(alone.pid(), "streaming")])?;
    assert_eq!((&row["LLC"], row.mask()), (&*ids[0], server::full_mask()?));
    drop(aside);
    module.unload()
}

pub fn a_process_is_listed_where_its_threads_run() -> Result<()> {
    let ids = two_llcs()?;
    let module = Module::load("")?;
    let program = programs::start(1, &format!("{LIGHT} --threads 2"))?;
    let threads = thread_ids(program.pid(), 2)?;
    let await_on = |expected: &[String]| {
        eventually(|| {
            let mut rows = module.rows()?;
            rows.retain(|row| row.is_of(program.pid()));
            ensure!(rows.iter().map(|row| &row["LLC"]).eq(expected), "{rows:?}");
            ensure!(rows.iter().all(|row| &row["CLASS"] == "light"), "{rows:?}");
            Ok(())
        })
    };
    await_on(&ids[..1])?;
    // The reference thread leaves, and the other has to take over from it.
    programs::move_thread(threads[0], 5)?;
    await_on(&ids)?;
    eventually(|| {
        ensure!(module
            .rows()?
            .iter()
            .any(|row| row["REF_TID"] == threads[1].to_string()));
        Ok(())
    })?;
    programs::move_thread(threads[1], 5)?;
    await_on(&ids[1..])?;
    module.unload()
}

pub fn a_sweep_ends_when_its_program_leaves_the_l3() -> Result<()> {
    two_llcs()?;
    let (module, program) = sampling::catch_a_sweep()?;
    programs::move_thread(program.pid(), 5)?;
    sampling::await_cache_given_back(&module)?;
    module.unload()
}

pub fn a_program_takes_its_class_to_another_l3() -> Result<()> {
    let ids = two_llcs()?;
    let module = Module::load("")?;
    let _streaming = programs::start(1, &programs::streaming()?)?;
    let program = programs::start(2, &programs::sensitive()?)?;
    module.await_classes([(program.pid(), "sensitive")])?;
    // No sweep can follow, so the class can only have come with it.
    module.set("policy", "monitor")?;
    programs::move_thread(program.pid(), 5)?;
    eventually(|| {
        let row = module.row(program.pid())?;
        let found = [&row["LLC"], &row["CLASS"], &row["WHY_CLASS"]];
        ensure!(found == [&*ids[1], "sensitive", "slows-down"], "{row:?}");
        Ok(())
    })?;
    module.unload()
}

pub fn a_whole_l3_can_leave_and_return() -> Result<()> {
    two_llcs()?;
    let module = Module::load("")?;
    let pair = partition_the_second(&module)?;
    let offline = (4..8)
        .map(server::take_offline)
        .collect::<Result<Vec<_>>>()?;
    daemon::once_it_knows(|| {
        let llcs = module.llcs()?;
        ensure!(llcs.len() == 1, "{llcs:?}");
        Ok(())
    })?;
    drop((pair, offline));
    let _pair = partition_the_second(&module)?;
    module.unload()
}

pub fn an_l3_that_returns_unnoticed_is_measured_again() -> Result<()> {
    two_llcs()?;
    let module = Module::load("")?;
    drop(partition_the_second(&module)?);
    let program = programs::start(7, &programs::sensitive()?)?;
    let is_measured = || {
        ensure!(module.row(program.pid())?.number("OCCUPANCY_KB")? > 128.0);
        Ok(())
    };
    eventually(is_measured)?;

    let signal = |signal| {
        module
            .0
            .iter()
            .try_for_each(|daemon| programs::signal(daemon.pid(), signal))
    };
    signal(Signal::STOP)?;
    let offline = (4..8)
        .map(server::take_offline)
        .collect::<Result<Vec<_>>>()
        .map(drop);
    let moved = offline.and_then(|()| programs::move_thread(program.pid(), 7));
    signal(Signal::CONT).and(moved)?;
    module.await_growth("windows", 20)?;
    eventually(is_measured)?;
    drop(program);
    let _pair = partition_the_second(&module)?;
    module.await_stat("state", "running")?;
    module.unload()
}

pub fn a_batch_program_finds_its_kind_of_ways_on_the_other_l3() -> Result<()> {
    two_llcs()?;
    let [gold, jobs] = [Cgroup::create("/gold")?, Cgroup::create("/jobs")?];
    let module = Module::load("priorities=/gold:protect,/jobs:batch")?;
    let _protected = gold.adopt(programs::start(5, &programs::sensitive()?)?)?;
    let job = jobs.adopt(programs::start(2, &programs::streaming()?)?)?;
    let full = server::full_mask()?;
    let reserved = || -> Result<u32> {
        let reserved = u32::from_str_radix(&module.llcs()?[1]["RESERVED"], 16)?;
        ensure!(reserved != 0, "no ways are reserved");
        Ok(reserved)
    };
    eventually(|| {
        let row = module.row(job.pid())?;
        ensure!(row["STATUS"] == *"batch", "{row:?}");
        Ok(())
    })?;
    // The module places a thread as it arrives. The daemon's group must be right beforehand.
    if daemon::is_under_test() {
        eventually(|| {
            let reserved = reserved()?;
            let there = server::masks(5)?[(server::association(2)? >> 32) as usize];
            ensure!(
                there & reserved == 0 && there | reserved != full,
                "{there:x} beside {reserved:x}"
            );
            Ok(())
        })?;
    }
    programs::move_thread(job.pid(), 6)?;
    eventually(|| {
        let (mask, reserved) = (server::mask_in_use(6)?, reserved()?);
        ensure!(mask & reserved == 0, "{mask:x} beside {reserved:x}");
        Ok(())
    })?;
    module.unload()
}
