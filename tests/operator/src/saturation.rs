// SPDX-License-Identifier: GPL-2.0

//! A server whose memory is saturated.

use crate::{
    lfocpctl::{contains, find, json, text},
    proof::{ensure_near, start, true_ipc, Manager},
    scene::DEADLINE,
};
use anyhow::{ensure, Result};
use tap::{eventually, Background};

pub fn a_survey_tells_that_the_trouble_is_memory() -> Result<()> {
    let victim = start(1, "random:16M")?;
    let alone = true_ipc(1)?;
    let hog = Background::start("exec taskset -c 2-14 workload stream --threads 13 --private")?;
    // By the time that this one runs, so do all of the hog's threads.
    let _light = start(15, "loop")?;
    let _manager = Manager::start("policy=monitor")?;
    let report = json("survey --seconds 1.5")?;
    contains(
        &report["verdict"].to_string(),
        &["the trouble is memory bandwidth"],
    )?;
    ensure!(
        report["saturated"][0]["users"][0]["pid"] == hog.pid(),
        "{report}"
    );
    let found = find(&report["programs"], "pid", victim.pid())?;
    ensure_near(&found["slowdown"], alone / true_ipc(1)?, 0.2)
}

pub fn the_tools_name_the_hog_and_then_its_limit() -> Result<()> {
    let victim = start(1, "random:16M")?;
    let hog = Background::start("exec taskset -c 2-15 workload stream:2M --threads 14 --private")?;
    let _manager = Manager::start("")?;
    let user = format!("users: workload ({})", hog.pid());
    let says = |command: &str, phrases: &[&str]| {
        eventually(DEADLINE, || {
            let words = Vec::from_iter(text(command)?.split_whitespace().map(String::from));
            contains(&words.join(" "), phrases)
        })
    };
    let explain = |pid: u32| format!("explain {pid}");
    says("status", &["is saturated", &user, "set bandwidth=on"])?;
    says(&explain(victim.pid()), &["Busy memory slows it", &user])?;
    says("metrics", &[r#"lfocp_llc_bandwidth_may_help{llc="0"} 1"#])?;

    text("set bandwidth=on")?;
    says("status", &["heaviest are limited", "%] workload"])?;
    says(&explain(hog.pid()), &["bandwidth is limited to"])?;
    says("metrics", &["lfocp_program_bandwidth_limit_ratio{"])?;
    says("history", &["memory saturated", "% fairer"])
}
