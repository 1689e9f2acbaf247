// SPDX-License-Identifier: GPL-2.0

//! Turns trials into tables, files and figures.

use std::fs;

use anyhow::Result;
use comfy_table::{presets, CellAlignment, Table};
use serde::Serialize;

use super::fairness::{Outcome, Trial};
use super::profile::Classes;
use super::tracking::{Tracking, Verdicts};
use super::{chart, output, scale};
use crate::class::Class;
use crate::job::Figure;

/// The policy whose figures have no suffix.
const HEADLINE: &str = "lfoc+";

/// One program in one run.
#[derive(Serialize)]
struct Row<'a> {
    mix: usize,
    policy: &'a str,
    program: &'a str,
    slowdown: String,
    true_class: Class,
    class: Option<Class>,
    right_class_pct: Option<String>,
    sweeps: usize,
    mask: String,
}

/// Prints a table of the mixes, and writes every program's row, the chart and the module's logs.
pub fn publish(trials: &[Trial]) -> Result<()> {
    let classes = Classes::read()?;
    let (table, picture) = (output("programs.csv")?, output("fairness.svg")?);
    let mut rows = csv::Writer::from_path(&table)?;
    for trial in trials {
        let managed = trial.managed.iter().map(|(it, seen)| (it, Some(seen)));
        for (outcome, tracking) in [(&trial.baseline, None)].into_iter().chain(managed) {
            for program in 0..trial.mix.len() {
                rows.serialize(row(trial, outcome, tracking, program, &classes)?)?;
            }
            if tracking.is_some() {
                let log = output(&format!("logs/{}-{}.log", trial.number, outcome.policy))?;
                fs::write(log, &outcome.recording.log)?;
            }
        }
    }
    rows.flush()?;
    fs::write(&picture, chart::draw(trials)?)?;

    println!("Simulated: change in unfairness and STP against no module, in percent\n");
    println!("{}\n", summary(trials));
    println!("Every program: {}", table.display());
    println!("Chart: {}\n", picture.display());
    Ok(())
}

fn row<'a>(
    trial: &'a Trial,
    outcome: &'a Outcome,
    tracking: Option<&Tracking>,
    index: usize,
    classes: &Classes,
) -> Result<Row<'a>> {
    let (program, last) = (
        trial.mix[index].name,
        outcome.recording.traces[index].last(),
    );
    Ok(Row {
        mix: trial.number,
        policy: &outcome.policy,
        program,
        slowdown: format!("{:.3}", outcome.slowdowns[index]),
        true_class: classes.at(program, last.totals.work)?,
        class: last.class,
        right_class_pct: tracking.map(|it| format!("{:.0}", accuracy(&[&it.verdicts[index]]))),
        sweeps: outcome.recording.sweeps[index].len(),
        mask: format!("{:x}", last.mask),
    })
}

fn summary(trials: &[Trial]) -> Table {
    let mut header = Vec::from(["MIX", "THREADS", "UNFAIRNESS"].map(String::from));
    for (outcome, _) in trials.iter().take(1).flat_map(|trial| &trial.managed) {
        header.extend([outcome.policy.clone(), "STP".into()]);
    }
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header);
    for trial in trials {
        let baseline = trial.baseline.score();
        let threads: usize = trial.mix.iter().map(|it| it.threads).sum();
        let mut cells = vec![
            trial.number.to_string(),
            threads.to_string(),
            format!("{:.3}", baseline.unfairness),
        ];
        for score in trial.managed.iter().map(|(outcome, _)| outcome.score()) {
            cells.push(format!("{:+.1}", -score.unfairness_reduction_pct(baseline)));
            cells.push(format!("{:+.1}", score.stp_change_pct(baseline)));
        }
        table.add_row(cells);
    }
    for column in table.column_iter_mut() {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}

/// The means over the mixes, for each policy.
pub fn figures(trials: &[Trial]) -> Vec<Figure> {
    let policies = trials.first().map_or(0, |trial| trial.managed.len());
    let of_policy = |index: usize| {
        let policy = &trials[0].managed[index].0.policy;
        let mut figures = scores(trials, index);
        if policy == HEADLINE {
            let all = Vec::from_iter(trials.iter().map(|trial| &trial.managed[index].1));
            figures.extend(tracking(&all));
            figures.push(steady_accuracy(trials, index));
        } else {
            (figures.iter_mut()).for_each(|figure| figure.name += &format!("_{policy}"));
        }
        figures
    };
    (0..policies).flat_map(of_policy).collect()
}

fn scores(trials: &[Trial], policy: usize) -> Vec<Figure> {
    let pair = |trial: &Trial| (trial.managed[policy].0.score(), trial.baseline.score());
    let pairs = || trials.iter().map(pair);
    let reductions = || pairs().map(|(it, baseline)| it.unfairness_reduction_pct(baseline));
    let gains = pairs().map(|(it, baseline)| it.stp_change_pct(baseline));
    let worst = reductions().fold(f64::MAX, f64::min);
    vec![
        Figure::new("unfairness_reduction_pct", mean(reductions())),
        Figure::new("worst_unfairness_reduction_pct", worst),
        Figure::new("stp_change_pct", mean(gains)),
    ]
}

fn tracking(runs: &[&Tracking]) -> Vec<Figure> {
    let verdicts = Vec::from_iter(runs.iter().flat_map(|run| &run.verdicts));
    let sampling = |share: fn(&Tracking) -> f64| mean(runs.iter().copied().map(share));
    let mut figures = vec![
        Figure::new("class_accuracy_pct", accuracy(&verdicts)),
        Figure::new("sampling_time_pct", sampling(Tracking::sampling_time_pct)),
        Figure::new(
            "sampling_time_recurring_pct",
            sampling(Tracking::recurring_sampling_time_pct),
        ),
    ];
    let lags = Vec::from_iter(verdicts.iter().flat_map(|it| &it.lags).copied());
    let missed: usize = verdicts.iter().map(|it| it.missed).sum();
    figures.push(Figure::new("phase_changes_followed", lags.len() as f64));
    figures.push(Figure::new("phase_changes_missed", missed as f64));
    if !lags.is_empty() {
        let wait = scale::full_size_ms(mean(lags.into_iter())).round();
        figures.push(Figure::new("phase_change_wait_ms", wait));
    }
    figures
}

fn steady_accuracy(trials: &[Trial], policy: usize) -> Figure {
    let programs = trials
        .iter()
        .flat_map(|trial| trial.mix.iter().zip(&trial.managed[policy].1.verdicts));
    let steady = programs.filter(|(program, _)| !program.has_phases);
    let verdicts = Vec::from_iter(steady.map(|(_, verdicts)| verdicts));
    Figure::new("class_accuracy_steady_pct", accuracy(&verdicts))
}

fn accuracy(verdicts: &[&Verdicts]) -> f64 {
    let total = |part: fn(&Verdicts) -> f64| verdicts.iter().copied().map(part).sum::<f64>();
    100.0 * total(|it| it.right) / total(|it| it.judged)
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}
