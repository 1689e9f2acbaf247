// SPDX-License-Identifier: GPL-2.0

//! The half that boots virtual servers and makes sense of what they record.

mod chart;
mod fairness;
pub mod mixes;
pub mod profile;
mod report;
mod scale;
pub mod server;
pub mod stories;
mod tracking;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::job::Figure;
pub use server::Servers;

pub const POLICIES: [&str; 3] = ["lfoc", "lfoc+", "refined"];

/// The figures that have targets, in the order in which they end the output.
const HEADLINES: [&str; 7] = [
    "unfairness_reduction_pct",
    "stp_change_pct",
    "class_accuracy_pct",
    "sampling_time_pct",
    "total_overhead_pct",
    "switch_overhead_untracked_pct",
    "switch_overhead_tracked_pct",
];

/// The whole benchmark.
pub fn everything(servers: &Servers) -> Result<Vec<Figure>> {
    let mut figures = server::overhead(&[])?;
    figures.extend(stories::run(servers)?);
    figures.extend(compare(servers, &[], &POLICIES.map(String::from))?);
    figures.sort_by_key(|figure| HEADLINES.iter().position(|&it| it == figure.name));
    let lines = Vec::from_iter(figures.iter().map(|figure| format!("{figure}\n")));
    fs::write(output("figures.txt")?, lines.concat())?;
    Ok(figures)
}

/// Compares `policies` with no module, on the mixes with these `numbers` or on all.
pub fn compare(servers: &Servers, numbers: &[usize], policies: &[String]) -> Result<Vec<Figure>> {
    let trials = fairness::run(servers, mixes::read(numbers)?, policies)?;
    report::publish(&trials)?;
    Ok(report::figures(&trials))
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
