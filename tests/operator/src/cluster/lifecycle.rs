// SPDX-License-Identifier: GPL-2.0

//! How the chart's pod starts, fails and ends.

use super::{
    eventually,
    node::{self, await_program, chart_pod, daemon_pid, lfocpctl, Node},
    resctrl::Resctrl,
};
use crate::lfocpctl::contains;
use anyhow::{ensure, Context, Result};
use std::{thread, time::Duration};
use tap::shell;

/// Longer than the kubelet takes to give up on a container whose probes fail.
const PROBATION: Duration = Duration::from_secs(150);

pub fn a_kill_an_upgrade_and_a_deletion_leave_resctrl_as_it_was() -> Result<()> {
    let resctrl = Resctrl::mount()?;
    let node = Node::start("")?;
    let lfocp = node.deploy("plain")?;
    eventually(node::scrape)?;
    let _program = node.run(("shop", "web"), (3, "loop"), |_| ())?;
    let await_work = || {
        await_program("shop/web-node", "class", "light")?;
        eventually(|| resctrl.ensure_is_in_use())
    };
    await_work()?;

    let killed = daemon_pid()?;
    shell(&format!("kill -KILL {killed}"))?;
    eventually(|| {
        Some(daemon_pid()?)
            .filter(|pid| *pid != killed)
            .context("it is still there")
    })?;
    await_work()?;

    lfocp.replace(&chart_pod("upgraded")?)?;
    eventually(|| contains(&lfocpctl("get policy")?, &["refined"]))?;
    await_work()?;
    drop(lfocp);
    resctrl.ensure_is_as_found()
}

pub fn without_cache_allocation_it_stays_up_and_says_why() -> Result<()> {
    const REASON: &str = "no L3 cache allocation";
    let node = Node::start("")?;
    let lfocp = node.deploy("plain")?;
    let metrics = eventually(|| {
        let metrics = node::scrape()?;
        contains(&metrics, &["\nlfocp_state{state=\"degraded\"} 1\n"]).map(|()| metrics)
    })?;
    let processes = || shell("pgrep --full '^(/usr/bin/lfocpd|lfocpctl metrics)'");
    let first = processes()?;
    thread::sleep(PROBATION);
    ensure!(processes()? == first, "a container has been restarted");

    let log = lfocp.log("daemon")?;
    ensure!(log.lines().count() == 1, "{log}");
    for text in [metrics, log, lfocpctl("status 2>&1 || :")?] {
        contains(&text, &[REASON])?;
    }
    Ok(())
}

/// IPC_LOCK and SYS_NICE are left out, since they matter only on a node that is short of something.
pub fn it_cannot_do_with_less_privilege() -> Result<()> {
    let node = Node::start("")?;
    let whole = chart_pod("plain")?;
    for (item, lesser, complaint) in [
        ("hostPID: true", "hostPID: false", "hostPID: true"),
        ("- SYS_ADMIN", "#", "CAP_SYS_ADMIN"),
        ("- SYS_PTRACE", "#", "CAP_SYS_PTRACE"),
        ("- DAC_OVERRIDE", "#", "CAP_DAC_OVERRIDE"),
        (
            "type: Unconfined",
            "type: RuntimeDefault",
            "cannot mount resctrl",
        ),
    ] {
        contains(&whole, &[item])?;
        let lfocp = node.deploy_text(&whole.replace(item, lesser))?;
        eventually(|| contains(&lfocp.log("daemon")?, &["degraded: ", complaint])).context(item)?;
    }
    Ok(())
}
