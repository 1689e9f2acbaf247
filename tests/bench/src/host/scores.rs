// SPDX-License-Identifier: GPL-2.0

//! Sums up one trial of each case of a part in figures.

use anyhow::{Context, Result};

use super::fairness::{Outcome, Trial};
use super::parts::Part;
use super::profile::Classes;
use super::scale;
use super::summary::Summary;
use super::tracking::Verdicts;
use crate::figure::{mean, Figure};
use crate::job::Manager;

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
            figures.extend(learning(&runs));
            if let Some(classes) = &part.classes {
                figures.extend(tracking(&runs, classes)?);
            }
        }
        for figure in &mut figures {
            figure.name += &suffix(name);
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

/// The figures of the case that each manager serves worst, which only all the `repeats` can tell.
pub fn worst_cases(part: &Part, repeats: &[Vec<Trial>]) -> Vec<Figure> {
    let summaries = Summary::of_each(repeats);
    let mut figures = Vec::new();
    for (index, means) in summaries
        .iter()
        .take(1)
        .flat_map(|it| it.managers.iter().enumerate().skip(1))
    {
        let name = |figure: &str| format!("{}{figure}{}", part.prefix, suffix(means.manager));
        let cuts = Vec::from_iter(summaries.iter().map(|it| it.managers[index].cut.clone()));
        let worst = cuts.iter().min_by(|a, b| a.value.total_cmp(&b.value));
        figures.extend(worst.map(|worst| Figure {
            name: name("worst_unfairness_reduction_pct"),
            ..worst.clone()
        }));
        figures.extend(
            harm_beyond_noise(&cuts).map(|it| Figure::new(name("harm_beyond_noise_pct"), it)),
        );
    }
    figures
}

/// The most by which the whole interval of one of the `cuts` lies below zero.
fn harm_beyond_noise(cuts: &[Figure]) -> Option<f64> {
    let harm = |cut: &Figure| Some(-(cut.value + cut.margin?));
    cuts.iter()
        .try_fold(0.0, |most: f64, cut| Some(most.max(harm(cut)?)))
}

/// What ends the names of a `manager`'s figures.
pub fn suffix(manager: &str) -> String {
    if manager == HEADLINE {
        return String::new();
    }
    format!("_{manager}")
}

fn learning(runs: &Runs) -> [Figure; 3] {
    let each = || runs.iter().filter_map(|(_, it)| it.recording.learning);
    let unsettled = each().map(|it| f64::from(u8::from(!it.has_settled)));
    [
        Figure::new(
            "sampling_time_pct",
            100.0 * mean(each().map(|it| it.sampling)),
        ),
        Figure::new(
            "settling_s",
            scale::full_size_ms(mean(each().map(|it| it.seconds))) / 1e3,
        ),
        Figure::new("unsettled_pct", 100.0 * mean(unsettled)),
    ]
}

fn cuts<'a>(runs: &'a Runs) -> impl Iterator<Item = f64> + 'a {
    runs.iter().map(|(trial, it)| {
        it.score()
            .unfairness_reduction_pct(trial.baseline().score())
    })
}

fn gains(runs: &Runs) -> [Figure; 3] {
    let stp = runs
        .iter()
        .map(|(trial, it)| it.score().stp_change_pct(trial.baseline().score()));
    // STP counts a program of many threads once, and so hides most of what a limit costs.
    let done = runs
        .iter()
        .map(|(trial, it)| 100.0 * (work(it) / work(trial.baseline()) - 1.0));
    [
        Figure::new("unfairness_reduction_pct", mean(cuts(runs))),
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
        for (index, program) in trial.case.programs.iter().enumerate() {
            let [seen, bare] = [*outcome, trial.baseline()].map(|it| &it.recording.programs[index]);
            if let Some((p99, bare)) = seen.performance.p99_ms.zip(bare.performance.p99_ms) {
                let name = &program.name;
                figures.push(Figure::new(
                    format!("{name}_requests_per_s"),
                    seen.performance.speeds[0],
                ));
                figures.push(Figure::new(format!("{name}_p99_ms"), p99));
                if outcome.manager != Manager::None {
                    figures.push(Figure::new(
                        format!("{name}_p99_change_pct"),
                        100.0 * (p99 / bare - 1.0),
                    ));
                }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_harm_that_noise_cannot_explain_counts() {
        let noisy = Figure::of_repeats("", &[-20.0, -8.0, 4.0]);
        let sure = Figure::of_repeats("", &[-4.0, -4.0, -4.0]);
        assert_eq!(harm_beyond_noise(&[noisy.clone()]), Some(0.0));
        assert_eq!(harm_beyond_noise(&[noisy, sure]), Some(4.0));
        assert_eq!(harm_beyond_noise(&[Figure::of_repeats("", &[-4.0])]), None);
    }
}
