// SPDX-License-Identifier: GPL-2.0

//! From the chart's pod to the dashboard.

use super::{
    eventually,
    node::{self, await_program, lfocpctl, Node},
    prometheus::{dashboard_queries, Prometheus},
};
use crate::{
    lfocpctl::{contains, find},
    proof::true_ipcs,
    scene::ensure_cache_is_whole,
};
use anyhow::{ensure, Context, Result};
use std::{thread, time::Duration};
use tap::shell;

const VICTIM: &str = "shop/web-node";
const AGGRESSOR: &str = "jobs/backup-node";
const VICTIM_CPU: usize = 3;
/// Alone it would be about twice as fast.
const LEAST_GAIN: f64 = 1.3;

pub fn a_victim_gains_and_has_its_name_on_the_dashboard() -> Result<()> {
    let node = Node::start("")?;
    let lfocp = node.deploy("plain")?;
    let prometheus = Prometheus::start(&eventually(node::metrics_address)?)?;
    eventually(|| prometheus.answer("lfocp_loaded == 1"))?;
    let _victim = node.run(("shop", "web"), (VICTIM_CPU, "random:768K"), |_| ())?;
    let _aggressor = node.run(("jobs", "backup"), (4, "stream"), |_| ())?;

    await_program(AGGRESSOR, "why_mask", "confined")?;
    await_program(VICTIM, "class", "sensitive")?;
    let with = victims_speed()?;
    // There is no unfairness while programs that this test starts are busy and unmeasured.
    eventually(|| {
        thread::sleep(Duration::from_secs(1));
        prometheus.answer("lfocp_unfairness_ratio")
    })?;
    contains(
        &node::scrape()?,
        &[r#"name="shop/web-node",namespace="shop",pod="web-node"} "#],
    )?;
    contains(
        &lfocpctl(&format!("explain {VICTIM}"))?,
        &["shop/web-node (PID ", ") is sensitive"],
    )?;

    // With no plan in force, the dashboard has a victim and its aggressor to show.
    lfocpctl("set policy=monitor")?;
    eventually(|| {
        let survey = node::json("survey --seconds 3")?;
        find(
            &find(&survey["programs"], "name", VICTIM)?["harmed_by"],
            "name",
            AGGRESSOR,
        )?;
        check_panel(&prometheus, "Their aggressors", "aggressor", AGGRESSOR)
    })?;
    let without = victims_speed()?;
    println!(
        "# by the true counts, the victim's IPC is {with:.3} with lfocp and {without:.3} without"
    );
    ensure!(with > LEAST_GAIN * without);

    // So it has a node that is not running.
    lfocpctl("set cgroup=/missing")?;
    eventually(|| check_panel(&prometheus, "Why nodes are not running", "instance", "node"))?;
    check_panel(&prometheus, "Worst victims", "program", VICTIM)?;
    check_panel(&prometheus, "Heaviest fillers", "program", AGGRESSOR)?;
    for (title, query) in dashboard_queries()? {
        prometheus.answer(&query).context(title)?;
    }
    eventually(|| {
        let rules = prometheus.rules()?;
        let alerts = find(&rules, "name", "LfocpDegraded")?["alerts"].to_string();
        contains(&alerts, &["the cgroup does not exist"])
    })?;

    // The pod has mounted resctrl for itself, and that goes with it.
    lfocpctl("set cgroup= policy=lfoc+")?;
    await_program(AGGRESSOR, "why_mask", "confined")?;
    drop(lfocp);
    ensure_cache_is_whole()?;
    shell("mount -t resctrl resctrl /sys/fs/resctrl; umount /sys/fs/resctrl").map(drop)
}

fn victims_speed() -> Result<f64> {
    Ok(true_ipcs(Duration::from_secs(1))?[VICTIM_CPU])
}

/// Fails unless the panel of this `title` has had a row with that `value` for a `label`.
fn check_panel(prometheus: &Prometheus, title: &str, label: &str, value: &str) -> Result<()> {
    let queries = dashboard_queries()?;
    let (_, query) = queries
        .iter()
        .find(|(its, _)| its == title)
        .context("there is no such panel")?;
    find(&prometheus.answer(query)?, label, value).map(drop)
}
