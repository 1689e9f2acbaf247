// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl evaluate`: switches partitioning on and off under whatever is running.

mod block;
mod probe;
mod report;

use super::{
    experiment::{parse_policy, Hold},
    interrupt::{self, Interrupt},
    machine, parameters, seconds,
    snapshot::Snapshot,
};
use crate::output;
use anyhow::{Context, Result};
use block::Block;
use lfocp_core::control::Experiment;
use lfocp_eval::{
    experiment::{Schedule, FEWEST_PAIRS},
    Policy,
};
use probe::Probe;
use report::{Findings, Report};
use std::{
    fs::File,
    time::{Duration, Instant},
};

/// Learning has ended when no program has awaited a sweep for so many periods.
const CALM_PERIODS: u32 = 4;

const DETAILS: &str = "\
It needs the module or lfocpd, under any policy. Programs that have no class yet are measured first,
for up to half the time again. Then come pairs of blocks, one with partitioning and one without, in
random order. The first third of each lets the cache refill. What the manager has learnt is kept, no
parameter is changed, and the policy is back however this ends.

SPEEDUP is a program's instructions per cycle with partitioning over those without. Of programs that
gain nothing, one in twenty gets an interval that leaves out 1. A program that spins while it waits
can seem faster than it is, so give --probe too.

Examples:
  sudo lfocpctl evaluate
  sudo lfocpctl evaluate --seconds 600 --json >gain.json
  sudo lfocpctl evaluate --probe 'curl -so /dev/null -w %{time_total} localhost:8080/search'";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// How long the experiment lasts
    #[arg(long, value_name = "N", default_value = "60", value_parser = seconds)]
    seconds: Duration,
    /// A shell command that prints a figure of your own, such as a latency. It runs once in each block.
    #[arg(long, value_name = "COMMAND")]
    probe: Option<String>,
    /// The policy to try [default: the manager's, or lfoc+ in place of monitor]
    #[arg(long, ignore_case = true, value_parser = parse_policy())]
    policy: Option<Policy>,
    /// Print JSON, with the CPU, the kernel and the parameters
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    // Any seed will do that the programs' own rhythms know nothing of.
    let schedule = Schedule::draw(args.seconds, super::wall_time().to_bits())?;
    let lock = parameters::lock_for_measuring()?;
    let report = interrupt::deferred(interrupt::ALL, |interrupt| {
        evaluate(args, &schedule, &lock, interrupt)
    })?;
    if args.json {
        return output::print(&output::json(&report)?);
    }
    output::print(&report.text())
}

fn evaluate(
    args: &Args,
    schedule: &Schedule,
    lock: &File,
    interrupt: &Interrupt,
) -> Result<Report> {
    let start = Snapshot::read()?;
    let mut hold = Hold::new(&start, args.policy, lock, interrupt)?;
    let machine = machine::describe(&start)?;
    let probe = args.probe.as_deref().map(|command| Probe {
        command,
        patience: args.seconds,
        interrupt,
    });
    // A probe that does not work should disturb nothing.
    if let Some(probe) = &probe {
        probe.start()?.finish(&mut hold)?;
    }
    output::tell(format_args!(
        "For {} s, partitioning by {} goes on and off every {:.1} s or so. While it is off, nothing is protected.",
        args.seconds.as_secs_f64(),
        hold.policy,
        (schedule.refill + schedule.measured).as_secs_f64()
    ));

    let progress = output::progress("Learning", 2 * schedule.on_first.len())?;
    let period = machine
        .parameters
        .get("period_ms")
        .and_then(|text| text.parse().ok());
    let period = Duration::from_millis(period.context("the manager has no period_ms")?);
    let is_at_work = start.policy == hold.policy;
    learn(&mut hold, is_at_work, period, args.seconds / 2)?;

    progress.set_message("Comparing");
    let (began, mut findings) = (Instant::now(), Findings::default());
    for (done, &on_first) in schedule.on_first.iter().enumerate() {
        // A slow probe makes the blocks longer.
        if probe.is_some() && done >= FEWEST_PAIRS && began.elapsed() >= args.seconds {
            break;
        }
        let mut run = |is_on| {
            Block::run(&mut hold, is_on, schedule, probe.as_ref()).inspect(|_| progress.inc(1))
        };
        let (first, second) = (run(on_first)?, run(!on_first)?);
        if hold.has_lapsed() {
            findings.spoilt += 1;
        } else if on_first {
            findings.add(second, first);
        } else {
            findings.add(first, second);
        }
    }
    findings.report(
        machine,
        &hold.policy,
        args.probe.as_deref(),
        began.elapsed(),
    )
}

/// Has the policy work until every busy program has a class, or the `patience` runs out.
fn learn(
    hold: &mut Hold<'_>,
    is_at_work: bool,
    period: Duration,
    patience: Duration,
) -> Result<()> {
    hold.switch(Experiment::On)?;
    let began = Instant::now();
    let mut calm_at = if is_at_work {
        began
    } else {
        began + CALM_PERIODS * period
    };
    loop {
        if hold
            .read()?
            .programs
            .iter()
            .any(|program| program.awaits_class())
        {
            calm_at = Instant::now() + CALM_PERIODS * period;
        }
        let end = calm_at.min(began + patience);
        if Instant::now() >= end {
            return Ok(());
        }
        hold.wait_until(end.min(Instant::now() + period))?;
    }
}
