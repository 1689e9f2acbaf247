// SPDX-License-Identifier: GPL-2.0

//! The command-line tool of lfocp. Each subcommand has a file of its own.

// These panic if the reader has gone.
#![deny(clippy::print_stderr, clippy::print_stdout)]

mod chart;
mod compare;
mod destination;
mod event;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod live;
mod manual;
mod offline;
mod output;
mod plan;
mod replay;
mod series;
mod simulate;

use clap::{CommandFactory, Parser};
use std::{path::PathBuf, process::ExitCode};

const TERMS: &str = "\
The cache (the L3) is made of 11 to 20 ways, and a partition is some of those. A sensitive program
slows down with few ways, a streaming one fills them and gains nothing, and a light one does neither.
A program's slowdown is its time beside others over its time alone. Unfairness is the highest slowdown
over the lowest. STP, the throughput, is the sum of 1/slowdown. docs/glossary.md has more.";

/// Tools for sharing a last-level cache fairly.
#[derive(Parser)]
#[command(name = "lfocpctl", version, after_help = TERMS)]
enum Command {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    #[command(flatten)]
    Live(live::Command),
    /// Show the partitions that a policy gives each mix, and the slowdowns to expect
    Plan(plan::Args),
    /// Compare policies by unfairness and throughput over a set of mixes
    Compare(compare::Args),
    /// Run a policy on a simulated server, with changing programs and noisy counters
    Simulate(simulate::Args),
    /// Run the controller on a recording, on any machine, and show what it decides
    Replay(replay::Args),
    /// Print a script that completes these commands in a shell
    #[command(after_help = "Example:\n  source <(lfocpctl completions bash)")]
    Completions {
        /// The shell that it is for
        shell: clap_complete::Shell,
    },
    /// Write the manual pages, for a package
    #[command(hide = true)]
    Manuals { directory: PathBuf },
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
        Command::Live(command) => live::run(&command),
        Command::Plan(args) => plan::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Completions { shell } => manual::print_completions(Command::command(), shell),
        Command::Manuals { directory } => manual::write_pages(Command::command(), &directory),
    };
    if let Err(error) = result {
        output::tell(format_args!("lfocpctl: {error:#}"));
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
