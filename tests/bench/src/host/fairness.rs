// SPDX-License-Identifier: GPL-2.0

//! Runs each case under each manager, and scores it against solo runs.

use anyhow::{Context, Result};
use lfocp_core::policy::Priority;
use lfocp_eval::model;

use super::parts::{Case, Part};
use super::{scale, Pool};
use crate::job::{Gauge, Manager, Observation, Program, Recording, Run};
use crate::trace::Score;

/// A case, and how it fared once.
pub struct Trial<'a> {
    pub case: &'a Case,
    /// With no manager, with the best fixed partition, with Koordinator's, and under each policy.
    outcomes: Vec<(&'a str, Outcome)>,
}

/// One run of a case.
pub struct Outcome {
    pub manager: Manager,
    pub slowdowns: Vec<f64>,
    priorities: Vec<Priority>,
    /// What they would be if memory were always as fast as when idle. None unless the CPUs' counts
    /// can be told apart by program.
    pub slowdowns_without_bandwidth: Option<Vec<f64>>,
    pub recording: Recording,
}

impl Trial<'_> {
    pub fn baseline(&self) -> &Outcome {
        &self.outcomes[0].1
    }

    /// By name, starting with the baseline.
    pub fn outcomes(&self) -> impl Iterator<Item = (&str, &Outcome)> {
        self.outcomes.iter().map(|(name, outcome)| (*name, outcome))
    }
}

impl Outcome {
    fn new(
        case: &Case,
        manager: &Manager,
        recording: Recording,
        alone: &[Observation],
    ) -> Result<Self> {
        let programs = || case.programs.iter().zip(&recording.programs).zip(alone);
        let slowdowns = programs().map(|((program, seen), alone)| {
            slowdown(program, seen, alone)
                .with_context(|| format!("{} outran its solo run", program.name))
        });
        let slowdowns: Vec<_> = slowdowns.collect::<Result<_>>()?;
        let unloaded = programs()
            .zip(&slowdowns)
            .map(|(((program, seen), alone), slowdown)| {
                let rest = |it: &Observation| 1.0 - it.trace.steady_state().bandwidth_share();
                (program.gauge != Gauge::Progress).then(|| slowdown * rest(seen) / rest(alone))
            });
        Ok(Self {
            manager: manager.clone(),
            slowdowns_without_bandwidth: unloaded.collect(),
            slowdowns,
            priorities: case.priorities.clone(),
            recording,
        })
    }

    pub fn score(&self) -> Score {
        self.score_of(&self.slowdowns)
    }

    /// With priorities, the unfairness is the weighted one, or a protected program's slowdown.
    pub fn score_of(&self, slowdowns: &[f64]) -> Score {
        let plain = Score::of(slowdowns);
        let unfairness = match self
            .priorities
            .iter()
            .position(|&it| it == Priority::Protect)
        {
            Some(protected) => slowdowns[protected],
            None if self.priorities.is_empty() => plain.unfairness,
            None => model::Score::weighted(slowdowns, &self.priorities).unfairness,
        };
        Score {
            unfairness,
            ..plain
        }
    }
}

/// A program whose threads report apart is as slow as its worst.
fn slowdown(program: &Program, seen: &Observation, alone: &Observation) -> Option<f64> {
    if program.gauge == Gauge::SameWork {
        return seen.trace.slowdown(&alone.trace);
    }
    let speeds = alone
        .performance
        .speeds
        .iter()
        .zip(&seen.performance.speeds);
    speeds.map(|(alone, seen)| alone / seen).reduce(f64::max)
}

/// Returns a trial of each case, for each seed. `fixed` has each case's best fixed partition.
pub fn trials<'a>(
    pool: &Pool,
    part: &'a Part,
    fixed: &[Manager],
    policies: &'a [String],
    seeds: &[u64],
) -> Result<Vec<Vec<Trial<'a>>>> {
    let managers = |(case, fixed): (&Case, &Manager)| {
        let modules = policies.iter().map(|policy| scale::module(policy));
        Vec::from_iter(
            [Manager::None, fixed.clone(), case.koordinator()]
                .into_iter()
                .chain(modules),
        )
    };
    let managers = Vec::from_iter(part.cases.iter().zip(fixed).map(managers));
    let title = format!("{} under each manager", part.title);
    let names = || {
        ["none", "fixed", "koordinator"]
            .into_iter()
            .chain(policies.iter().map(String::as_str))
    };
    let trial = |(case, outcomes): (&'a Case, Vec<Outcome>)| Trial {
        case,
        outcomes: names().zip(outcomes).collect(),
    };
    let repeats = run(pool, &title, &part.cases, &managers, seeds)?.into_iter();
    Ok(repeats
        .map(|it| part.cases.iter().zip(it).map(trial).collect())
        .collect())
}

/// Runs each case under its own list of managers. Returns the outcomes by seed, case and manager.
pub fn run(
    pool: &Pool,
    title: &str,
    cases: &[Case],
    managers: &[Vec<Manager>],
    seeds: &[u64],
) -> Result<Vec<Vec<Vec<Outcome>>>> {
    // Every manager and every seed is held against the same solo runs, so their noise cancels.
    let solos = Vec::from_iter(cases.iter().flat_map(Case::solo_runs));
    let runs = cases.iter().zip(managers);
    let runs = Vec::from_iter(
        runs.flat_map(|(case, managers)| managers.iter().map(|it| case.run(it.clone()))),
    );
    let mut recordings = pool
        .record(title, &[solos, Run::seeded(&runs, seeds)].concat())?
        .into_iter();
    let alone = Vec::from_iter(cases.iter().map(|case| {
        let own = recordings.by_ref().take(case.programs.len());
        Vec::from_iter(own.flat_map(|recording| recording.programs))
    }));

    let mut outcomes = |(index, case): (usize, &Case)| {
        let together = managers[index].iter().zip(&mut recordings);
        together
            .map(|(manager, it)| Outcome::new(case, manager, it, &alone[index]))
            .collect()
    };
    let of_seed = |_| cases.iter().enumerate().map(&mut outcomes).collect();
    seeds.iter().map(of_seed).collect()
}
