// SPDX-License-Identifier: GPL-2.0

//! A server whose memory is saturated.

use crate::{
    lfocpctl::{contains, find, json},
    proof::{ensure_near, start, true_ipc, Manager},
};
use anyhow::Result;
use tap::Background;

pub fn a_survey_tells_that_the_trouble_is_memory() -> Result<()> {
    let victim = start(1, "random:16M")?;
    let alone = true_ipc(1)?;
    let _hog = Background::start("exec taskset -c 2-14 workload stream --threads 13 --private")?;
    // By the time that this one runs, so do all of the hog's threads.
    let _light = start(15, "loop")?;
    let _manager = Manager::start("policy=monitor")?;
    let report = json("survey --seconds 1.5")?;
    contains(
        &report["verdict"].to_string(),
        &["the trouble is memory bandwidth"],
    )?;
    let found = find(&report["programs"], "pid", victim.pid())?;
    ensure_near(&found["slowdown"], alone / true_ipc(1)?, 0.2)
}
