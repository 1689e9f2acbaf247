// SPDX-License-Identifier: GPL-2.0

//! What the blocks add up to.

use super::block::Block;
use crate::{
    live::{
        snapshot::{Label, Snapshot, Unit},
        unfairness::Unfairness,
    },
    output::{self, rounded},
};
use anyhow::{ensure, Result};
use lfocp_core::policy::Priority;
use lfocp_eval::{
    experiment::{Comparison, Pair, Sample, FEWEST_PAIRS},
    input::visible,
    model::Score,
    recording::Machine,
};
use serde::Serialize;
use std::{collections::BTreeMap, time::Duration};

/// An interval that has 1 in it, and whose ends are this factor apart, could hide a real gain.
const VAGUE: f64 = 1.2;
/// Speed-ups that differ by less than this factor between the halves of the blocks are alike.
const SETTLED: f64 = 1.05;
/// The most programs that a note names.
const MOST_NAMED: usize = 5;

#[derive(Default)]
pub struct Findings {
    /// The pairs in which the experiment lapsed, and the others.
    pub spoilt: usize,
    pairs: usize,
    programs: BTreeMap<Unit, Measured>,
    probe: Vec<Pair>,
    /// The end of the last block with partitioning.
    last_on: Option<Snapshot>,
}

/// What there is of a program that has been busy.
struct Measured {
    label: Label,
    priority: Priority,
    /// For each pair, its first halves and its second.
    pairs: Vec<[Pair; 2]>,
    /// The manager's estimates, at the ends of the blocks with partitioning.
    slowdowns: Vec<f64>,
}

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    machine: Machine,
    policy: String,
    seconds: f64,
    pairs: usize,
    programs: Vec<Program>,
    /// With partitioning, the manager's estimate. Without, that times each speed-up.
    unfairness_off: Option<f64>,
    unfairness_on: Option<f64>,
    /// As a part of the first.
    unfairness_change: Option<f64>,
    probe: Option<Probe>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Program {
    #[serde(flatten)]
    label: Label,
    speedup: f64,
    low: f64,
    high: f64,
    ipc_off: f64,
    ipc_on: f64,
    pairs: usize,
}

#[derive(Serialize)]
struct Probe {
    command: String,
    #[serde(flatten)]
    comparison: Comparison,
}

impl Findings {
    pub fn add(&mut self, off: Block, on: Block) {
        self.pairs += 1;
        let rows = off.end.programs.iter().chain(&on.end.programs);
        for row in rows.filter(|row| row.is_busy()) {
            self.programs.entry(row.unit()).or_insert_with(|| Measured {
                label: row.label(),
                priority: row.priority,
                pairs: Vec::new(),
                slowdowns: Vec::new(),
            });
        }
        for (unit, program) in &mut self.programs {
            if let Some((off, on)) = off.halves.get(unit).zip(on.halves.get(unit)) {
                program.pairs.push([0, 1].map(|half| Pair {
                    off: off[half],
                    on: on[half],
                }));
            }
        }
        for row in on.end.programs.iter().filter(|row| row.is_busy()) {
            if let Some(program) = self.programs.get_mut(&row.unit()) {
                program.slowdowns.extend(row.slowdown);
            }
        }
        let once = |amount: f64| Sample { amount, span: 1.0 };
        self.probe
            .extend(off.probe.zip(on.probe).map(|(off, on)| Pair {
                off: once(off),
                on: once(on),
            }));
        self.last_on = Some(on.end);
    }

    pub fn report(
        self,
        machine: Machine,
        policy: &str,
        probe: Option<&str>,
        duration: Duration,
    ) -> Result<Report> {
        ensure!(
            self.pairs >= FEWEST_PAIRS,
            "the run was too short: {} of its pairs of blocks were spoilt, as lfocpctl was held up or \
             the manager restarted; run it again, or for longer",
            self.spoilt
        );
        let compared = |program| Some((program, Measured::comparison(program)?));
        let mut programs = Vec::from_iter(self.programs.values().filter_map(compared));
        programs.sort_by(|(_, first), (_, second)| second.ratio.total_cmp(&first.ratio));

        let mut notes = self.notes(&programs);
        let (unfairness, caveat) = self.unfairness(&programs);
        notes.extend(caveat);
        let comparison = Comparison::of(self.probe.iter().copied());
        if probe.is_some() && comparison.is_none() {
            notes.push("The probe printed only zeros on one side, so it has no ratio.".to_owned());
        }
        Ok(Report {
            machine,
            policy: policy.to_owned(),
            seconds: rounded(duration.as_secs_f64()),
            pairs: self.pairs,
            programs: programs.iter().map(Program::new).collect(),
            unfairness_off: unfairness.map(|[off, _]| rounded(off)),
            unfairness_on: unfairness.map(|[_, on]| rounded(on)),
            unfairness_change: unfairness.map(|[off, on]| rounded(on / off - 1.0)),
            probe: probe.zip(comparison).map(|(command, comparison)| Probe {
                command: command.to_owned(),
                comparison,
            }),
            notes,
        })
    }

