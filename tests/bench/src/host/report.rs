// SPDX-License-Identifier: GPL-2.0

//! Turns a part's trials into a table, a chart and files.

use std::fs;

use anyhow::Result;
use comfy_table::{presets, CellAlignment, Table};
use serde::Serialize;

use super::fairness::{Outcome, Trial};
use super::parts::Part;
use super::summary::Summary;
use super::tracking::Verdicts;
use super::{chart, output};
use crate::class::Class;

/// One program in one run.
#[derive(Serialize)]
struct Row<'a> {
    mix: &'a str,
    policy: &'a str,
    program: &'a str,
    slowdown: String,
    true_class: Option<Class>,
    class: Option<Class>,
    right_class_pct: Option<String>,
    sweeps: usize,
    mask: String,
    repeat: usize,
}

/// Prints a table of the cases, and writes every program's row, the chart and the module's logs.
pub fn publish(part: &Part, repeats: &[Vec<Trial>]) -> Result<()> {
    let file = |name: &str| output(&format!("{}/{name}", part.name));
    let (table, picture) = (file("programs.csv")?, file("fairness.svg")?);
    let mut rows = csv::Writer::from_path(&table)?;
    for (repeat, trials) in repeats.iter().enumerate() {
        for trial in trials {
            for (name, outcome) in trial.outcomes() {
                for program in 0..trial.case.programs.len() {
                    rows.serialize(row(part, trial, (name, outcome), program, repeat)?)?;
                }
                if !outcome.recording.log.is_empty() {
                    let log = file(&format!("logs/{}-{name}-{repeat}.log", trial.case.name))?;
                    fs::write(log, &outcome.recording.log)?;
                }
            }
        }
    }
    rows.flush()?;
    let summaries = Summary::of_each(repeats);
    fs::write(&picture, chart::of_cases(part.title, &summaries)?)?;

    println!(
        "{}, simulated: change in unfairness and STP against no module, in percent\n",
        part.title
    );
    println!("{}\n", tabulate(&summaries));
    println!("Every program: {}", table.display());
    println!("Chart: {}\n", picture.display());
    Ok(())
}

fn row<'a>(
    part: &Part,
    trial: &'a Trial,
    (policy, outcome): (&'a str, &Outcome),
    index: usize,
    repeat: usize,
) -> Result<Row<'a>> {
    let (program, seen) = (
        &trial.case.programs[index],
        &outcome.recording.programs[index],
    );
    let (classes, last) = (part.classes.as_ref(), seen.trace.last());
    let verdicts = classes
        .map(|it| Verdicts::of(program, &seen.trace, it))
        .transpose()?;
    let verdicts = verdicts.filter(|it| it.judged > 0.0);
    Ok(Row {
        mix: &trial.case.name,
        policy,
        program: &program.name,
        slowdown: format!("{:.3}", outcome.slowdowns[index]),
        true_class: classes
            .map(|it| it.at(&program.name, last.totals.work))
            .transpose()?,
        class: last.class,
        right_class_pct: verdicts.map(|it| format!("{:.0}", Verdicts::accuracy_pct([&it]))),
        sweeps: seen.sweeps,
        mask: format!("{:x}", last.mask),
        repeat,
    })
}

fn tabulate(summaries: &[Summary]) -> Table {
    let mut header = vec!["MIX", "THREADS", "UNFAIRNESS"];
    for means in summaries.iter().take(1).flat_map(|it| &it.managers[1..]) {
        header.extend([means.manager, "STP"]);
    }
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header);
    for summary in summaries {
        let mut cells = vec![
            summary.name.into(),
            summary.threads.to_string(),
            format!("{:.3}", summary.managers[0].unfairness.value),
        ];
        for means in &summary.managers[1..] {
            let margin = means.cut.margin.map(|it| format!(" ±{it:.1}"));
            cells.push(format!(
                "{:+.1}{}",
                -means.cut.value,
                margin.unwrap_or_default()
            ));
            cells.push(format!("{:+.1}", means.stp_change.value));
        }
        table.add_row(cells);
    }
    for column in table.column_iter_mut() {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}
