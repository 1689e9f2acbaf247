// SPDX-License-Identifier: GPL-2.0

//! `bench`: measures programs and the module on the virtual server. `scripts/bench` starts it.
//!
//! The same program runs on the host, where it plans and reports, and in the guest, where it
//! records.

mod class;
mod figure;
mod guest;
mod host;
mod job;
mod trace;

use anyhow::Result;
use clap::{Parser, Subcommand};

use guest::Cost;
use host::Benchmark;

/// Measures programs and the module on the virtual server. Every figure is simulated.
///
/// With no command it runs the benchmark: overhead, stories, mixes, servers, unsteady, socket,
/// bandwidth and, with --profiles, stand-ins. Without --full that has only a few cases of each.
#[derive(Parser)]
#[command(bin_name = "scripts/bench")]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    benchmark: Benchmark,
}

#[derive(Subcommand)]
enum Command {
    /// Compare the policies with no module, a fixed partition and Koordinator's, on mixes of Debian's programs
    Mixes {
        /// The mixes to run, counted from 0 [default: all]
        names: Vec<String>,
    },
    /// The same on stand-ins for the programs of --profiles
    StandIns {
        /// The mixes to run, counted from 0 [default: all]
        names: Vec<String>,
    },
    /// The same on services, a build, unlike threads, too few CPUs, SMT and large ways
    Servers {
        /// The cases to run [default: all]
        names: Vec<String>,
    },
    /// The same on programs that change several times in a period
    Unsteady {
        /// The mixes to run, counted from 0 [default: all]
        names: Vec<String>,
    },
    /// The same on programs that each hold less than a way
    Socket {
        /// The cases to run: 16 or 32 [default: both]
        names: Vec<String>,
    },
    /// The same on streams that saturate memory, with and without bandwidth=on
    Bandwidth {
        /// The cases to run [default: all]
        names: Vec<String>,
    },
    /// Follow new programs, and those that the paper's rules serve badly
    Stories,
    /// Count the module's instructions, cycles, MSR accesses and interrupts
    Overhead {
        /// What to measure [default: all]
        costs: Vec<Cost>,
    },
    /// Measure stand-ins in every number of ways, and compare them with --profiles
    Fidelity {
        /// The programs to imitate [default: all]
        names: Vec<String>,
    },
    /// Measure Debian's programs in every number of ways, and rewrite the profiles and true classes
    Profile,
    /// Write the mixes of Debian's programs to profiles/mixes.csv, as lfocpctl's examples
    Draw,
    /// Rewrite the manual's tables and chart from the last whole benchmark
    Publish,
    /// In the guest: carry out the runs in a file
    #[command(hide = true)]
    Record { runs: String },
    /// In the guest: measure the module's costs
    #[command(hide = true)]
    Count { costs: Vec<Cost> },
}

fn main() -> Result<()> {
    let Arguments {
        command,
        mut benchmark,
    } = Arguments::parse();
    benchmark.prepare();
    let figures = match command {
        None => benchmark.everything(),
        Some(Command::Mixes { names }) => benchmark.compare(benchmark.mixes()?.only(&names)?),
        Some(Command::StandIns { names }) => {
            benchmark.compare(benchmark.stand_ins()?.only(&names)?)
        }
        Some(Command::Servers { names }) => benchmark.compare(benchmark.servers()?.only(&names)?),
        Some(Command::Bandwidth { names }) => {
            benchmark.compare(benchmark.bandwidth().only(&names)?)
        }
        Some(Command::Unsteady { names }) => benchmark.compare(benchmark.unsteady()?.only(&names)?),
        Some(Command::Socket { names }) => benchmark.compare(benchmark.socket().only(&names)?),
        Some(Command::Stories) => benchmark.stories(),
        Some(Command::Overhead { costs }) => benchmark.overhead(&costs),
        Some(Command::Fidelity { names }) => benchmark.fidelity(&names),
        Some(Command::Profile) => return benchmark.rewrite_profiles(),
        Some(Command::Draw) => return benchmark.rewrite_mixes(),
        Some(Command::Publish) => return host::manual::rewrite(),
        Some(Command::Record { runs }) => return guest::record(&runs),
        Some(Command::Count { costs }) => return guest::count(&costs),
    };
    figures?.iter().for_each(|figure| println!("{figure}"));
    Ok(())
}
