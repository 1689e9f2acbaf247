// SPDX-License-Identifier: GPL-2.0

//! Runs mixes with no module and under each policy, and scores them against solo runs.

use anyhow::{Context, Result};

use super::mixes::Mix;
use super::profile::Classes;
use super::tracking::Tracking;
use super::{scale, Servers};
use crate::job::{Recording, Run};
use crate::programs::Program;
use crate::trace::{Score, Trace};

/// The seconds over which slowdowns are measured.
const SPAN: f64 = 0.5;
/// The seconds allowed for the warm-up, and then for each program's first sweep.
const WARM_UP: f64 = 0.1;
const SWEEP: f64 = 0.025;
/// The programs in the largest mix, whose run a solo run must outlast.
const MOST_PROGRAMS: usize = 20;

/// A mix, and how it fared.
pub struct Trial {
    pub number: usize,
    pub mix: Mix,
    pub baseline: Outcome,
    /// One for each policy.
    pub managed: Vec<(Outcome, Tracking)>,
}

/// One run of a mix.
pub struct Outcome {
    pub policy: String,
    pub slowdowns: Vec<f64>,
    pub recording: Recording,
}

impl Outcome {
    pub fn score(&self) -> Score {
        Score::of(&self.slowdowns)
    }
}

pub fn run(servers: &Servers, mixes: Vec<(usize, Mix)>, policies: &[String]) -> Result<Vec<Trial>> {
    let classes = Classes::read()?;
    let mut programs = Vec::from_iter(mixes.iter().flat_map(|(_, mix)| mix).copied());
    programs.sort_by_key(|program| program.name);
    programs.dedup();

    let mut runs = Vec::from_iter(programs.iter().copied().map(solo_run));
    for (_, mix) in &mixes {
        let run = |module| Run {
            module,
            seconds: settled_at(mix.len()) + SPAN,
            ..Run::of(mix)
        };
        runs.push(run(None));
        runs.extend(policies.iter().map(|it| run(Some(scale::module(it)))));
    }
    let mut alone = servers.record("Running the programs alone and in mixes", &runs)?;
    let mut together = alone.split_off(programs.len()).into_iter();
    let reference = |program: &Program| {
        let position = programs.iter().position(|&it| it == program);
        Some(&alone[position?].traces[0])
    };

    let trial = |(number, mix): (usize, Mix)| {
        let mut outcome = |policy: &str| -> Result<Outcome> {
            let recording = together.next().context("a recording is missing")?;
            let slowdown = |(&program, trace): (&&Program, &Trace)| {
                reference(program)
                    .and_then(|alone| trace.slowdown(alone, settled_at(mix.len())))
                    .with_context(|| format!("{} outran its solo run", program.name))
            };
            let slowdowns = mix.iter().zip(&recording.traces).map(slowdown);
            Ok(Outcome {
                policy: policy.into(),
                slowdowns: slowdowns.collect::<Result<_>>()?,
                recording,
            })
        };
        let baseline = outcome("none")?;
        let managed = policies.iter().map(|policy| {
            let outcome = outcome(policy)?;
            let tracking = Tracking::of(&mix, &outcome.recording, &classes)?;
            Ok((outcome, tracking))
        });
        Ok(Trial {
            number,
            baseline,
            managed: managed.collect::<Result<_>>()?,
            mix,
        })
    };
    mixes.into_iter().map(trial).collect()
}

fn solo_run(program: &Program) -> Run {
    // The programs of a mix start one after another, and the run lasts until the last is done.
    const MARGIN: f64 = 0.1;
    Run {
        seconds: settled_at(MOST_PROGRAMS) + SPAN + MARGIN,
        ..Run::of(&[program])
    }
}

/// When measuring begins. The first sweeps would weigh a hundred times too much in so short a run.
fn settled_at(programs: usize) -> f64 {
    scale::ENABLED_AT + WARM_UP + SWEEP * programs as f64
}
