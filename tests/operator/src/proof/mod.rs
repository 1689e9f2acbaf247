// SPDX-License-Identifier: GPL-2.0

//! `survey`, `evaluate`, `history`, `record` and `replay`: with the module, or with `lfocpd` on a
//! kernel that cannot have that.

pub mod evaluate;
pub mod journal;
pub mod survey;

use crate::{
    lfocpctl::{find, json, number, text},
    scene::{Module, DEADLINE},
};
use anyhow::{ensure, Result};
use serde_json::Value;
use std::{fs, thread, time::Duration};
use tap::{eventually, shell, wait_until, Background};

/// The windows are scaled down with the virtual server's cache.
const SCALED: &str =
    "window_instructions=5000000 sampling_window_instructions=500000 period_ms=100";
const VICTIM_CPU: usize = 2;
const DAEMON_LOG: &str = "/tmp/lfocpd.log";

/// Dropping it stops it.
pub enum Manager {
    Module { _loaded: Module },
    Daemon(Background),
}

impl Manager {
    pub fn start(parameters: &str) -> Result<Self> {
        if has_module() {
            let _loaded = Module::load(&format!("{SCALED} {parameters}"))?;
            return Ok(Self::Module { _loaded });
        }
        let daemon =
            Background::start(&format!("exec lfocpd {SCALED} {parameters} 2>{DAEMON_LOG}"))?;
        eventually(DEADLINE, || text("get enabled"))?;
        Ok(Self::Daemon(daemon))
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        if let Self::Daemon(daemon) = self {
            // If this fails, so does the next start.
            let _ = shell(&format!("kill {}", daemon.pid()));
            let _ = wait_until("it has stopped", DEADLINE, || daemon.has_ended());
        }
    }
}

fn has_module() -> bool {
    fs::exists("/lfocp.ko").is_ok_and(|exists| exists)
}

/// Starts a synthetic program, and waits until it has set its memory up.
pub fn start(cpu: usize, pattern: &str) -> Result<Background> {
    let counts = vcpu::Machine::open()?.cpu(cpu)?;
    let done = || counts.count(vcpu::Counter::UserInstructions);
    let (before, program) = (
        done(),
        Background::start(&format!("exec taskset -c {cpu} workload {pattern}"))?,
    );
    wait_until("it runs", DEADLINE, || Ok(done() > before + 15_000_000))?;
    Ok(program)
}

/// The speed of what runs on a `cpu`, by the virtual CPU's own counts.
pub fn true_ipc(cpu: usize) -> Result<f64> {
    Ok(true_ipcs(Duration::from_millis(100))?[cpu])
}

/// The same for every CPU, over this `span`.
pub fn true_ipcs(span: Duration) -> Result<Vec<f64>> {
    let machine = vcpu::Machine::open()?;
    // The cache first adjusts to whatever has just changed.
    thread::sleep(Duration::from_millis(100));
    let before: Vec<_> = machine.cpus().map(|cpu| cpu.counts()).collect();
    thread::sleep(span);
    let cpus = machine.cpus().zip(before);
    Ok(cpus
        .map(|(cpu, before)| (cpu.counts() - before).ipc())
        .collect())
}

pub fn ensure_near(figure: &Value, truth: f64, tolerance: f64) -> Result<()> {
    let found = number(figure)?;
    println!("# {found:.3} against a true {truth:.3}");
    ensure!(
        (found / truth - 1.0).abs() <= tolerance,
        "{found} is not within {tolerance} of {truth}"
    );
    Ok(())
}

/// Waits until the program with this `pid` has the `class`, and is confined by a plan.
fn await_plan(pid: u32, class: &str) -> Result<()> {
    eventually(DEADLINE, || {
        let status = json("status")?;
        let program = find(&status["programs"], "pid", pid)?;
        let is_planned = program["why_mask"] == "planned" || program["why_mask"] == "confined";
        ensure!(program["class"] == class && is_planned, "{program}");
        Ok(())
    })
}

fn statistic(name: &str) -> Result<String> {
    shell(&format!(
        "lfocpctl table lfocp_stats | sed -n 's/^{name} //p'"
    ))
}

/// Sends a `signal` to a `command`'s whole process group, as a terminal does, and waits for its end.
fn end(command: &mut Background, signal: &str) -> Result<()> {
    shell(&format!("kill -{signal} -{}", command.pid()))?;
    let ending = wait_until("it ends", DEADLINE, || command.has_ended());
    ensure!(
        format!("{ending:?}").contains(&format!("SIG{signal}")),
        "{ending:?}"
    );
    Ok(())
}
