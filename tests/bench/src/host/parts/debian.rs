// SPDX-License-Identifier: GPL-2.0

//! Mixes of Debian's programs.

use std::fs;

use anyhow::{Context, Result};
use lfocp_eval::input::{Profiles, Source};

use super::{Case, Part};
use crate::class::Class;
use crate::host::profile::{Classes, PROFILES};
use crate::host::{checkout, draw, programs, scale};
use crate::job::Program;

const MIXES: &str = "profiles/mixes.csv";

/// The threads in each mix.
const SIZES: [usize; 13] = [6, 6, 6, 6, 7, 7, 7, 8, 8, 9, 10, 12, 20];
/// Those that the benchmark has time to repeat. All are examples for `lfocpctl`.
const MEASURED: [usize; 5] = [0, 1, 4, 7, 10];

pub fn part(seed: u64) -> Result<Part> {
    let profiles = Profiles::parse(&Source::open(&checkout(PROFILES))?)?;
    // One schedule for all, so that they share their programs' solo runs.
    let managed = scale::managed(
        MEASURED
            .map(|number| SIZES[number])
            .into_iter()
            .fold(0, usize::max),
    );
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
        Ok(Case {
            alone: scale::outlasting(managed),
            fixed: scale::FIXED,
            managed,
            ..Case::planned(number, mix, &profiles)?
        })
    };
    let mixes = mixes(seed)?.into_iter().enumerate();
    let measured = mixes.filter(|(number, _)| MEASURED.contains(number));
    Ok(Part {
        cases: measured.map(case).collect::<Result<_>>()?,
        classes: Some(Classes::read()?),
        ..Part::new("mixes", "Debian's programs", "")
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
    let classed = |mut program: Program| {
        let class = classes.at(&program.name, 0.0)?;
        program.is_aggressor = class == Class::Streaming;
        Ok((program, class))
    };
    let programs = programs::all().into_iter().map(classed);
    draw::mixes(&programs.collect::<Result<Vec<_>>>()?, &SIZES, seed)
}
