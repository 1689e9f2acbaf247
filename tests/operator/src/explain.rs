// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl explain`.

use crate::{
    lfocpctl::{contains, fails, find, json, text},
    scene::{Module, Scene, DEADLINE},
};
use anyhow::{ensure, Result};
use tap::{eventually, Background};

pub fn holds_the_curves_against_the_parameters() -> Result<()> {
    let scene = Scene::settled()?;
    let (streaming, sensitive) = (scene.streaming.pid(), scene.sensitive.pid());
    let says = |pid: u32, phrases: &[&str]| {
        eventually(DEADLINE, || {
            contains(&text(&format!("explain {pid}"))?, phrases)
        })
    };
    says(
        streaming,
        &[
            "is streaming",
            "It misses often",
            ">= 10.000  yes  high_mpkc",
            "The plan confines it",
            "The plan last changed because",
        ],
    )?;
    says(
        sensitive,
        &[
            "is sensitive",
            "Its slowdown reaches",
            " KB ",
            "yes  sensitive_slowdown",
            "The plan gives it these ways",
        ],
    )?;
    // It loses nothing in either kind of partition.
    eventually(DEADLINE, || {
        let light = &json(&format!("explain {}", scene.light.pid()))?[0];
        let is_planned = light["why_mask"] == "confined" || light["why_mask"] == "planned";
        ensure!(light["class"] == "light" && is_planned, "{light}");
        Ok(())
    })?;

    scene
        .module
        .set("set_class", &format!("{streaming} light"))?;
    says(streaming, &["is light", "fixed through set_class"])?;
    // Its curves are still a stream's, which must not be taken for the reason.
    eventually(DEADLINE, || {
        let explanation = json(&format!("explain {streaming}"))?;
        let rule = find(&explanation[0]["rules"], "parameter", "high_mpkc")?;
        ensure!(
            rule["met"] == true && rule["supports_class"] == false,
            "{rule}"
        );
        Ok(())
    })?;

    scene.module.set("sensitive_slowdown", "9.5")?;
    eventually(DEADLINE, || {
        let explanation = &json(&format!("explain {sensitive}"))?[0];
        let rule = find(&explanation["rules"], "parameter", "sensitive_slowdown")?;
        ensure!(rule["threshold"] == 9.5 && rule["met"] == false, "{rule}");
        ensure!(
            rule["value"] == explanation["judged_slowdown"],
            "{explanation}"
        );
        Ok(())
    })?;

    fails("lfocpctl explain 2", "is not tracked")?;
    fails("lfocpctl explain 4000000", "there is no process")
}

pub fn takes_a_groups_path_or_any_member() -> Result<()> {
    let _module = Module::load("group_by=unit priorities=/db.service:300")?;
    let member = |command: &str| {
        Background::start(&format!(
            "mkdir -p /sys/fs/cgroup/db.service; echo 0 >/sys/fs/cgroup/db.service/cgroup.procs; exec {command}"
        ))
    };
    let (sleeper, _busy) = (member("sleep inf")?, member("workload loop")?);
    for name in [
        &sleeper.pid().to_string(),
        "/db.service",
        "/sys/fs/cgroup/db.service/",
    ] {
        eventually(DEADLINE, || {
            contains(
                &text(&format!("explain {name}"))?,
                &["/db.service (PID", "300"],
            )
        })?;
    }
    contains(&text("status")?, &["/db.service (weight 300)"])?;
    contains(
        &text("metrics")?,
        &[r#"ways{cgroup="/db.service",comm="db.service",llc="0"} "#],
    )?;
    fails("lfocpctl explain /absent.service", "is in no group")
}
