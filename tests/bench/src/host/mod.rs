// SPDX-License-Identifier: GPL-2.0

//! The half that boots virtual servers and makes sense of what they record.

mod chart;
mod draw;
mod fairness;
mod fidelity;
mod fixed;
pub mod manual;
mod parts;
mod pool;
mod profile;
pub mod programs;
mod report;
mod results;
mod scale;
mod scores;
mod stories;
mod summary;
mod takes;
mod tracking;

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::ValueEnum;
use fastrand::Rng;

use crate::figure::Figure;
use crate::guest::Cost;
use crate::job::LIMITS;
use fixed::Search;
use parts::{stand_ins::Originals, Part};
use pool::Pool;
use results::Results;

/// The figures that have targets, in the order in which they end the output.
const HEADLINES: [&str; 12] = [
    "unfairness_reduction_pct",
    "stand_in_unfairness_reduction_pct",
    "server_unfairness_reduction_pct",
    "unsteady_unfairness_reduction_pct",
    "socket_unfairness_reduction_pct",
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
    #[arg(default_values = ["lfoc+", "refined", "lfocpd:refined"])]
    #[arg(value_parser = ["lfoc", "lfoc+", "refined", "lfocpd:lfoc+", "lfocpd:refined"])]
    policies: Vec<String>,
    /// Draws the mixes, and the seeds of the repeats. Tune on the default, and publish from another
    #[arg(long, global = true, default_value_t = 1)]
    seed: u64,
    /// Repeat each run with this many seeds, for 95% confidence intervals [default: 1 with a
    /// command, 3 without, and 5 with --full]
    #[arg(long, global = true, value_name = "N")]
    repeats: Option<NonZeroUsize>,
    /// Run every case, which takes hours, and go on from where an earlier such run stopped
    #[arg(long, global = true)]
    full: bool,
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
    /// Runs every part, and writes the figures to files too.
    pub fn everything(&mut self) -> Result<Vec<Figure>> {
        self.repeats = self
            .repeats
            .or(NonZeroUsize::new(if self.full { 5 } else { 3 }));
        let mut parts = vec![
            self.mixes()?,
            self.servers()?,
            self.unsteady()?,
            self.socket(),
            self.bandwidth(),
        ];
        match self.profiles.is_some() || self.workloads.is_some() {
            true => parts.insert(1, self.stand_ins()?),
            false => eprintln!("==> No stand-ins will run; `make bench PROFILES=FILE` adds them"),
        }
        // The daemon's CPU time takes minutes to measure, so only the full benchmark repeats that.
        let (slow, quick): (Vec<_>, Vec<_>) = Cost::value_variants()
            .iter()
            .partition(|&&cost| cost == Cost::Daemon && !self.full);
        let batches = [(slow, 1), (quick, self.seeds().len())];
        let mut figures = Figure::means(&self.pool.count(&batches)?);
        figures.extend(self.stories()?);
        for mut part in parts {
            // Mixes that the user has written are all run.
            let is_users = part.name == "stand-ins" && self.workloads.is_some();
            part.cases
                .retain(|case| case.is_quick || self.full || is_users);
            figures.extend(self.compare(part)?);
        }
        figures.sort_by_key(|figure| HEADLINES.iter().position(|&it| it == figure.name));
        let lines = Vec::from_iter(figures.iter().map(|figure| format!("{figure}\n")));
        fs::write(output("figures.txt")?, lines.concat())?;
        Results::new(self.command(), self.seeds().len(), figures.clone()).write()?;
        Ok(figures)
    }

    /// Has a full run take over what an earlier one has recorded.
    pub fn prepare(&mut self) {
        if self.full {
            self.pool.resume();
        }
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

    pub fn unsteady(&self) -> Result<Part> {
        parts::unsteady::few(self.seed)
    }

    pub fn socket(&self) -> Part {
        parts::unsteady::socket()
    }

    /// Compares the policies with no module, the best fixed partition and Koordinator's.
    pub fn compare(&self, part: Part) -> Result<Vec<Figure>> {
        let search = Search::run(&self.pool, &part, self.seed)?;
        let mut policies = self.policies.clone();
        if part.tries_limits {
            policies.extend(
                self.policies
                    .iter()
                    .map(|policy| format!("{policy}{LIMITS}")),
            );
        }
        let repeats =
            fairness::trials(&self.pool, &part, &search.best(), &policies, &self.seeds())?;
        report::publish(&part, &repeats)?;
        let mut figures = search.plan_errors()?;
        for trials in &repeats {
            figures.extend(scores::figures(&part, trials)?);
        }
        Ok([
            Figure::means(&figures),
            scores::worst_cases(&part, &repeats),
        ]
        .concat())
    }

    pub fn stories(&self) -> Result<Vec<Figure>> {
        Ok(Figure::means(&stories::run(&self.pool, &self.seeds())?))
    }

    pub fn overhead(&self, costs: &[Cost]) -> Result<Vec<Figure>> {
        let costs = if costs.is_empty() {
            Cost::value_variants()
        } else {
            costs
        };
        Ok(Figure::means(
            &self.pool.count(&[(costs.into(), self.seeds().len())])?,
        ))
    }

    pub fn fidelity(&self, names: &[String]) -> Result<Vec<Figure>> {
        let figures = fidelity::run(&self.pool, &self.originals()?, names, &self.seeds());
        Ok(Figure::means(&figures?))
    }

    pub fn rewrite_profiles(&self) -> Result<()> {
        profile::regenerate(&self.pool)
    }

    pub fn rewrite_mixes(&self) -> Result<()> {
        parts::debian::write_mixes(self.seed)
    }

    /// One for each repeat. More repeats begin with the same ones.
    fn seeds(&self) -> Vec<u64> {
        let mut rng = Rng::with_seed(self.seed);
        let repeats = self.repeats.map_or(1, NonZeroUsize::get);
        (0..repeats).map(|_| rng.u64(..)).collect()
    }

    /// How to have `make` run the same again.
    fn command(&self) -> String {
        let mut words = vec!["make bench".to_owned()];
        words.extend(self.full.then(|| "FULL=1".into()));
        let profiles = self.profiles.as_deref().and_then(Path::file_name);
        words.extend(profiles.map(|name| format!("PROFILES={}", name.to_string_lossy())));
        words.push(format!("SEED={}", self.seed));
        words.join(" ")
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
