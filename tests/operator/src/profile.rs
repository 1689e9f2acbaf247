// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl profile`.

use crate::{
    lfocpctl::{find, text},
    scene::{ensure_cache_is_whole, ensure_no_workload_runs, Module, DEADLINE},
};
use anyhow::{ensure, Result};
use serde_json::Value;
use tap::{eventually, shell, wait_until, Background};
use vcpu::Machine;

pub fn feeds_plan() -> Result<()> {
    let module = Module::load("policy=lfoc")?;
    text("profile -o lookup.csv --name lookup -- workload random:512K --instructions 10M")?;
    text("profile -o spin.csv --name spin --max-seconds 0.05 -- sh -c 'workload loop; true'")?;
    module.ensure_is("lfoc", "1")?;
    eventually(DEADLINE, ensure_no_workload_runs)?;

    shell("cat lookup.csv spin.csv >profiles.csv; echo lookup,spin >mixes.csv")?;
    let plans = text("plan --profiles profiles.csv --workloads mixes.csv --format json")?;
    let plans: Value = serde_json::from_str(&plans)?;
    let ways = Machine::open()?.full_mask().count_ones();
    for (program, class) in [("lookup", "sensitive"), ("spin", "light")] {
        let app = find(&plans[0]["apps"], "program", program)?;
        ensure!(
            app["class"] == class && app["ways"] == ways,
            "{app}\n{}",
            shell("cat profiles.csv")?
        );
    }
    Ok(())
}

pub fn gives_the_cache_back_when_killed() -> Result<()> {
    let cpu = Machine::open()?.cpu(2)?;
    // The command leaves a process behind, which must not keep resctrl mounted.
    let profile = Background::start(
        "exec lfocpctl profile --cpus 2 -- sh -c 'setsid sleep 600 & exec workload loop'",
    )?;
    wait_until("the command runs in one way", DEADLINE, || {
        Ok(cpu.mask()? == 1)
    })?;
    eventually(DEADLINE, || shell("pgrep --exact sleep"))?;
    drop(profile);
    eventually(DEADLINE, || {
        ensure_cache_is_whole().and(ensure_no_workload_runs())
    })?;
    Module::load("")?;
    shell("pkill --exact sleep").map(drop)
}
