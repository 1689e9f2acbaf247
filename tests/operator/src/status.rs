// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl status`.

use crate::{
    lfocpctl::{contains, fails, find, json, text, AS_NOBODY},
    scene::{Module, Scene, DEADLINE, ODD_NAME_SHOWN},
};
use anyhow::{ensure, Result};
use tap::eventually;
use vcpu::Machine;

pub fn says_what_is_missing() -> Result<()> {
    fails("lfocpctl status", "sudo modprobe lfocp")?;
    let _module = Module::load("enabled=0")?;
    let remedy = "set enabled=1";
    fails("lfocpctl status", &format!("`sudo lfocpctl {remedy}`"))?;
    text(remedy)?;
    text("status")?;
    fails(
        &format!("{AS_NOBODY} lfocpctl status"),
        "run this with sudo",
    )
}

pub fn fails_and_all_show_it_when_the_module_is_degraded() -> Result<()> {
    let _module = Module::load("cgroup=/absent wait_for_cgroup=1")?;
    fails("lfocpctl status", "degraded: the cgroup does not exist")?;
    fails(
        "lfocpctl doctor",
        "FAIL  module      the module is degraded",
    )?;
    contains(&text("metrics")?, &["lfocp_state{state=\"degraded\"} 1"])
}

pub fn agrees_with_the_hardware() -> Result<()> {
    let (machine, scene) = (Machine::open()?, Scene::settled()?);
    eventually(DEADLINE, || {
        let status = json("status")?;
        for (cpu, (pid, class)) in (1..).zip(scene.classes()) {
            let program = find(&status["programs"], "pid", pid)?;
            let mask = machine.cpu(cpu)?.mask()?;
            ensure!(mask != machine.full_mask(), "CPU {cpu} has the whole cache");
            ensure!(
                program["class"] == class && program["mask"] == format!("{mask:#x}"),
                "CPU {cpu} has the mask {mask:#x}, but: {program}"
            );
        }
        let light = find(&status["programs"], "pid", scene.light.pid())?;
        ensure!(light["comm"] == ODD_NAME_SHOWN, "{light}");
        let unfairness = &status["unfairness"];
        ensure!(
            unfairness["ratio"].is_f64() && unfairness["covered_programs"].as_u64() >= Some(3),
            "{status}"
        );
        Ok(())
    })?;
    eventually(DEADLINE, || {
        // This test's own short-lived processes may get a partition, and so move the stream's.
        let mask = machine.cpu(1)?.mask()?;
        let ways = (0..machine.full_mask().count_ones()).rev();
        let bar = String::from_iter(ways.map(|way| ["..", "##"][(mask >> way) as usize & 1]));
        let partition = format!("{bar}  backup, {ODD_NAME_SHOWN}");
        ensure!(mask.count_ones() == 1, "the stream has {mask:#x}");
        contains(&text("status")?, &["fairness mode", &partition])
    })
}