    /// Returns it without partitioning and with it, and what to say beside that or in its place.
    fn unfairness(
        &self,
        programs: &[(&Measured, Comparison)],
    ) -> (Option<[f64; 2]>, Option<String>) {
        if programs.len() < 2 {
            return (
                None,
                Some("No unfairness: it takes two programs.".to_owned()),
            );
        }
        let (mut off, mut on, mut priorities) = (Vec::new(), Vec::new(), Vec::new());
        for (program, comparison) in programs {
            // One with no estimate counts with the least that it can have.
            let count = program.slowdowns.len().max(1) as f64;
            let estimate = (program.slowdowns.iter().sum::<f64>() / count).max(1.0);
            // Noise would only ever widen the range. And none is faster than it would be alone.
            let speedup = if comparison.is_clear() {
                comparison.ratio
            } else {
                1.0
            };
            let slowdown = estimate.max(speedup.recip());
            on.push(slowdown);
            off.push(slowdown * speedup);
            priorities.push(program.priority);
        }
        let figures =
            [off, on].map(|slowdowns| Score::without_batch(&slowdowns, &priorities).unfairness);
        let coverage = self.last_on.as_ref().map(Unfairness::of);
        let (is_given, caveat) =
            coverage.map_or((false, None), |coverage| coverage.vet(figures[0]));
        (is_given.then_some(figures), caveat)
    }

    fn notes(&self, programs: &[(&Measured, Comparison)]) -> Vec<String> {
        let among = |is_meant: fn(&Measured, &Comparison) -> bool| {
            let meant = programs
                .iter()
                .filter(move |(program, comparison)| is_meant(program, comparison));
            meant.map(|(program, _)| program.label.clone())
        };
        let vague = among(|_, comparison| {
            !comparison.is_clear() && comparison.high / comparison.low > VAGUE
        });
        let brief = self
            .programs
            .values()
            .filter(|program| program.comparison().is_none());
        let last = self.last_on.iter().flat_map(|last| &last.programs);
        let notes = [
            list(vague).map(|names| format!(
                "The run was too short to tell for {names}. Four times as long halves an interval."
            )),
            list(among(|program, _| program.was_refilling())).map(|names| format!(
                "The blocks were too short for the cache to refill for {names}, so the change is understated. Run it for longer."
            )),
            list(brief.map(|program| program.label.clone())).map(|names| format!(
                "Too few blocks had {names}. For processes that come and go, set group_by=unit."
            )),
            list(last.filter(|row| row.awaits_class()).map(|row| row.label())).map(|names| format!(
                "The manager had not yet measured {names}, so it may gain more later."
            )),
            (self.spoilt > 0).then(|| format!(
                "{} pairs of blocks were left out, as lfocpctl was held up or the manager restarted.",
                self.spoilt
            )),
        ];
        notes.into_iter().flatten().collect()
    }
}

impl Measured {
    fn comparison(&self) -> Option<Comparison> {
        Comparison::of(self.pairs.iter().map(|[first, second]| Pair {
            off: first.off.and(second.off),
            on: first.on.and(second.on),
        }))
    }

    /// Tells whether its speed-up was still growing, up or down, while it was measured.
    fn was_refilling(&self) -> bool {
        let half = |half: usize| Comparison::of(self.pairs.iter().map(|halves| halves[half]));
        let Some((first, second)) = half(0).zip(half(1)) else {
            return false;
        };
        second.ratio > 1.0 && second.low > first.high.max(first.ratio * SETTLED)
            || second.ratio < 1.0 && second.high < first.low.min(first.ratio / SETTLED)
    }
}

impl Program {
    fn new((measured, comparison): &(&Measured, Comparison)) -> Self {
        Self {
            label: measured.label.clone(),
            speedup: rounded(comparison.ratio),
            low: rounded(comparison.low),
            high: rounded(comparison.high),
            ipc_off: rounded(comparison.off),
            ipc_on: rounded(comparison.on),
            pairs: comparison.pairs,
        }
    }
}

