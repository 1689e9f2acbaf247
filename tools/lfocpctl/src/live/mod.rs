// SPDX-License-Identifier: GPL-2.0

//! The subcommands that work on a running server.

mod blame;
mod doctor;
mod evaluate;
mod experiment;
mod explain;
mod guardian;
mod history;
mod interrupt;
mod job;
mod machine;
mod manager;
mod map;
mod metrics;
mod mismatches;
mod parameters;
mod profile;
mod raw;
mod realtime;
mod record;
mod saturation;
mod snapshot;
mod status;
mod subject;
mod survey;
mod top;
mod trial;
mod unfairness;

use crate::output;
use anyhow::{Context, Result};
use lfocp_host::{self as host, cpus};
use manager::{Manager, BOTH};
use std::time::{Duration, SystemTime};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check whether this machine can run the module or lfocpd, and say how
    Doctor(doctor::Args),
    /// Measure who is slowed by whom, and what lfocp would gain, without turning it on
    Survey(survey::Args),
    /// Switch partitioning on and off, and measure what each program gains
    Evaluate(evaluate::Args),
    /// Show each program's class and ways, and a map of each L3
    Status(status::Args),
    /// Watch the programs, their curves and the partitions
    Top(top::Args),
    /// Say why a program has its class and its partition
    Explain(explain::Args),
    /// List what was decided and why, for one program or for all
    History(history::Args),
    /// Save what the controller sees, for replay and as a bug report
    Record(record::Args),
    /// Print a parameter's value, or those of all
    Get(raw::Get),
    /// Change parameters
    Set(raw::Set),
    /// Print one of the tables that the module has in /proc
    Table(raw::Table),
    /// Print or serve the state for Prometheus
    Metrics(metrics::Args),
    /// Time your own programs alone, together, and under each policy
    Trial(trial::Args),
    /// Measure a command with each number of ways, for plan and compare
    Profile(profile::Args),
    /// Run a command once the input ends, to put things back after another lfocpctl
    #[command(hide = true)]
    Guard(guardian::Args),
}

pub fn run(command: &Command) -> Result<()> {
    let says_so_itself = matches!(
        command,
        Command::Doctor(_)
            | Command::Status(_)
            | Command::Trial(_)
            | Command::Profile(_)
            | Command::Guard(_)
    );
    if !says_so_itself && Manager::are_both_there() {
        output::tell(format_args!(
            "lfocpctl: this goes to {}: {BOTH}",
            Manager::find()?
        ));
    }
    match command {
        Command::Doctor(args) => doctor::run(args),
        Command::Survey(args) => survey::run(args),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Status(args) => status::run(args),
        Command::Top(args) => top::run(args),
        Command::Explain(args) => explain::run(args),
        Command::History(args) => history::run(args),
        Command::Record(args) => record::run(args),
        Command::Get(args) => raw::get(args),
        Command::Set(args) => raw::set(args),
        Command::Table(args) => raw::table(args),
        Command::Metrics(args) => metrics::run(args),
        Command::Trial(args) => trial::run(args),
        Command::Profile(args) => profile::run(args),
        Command::Guard(args) => guardian::run(args),
    }
}

/// Parses an option that is a time.
fn seconds(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().filter(|it| (0.01..=86400.0).contains(it));
    seconds
        .map(Duration::from_secs_f64)
        .context("give a number of seconds from 0.01 to 86400")
}

/// The seconds since 1970, to a thousandth.
fn wall_time() -> f64 {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since.as_millis() as f64 / 1e3
}
