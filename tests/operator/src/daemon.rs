// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl` with `lfocpd` in place of the module, on a kernel that cannot have that.

use crate::{
    lfocpctl::{contains, fails, find, json, number, text, AS_NOBODY},
    scene::DEADLINE,
};
use anyhow::{ensure, Result};
use std::fs;
use tap::{eventually, Background};

pub fn every_command_works_with_it_and_names_it() -> Result<()> {
    ensure!(json("doctor")?["recommended"] == "lfocpd");
    let _daemon = Background::start(
        "exec lfocpd window_instructions=5000000 sampling_window_instructions=500000 period_ms=50",
    )?;
    let stream = Background::start("exec taskset -c 1 workload stream")?;
    let lookup = Background::start("exec taskset -c 2 workload random:512K")?;
    eventually(DEADLINE, || {
        let status = json("status")?;
        let program = find(&status["programs"], "pid", stream.pid())?;
        // Which way it gets depends on whether this test's own processes get any.
        let has_one_way = (0..32).any(|way| program["mask"] == format!("{:#x}", 1u32 << way));
        ensure!(status["manager"] == "lfocpd" && has_one_way, "{status}");
        contains(
            &text(&format!("explain {}", lookup.pid()))?,
            &["is sensitive"],
        )
    })?;
    contains(&text("status")?, &["lfocpd"])?;
    contains(
        &text("metrics")?,
        &["lfocp_manager_info{manager=\"lfocpd\"} 1"],
    )?;
    contains(&text("table lfocp_stats")?, &["state running"])?;
    fails(
        &format!("{AS_NOBODY} lfocpctl status"),
        "run this with sudo",
    )?;
    fails("lfocpctl set period_ms=1", "from 10 to 60000")?;
    text("set policy=lfoc")?;
    drop((stream, lookup));

    let profile = text("profile --max-seconds 0.01 -- workload loop")?;
    contains(&profile, &["\nworkload,1,", "\nworkload,11,"])?;
    fs::write(
        "mix",
        "workload random:768K --instructions 150M\nworkload stream --instructions 150M\n",
    )?;
    let report = json("trial mix --policies lfoc+ --repeats 1 --completions 1 --chart /dev/null")?;
    let unfairness = |name| number(&find(&report["policies"], "name", name)?["unfairness"]["mean"]);
    ensure!(unfairness("lfoc+")? < 0.8 * unfairness("none")?, "{report}");
    ensure!([text("get policy")?, text("get enabled")?] == ["lfoc", "1"]);
    Ok(())
}
