// SPDX-License-Identifier: GPL-2.0

//! The half that boots virtual servers and makes sense of what they record.

mod chart;
mod draw;
mod fairness;
mod fidelity;
mod fixed;
mod parts;
mod pool;
mod profile;
pub mod programs;
mod report;
mod scale;
mod scores;
mod stories;
mod tracking;

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::figure::Figure;
use crate::guest::Cost;
use crate::job::LIMITS;
use fixed::Search;
use parts::{stand_ins::Originals, Part};
use pool::Pool;

/// The figures that have targets, in the order in which they end the output.
const HEADLINES: [&str; 10] = [
    "unfairness_reduction_pct",
    "stand_in_unfairness_reduction_pct",
    "server_unfairness_reduction_pct",
    "stp_change_pct",
    "class_accuracy_pct",
    "sampling_time_pct",
    "total_overhead_pct",
    "total_overhead_cycles_pct",
    "switch_overhead_untracked_pct",
    "switch_overhead_tracked_pct",
];

/// The options that all commands share.
#[derive(clap::Args)]
pub struct Benchmark {
    /// The policies to run, in the module or in the daemon
    #[arg(long, global = true, value_delimiter = ',', value_name = "NAME,...")]
    #[arg(default_values = ["lfoc+", "refined"])]
    #[arg(value_parser = ["lfoc", "lfoc+", "refined", "lfocpd:lfoc+", "lfocpd:refined"])]
    policies: Vec<String>,
    /// Draws the mixes. Tune on the default, and publish from another
    #[arg(long, global = true, default_value_t = 1)]
    seed: u64,
    /// Run it all this many times, and print means with their 95% confidence intervals
    #[arg(long, global = true, default_value = "1", value_name = "N")]
    repeats: NonZeroUsize,
    /// A profile file, as lfocpctl takes it, with the programs that the stand-ins imitate
    #[arg(long, global = true, value_name = "FILE")]
    profiles: Option<PathBuf>,
    /// A workload file with the stand-ins' mixes, in place of drawing them
    #[arg(long, global = true, value_name = "FILE")]
    workloads: Option<PathBuf>,
    #[command(flatten)]
    pool: Pool,
}

impl Benchmark {
    pub fn everything(&self) -> Result<Vec<Figure>> {
        let mut parts = vec![self.mixes()?, self.servers()?, self.bandwidth()];
        match self.profiles.is_some() || self.workloads.is_some() {
            true => parts.insert(1, self.stand_ins()?),
            false => eprintln!("==> No stand-ins will run; `make bench PROFILES=FILE` adds them"),
        }
        let mut figures = self.overhead(&[])?;
        figures.extend(self.stories()?);
        for part in parts {
            figures.extend(self.compare(part)?);
        }
        figures.sort_by_key(|figure| HEADLINES.iter().position(|&it| it == figure.name));
        let lines = Vec::from_iter(figures.iter().map(|figure| format!("{figure}\n")));
        fs::write(output("figures.txt")?, lines.concat())?;
        Ok(figures)
    }

    pub fn mixes(&self) -> Result<Part> {
        parts::debian::part(self.seed)
    }

    pub fn stand_ins(&self) -> Result<Part> {
        parts::stand_ins::part(&self.originals()?, self.workloads.as_deref(), self.seed)
    }

    pub fn servers(&self) -> Result<Part> {
        parts::servers::part()
    }

    pub fn bandwidth(&self) -> Part {
        parts::bandwidth::part()
    }

    /// Compares the policies with no module and with the best fixed partition.
    pub fn compare(&self, part: Part) -> Result<Vec<Figure>> {
        let search = Search::run(&self.pool, &part)?;
        let mut policies = self.policies.clone();
        if part.tries_limits {
            policies.extend(
                self.policies
                    .iter()
                    .map(|policy| format!("{policy}{LIMITS}")),
            );
        }
        let repeats = fairness::trials(
            &self.pool,
            &part,
            &search.best(),
            &policies,
            self.repeats.get(),
        )?;
        report::publish(&part, &repeats)?;
        let mut figures = search.plan_errors()?;
        for trials in &repeats {
            figures.extend(scores::figures(&part, trials)?);
        }
        Ok(Figure::means(&figures))
    }

    pub fn stories(&self) -> Result<Vec<Figure>> {
        Ok(Figure::means(&stories::run(
            &self.pool,
            self.repeats.get(),
        )?))
    }

    pub fn overhead(&self, costs: &[Cost]) -> Result<Vec<Figure>> {
        Ok(Figure::means(&self.pool.count(costs, self.repeats.get())?))
    }

    pub fn fidelity(&self, names: &[String]) -> Result<Vec<Figure>> {
        let figures = fidelity::run(&self.pool, &self.originals()?, names, self.repeats.get());
        Ok(Figure::means(&figures?))
    }

    pub fn rewrite_profiles(&self) -> Result<()> {
        profile::regenerate(&self.pool)
    }

    pub fn rewrite_mixes(&self) -> Result<()> {
        parts::debian::write_mixes(self.seed)
    }

    fn originals(&self) -> Result<Originals> {
        let missing = "stand-ins need programs to imitate; name a profile file with --profiles";
        Originals::read(self.profiles.as_deref().context(missing)?)
    }
}

/// A path in the source tree that this program was built from.
fn checkout(path: &str) -> PathBuf {
    let manifest = Path::new(env!("CARGO_MANIFEST_DIR"));
    manifest.ancestors().nth(2).unwrap_or(manifest).join(path)
}

/// The path of a file of results, whose directory exists.
fn output(name: &str) -> Result<PathBuf> {
    let path = checkout("build/bench").join(name);
    path.parent().map(fs::create_dir_all).transpose()?;
    Ok(path)
}
