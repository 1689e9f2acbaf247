// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl simulate`: the module's control loop, or any policy's plans, on a simulated server.

use crate::{
    offline::{number_in, policy_parser, Input},
    output::{self, percent, rounded, Format},
    series::{self, Course},
};
use anyhow::{Error, Result};
use lfocp_eval::{
    input::Mix,
    model::Score,
    simulation::{self, Control, Failure, Learning, Scenario, Setup, Trace},
    Policy,
};
use rayon::prelude::*;
use serde::Serialize;

const EXAMPLES: &str = "\
Examples:
  lfocpctl simulate --policy refined
  lfocpctl simulate --policy kpart --series series.csv --chart series.svg
  lfocpctl simulate --profiles programs.csv --workloads mixes.csv --phased 0.5 --noise 0.05";

/// So many mixes have their samples in memory, however many there are.
const SAMPLED_AT_ONCE: usize = 8;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The policy: lfoc, lfoc+ and refined run in the module's closed loop, the others as by --ideal
    #[arg(long, default_value = "lfoc+", ignore_case = true)]
    #[arg(value_parser = policy_parser(Policy::ALL))]
    policy: Policy,
    /// Plan each period from the true profiles of the current phases, with no sweeps and no noise
    #[arg(long)]
    ideal: bool,
    /// How to print the results
    #[arg(long, value_enum, default_value = "table")]
    #[arg(default_value_if("json", "true", "json"))]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// How long each mix runs
    #[arg(long, default_value_t = 30.0, value_parser = number_in(0.1..=3600.0))]
    seconds: f64,
    /// The chance that a program alternates between its own profile and another
    #[arg(long, value_name = "FRACTION", default_value_t = 0.25, value_parser = number_in(0.0..=1.0))]
    phased: f64,
    /// The mean length of a phase
    #[arg(long, value_name = "SECONDS", default_value_t = 8.0, value_parser = number_in(0.01..=3600.0))]
    phase_seconds: f64,
    /// The standard deviation of each count of cycles and of misses
    #[arg(long, value_name = "FRACTION", default_value_t = 0.01, value_parser = number_in(0.0..=0.25))]
    noise: f64,
    /// Decides the phases and the noise
    #[arg(long, default_value_t = 1)]
    seed: u32,
    #[command(flatten)]
    series: series::Options,
    #[command(flatten)]
    input: Input,
}

impl Args {
    fn control(&self) -> Control {
        match self.policy {
            Policy::Stock => Control::Unpartitioned,
            Policy::Module(policy) if !self.ideal => Control::ClosedLoop(policy),
            policy => Control::Ideal(policy),
        }
    }

    fn control_name(&self) -> &'static str {
        match self.control() {
            Control::Unpartitioned => "unpartitioned",
            Control::ClosedLoop(_) => "closed-loop",
            Control::Ideal(_) => "ideal",
        }
    }

    fn scenario(&self, workload: usize) -> Scenario {
        Scenario {
            seconds: self.seconds,
            phased: self.phased,
            phase_seconds: self.phase_seconds,
            noise: self.noise,
            seed: (u64::from(self.seed) << 16) | workload as u64,
        }
    }
}

/// The results for one mix. The three on sweeps are those of the paper's Table 4. Only the closed
/// loop has those, and an accuracy.
#[derive(Serialize)]
struct Row {
    workload: usize,
    unfairness: f64,
    stock_unfairness: f64,
    unfairness_reduction: f64,
    stp: f64,
    stock_stp: f64,
    class_accuracy: Option<f64>,
    sampling_fraction: Option<f64>,
    sweeps_per_second: Option<f64>,
    mean_sweep_ms: Option<f64>,
    control: &'static str,
}

pub fn run(args: &Args) -> Result<()> {
    let mut files = args.series.open(args.seconds)?;
    let (profiles, cache) = args.input.profiles()?;
    let mixes = args.input.mixes(&profiles)?;
    args.series.check(mixes.len())?;
    let repertoire: Vec<_> = profiles.iter().collect();
    let setup = |workload: usize| Setup {
        mix: &mixes[workload].programs,
        repertoire: &repertoire,
        cache: &cache,
        scenario: args.scenario(workload),
    };
    let refuse = |workload: usize, why: Failure| refusal(args, &mixes[workload], why);

    let workloads = Vec::from_iter(0..mixes.len());
    // The sizes come first, since the other check takes a plan for each mix.
    for &workload in &workloads {
        let checked = setup(workload).check_size(args.control());
        checked.map_err(|why| refuse(workload, why))?;
    }
    let progress = output::progress("Checking", mixes.len())?;
    let failure = workloads.par_iter().find_map_first(|&workload| {
        let checked = setup(workload).check(args.control());
        progress.inc(1);
        Some(refuse(workload, checked.err()?))
    });
    drop(progress);
    if let Some(error) = failure {
        return Err(error);
    }

    let progress = output::progress("Simulating", mixes.len())?;
    let at_once = if args.series.wants_all() {
        SAMPLED_AT_ONCE
    } else {
        mixes.len()
    };
    let mut rows = Vec::new();
    for batch in workloads.chunks(at_once) {
        let results: Vec<_> = batch
            .par_iter()
            .map(|&workload| simulate(args, workload, &setup(workload)))
            .inspect(|_| progress.inc(1))
            .collect();
        for (&workload, result) in batch.iter().zip(results) {
            let [trace, stock] = result.map_err(|why| refuse(workload, why))?;
            rows.push(row(args, workload, &trace, &stock));
            files.add(&Course {
                workload,
                policy: args.policy.name(),
                control: args.control_name(),
                mix: &mixes[workload].programs,
                samples: &trace.samples,
                stock: &stock.samples,
            })?;
        }
    }
    drop(progress);

    // Neither result should be lost with the other.
    let written = files.finish();
    output::print(&match args.format {
        Format::Table => table(args, &rows),
        Format::Csv => output::csv(&rows)?,
        Format::Json => output::json(&rows)?,
    })?;
    written
}

