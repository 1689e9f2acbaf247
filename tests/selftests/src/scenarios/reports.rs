// SPDX-License-Identifier: GPL-2.0

//! The `/proc` files and the tracepoints.

use std::{fs, os::unix::fs::PermissionsExt};

use anyhow::{ensure, Result};
use tap::Background;
use vcpu::Counter;

use crate::rig::{
    eventually,
    module::Module,
    programs::{self, Trio},
    server,
};

pub fn the_files_are_for_root_and_have_their_columns() -> Result<()> {
    let module = Module::load("")?;
    for suffix in ["", "_curves", "_llcs", "_stats", "_history", "_recording"] {
        assert_eq!(
            fs::metadata(format!("/proc/lfocp{suffix}"))?
                .permissions()
                .mode()
                & 0o777,
            0o400
        );
    }
    let text = fs::read_to_string("/proc/lfocp")?;
    let header: Vec<_> = text
        .lines()
        .next()
        .unwrap_or_default()
        .split_whitespace()
        .collect();
    let fixed = "PID LLC CLASS THREADS CLOS MASK IPC MPKC OCCUPANCY_KB SLOWDOWN";
    assert_eq!(header[..10].join(" "), fixed);
    assert_eq!(header.last(), Some(&"COMM"));
    module.unload()
}

pub fn an_experiment_lifts_the_plan_and_is_in_the_history_and_on_the_tape() -> Result<()> {
    let module = Module::load("")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    module.set("recording", "names")?;
    eventually(|| {
        module.set("experiment", "off lfoc+")?;
        let (rows, history) = (module.rows()?, fs::read_to_string("/proc/lfocp_history")?);
        ensure!(rows.iter().all(|row| &row["CLOS"] == "0"), "{rows:?}");
        ensure!(history.contains(" experiment off "), "{history}");
        Ok(())
    })?;
    module.set("experiment", "none")?;
    trio.await_partitioned(&module)?;

    module.set("recording", "names")?;
    let rows =
        || Ok::<_, anyhow::Error>(fs::read_to_string("/proc/lfocp_recording")?.lines().count());
    assert!(rows()? > 10);
    module.set("recording", "none")?;
    assert_eq!(rows()?, 1);
    // Neither may outlast the module.
    module.set("recording", "anonymous")?;
    module.set("experiment", "survey refined")?;
    module.unload()
}

pub fn no_name_can_forge_a_row() -> Result<()> {
    let module = Module::load("")?;
    let program =
        Background::start(r"printf 'a\n1 0\t\\\033\377' >/proc/self/comm; while :; do :; done")?;
    eventually(|| {
        let row = module.row(program.pid())?;
        ensure!(&row["COMM"] == r"a\x0a1\x200\x09\x5c\x1b\xff", "{row:?}");
        Ok(())
    })?;
    module.unload()
}

pub fn the_figures_are_the_cpus_own() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(2)?;
    let module = Module::load("")?;
    // The CPU counts all that runs on it, so the worker must be elsewhere.
    programs::move_thread(tap::shell("pgrep -x lfocp/0")?.parse()?, 0)?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    // A row leaves sweeps out and the CPU does not, so a stretch that has one is measured again.
    eventually(|| {
        let before = cpu.counts();
        module.await_growth("windows", 20)?;
        let counts = cpu.counts() - before;
        let sum = |a, b| (counts[a] + counts[b]) as f64;
        let cycles = sum(Counter::UserCycles, Counter::KernelCycles);
        let [_, row, _] = trio.await_partitioned(&module)?;
        let occupancy = cpu.llc().occupancy(row["RMID"].parse()?)?;
        for (column, truth) in [
            (
                "IPC",
                sum(Counter::UserInstructions, Counter::KernelInstructions) / cycles,
            ),
            ("MPKC", counts[Counter::LlcMisses] as f64 * 1000.0 / cycles),
            ("OCCUPANCY_KB", occupancy as f64 / 1024.0),
        ] {
            ensure!(
                (row.number(column)? / truth - 1.0).abs() < 0.05,
                "{column} is {truth}: {row:?}"
            );
        }
        Ok(())
    })?;
    module.unload()
}

pub fn tracepoints_tell_of_sweeps_classes_and_plans() -> Result<()> {
    let module = Module::load("")?;
    let tracing = server::tune("/sys/kernel/tracing/events/lfocp/enable", "1")?;
    let program = programs::start(server::cpu(1)?, &programs::streaming()?)?;
    module.await_classes([(program.pid(), "streaming")])?;
    let trace = fs::read_to_string("/sys/kernel/tracing/trace")?;
    let pid = format!("pid={}", program.pid());
    for words in [
        ["lfocp_sweep_start", &pid, ""],
        ["lfocp_sweep_point", &pid, "milli_mpkc="],
        ["lfocp_sweep_end", &pid, "complete=1"],
        ["lfocp_class_change", &pid, "from=unknown"],
        ["lfocp_class_change", &pid, "to=streaming"],
        [
            "lfocp_plan",
            "programs=",
            &format!("masks={{{:#x}}}", server::full_mask()?),
        ],
    ] {
        ensure!(
            trace
                .lines()
                .any(|line| words.iter().all(|word| line.contains(word))),
            "no {words:?} in\n{trace}"
        );
    }
    drop(tracing);

    let _hidden = server::hide_kernel_symbols()?;
    let record = format!(
        "perf record -qaBN --synth=no -e 'lfocp:*' -o /tmp/lfocp.data -- sh -c \
        'echo {} >/sys/module/lfocp/parameters/resample; sleep 0.1'",
        program.pid()
    );
    eventually(|| {
        let events = tap::shell(&format!(
            "{record}; perf script -F event,trace -i /tmp/lfocp.data"
        ))?;
        ensure!(
            events.contains("lfocp_sweep_start") && events.contains(&pid),
            "perf saw\n{events}"
        );
        Ok(())
    })?;
    module.unload()
}
