// SPDX-License-Identifier: GPL-2.0

//! Which figures the manual's tables have.

use std::iter;

use anyhow::{ensure, Result};

use crate::figure::Figure;
use crate::host::results::Results;
use crate::host::scores::suffix;

/// Each with its title, and its name in figures.
pub const PARTS: [(&str, &str); 6] = [
    ("Debian's programs", ""),
    ("Stand-ins", "stand_in_"),
    ("Servers", "server_"),
    ("Unsteady", "unsteady_"),
    ("Full socket", "socket_"),
    ("Bandwidth", "bandwidth_"),
];
pub const MANAGERS: [(&str, &str); 5] = [
    ("Fixed", "fixed"),
    ("Koordinator", "koordinator"),
    ("`lfoc+`", "lfoc+"),
    ("`refined`", "refined"),
    ("Daemon", "lfocpd:refined"),
];

pub struct Table {
    header: Vec<&'static str>,
    /// Each has a title, and the names of its figures.
    rows: Vec<(&'static str, Vec<String>)>,
}

pub fn figure_of(prefix: &str, figure: &str, manager: &str) -> String {
    format!("{prefix}{figure}{}", suffix(manager))
}

pub fn named(name: &str) -> Option<Table> {
    let (all, with_peer, ours) = (&MANAGERS[..], &MANAGERS[1..], &MANAGERS[2..]);
    let by_part = |corner, figure: &str, managers| {
        Table::by_manager(
            corner,
            &PARTS.map(|(title, prefix)| (title, format!("{prefix}{figure}"))),
            managers,
        )
    };
    Some(match name {
        "headline" => by_part(
            "Cut in unfairness, %",
            "unfairness_reduction_pct",
            with_peer,
        ),
        "cut" => by_part("Cut in unfairness, %", "unfairness_reduction_pct", all),
        "share" => by_part("Share of the fixed cut, %", "share_of_fixed_pct", ours),
        "worst" => by_part(
            "Cut in the worst case, %",
            "worst_unfairness_reduction_pct",
            with_peer,
        ),
        "settling" => by_part("Seconds to settle", "settling_s", ours),
        "sweeps" => by_part("Time in sweeps after that, %", "sampling_time_pct", ours),
        "services" => services(),
        "limits" => limits(),
        "switch" => switch(),
        "costs" => Table::list("Cost", &COSTS),
        "waiting" => Table::list("Under `lfoc+`", &WAITS),
        _ => return None,
    })
}

fn services() -> Table {
    let rows = [
        ("Redis", "redis"),
        ("Redis, protected", "protected-redis"),
        ("PostgreSQL", "postgres"),
        ("PostgreSQL, `group_by=unit`", "postgres-unit"),
    ];
    let rows = rows.map(|(title, case)| (title, format!("server_{case}_p99_change_pct")));
    Table::by_manager("Change in the 99th percentile, %", &rows, &MANAGERS)
}

fn limits() -> Table {
    let rows = [
        ("Cut in unfairness", "unfairness_reduction_pct"),
        ("Change in STP", "stp_change_pct"),
        ("Change in instructions a second", "instructions_change_pct"),
    ];
    let managers = [
        ("`lfoc+`", "lfoc+_limits"),
        ("`refined`", "refined_limits"),
        ("Daemon", "lfocpd:refined_limits"),
    ];
    let rows = rows.map(|(title, figure)| (title, format!("bandwidth_{figure}")));
    Table::by_manager("With `bandwidth=on`, %", &rows, &managers)
}

fn switch() -> Table {
    let rows = [
        ("resctrl with two groups: the floor", "resctrl"),
        ("The module, programs not tracked", "untracked"),
        ("The module, two partitions", "tracked"),
        ("The daemon, programs out of scope", "daemon_out_of_scope"),
        ("The daemon, two partitions", "daemon"),
    ];
    let figures = |name: &str| {
        vec![
            format!("switch_overhead_{name}_pct"),
            format!("switch_overhead_{name}_cycles_pct"),
            format!("switch_pmu_accesses_{name}"),
        ]
    };
    Table {
        header: vec![
            "Extra in a switch",
            "Instructions, %",
            "Cycles, %",
            "Counter reads",
        ],
        rows: rows.map(|(title, name)| (title, figures(name))).into(),
    }
}

const COSTS: [(&str, &str); 12] = [
    (
        "A switch with no manager, instructions",
        "switch_instructions",
    ),
    (
        "With the module, among 20 programs",
        "switch_instructions_among_20",
    ),
    ("Among 200", "switch_instructions_among_200"),
    ("Among 500 groups", "switch_instructions_among_500_groups"),
    (
        "The module's extra cycles beside four CPU-bound programs, %",
        "total_overhead_cycles_pct",
    ),
    (
        "Interrupts a second on an idle machine, without it",
        "idle_interrupts_per_s_no_module",
    ),
    ("With it", "idle_interrupts_per_s"),
    (
        "NMIs, IPIs and MSR accesses on a busy CPU in `isolcpus`",
        "isolated_cpu_disturbances",
    ),
    (
        "The daemon's time among 20 busy programs, % of a CPU",
        "daemon_cpu_pct_20",
    ),
    ("Among 200", "daemon_cpu_pct_200"),
    (
        "Among 200, before it has settled",
        "daemon_learning_cpu_pct_200",
    ),
    ("Its memory then, MB", "daemon_memory_mb_200"),
];

const WAITS: [(&str, &str); 5] = [
    (
        "Until a new light program has its class, ms",
        "new_program_wait_ms_light",
    ),
    ("A new streaming one, ms", "new_program_wait_ms_streaming"),
    (
        "A new sensitive one with two threads, ms",
        "new_program_wait_ms_sensitive",
    ),
    (
        "Time in the true class, Debian's programs, %",
        "class_accuracy_pct",
    ),
    ("The same for stand-ins, %", "stand_in_class_accuracy_pct"),
];

impl Table {
    /// Each of the `rows` has the name of a figure, less the manager's.
    fn by_manager(
        corner: &'static str,
        rows: &[(&'static str, String)],
        managers: &[(&'static str, &str)],
    ) -> Self {
        let row = |(title, figure): &(&'static str, String)| {
            let names = managers
                .iter()
                .map(|(_, manager)| figure_of("", figure, manager));
            (*title, names.collect())
        };
        Self {
            header: iter::once(corner)
                .chain(managers.iter().map(|it| it.0))
                .collect(),
            rows: rows.iter().map(row).collect(),
        }
    }

    fn list(corner: &'static str, rows: &[(&'static str, &str)]) -> Self {
        Self {
            header: vec![corner, ""],
            rows: rows
                .iter()
                .map(|&(title, name)| (title, vec![name.into()]))
                .collect(),
        }
    }

    /// As Markdown. A row that was not measured is left out.
    pub fn render(&self, results: &Results) -> Result<String> {
        let mut rows = String::new();
        for (title, names) in &self.rows {
            let figures = Vec::from_iter(names.iter().map(|name| results.get(name)));
            if figures.iter().any(Option::is_some) {
                let cells =
                    Vec::from_iter(figures.into_iter().map(|it| it.map_or("-".into(), cell)));
                rows += &format!("| {title} | {} |\n", cells.join(" | "));
            }
        }
        ensure!(
            !rows.is_empty(),
            "the last benchmark has no figure for '{}'; run it with the default policies",
            self.header[0]
        );
        let rule = "|---".repeat(self.header.len());
        Ok(format!("| {} |\n{rule}|\n{rows}", self.header.join(" | ")))
    }
}

/// About three digits, with the margin rounded up.
fn cell(figure: &Figure) -> String {
    let size = figure.value.abs().max(figure.margin.unwrap_or(0.0));
    let decimals = match size {
        50.0.. => 0,
        2.0.. => 1,
        _ => 2,
    };
    let unit = 10f64.powi(decimals as i32);
    // Adding zero takes the sign from a negative one.
    let value = (figure.value * unit).round() / unit + 0.0;
    match figure.margin.map(|margin| (margin * unit).ceil() / unit) {
        Some(margin) => format!("{value:.decimals$} ±{margin:.decimals$}"),
        None => format!("{value:.decimals$}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_has_the_rows_that_were_measured_with_their_intervals() {
        let figures = vec![
            Figure::of_repeats("socket_settling_s", &[1.0, 2.0, 3.0]),
            Figure::new("socket_settling_s_refined", -0.001),
        ];
        let results = Results::new(String::new(), 3, figures);
        assert_eq!(
            named("settling").unwrap().render(&results).unwrap(),
            "| Seconds to settle | `lfoc+` | `refined` | Daemon |\n|---|---|---|---|\n\
             | Full socket | 2.0 ±2.5 | 0.00 | - |\n"
        );
        assert!(named("switch").unwrap().render(&results).is_err());
    }
}
