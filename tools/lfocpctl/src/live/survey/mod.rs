// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl survey`: who is slowed by whom, and what lfocp would gain.

mod findings;
mod memory;
mod page;
mod report;
mod stand_in;

use super::{
    experiment::{parse_policy, Hold},
    interrupt::{self, Interrupt},
    machine, parameters, raw, seconds,
    snapshot::Snapshot,
};
use crate::{destination::Destination, output};
use anyhow::Result;
use findings::Findings;
use lfocp_core::control::Experiment;
use lfocp_eval::Policy;
use report::Report;
use stand_in::StandIn;
use std::{
    fs::File,
    path::PathBuf,
    time::{Duration, Instant},
};

/// The tables are read so often in a survey.
const READINGS: u32 = 15;

const DETAILS: &str = "\
It lends most of the cache to one program after another, for up to a second each, and compares its
speed then with that before. No plan is put in force, no parameter is changed, and a protected program
never loses cache. All is as it was afterwards, however this ends. If lfocp is partitioning already, it
only reports. If neither the module nor lfocpd is there, it starts one for the time being.

SLOWDOWN is a program's speed alone over its speed now. MEMORY is the most of that which comes of busy
memory, and PREDICTED is its slowdown under lfocp. HARMED BY has those who fill the cache, with their
shares of that.

Examples:
  sudo lfocpctl survey
  sudo lfocpctl survey --seconds 120 --html survey.html
  sudo lfocpctl survey --set group_by=unit --json";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// How long to measure
    #[arg(long, value_name = "N", default_value = "30", value_parser = seconds)]
    seconds: Duration,
    /// Also write a page with charts, which needs no other file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// The policy to predict for, unless one is at work [default: lfoc+]
    #[arg(long, ignore_case = true, value_parser = parse_policy())]
    policy: Option<Policy>,
    /// A parameter for the manager, if it has to start one
    #[arg(long, value_name = "NAME=VALUE", value_parser = raw::assignment)]
    set: Vec<(String, String)>,
    /// Load this build of the module, if it has to start a manager
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
    /// Print JSON, with the CPU, the kernel and the parameters
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let lock = parameters::lock_for_measuring()?;
    // The page is due only at the end, but a bad path should be told now.
    let open_page = || {
        args.html
            .as_deref()
            .map(|path| Destination::open(Some(path)))
            .transpose()
    };
    open_page()?;
    let report = interrupt::deferred(interrupt::ALL, |interrupt| {
        let _stand_in = StandIn::provide(args.module.as_deref(), &args.set, &lock, interrupt)?;
        survey(args, &lock, interrupt)
    })?;
    // Neither result should be lost with the other.
    let printed = if args.json {
        output::print(&output::json(&report)?)
    } else {
        output::print(&report.text())
    };
    if let Some(destination) = open_page()? {
        destination.write(&page::render(&report)?)?;
    }
    printed
}

fn survey(args: &Args, lock: &File, interrupt: &Interrupt) -> Result<Report> {
    let start = Snapshot::read()?;
    let is_at_work = !start.is_monitoring();
    let mut hold = Hold::new(&start, args.policy.filter(|_| !is_at_work), lock, interrupt)?;
    let (machine, policy) = (machine::describe(&start)?, hold.policy.clone());
    let may_pause = !memory::may_protect_any(&machine.parameters);
    announce(args.seconds, is_at_work, may_pause);

    let progress = output::progress("Surveying", READINGS as usize)?;
    if !is_at_work {
        hold.switch(Experiment::Survey)?;
    }
    let (began, mut findings) = (Instant::now(), Findings::new(hold.read()?));
    for reading in 1..=READINGS {
        hold.wait_until(began + args.seconds * reading / READINGS)?;
        findings.add(hold.read()?);
        progress.inc(1);
    }
    drop(hold);

    progress.set_message("Timing memory");
    let latencies = memory::measure(findings.now(), may_pause);
    Ok(findings.report(machine, (policy, is_at_work), latencies, args.seconds))
}

fn announce(seconds: Duration, is_at_work: bool, may_pause: bool) {
    let seconds = seconds.as_secs_f64();
    let mut text = if is_at_work {
        format!(
            "For {seconds} s this watches lfocp, which is at work already, and disturbs no cache."
        )
    } else {
        format!(
            "For {seconds} s this will disturb the programs that use the cache. One after another gets most \
             of it for up to a second, while the others are squeezed into a few ways and may run at a \
             fraction of their speed. That takes about a quarter of the time, and more at first. \
             Protected programs are never squeezed."
        )
    };
    if may_pause {
        text += " To time the memory, it may then pause all programs but real-time ones three times, for a few milliseconds.";
    }
    output::tell(textwrap::fill(&text, 100));
}
