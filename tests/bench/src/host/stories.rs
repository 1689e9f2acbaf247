// SPDX-License-Identifier: GPL-2.0

//! Single programs that join a settled server: how soon they are placed, and how often sampled.

use anyhow::{Context, Result};

use super::profile::Classes;
use super::tracking::Verdicts;
use super::{programs, scale, Pool};
use crate::figure::Figure;
use crate::job::{Observation, Program, Run, Schedule};

/// One streaming and one sensitive program, so that there is a plan to join.
const RESIDENTS: [&str; 2] = ["stream", "lua"];

/// One of each class, and the seconds for which it runs.
const NEWCOMERS: [&str; 3] = ["sha256sum", "stream", "random-mt"];
const NEWCOMER_SECONDS: f64 = 1.0;
const AWKWARD_SECONDS: f64 = 2.0;

/// Returns the figures of every repeat.
pub fn run(pool: &Pool, seeds: &[u64]) -> Result<Vec<Figure>> {
    let newcomers = programs::named(&NEWCOMERS)?
        .into_iter()
        .map(|it| joining(it, NEWCOMER_SECONDS));
    let awkward = programs::awkward()
        .into_iter()
        .map(|it| joining(it, AWKWARD_SECONDS));
    let runs = newcomers.chain(awkward).collect::<Result<Vec<_>>>()?;
    let recordings = pool.repeat("Adding programs to a settled server", &runs, seeds)?;

    let classes = Classes::read()?;
    let results = recordings.iter().flat_map(|repeat| runs.iter().zip(repeat));
    let figures = results.map(|(run, recording)| {
        let (last, seen) = (
            &run.programs[RESIDENTS.len()],
            &recording.programs[RESIDENTS.len()],
        );
        match NEWCOMERS.contains(&last.name.as_str()) {
            true => wait(last, seen, &classes),
            false => Ok(Figure::new(
                format!("sweeps_{}", last.name),
                seen.sweeps as f64,
            )),
        }
    });
    figures.collect()
}

fn joining(program: Program, seconds: f64) -> Result<Run> {
    Ok(Run {
        programs: [programs::named(&RESIDENTS)?, vec![program]].concat(),
        last_is_late: true,
        follows_classes: true,
        manager: scale::module("lfoc+"),
        schedule: Schedule {
            span: seconds,
            ..scale::managed(RESIDENTS.len())
        },
        ..Run::default()
    })
}

/// The time from the program's start until it has its class. A plan comes with the class.
fn wait(program: &Program, seen: &Observation, classes: &Classes) -> Result<Figure> {
    let seconds = Verdicts::of(program, &seen.trace, classes)?
        .first_right
        .with_context(|| format!("{} never got its class", program.name))?;
    let figure = format!("new_program_wait_ms_{}", classes.at(&program.name, 0.0)?);
    Ok(Figure::new(figure, scale::full_size_ms(seconds).round()))
}
