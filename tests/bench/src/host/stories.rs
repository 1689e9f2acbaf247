// SPDX-License-Identifier: GPL-2.0

//! Single programs that join a settled server: how soon they are placed, and how often sampled.

use anyhow::{Context, Result};

use super::profile::Classes;
use super::tracking::Tracking;
use super::{scale, Servers};
use crate::job::{Figure, Recording, Run};
use crate::programs::Program;

/// One streaming and one sensitive program, so that there is a plan to join.
const RESIDENTS: [&str; 2] = ["stream", "lua"];
const JOINS_AT: f64 = scale::ENABLED_AT + 0.2;

/// One of each class, and the seconds for which it runs.
const NEWCOMERS: [&str; 3] = ["sha256sum", "stream", "random-mt"];
const NEWCOMER_SECONDS: f64 = 0.3;
const AWKWARD_SECONDS: f64 = 2.0;

pub fn run(servers: &Servers) -> Result<Vec<Figure>> {
    let newcomers = NEWCOMERS.map(|name| joining(name, NEWCOMER_SECONDS));
    let awkward = crate::programs::AWKWARD.iter();
    let awkward = awkward.map(|it| joining(it.name, AWKWARD_SECONDS));
    let runs = Vec::from_iter(newcomers.into_iter().chain(awkward));
    let recordings = servers.record("Adding programs to a settled server", &runs)?;

    let classes = Classes::read()?;
    let mut figures = Vec::new();
    for (run, recording) in runs.iter().zip(&recordings) {
        let mix = run.programs()?;
        let last = mix[RESIDENTS.len()];
        if NEWCOMERS.contains(&last.name) {
            figures.push(wait(&mix, recording, &classes)?);
        } else {
            let sweeps = recording.sweeps[RESIDENTS.len()].len();
            figures.push(Figure::new(format!("sweeps_{}", last.name), sweeps as f64));
        }
    }
    Ok(figures)
}

fn joining(name: &str, seconds: f64) -> Run {
    Run {
        programs: RESIDENTS
            .into_iter()
            .chain([name])
            .map(Into::into)
            .collect(),
        last_starts_at: JOINS_AT,
        module: Some(scale::module("lfoc+")),
        seconds,
        ..Run::default()
    }
}

/// The time from the last program's start until it has its class. A plan comes with the class.
fn wait(mix: &[&Program], recording: &Recording, classes: &Classes) -> Result<Figure> {
    let name = mix[RESIDENTS.len()].name;
    let seconds = Tracking::of(mix, recording, classes)?.verdicts[RESIDENTS.len()]
        .first_right
        .with_context(|| format!("{name} never got its class"))?;
    let figure = format!("new_program_wait_ms_{}", classes.at(name, 0.0)?);
    Ok(Figure::new(figure, scale::full_size_ms(seconds).round()))
}
