// SPDX-License-Identifier: GPL-2.0

//! Sweeps, classes and changes of phase.

use anyhow::{bail, ensure, Result};
use rustix::process::Signal;
use tap::Background;

use crate::rig::{
    eventually,
    module::Module,
    programs::{self, Trio, LIGHT},
    server,
};

/// Parameters with which a sweep lasts long enough to be caught in the act.
fn slow_sweeps() -> &'static str {
    if server::is_virtual() {
        "window_instructions=5000000 sampling_window_instructions=5000000 warmup_windows=1"
    } else {
        "window_instructions=500000000 sampling_window_instructions=500000000 warmup_windows=1"
    }
}

/// Loads the module, and returns a streaming program while it has the sampling partition.
pub fn catch_a_sweep() -> Result<(Module, Background)> {
    let module = Module::load(slow_sweeps())?;
    let program = programs::start(server::cpu(1)?, &programs::streaming()?)?;
    eventually(|| {
        ensure!(
            &module.row(program.pid())?["STATUS"] == "sampling",
            "no sweep"
        );
        Ok(())
    })?;
    Ok((module, program))
}

/// Waits until a sweep has been given up, and the cache is whole again.
pub fn await_cache_given_back(module: &Module) -> Result<()> {
    eventually(|| {
        ensure!(module.count("sweeps_aborted")? > 0, "the sweep goes on");
        server::ensure_masks_pristine()
    })
}

pub fn curves_follow_what_programs_do() -> Result<()> {
    let module = Module::load("")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    // The first sweep may have come before there was a streamer to evict old lines.
    module.set("resample", trio.sensitive.pid())?;
    let [light, streaming, sensitive] = eventually(|| {
        let rows = trio.await_partitioned(&module)?;
        ensure!(&rows[2]["STATUS"] == "classified", "{rows:?}");
        // A sweep that other work has crowded out gives it a class, but no slowdown.
        if &rows[2]["SLOWDOWN"] == "-" {
            module.set("resample", trio.sensitive.pid())?;
            bail!("it has no slowdown: {rows:?}");
        }
        Ok(rows)
    })?;
    ensure!(light.number("MPKC")? < 1.0 && streaming.number("MPKC")? > 10.0);
    ensure!(sensitive.number("SLOWDOWN")? >= 1.0);

    let unswept = module.curve(trio.light.pid())?;
    ensure!(unswept[0].number("SLOWDOWN")? < 1.01, "{unswept:?}");
    let flat = module.curve(trio.streaming.pid())?;
    assert_eq!(flat.len(), server::ways()? as usize);
    ensure!(flat[0].number("SLOWDOWN")? < 1.06, "{flat:?}");
    let falling = module.curve(trio.sensitive.pid())?;
    let (first, last) = (&falling[0], &falling[falling.len() - 1]);
    ensure!(
        first.number("SLOWDOWN")? > 1.3 && last.number("SLOWDOWN")? < 1.05,
        "{falling:?}"
    );
    ensure!(
        first.number("MPKC")? > 2.0 * last.number("MPKC")?,
        "{falling:?}"
    );
    module.unload()
}

pub fn a_sweep_grows_one_of_two_disjoint_partitions() -> Result<()> {
    let module = Module::load(slow_sweeps())?;
    let other = programs::start(server::cpu(2)?, LIGHT)?;
    module.await_classes([(other.pid(), "light")])?;
    let program = programs::start(server::cpu(1)?, &programs::streaming()?)?;
    let mut sizes = Vec::new();
    eventually(|| {
        let rows = module.rows()?;
        let row = |pid| {
            rows.iter()
                .find(|row| row.is_of(pid))
                .filter(|row| &row["CLOS"] != "0")
        };
        if let Some((swept, rest)) = row(program.pid()).zip(row(other.pid())) {
            if &swept["STATUS"] == "sampling" {
                assert_eq!(swept.mask() ^ rest.mask(), server::full_mask()?);
                assert!(rest.mask().count_ones() >= 2);
                sizes.push(swept.mask().count_ones());
            }
        }
        // It may have been light for a moment, while it started.
        let own = module.row(program.pid())?;
        ensure!(&own["CLASS"] == "streaming", "the sweep goes on: {own:?}");
        Ok(())
    })?;
    sizes.dedup();
    ensure!(
        sizes.len() > 1 && sizes[0] < sizes[1],
        "it had {sizes:?} ways"
    );
    module.unload()
}

pub fn a_sweep_ends_when_its_program_exits() -> Result<()> {
    let (module, program) = catch_a_sweep()?;
    drop(program);
    await_cache_given_back(&module)?;
    module.unload()
}

pub fn a_sweep_ends_when_its_program_sleeps_and_is_tried_again() -> Result<()> {
    let (module, program) = catch_a_sweep()?;
    programs::signal(program.pid(), Signal::STOP)?;
    await_cache_given_back(&module)?;
    programs::signal(program.pid(), Signal::CONT)?;
    module.await_classes([(program.pid(), "streaming")])?;
    module.unload()
}

pub fn a_sweep_follows_its_program_to_another_cpu() -> Result<()> {
    let (module, program) = catch_a_sweep()?;
    programs::move_thread(program.pid(), server::cpu(2)?)?;
    module.await_classes([(program.pid(), "streaming")])?;
    module.unload()
}

/// Runs a program that takes turns at two patterns, and sees it change class there and back.
fn follow_phases(phases: [(&str, &str); 2]) -> Result<()> {
    let module = Module::load("")?;
    // Something has to evict what a program has stopped using.
    let _neighbour = programs::start(server::cpu(2)?, &programs::streaming()?)?;
    // Phases of a few periods are pooled. These outlast the first sweeps and `history_windows`.
    let length = module.get("window_instructions")?.parse::<u64>()? * 120;
    let [(first, first_class), (second, second_class)] = phases;
    let program = programs::start(
        server::cpu(1)?,
        &format!("{first} {second} --phase {length}"),
    )?;
    for class in [first_class, second_class, first_class] {
        module.await_classes([(program.pid(), class)])?;
    }
    ensure!(module.count("phase_changes")? >= 2);
    module.unload()
}

pub fn phases_of_light_and_streaming() -> Result<()> {
    follow_phases([(LIGHT, "light"), (&programs::streaming()?, "streaming")])
}

pub fn phases_of_sensitive_and_light() -> Result<()> {
    follow_phases([(&programs::sensitive()?, "sensitive"), (LIGHT, "light")])
}

pub fn phases_of_streaming_and_sensitive() -> Result<()> {
    follow_phases([
        (&programs::streaming()?, "streaming"),
        (&programs::sensitive()?, "sensitive"),
    ])
}
