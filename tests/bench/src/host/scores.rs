// SPDX-License-Identifier: GPL-2.0

//! Sums up one trial of each case of a part in figures.

use anyhow::{Context, Result};

use super::fairness::{Outcome, Trial};
use super::parts::Part;
use super::profile::Classes;
use super::scale;
use super::tracking::Verdicts;
use crate::figure::{mean, Figure};
use crate::job::{Manager, DAEMON};

/// The policy whose figures have no suffix.
const HEADLINE: &str = "lfoc+";

/// One manager's run of each case.
type Runs<'a> = [(&'a Trial<'a>, &'a Outcome)];

pub fn figures(part: &Part, trials: &[Trial]) -> Result<Vec<Figure>> {
    let runs_of = |name: &str| {
        let own = |trial| Some((trial, Trial::outcomes(trial).find(|it| it.0 == name)?.1));
        trials.iter().map(own).collect::<Option<Vec<_>>>()
    };
    let cut_by = |name| runs_of(name).map(|runs| mean(cuts(&runs)));

    let mut all = Vec::new();
    for (name, outcome) in trials.iter().take(1).flat_map(Trial::outcomes) {
        let runs = runs_of(name).context("a run is missing")?;
        let mut figures = Vec::from_iter(bandwidth(&runs));
        figures.extend(services(&runs));
        if name == "none" {
            figures.push(Figure::new(
                "unfairness",
                mean(runs.iter().map(|it| it.1.score().unfairness)),
            ));
        } else {
            figures.extend(gains(&runs));
        }
        if matches!(outcome.manager, Manager::Module { .. }) {
            let share = cut_by("fixed")
                .filter(|&it| it > 0.0)
                .map(|it| 100.0 * mean(cuts(&runs)) / it);
            figures.extend(share.map(|it| Figure::new("share_of_fixed_pct", it)));
            let sampling = mean(runs.iter().map(|it| it.1.recording.sampling));
            // It is counted from tracepoints, which the daemon lacks.
            let is_traced = !name.starts_with(DAEMON);
            figures.extend(is_traced.then(|| Figure::new("sampling_time_pct", 100.0 * sampling)));
            if let Some(classes) = &part.classes {
                figures.extend(tracking(&runs, classes)?);
            }
        }
        if name != HEADLINE {
            figures
                .iter_mut()
                .for_each(|figure| figure.name += &format!("_{name}"));
        }
        all.extend(figures);
    }
    // A difference within each repeat has an interval of its own.
    let lead = cut_by("refined")
        .zip(cut_by(HEADLINE))
        .map(|(refined, plain)| refined - plain);
    all.extend(lead.map(|lead| Figure::new("refined_lead_pct", lead)));
    all.iter_mut()
        .for_each(|figure| figure.name.insert_str(0, part.prefix));
    Ok(all)
}

fn cuts<'a>(runs: &'a Runs) -> impl Iterator<Item = f64> + 'a {
    runs.iter().map(|(trial, it)| {
        it.score()
            .unfairness_reduction_pct(trial.baseline().score())
    })
}

fn gains(runs: &Runs) -> [Figure; 4] {
    let stp = runs
        .iter()
        .map(|(trial, it)| it.score().stp_change_pct(trial.baseline().score()));
    // STP counts a program of many threads once, and so hides most of what a limit costs.
    let done = runs
        .iter()
        .map(|(trial, it)| 100.0 * (work(it) / work(trial.baseline()) - 1.0));
    [
        Figure::new("unfairness_reduction_pct", mean(cuts(runs))),
        Figure::new(
            "worst_unfairness_reduction_pct",
            cuts(runs).fold(f64::MAX, f64::min),
        ),
        Figure::new("stp_change_pct", mean(stp)),
        Figure::new("instructions_change_pct", mean(done)),
    ]
}

/// The user instructions of all the programs, in a second.
fn work(outcome: &Outcome) -> f64 {
    let steady = outcome
        .recording
        .programs
        .iter()
        .map(|it| it.trace.steady_state());
    steady.map(|totals| totals.work / totals.seconds).sum()
}

/// The part of the unfairness above 1 that would go if memory were always as fast as when idle.
fn bandwidth(runs: &Runs) -> Option<Figure> {
    let (mut all, mut without) = (0.0, 0.0);
    for (_, outcome) in runs {
        if let Some(slowdowns) = &outcome.slowdowns_without_bandwidth {
            all += outcome.score().unfairness - 1.0;
            without += outcome.score_of(slowdowns).unfairness - 1.0;
        }
    }
    (all > 0.0).then(|| Figure::new("bandwidth_share_pct", 100.0 * (1.0 - without / all)))
}

fn services(runs: &Runs) -> Vec<Figure> {
    let mut figures = Vec::new();
    for (trial, outcome) in runs {
        for (program, seen) in trial.case.programs.iter().zip(&outcome.recording.programs) {
            if let Some(p99) = seen.performance.p99_ms {
                let name = &program.name;
                figures.push(Figure::new(
                    format!("{name}_requests_per_s"),
                    seen.performance.speeds[0],
                ));
                figures.push(Figure::new(format!("{name}_p99_ms"), p99));
            }
        }
    }
    figures
}

fn tracking(runs: &Runs, classes: &Classes) -> Result<Vec<Figure>> {
    let (mut steady, mut phased) = (Vec::new(), Vec::new());
    for (trial, outcome) in runs {
        for (program, seen) in trial.case.programs.iter().zip(&outcome.recording.programs) {
            let list = if program.has_phases {
                &mut phased
            } else {
                &mut steady
            };
            list.push(Verdicts::of(program, &seen.trace, classes)?);
        }
    }
    let all = || steady.iter().chain(&phased);
    let mut figures = vec![Figure::new(
        "class_accuracy_pct",
        Verdicts::accuracy_pct(all()),
    )];
    if !phased.is_empty() {
        let lags = Vec::from_iter(all().flat_map(|it| &it.lags).copied());
        let missed: usize = all().map(|it| it.missed).sum();
        figures.extend([
            Figure::new("class_accuracy_steady_pct", Verdicts::accuracy_pct(&steady)),
            Figure::new("phase_changes_followed", lags.len() as f64),
            Figure::new("phase_changes_missed", missed as f64),
        ]);
        let wait = (!lags.is_empty()).then(|| scale::full_size_ms(mean(lags)).round());
        figures.extend(wait.map(|wait| Figure::new("phase_change_wait_ms", wait)));
    }
    Ok(figures)
}
