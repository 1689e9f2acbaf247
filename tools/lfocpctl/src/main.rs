// SPDX-License-Identifier: GPL-2.0

//! The command-line tool of lfocp. Each subcommand has a file of its own.

mod chart;
mod compare;
mod offline;
mod output;
mod plan;
mod simulate;

use clap::Parser;
use std::{io, process::ExitCode};

/// Tools for sharing a last-level cache fairly.
#[derive(Parser)]
#[command(name = "lfocpctl", version)]
enum Command {
    /// Show the partitions that a policy gives each mix, and the slowdowns to expect
    Plan(plan::Args),
    /// Compare policies by unfairness and throughput over a set of mixes
    Compare(compare::Args),
    /// Run the module's control loop on a simulated server, with phases and noise
    Simulate(simulate::Args),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Plan(args) => plan::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Simulate(args) => simulate::run(&args),
    };
    match result {
        Err(error) if !is_broken_pipe(&error) => {
            eprintln!("lfocpctl: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Tells whether the reader of the output, such as `head`, has merely seen enough.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
}
