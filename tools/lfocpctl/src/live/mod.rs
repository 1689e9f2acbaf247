// SPDX-License-Identifier: GPL-2.0

//! The subcommands that work on a running server.

mod cpus;
mod interrupt;
mod job;
mod map;
mod parameters;
mod snapshot;
mod status;
mod trial;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show each program's class and ways, and a map of each L3
    Status(status::Args),
    /// Time your own programs alone, together, and under each policy
    Trial(trial::Args),
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Status(args) => status::run(args),
        Command::Trial(args) => trial::run(args),
    }
}