fn refusal(args: &Args, mix: &Mix<'_>, why: Failure) -> Error {
    let mut place = args.input.locate(mix);
    if !matches!(why, Failure::Unfit(_)) {
        place += &format!(": no plan from {}", args.policy.name());
    }
    Error::new(why).context(place)
}

/// Runs a mix under the policy, and with no partitioning.
fn simulate<'a>(
    args: &Args,
    workload: usize,
    setup: &Setup<'a>,
) -> Result<[Trace<'a>; 2], Failure> {
    let run = |control| setup.run(control, args.series.interval_of(workload));
    Ok([run(args.control())?, run(Control::Unpartitioned)?])
}

fn row(args: &Args, workload: usize, trace: &Trace<'_>, stock: &Trace<'_>) -> Row {
    let (score, stock) = (Score::of(&trace.slowdowns), Score::of(&stock.slowdowns));
    let learned = |value: &dyn Fn(Learning) -> f64| trace.learning.map(value).map(rounded);
    Row {
        workload,
        unfairness: rounded(score.unfairness),
        stock_unfairness: rounded(stock.unfairness),
        unfairness_reduction: rounded(1.0 - score.relative_to(stock).unfairness),
        stp: rounded(score.stp),
        stock_stp: rounded(stock.stp),
        class_accuracy: learned(&|learning| learning.class_accuracy),
        sampling_fraction: learned(&|learning| learning.sampling_seconds / args.seconds),
        sweeps_per_second: learned(&|learning| learning.sweeps as f64 / args.seconds),
        mean_sweep_ms: learned(&|learning| {
            1e3 * learning.sampling_seconds / learning.sweeps.max(1) as f64
        }),
        control: args.control_name(),
    }
}

fn table(args: &Args, rows: &[Row]) -> String {
    let line = |label: String, rows: &[Row]| {
        let mean = |value: fn(&Row) -> f64| rows.iter().map(value).sum::<f64>() / rows.len() as f64;
        let if_any = |value: fn(&Row) -> Option<f64>, show: fn(f64) -> String| {
            let sum: Option<f64> = rows.iter().map(value).sum();
            sum.map_or_else(|| "-".to_owned(), |sum| show(sum / rows.len() as f64))
        };
        [
            label,
            format!("{:.3}", mean(|row| row.unfairness)),
            format!("{:.3}", mean(|row| row.stock_unfairness)),
            percent(mean(|row| row.unfairness_reduction)),
            format!("{:.3}", mean(|row| row.stp)),
            format!("{:.3}", mean(|row| row.stock_stp)),
            if_any(|row| row.class_accuracy, percent),
            if_any(|row| row.sampling_fraction, percent),
            if_any(|row| row.sweeps_per_second, |rate| format!("{rate:.2}")),
            if_any(|row| row.mean_sweep_ms, |time| format!("{time:.1}")),
        ]
    };
    let header = [
        "MIX",
        "UNFAIRNESS",
        "STOCK",
        "CUT",
        "STP",
        "STOCK",
        "ACCURACY",
        "SAMPLING",
        "SWEEPS/S",
        "MS/SWEEP",
    ];
    let each = rows
        .chunks(1)
        .map(|row| line(row[0].workload.to_string(), row));
    let table = output::table(
        header,
        0..header.len(),
        each.chain([line("mean".to_owned(), rows)]),
    );
    let title = format!("{} s under {}", args.seconds, args.policy.name());
    if !matches!(args.control(), Control::Ideal(_)) {
        return format!("{title} (simulated)\n{table}");
    }
    format!(
        "{title}, ideal (simulated)\n{table}\
         Ideal: planned every {} ms from the true profiles, with no sweeps and no noise.\n\
         Compare it with lfoc, lfoc+ or refined under --ideal, not in closed loop.\n",
        simulation::PERIOD.millis()
    )
}
