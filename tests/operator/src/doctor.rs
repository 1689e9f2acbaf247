// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl doctor`.

use crate::{
    lfocpctl::{contains, fails, find, json, AS_NOBODY},
    scene::Module,
};
use anyhow::{ensure, Result};
use tap::shell;
use vcpu::{Fact, Machine};

pub fn needs_neither_root_nor_the_module() -> Result<()> {
    let ways = Machine::open()?.fact(Fact::Ways);
    let text = shell(&format!("{AS_NOBODY} lfocpctl doctor"))?;
    contains(
        &text,
        &[
            &format!("with {ways} ways"),
            "ok    counters",
            "warn  errata",
            "warn  module",
        ],
    )?;

    let _module = Module::load("")?;
    let diagnosis = json("doctor")?;
    let module = find(&diagnosis["checks"], "name", "module")?;
    ensure!(
        diagnosis["can_run"] == true && module["finding"] == "running",
        "{diagnosis}"
    );
    Ok(())
}

pub fn agrees_with_the_module_about_resctrl() -> Result<()> {
    shell("mount -t resctrl resctrl /sys/fs/resctrl")?;
    let verdict = fails("lfocpctl doctor", "sudo umount /sys/fs/resctrl");
    let profile = fails("lfocpctl profile -- true", "resctrl is mounted");
    let is_refused = Module::load("").is_err();
    shell("umount /sys/fs/resctrl")?;
    ensure!(is_refused, "the module loaded");
    verdict.and(profile)
}
