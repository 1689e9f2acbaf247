// SPDX-License-Identifier: GPL-2.0

//! Compares a new policy with LFOC+. `docs/adding-a-policy.md` explains it.
//!
//! Usage: `new-policy PROFILES WORKLOADS`.

use lfocp_core::policy::{self, Cache, Class, WayMask, Ways};
use lfocp_eval::{
    input::{Profiles, Source, Workloads},
    model::{self, Score, Summary},
    policies::{unpartitioned, Refusal},
    Allocation, Policy, Profile,
};
use std::{env, error::Error, path::Path, process::ExitCode};

/// Confines the streaming programs to the lowest way. The others may fill the whole cache.
fn confine(mix: &[&Profile], cache: &Cache) -> Result<Allocation, Refusal> {
    let mask = |program: &&Profile| match program.class(cache) {
        Class::Streaming => WayMask::span(0, Ways::ONE),
        _ => WayMask::span(0, cache.ways),
    };
    Ok(Allocation::from_masks(mix.iter().map(mask)))
}

fn lfoc_plus(mix: &[&Profile], cache: &Cache) -> Result<Allocation, Refusal> {
    Policy::Module(policy::Policy::LfocPlus).allocate(mix, cache)
}

type Allocate = fn(&[&Profile], &Cache) -> Result<Allocation, Refusal>;

const POLICIES: [(&str, Allocate); 2] = [("confine", confine), ("lfoc+", lfoc_plus)];

/// Returns a line for each policy, on how it fares against no partitioning.
pub fn compare(profiles: &Path, workloads: &Path) -> Result<String, Box<dyn Error>> {
    let profiles = Profiles::read(&[profiles])?;
    let workloads = Workloads::parse(&Source::open(workloads)?, &profiles)?;
    for note in profiles.notes().iter().chain(&workloads.skipped_title) {
        eprintln!("note: {note}");
    }
    let cache = profiles.cache();

    let mut report = String::new();
    for (name, allocate) in POLICIES {
        let mut scores = Vec::new();
        for mix in &workloads.mixes {
            let score = |masks: &[WayMask]| Score::of(&model::slowdowns(&mix.programs, masks));
            let stock = score(&unpartitioned(&mix.programs, &cache));
            let masks = allocate(&mix.programs, &cache)?.program_masks();
            scores.push(score(&masks).relative_to(stock));
        }
        let summary = Summary::of(&scores).ok_or("there is no mix")?;
        report += &format!(
            "{name:<8} cuts unfairness by {:.1}% and gains {:.1}% in STP (simulated)\n",
            100.0 * summary.mean_reduction,
            100.0 * summary.mean_stp_gain
        );
    }
    Ok(report)
}

fn main() -> ExitCode {
    let arguments = Vec::from_iter(env::args_os().skip(1));
    let report = match arguments.as_slice() {
        [profiles, workloads] => compare(profiles.as_ref(), workloads.as_ref()),
        _ => Err("usage: new-policy PROFILES WORKLOADS".into()),
    };
    match report {
        Ok(report) => print!("{report}"),
        Err(error) => {
            eprintln!("{error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
