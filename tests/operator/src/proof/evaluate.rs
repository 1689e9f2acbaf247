// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl evaluate`.

use super::{await_plan, end, ensure_near, start, statistic, true_ipcs, Manager, VICTIM_CPU};
use crate::{
    lfocpctl::{contains, fails, find, json, number, text},
    scene::{ensure_cache_is_whole, DEADLINE},
};
use anyhow::{ensure, Result};
use std::time::{Duration, Instant};
use tap::{eventually, shell, wait_until, Background};

pub fn finds_the_true_speed_ups_and_keeps_what_was_learnt() -> Result<()> {
    let programs = [
        start(1, "stream")?,
        start(VICTIM_CPU, "random:640K")?,
        start(3, "loop")?,
    ];
    let off = true_ipcs(Duration::from_millis(100))?;
    let _manager = Manager::start("")?;
    await_plan(programs[1].pid(), "sensitive")?;
    let history = |seconds: f64| json(&format!("history {} --since {seconds}", programs[1].pid()));
    // The first plan itself can pass for a new phase, within `history_windows` periods.
    let settled = eventually(DEADLINE, || {
        let (asked, lately) = (Instant::now(), history(0.6)?);
        let has = |kind: &str| find(&lately["events"], "kind", kind).is_ok();
        ensure!(!has("class") && !has("phase"), "{lately}");
        Ok(asked)
    })?;

    let report = json("evaluate --seconds 2")?;
    let status = json("status")?;
    // The commands of this test may have been given ways for a moment.
    wait_until("the victim has all but the stream's way", DEADLINE, || {
        Ok(vcpu::Machine::open()?.cpu(VICTIM_CPU)?.mask()?.count_ones() == 10)
    })?;
    // As long as the blocks with partitioning, so that a sweep weighs the same in both.
    let on = true_ipcs(Duration::from_secs(1))?;
    for (program, cpu) in programs.iter().zip([1, VICTIM_CPU, 3]) {
        let found = find(&report["programs"], "pid", program.pid())?;
        ensure_near(&found["speedup"], on[cpu] / off[cpu], 0.15)?;
        ensure!(number(&found["low"])? < number(&found["high"])?, "{found}");
    }
    ensure!(number(&report["programs"][0]["low"])? > 1.3, "{report}");
    ensure!(number(&report["unfairness_change"])? < -0.25, "{report}");
    ensure!(report["parameters"]["period_ms"] == "100" && report["kernel"] == shell("uname -r")?);
    contains(&report["cpu"].to_string(), &["family 6, model 85"])?;

    let victim = find(&status["programs"], "pid", programs[1].pid())?;
    ensure!(
        victim["class"] == "sensitive" && status["experiment"].is_null(),
        "{status}"
    );
    let since = history(settled.elapsed().as_secs_f64())?;
    ensure!(find(&since["events"], "kind", "phase").is_err(), "{since}");

    // A probe takes cache too, so it has a run of its own. Its figure tells the stream's true ways.
    let probe = r#"vcpu cpus | awk "NR == 3 { print \$5 == \"7ff\" ? 11 : 1 }""#;
    let report = json(&format!("evaluate --seconds 2 --probe '{probe}'"))?;
    ensure!(
        report["probe"]["off"] == 11.0 && report["probe"]["on"] == 1.0,
        "{report}"
    );
    Ok(())
}

pub fn gives_the_policy_back_however_it_ends() -> Result<()> {
    let _programs = [start(1, "stream")?, start(VICTIM_CPU, "random:640K")?];
    let _manager = Manager::start("policy=monitor")?;
    fails("lfocpctl evaluate --seconds 1", "too short")?;
    fails(
        "lfocpctl evaluate --probe 'echo fast'",
        "have it print one number",
    )?;

    // One that is stopped cannot tell the manager anything, and has not died either.
    for signal in ["TERM", "KILL", "STOP"] {
        let mut evaluation = Background::start("exec lfocpctl evaluate --seconds 20 2>/dev/null")?;
        wait_until("it partitions", DEADLINE, || {
            Ok(ensure_cache_is_whole().is_err())
        })?;
        fails("lfocpctl survey", "or an evaluation")?;
        contains(&shell(&format!("chrt -p {}", evaluation.pid()))?, &["FIFO"])?;
        if signal == "STOP" {
            shell(&format!("kill -STOP {}", evaluation.pid()))?;
        } else {
            end(&mut evaluation, signal)?;
        }
        eventually(DEADLINE, || {
            ensure!(statistic("experiment")? == "-" && text("get policy")? == "monitor");
            ensure_cache_is_whole()
        })?;
        drop(evaluation);
        eventually(DEADLINE, || {
            shell("flock --nonblock /run/lfocpctl.lock true")
        })?;
    }
    Ok(())
}
