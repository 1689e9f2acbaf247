// SPDX-License-Identifier: GPL-2.0

//! What `lfocpd` itself takes, with its default parameters.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result};
use vcpu::Machine;

use super::launch;
use super::module::Module;
use super::settling::Settling;
use crate::figure::Figure;

const KINDS: [&str; 4] = ["stream:4M", "random:256K", "loop", "loop"];
/// Far less than by default, so that a crowd on a few slow CPUs is soon taken in. It then works
/// harder than by default, if anything.
const SOON_ADMITTED: &str = "window_instructions=1000000";
/// It is measured when it has settled, or else after this long.
const PATIENCE: Duration = Duration::from_secs(60);
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
const SPAN: Duration = Duration::from_secs(4);

pub fn among_busy_programs(machine: Machine) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for (programs, parameters) in [(20, ""), (200, SOON_ADMITTED)] {
        let cpus = Vec::from_iter(machine.cpus().skip(1).take(4));
        let start = |number: usize| {
            let kind = KINDS[number / cpus.len() % KINDS.len()];
            launch(&format!("workload {kind}"), &[cpus[number % cpus.len()]])
        };
        let _programs = (0..programs).map(start).collect::<Result<Vec<_>>>()?;
        let module = Module::start_daemon(parameters)?;
        let pid = module
            .daemon
            .as_ref()
            .context("it is not the daemon")?
            .pid();
        let mut settling = Settling::begin(&module)?;
        let learning = cpu_pct(pid, || {
            while !settling.is_over()? && settling.seconds() < PATIENCE.as_secs_f64() {
                thread::sleep(LOOK_INTERVAL);
            }
            Ok(())
        })?;
        let settled = cpu_pct(pid, || {
            thread::sleep(SPAN);
            Ok(())
        })?;
        figures.extend([
            Figure::new(format!("daemon_cpu_pct_{programs}"), settled),
            Figure::new(format!("daemon_learning_cpu_pct_{programs}"), learning),
            Figure::new(format!("daemon_learning_s_{programs}"), settling.seconds()),
            Figure::new(
                format!("daemon_memory_mb_{programs}"),
                number(pid, "status", "VmHWM:")? / 1024.0,
            ),
            Figure::new(
                format!("daemon_tracked_{programs}"),
                module.statistic("programs")? as f64,
            ),
        ]);
    }
    Ok(figures)
}

/// The part of one CPU that the process takes while this does its `waiting`.
fn cpu_pct(pid: u32, waiting: impl FnOnce() -> Result<()>) -> Result<f64> {
    let (began, before) = (Instant::now(), number(pid, "schedstat", "")?);
    waiting()?;
    Ok(100.0 * (number(pid, "schedstat", "")? - before) / began.elapsed().as_nanos() as f64)
}

/// The first number after `label` in a `file` of the process.
fn number(pid: u32, file: &str, label: &str) -> Result<f64> {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}"))?;
    let word = text
        .split_once(label)
        .and_then(|it| it.1.split_whitespace().next());
    Ok(word
        .with_context(|| format!("{file} has no {label}"))?
        .parse()?)
}
