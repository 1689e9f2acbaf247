// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl survey`.

use super::{
    end, ensure_near, has_module, start, statistic, true_ipc, Manager, SCALED, VICTIM_CPU,
};
use crate::{
    lfocpctl::{contains, fails, find, json, number, text, AS_NOBODY},
    scene::{ensure_cache_is_whole, DEADLINE},
};
use anyhow::{ensure, Result};
use std::{fs, thread, time::Duration};
use tap::{eventually, shell, wait_until, Background};

/// All that a survey must leave as it was, besides the masks.
const STATE: &str = "lfocpctl get 2>&1 || true; ls /sys/fs/resctrl 2>&1 || true; ls /sys/module | grep lfocp || true";

pub fn finds_the_true_slowdowns_and_the_worst_aggressor() -> Result<()> {
    let victim = start(VICTIM_CPU, "random:640K")?;
    let alone = true_ipc(VICTIM_CPU)?;
    let (mild, worst) = (start(3, "random:8M")?, start(1, "stream")?);
    let _manager = Manager::start("policy=monitor")?;
    let (crowded, before) = (true_ipc(VICTIM_CPU)?, shell(STATE)?);

    let report = json("survey --seconds 2 --html survey.html 2>told")?;
    contains(&fs::read_to_string("told")?, &["will disturb"])?;
    let found = &report["programs"][0];
    ensure!(
        found["pid"] == victim.pid() && alone > 1.5 * crowded,
        "{report}"
    );
    ensure_near(&found["slowdown"], alone / crowded, 0.2)?;
    ensure_near(&report["unfairness"], alone / crowded, 0.2)?;
    let blamed = &found["harmed_by"];
    ensure!(
        blamed[0]["pid"] == worst.pid() && blamed[1]["pid"] == mild.pid(),
        "{blamed}"
    );
    contains(&report["verdict"].to_string(), &["lfocp would help"])?;
    contains(
        &fs::read_to_string("survey.html")?,
        &["<svg", "lfocp would help"],
    )?;

    eventually(DEADLINE, || {
        ensure_cache_is_whole()?;
        ensure!(shell(STATE)? == before);
        Ok(())
    })?;
    let status = json("status")?;
    let row = find(&status["programs"], "pid", victim.pid())?;
    ensure!(
        row["slowdown"].is_null() && status["unfairness"]["ratio"].is_null(),
        "{status}"
    );

    text("set policy=lfoc+")?;
    eventually(DEADLINE, || {
        ensure_near(
            &found["predicted_slowdown"],
            alone / true_ipc(VICTIM_CPU)?,
            0.2,
        )
    })
}

pub fn starts_a_manager_and_leaves_none_even_if_killed() -> Result<()> {
    fails(
        &format!("{AS_NOBODY} lfocpctl survey"),
        "run this with sudo",
    )?;
    fails("lfocpctl survey --set period_ms=1", "none could be started")?;
    let module = if has_module() {
        "--module /lfocp.ko"
    } else {
        ""
    };
    let options = format!("{module} --set {}", SCALED.replace(' ', " --set "));
    let _quiet = [start(1, "loop")?, start(VICTIM_CPU, "random:256K")?];
    let before = shell(STATE)?;
    contains(
        &text(&format!("survey --seconds 1 {options}"))?,
        &["nothing to gain here"],
    )?;
    ensure!(shell(STATE)? == before);

    let _stream = start(3, "stream")?;
    for (options, signal) in [(options.as_str(), "KILL"), ("", "INT")] {
        // The second time there is a manager, which is disabled.
        let manager = options
            .is_empty()
            .then(|| Manager::start("policy=refined enabled=0"));
        let (_manager, before) = (manager.transpose()?, shell(STATE)?);
        let mut survey = Background::start(&format!("exec lfocpctl survey {options} 2>/dev/null"))?;
        wait_until("it sweeps", DEADLINE, || {
            Ok(ensure_cache_is_whole().is_err())
        })?;
        end(&mut survey, signal)?;
        eventually(DEADLINE, || {
            ensure_cache_is_whole()?;
            ensure!(shell(STATE)? == before);
            shell("flock --nonblock /run/lfocpctl.lock true").map(drop)
        })?;
    }
    Ok(())
}

pub fn never_squeezes_a_protected_program() -> Result<()> {
    let victim = start(VICTIM_CPU, "random:640K")?;
    let alone = true_ipc(VICTIM_CPU)?;
    shell(&format!(
        "mkdir -p /sys/fs/cgroup/kept; echo {} >/sys/fs/cgroup/kept/cgroup.procs",
        victim.pid()
    ))?;
    let _others = [start(1, "stream")?, start(3, "random:384K")?];
    let _manager = Manager::start("policy=monitor group_by=child priorities=/kept:protect")?;
    let (crowded, machine) = (true_ipc(VICTIM_CPU)?, vcpu::Machine::open()?);

    let mut survey =
        Background::start("exec taskset -c 4 lfocpctl survey --seconds 2 --json >report 2>told")?;
    let mut looks_in_sweeps = 0;
    while !survey.has_ended()? {
        ensure!(machine.cpu(VICTIM_CPU)?.mask()? == machine.full_mask());
        looks_in_sweeps += u32::from(machine.cpu(1)?.mask()? != machine.full_mask());
        thread::sleep(Duration::from_millis(5));
    }
    ensure!(looks_in_sweeps > 0 && statistic("experiment")? == "-");
    let report: serde_json::Value = serde_json::from_str(&fs::read_to_string("report")?)?;
    let found = find(&report["programs"], "cgroup", "/kept")?;
    ensure_near(&found["slowdown"], alone / crowded, 0.2)?;
    ensure!(number(&found["predicted_slowdown"])? < 1.2, "{found}");
    ensure!(!fs::read_to_string("told")?.contains("pause"));
    contains(&report["notes"].to_string(), &["would pause the protected"])
}
