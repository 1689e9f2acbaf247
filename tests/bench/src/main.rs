// SPDX-License-Identifier: GPL-2.0

//! `bench`: measures programs and the module on the virtual server. `scripts/bench` starts it.
//!
//! The same program runs on the host, where it plans and reports, and in the guest, where it
//! records.

mod class;
mod guest;
mod host;
mod job;
mod programs;
mod trace;

use anyhow::Result;
use clap::{Parser, Subcommand};

use guest::Cost;
use host::Servers;

/// Measures programs and the module on the virtual server. Every figure is simulated.
///
/// With no command it runs the whole benchmark: overhead, stories and mixes.
#[derive(Parser)]
#[command(bin_name = "scripts/bench")]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    servers: Servers,
}

#[derive(Subcommand)]
enum Command {
    /// Compare the policies with no module, on mixes of programs
    Mixes {
        /// Lines of profiles/mixes.csv, counted from 0 [default: all]
        numbers: Vec<usize>,
        /// The policies to run
        #[arg(long, value_delimiter = ',', value_name = "NAME,...")]
        #[arg(default_values = host::POLICIES, value_parser = host::POLICIES)]
        policies: Vec<String>,
    },
    /// Follow new programs, and those that the paper's rules serve badly
    Stories,
    /// Count the module's instructions, MSR accesses and interrupts
    Overhead {
        /// What to measure [default: all]
        costs: Vec<Cost>,
    },
    /// Measure each program in every number of ways, and rewrite the profiles and true classes
    Profile,
    /// Draw the mixes again from their seed
    Draw,
    /// In the guest: carry out the runs in a file
    #[command(hide = true)]
    Record { runs: String },
    /// In the guest: measure the module's costs
    #[command(hide = true)]
    Count { costs: Vec<Cost> },
}

fn main() -> Result<()> {
    let Arguments { command, servers } = Arguments::parse();
    let figures = match command {
        None => host::everything(&servers),
        Some(Command::Mixes { numbers, policies }) => host::compare(&servers, &numbers, &policies),
        Some(Command::Stories) => host::stories::run(&servers),
        Some(Command::Overhead { costs }) => host::server::overhead(&costs),
        Some(Command::Profile) => return host::profile::regenerate(&servers),
        Some(Command::Draw) => return host::mixes::regenerate(),
        Some(Command::Record { runs }) => return guest::record(&runs),
        Some(Command::Count { costs }) => return guest::count(&costs),
    };
    figures?.iter().for_each(|figure| println!("{figure}"));
    Ok(())
}
