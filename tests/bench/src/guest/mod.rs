// SPDX-License-Identifier: GPL-2.0

//! The half that runs on the virtual server. It keeps to CPU 0, and leaves the rest to programs.

mod background;
mod daemon;
mod module;
mod recorder;
mod resctrl;
mod services;
mod settling;
mod subject;
mod switches;

use std::{env, fs, process};

use anyhow::Result;
use clap::ValueEnum;
use serde::Serialize;
use strum::Display;
use tap::Background;
use vcpu::{Cpu, Machine};

use crate::job::{Run, CGROUP};

const MAKE_INPUTS: &str = include_str!("inputs.sh");

/// A cost of the module that can be measured by itself.
#[derive(Clone, Copy, Display, PartialEq, ValueEnum)]
#[strum(serialize_all = "kebab-case")]
pub enum Cost {
    /// A context switch, with no module, with resctrl, with the module and with the daemon
    Switch,
    /// A context switch among 20 and among 200 tracked programs
    Crowd,
    /// A context switch among 5 and among 500 tracked groups
    Groups,
    /// All instructions and cycles of the kernel beside a CPU-bound mix
    Total,
    /// What reaches an idle machine and an isolated CPU
    Quiet,
    /// The daemon's own CPU time and memory, among 20 and among 200 busy programs
    Daemon,
}

/// Carries out the runs in a JSON file, and prints a line of JSON for each.
pub fn record(runs: &str) -> Result<()> {
    let runs: Vec<Run> = serde_json::from_str(&fs::read_to_string(runs)?)?;
    let machine = prepare()?;
    tap::shell(MAKE_INPUTS)?;
    runs.iter()
        .try_for_each(|run| print(&recorder::record(machine, run)?))
}

/// Measures `costs`, and prints a line of JSON with the figures of each.
pub fn count(costs: &[Cost]) -> Result<()> {
    let machine = prepare()?;
    for cost in costs {
        let figures = match cost {
            Cost::Switch => switches::by_manager(machine),
            Cost::Crowd => switches::by_crowd(machine),
            Cost::Groups => switches::by_groups(machine),
            Cost::Total => background::beside_busy_programs(machine),
            Cost::Daemon => daemon::among_busy_programs(machine),
            Cost::Quiet => background::where_unwanted(machine),
        };
        print(&figures?)?;
    }
    Ok(())
}

fn prepare() -> Result<Machine> {
    let machine = Machine::open()?;
    tap::shell(&format!("taskset -pc 0 {}", process::id()))?;
    fs::create_dir_all(format!("/sys/fs/cgroup/{CGROUP}"))?;
    env::set_current_dir("/tmp")?;
    Ok(machine)
}

fn print(value: &impl Serialize) -> Result<()> {
    println!("{}", serde_json::to_string(value)?);
    Ok(())
}

/// Starts a command of one process in [`CGROUP`], pinned to `cpus`.
fn launch(command: &str, cpus: &[Cpu]) -> Result<Background> {
    launch_in(CGROUP, "", command, cpus)
}

/// The same in any cgroup, with shell variables that the command may use.
fn launch_in(cgroup: &str, variables: &str, command: &str, cpus: &[Cpu]) -> Result<Background> {
    let cpus = Vec::from_iter(cpus.iter().map(|cpu| cpu.number().to_string())).join(",");
    Background::start(&format!(
        "{variables}\necho 0 >/sys/fs/cgroup/{cgroup}/cgroup.procs; exec taskset -c {cpus} {command}"
    ))
}
