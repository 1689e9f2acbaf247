// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl simulate`: the module's control loop on a simulated server.

use crate::{
    offline::{number_in, policy_parser, Input},
    output::{self, percent, rounded, Format},
};
use anyhow::{Context, Result};
use lfocp_core::policy::Cache;
use lfocp_eval::{
    model::Score,
    simulation::{self, Scenario},
    Policy, Profile,
};
use rayon::prelude::*;
use serde::Serialize;

const EXAMPLES: &str = "\
Examples:
  lfocpctl simulate --policy refined
  lfocpctl simulate --profiles programs.csv --workloads mixes.csv --phased 0.5 --noise 0.05";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The policy that the module runs
    #[arg(long, default_value = "lfoc+", ignore_case = true)]
    #[arg(value_parser = policy_parser(Policy::ALL.into_iter().filter(|it| it.in_module().is_some())))]
    policy: Policy,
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
    input: Input,
}

/// The results for one mix. The last three are those of the paper's Table 4.
#[derive(Serialize)]
struct Row {
    workload: usize,
    unfairness: f64,
    stock_unfairness: f64,
    unfairness_reduction: f64,
    stp: f64,
    stock_stp: f64,
    class_accuracy: f64,
    sampling_fraction: f64,
    sweeps_per_second: f64,
    mean_sweep_ms: f64,
}

pub fn run(args: &Args) -> Result<()> {
    let (profiles, cache) = args.input.profiles()?;
    let mixes = args.input.mixes(&profiles)?;
    for mix in &mixes {
        simulation::check(mix.programs.len(), &cache).with_context(|| args.input.locate(mix))?;
    }

    let repertoire: Vec<_> = profiles.iter().collect();
    let progress = output::progress("Simulating", mixes.len())?;
    let rows = mixes
        .par_iter()
        .enumerate()
        .map(|(workload, mix)| simulate(args, workload, &mix.programs, &repertoire, &cache))
        .inspect(|_| progress.inc(1))
        .collect::<Result<Vec<_>>>()?;
    drop(progress);

    output::print(&match args.format {
        Format::Table => table(args, &rows),
        Format::Csv => output::csv(&rows)?,
        Format::Json => output::json(&rows)?,
    })
}

fn simulate(
    args: &Args,
    workload: usize,
    mix: &[&Profile],
    repertoire: &[&Profile],
    cache: &Cache,
) -> Result<Row> {
    let scenario = Scenario {
        seconds: args.seconds,
        phased: args.phased,
        phase_seconds: args.phase_seconds,
        noise: args.noise,
        seed: (u64::from(args.seed) << 16) | workload as u64,
    };
    let run = |policy| simulation::run(policy, mix, repertoire, cache, &scenario);
    let outcome = run(args.policy.in_module())?;
    let (score, stock) = (
        Score::of(&outcome.slowdowns),
        Score::of(&run(None)?.slowdowns),
    );
    Ok(Row {
        workload,
        unfairness: rounded(score.unfairness),
        stock_unfairness: rounded(stock.unfairness),
        unfairness_reduction: rounded(1.0 - score.relative_to(stock).unfairness),
        stp: rounded(score.stp),
        stock_stp: rounded(stock.stp),
        class_accuracy: rounded(outcome.class_accuracy),
        sampling_fraction: rounded(outcome.sampling_seconds / args.seconds),
        sweeps_per_second: rounded(outcome.sweeps as f64 / args.seconds),
        mean_sweep_ms: rounded(1e3 * outcome.sampling_seconds / outcome.sweeps.max(1) as f64),
    })
}

fn table(args: &Args, rows: &[Row]) -> String {
    let line = |label: String, rows: &[Row]| {
        let mean = |value: fn(&Row) -> f64| rows.iter().map(value).sum::<f64>() / rows.len() as f64;
        [
            label,
            format!("{:.3}", mean(|row| row.unfairness)),
            format!("{:.3}", mean(|row| row.stock_unfairness)),
            percent(mean(|row| row.unfairness_reduction)),
            format!("{:.3}", mean(|row| row.stp)),
            format!("{:.3}", mean(|row| row.stock_stp)),
            percent(mean(|row| row.class_accuracy)),
            percent(mean(|row| row.sampling_fraction)),
            format!("{:.2}", mean(|row| row.sweeps_per_second)),
            format!("{:.1}", mean(|row| row.mean_sweep_ms)),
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
    format!(
        "{} s under {} (simulated)\n{table}",
        args.seconds,
        args.policy.name()
    )
}