impl Report {
    pub fn text(&self) -> String {
        let row = |program: &Program| {
            let effect = match (program.low, program.high) {
                (low, _) if low > 1.0 => "faster",
                (_, high) if high < 1.0 => "slower",
                _ => "-",
            };
            [
                program.label.pid.to_string(),
                format!("{:.3}", program.speedup),
                format!("{:.3} to {:.3}", program.low, program.high),
                effect.to_owned(),
                program.label.name().to_owned(),
            ]
        };
        let Self {
            policy,
            pairs,
            seconds,
            ..
        } = self;
        let mut text = format!(
            "{policy} against no partitioning, in {pairs} pairs of blocks over {seconds:.0} s\n"
        );
        if self.programs.is_empty() {
            text += "No program was busy for long enough.\n";
        } else {
            let header = ["PID", "SPEEDUP", "95% INTERVAL", "EFFECT", "COMMAND"];
            text += &output::table(header, 0..3, self.programs.iter().map(row));
        }
        text += "\n";
        if let Some(Probe {
            command,
            comparison,
        }) = &self.probe
        {
            let Comparison {
                off,
                on,
                ratio,
                low,
                high,
                ..
            } = comparison;
            let (command, off, on) = (visible(command), rounded(*off), rounded(*on));
            text += &format!(
                "The probe `{command}` went from {off} to {on}: {ratio:.3} times ({low:.3} to {high:.3}).\n"
            );
        }
        if let Some((off, on)) = self.unfairness_off.zip(self.unfairness_on) {
            let change = 100.0 * (on / off - 1.0);
            text += &format!("The unfairness changed by {change:+.0}%: from {off:.2} to {on:.2}, by the manager's estimate of the second.\n");
        }
        text.extend(self.notes.iter().map(|note| format!("{note}\n")));
        text
    }
}

/// Names the first few, if there are any.
fn list(mut names: impl Iterator<Item = Label>) -> Option<String> {
    let first = Vec::from_iter(
        names
            .by_ref()
            .take(MOST_NAMED)
            .map(|label| label.to_string()),
    );
    match (first.len(), names.count()) {
        (0, _) => None,
        (_, 0) => Some(first.join(", ")),
        (_, more) => Some(format!("{} and {more} more", first.join(", "))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The report on `postgres`, at these speeds with partitioning in each pair's two halves.
    fn report(speeds: &[[f64; 2]], spoilt: usize) -> Result<Report> {
        let block = |speeds: [f64; 2]| {
            let end = Snapshot::sample_with_unfairness();
            let halves = end.programs.iter().map(|row| {
                let own = if row.pid == 310 { speeds } else { [1.0; 2] };
                (row.unit(), own.map(|amount| Sample { amount, span: 1.0 }))
            });
            Block {
                halves: halves.collect(),
                probe: None,
                end,
            }
        };
        let mut findings = Findings {
            spoilt,
            ..Findings::default()
        };
        speeds
            .iter()
            .for_each(|&on| findings.add(block([1.0; 2]), block(on)));
        findings.report(Machine::default(), "lfoc+", None, Duration::from_secs(9))
    }

    fn notes(speeds: &[[f64; 2]]) -> String {
        report(speeds, 0).unwrap().notes.join("\n")
    }

    #[test]
    fn a_speed_up_makes_the_unfairness_without_partitioning_that_much_higher() {
        let report = report(&[[2.0; 2]; 6], 0).unwrap();
        assert_eq!(
            (report.programs[0].label.pid, report.programs[0].speedup),
            (310, 2.0)
        );
        assert_eq!(
            (report.unfairness_off, report.unfairness_on),
            (Some(2.068), Some(1.034))
        );
        assert!(report.text().contains("changed by -50%") && !report.text().contains("too short"));
    }

    #[test]
    fn a_run_that_is_too_short_for_the_noise_or_for_the_cache_says_so() {
        let noisy = [0.6, 1.5, 0.8, 1.4, 1.0, 1.2].map(|speed| [speed; 2]);
        assert!(notes(&noisy).contains("too short to tell for postgres (310)."));
        assert!(notes(&[[1.3, 1.8]; 6])
            .contains("too short for the cache to refill for postgres (310),"));
        assert!(!notes(&[[1.8, 1.82]; 6]).contains("too short"));
        let refusal = report(&[[2.0; 2]; 4], 3).err().unwrap().to_string();
        assert!(
            refusal.starts_with("the run was too short: 3 of"),
            "{refusal}"
        );
    }
}
