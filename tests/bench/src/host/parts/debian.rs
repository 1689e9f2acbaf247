// SPDX-License-Identifier: GPL-2.0

//! Mixes of Debian's programs.

use std::fs;

use anyhow::{Context, Result};
use lfocp_eval::input::{Profiles, Source};

use super::{Case, Part};
use crate::host::profile::{Classes, PROFILES};
use crate::host::{checkout, draw, programs, scale};
use crate::job::{Program, Schedule};

const MIXES: &str = "profiles/mixes.csv";

/// The threads in each mix.
const SIZES: [usize; 13] = [6, 6, 6, 6, 7, 7, 7, 8, 8, 9, 10, 12, 20];

/// The seconds by which a program can be ahead of the schedule, having been started first.
const HEAD_START: f64 = 0.3;

pub fn part(seed: u64) -> Result<Part> {
    let profiles = Profiles::parse(&Source::open(&checkout(PROFILES))?)?;
    let longest = scale::schedule(SIZES.into_iter().fold(0, usize::max));
    let case = |(number, mix): (usize, Vec<Program>)| {
        let profile = |program: &Program| {
            let missing = || {
                format!(
                    "{PROFILES} lacks {}; `scripts/bench profile` renews it",
                    program.name
                )
            };
            profiles.get(&program.name).with_context(missing)
        };
        let profiles = mix.iter().map(profile).collect::<Result<Vec<_>>>()?;
        // These programs change as they go, so every manager is judged on the same stretch.
        let schedule = scale::schedule(mix.len());
        Ok(Case {
            alone: Schedule {
                span: longest.span + HEAD_START,
                ..longest
            },
            fixed: schedule,
            managed: schedule,
            ..Case::planned(number, mix, &profiles)?
        })
    };
    Ok(Part {
        name: "mixes",
        title: "Debian's programs",
        prefix: "",
        search_steps: 0,
        tries_limits: false,
        cases: mixes(seed)?
            .into_iter()
            .enumerate()
            .map(case)
            .collect::<Result<_>>()?,
        classes: Some(Classes::read()?),
    })
}

/// Writes the mixes, one to a line.
pub fn write_mixes(seed: u64) -> Result<()> {
    let line =
        |mix: Vec<Program>| Vec::from_iter(mix.into_iter().map(|it| it.name)).join(",") + "\n";
    fs::write(
        checkout(MIXES),
        String::from_iter(mixes(seed)?.into_iter().map(line)),
    )?;
    println!("Wrote {MIXES}");
    Ok(())
}

fn mixes(seed: u64) -> Result<Vec<Vec<Program>>> {
    let classes = Classes::read()?;
    let classed = |program: Program| classes.at(&program.name, 0.0).map(|class| (program, class));
    let programs = programs::all().into_iter().map(classed);
    draw::mixes(&programs.collect::<Result<Vec<_>>>()?, &SIZES, seed)
}
