// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl history`, `record` and `replay`.

use super::{await_plan, has_module, start, Manager, DAEMON_LOG, VICTIM_CPU};
use crate::{
    lfocpctl::{contains, fails, find, json, number, text, AS_NOBODY},
    scene::DEADLINE,
};
use anyhow::{ensure, Context, Result};
use serde_json::Value;
use std::fs;
use tap::{eventually, shell, wait_until, Background};

fn events(report: &Value) -> Result<Vec<String>> {
    let summary = |event: &Value| {
        ["kind", "reason", "pid", "class", "mask", "slowdown"]
            .map(|key| event[key].to_string())
            .join(" ")
    };
    Ok(report["events"]
        .as_array()
        .context("no events")?
        .iter()
        .map(summary)
        .collect())
}

pub fn a_replay_has_the_decisions_of_the_history() -> Result<()> {
    let _manager = Manager::start("priorities=/secret:200")?;
    let stream = start(1, "stream")?;
    let mut recorder =
        Background::start("exec lfocpctl record --anonymous --seconds 60 taped.rec")?;
    eventually(DEADLINE, || {
        find(&json("replay taped.rec")?["programs"], "pid", stream.pid()).map(drop)
    })?;
    fails("lfocpctl record other.rec", "another recording")?;

    let victim = start(VICTIM_CPU, "random:640K")?;
    await_plan(victim.pid(), "sensitive")?;
    text(&format!(
        "set policy=refined 'set_class={} light'",
        stream.pid()
    ))?;
    eventually(DEADLINE, || {
        find(&json("history")?["events"], "reason", "fixed").map(drop)
    })?;
    shell(&format!("kill -INT {}", recorder.pid()))?;
    let ending = wait_until("it ends", DEADLINE, || recorder.has_ended());
    contains(&format!("{ending:?}"), &["SIGINT"])?;

    let output = shell(&format!(
        "{AS_NOBODY} lfocpctl replay --json /dev/stdin <taped.rec"
    ))?;
    let replay: Value = serde_json::from_str(&output)?;
    ensure!(
        replay["same"] == true && replay["whole"] == true,
        "{replay}"
    );
    let (replayed, history) = (events(&replay)?, events(&json("history")?)?);
    ensure!(
        history.windows(replayed.len()).any(|part| part == replayed),
        "{replayed:#?} in {history:#?}"
    );
    for reason in ["slows-down", "planned", "fixed"] {
        find(&replay["events"], "reason", reason)?;
    }
    let secrets = shell("tail -n +2 taped.rec | zcat | grep -ac -e workload -e secret || true")?;
    ensure!(secrets == "0" && !output.contains("workload"));

    let plans = json("plan --profiles taped.rec")?;
    let planned = find(
        &plans[0]["apps"],
        "program",
        format!("program-{}", victim.pid()),
    )?;
    ensure!(planned["class"] == "sensitive", "{plans}");
    let own = shell("lfocpctl table lfocp_curves | lfocpctl plan --profiles /dev/stdin")?;
    contains(&own, &[&victim.pid().to_string()])
}

pub fn the_history_outlasts_a_group_and_a_restart() -> Result<()> {
    let (stream, _victim) = (start(1, "stream")?, start(VICTIM_CPU, "random:640K")?);
    shell(&format!(
        "mkdir '/sys/fs/cgroup/a b'; echo {} >'/sys/fs/cgroup/a b/cgroup.procs'",
        stream.pid()
    ))?;
    let _manager = Manager::start("group_by=child")?;
    eventually(DEADLINE, || {
        find(&json("history '/a b'")?["events"], "reason", "confined").map(drop)
    })?;
    drop(stream);
    eventually(DEADLINE, || shell("rmdir '/sys/fs/cgroup/a b'"))?;
    eventually(DEADLINE, || {
        find(&json("history '/a b'")?["events"], "kind", "departure").map(drop)
    })?;
    text("set enabled=0")?;

    let own = text("history '/a b' --since 1h")?;
    contains(&own, &["misses-often", "confined", r"/a\x20b"])?;
    ensure!(!own.contains("slows-down"), "{own}");
    let now = shell("date +%s")?.parse::<f64>()?;
    let history = eventually(DEADLINE, || {
        let history = json("history")?;
        find(&history["events"], "reason", "disabled")?;
        Ok(history)
    })?;
    let status: Value =
        serde_json::from_str(&shell("lfocpctl status --json 2>/dev/null || true")?)?;
    for time in [&history["events"][0]["time"], &status["time"]] {
        ensure!((number(time)? - now).abs() < 600.0, "{time} at {now}");
    }
    ensure!(events(&json("history --since 0")?)?.is_empty());

    let parameters = text("get")?;
    contains(
        &parameters,
        &["\nenabled=0\n", "\ngroup_by=child\n", "\npriorities=\n"],
    )?;
    if !has_module() {
        contains(&parameters, &["\nmax_groups=64\n"])?;
        contains(
            &fs::read_to_string(DAEMON_LOG)?,
            &[r"L3 0: /a\x20b is streaming (misses-often)"],
        )?;
    }
    Ok(())
}
