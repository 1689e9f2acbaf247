// SPDX-License-Identifier: GPL-2.0

//! A survey's result, with its verdict.

use super::memory::Latency;
use crate::{
    event::cell,
    live::{
        saturation::Saturation,
        snapshot::{as_text, Label},
    },
    output,
};
use lfocp_core::policy::Priority;
use lfocp_eval::recording::Machine;
use serde::Serialize;

/// A slowdown, or a gain, that is worth an operator's while.
const NOTABLE: f64 = 1.05;
/// Memory adds this to its latency at about 80% of its peak, and ever more steeply after.
pub const MEMORY_BOUND: f64 = 1.3;
/// The most aggressors in a row of the table.
const MOST_NAMED: usize = 3;

#[derive(Default, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub machine: Machine,
    /// When it ended, in seconds since 1970.
    pub time: f64,
    pub seconds: f64,
    pub policy: String,
    /// Whether that was partitioning already.
    pub at_work: bool,
    pub unfairness: Option<f64>,
    pub predicted_unfairness: Option<f64>,
    /// The slowest first.
    pub programs: Vec<Program>,
    pub memory: Vec<Latency>,
    pub saturated: Vec<Saturation>,
    pub notes: Vec<String>,
    pub verdict: String,
}

#[derive(Serialize)]
pub struct Program {
    #[serde(flatten)]
    pub label: Label,
    pub llcs: Vec<u32>,
    pub class: String,
    #[serde(serialize_with = "as_text")]
    pub priority: Priority,
    pub slowdown: Option<f64>,
    /// The factor in both slowdowns that comes of busy memory, at most.
    pub memory_slowdown: f64,
    pub predicted_slowdown: Option<f64>,
    pub harmed_by: Vec<Aggressor>,
}

#[derive(Serialize)]
pub struct Aggressor {
    #[serde(flatten)]
    pub label: Label,
    pub share: f64,
}

pub const HEADER: [&str; 7] = [
    "PID",
    "CLASS",
    "SLOWDOWN",
    "MEMORY",
    "PREDICTED",
    "COMMAND",
    "HARMED BY",
];
pub const NUMERIC: [usize; 4] = [0, 2, 3, 4];

impl Program {
    pub fn cells(&self) -> [String; HEADER.len()] {
        let named = self.harmed_by.iter().take(MOST_NAMED);
        let mut aggressors = Vec::from_iter(
            named.map(|Aggressor { label, share }| format!("{label} {:.0}%", 100.0 * share)),
        );
        if self.harmed_by.len() > MOST_NAMED {
            aggressors.push(format!("{} more", self.harmed_by.len() - MOST_NAMED));
        }
        [
            self.label.pid.to_string(),
            self.class.clone(),
            decimal(self.slowdown),
            decimal(Some(self.memory_slowdown)),
            decimal(self.predicted_slowdown),
            self.label.name().to_owned(),
            cell(Some(aggressors.join(", ")).filter(|text| !text.is_empty())),
        ]
    }

    fn gain(&self) -> Option<f64> {
        Some(self.slowdown? / self.predicted_slowdown?)
    }
}

impl Report {
    /// Gives the verdict. It `has_gaps` if busy programs that may matter were not measured.
    pub fn judge(&mut self, has_gaps: bool) {
        let memory = "the trouble is memory bandwidth, which dividing the cache does not share out";
        let is_memory_bound = self
            .counted()
            .any(|program| program.memory_slowdown >= MEMORY_BOUND);
        let (from, to) = (decimal(self.unfairness), decimal(self.predicted_unfairness));
        let worst = self
            .counted()
            .next()
            .filter(|program| program.slowdown >= Some(NOTABLE));

        self.verdict = if let Some(program) = self.gainer() {
            let name = &program.label;
            let (now, then) = (
                decimal(program.slowdown),
                decimal(program.predicted_slowdown),
            );
            let mut text = format!(
                "lfocp would help: it would cut the slowdown of {name} from {now} to {then}"
            );
            if self.unfairness.is_some() {
                text += &format!(", and the unfairness from {from} to {to}");
            }
            if is_memory_bound {
                text += &format!(", but the rest of {memory}");
            }
            text + "."
        } else if is_memory_bound {
            format!("Partitions would not help: {memory}.")
        } else if self.at_work {
            "lfocp is at work already, so `lfocpctl evaluate` is what tells its gain.".to_owned()
        } else if has_gaps {
            "It cannot be told yet, as some busy programs were not measured: survey for longer, and see \
             `lfocpctl status`."
                .to_owned()
        } else if let Some(program) = worst {
            let (name, slowdown) = (&program.label, decimal(program.slowdown));
            format!(
                "There is nothing to gain here: {name} has a slowdown of {slowdown}, but no division of the \
                 cache is fairer."
            )
        } else {
            "There is nothing to gain here: no program is slowed by 5% or more.".to_owned()
        };
    }

    /// The programs whose slowdowns matter.
    fn counted(&self) -> impl Iterator<Item = &Program> {
        self.programs
            .iter()
            .filter(|program| program.priority != Priority::Batch)
    }

    /// The program that would gain most, if the plan is worth having.
    fn gainer(&self) -> Option<&Program> {
        let gain = |program: &&Program| program.gain().unwrap_or(0.0);
        let best = self
            .counted()
            .max_by(|first, second| gain(first).total_cmp(&gain(second)))?;
        let unfairness = self.unfairness.zip(self.predicted_unfairness);
        // An operator who has set priorities has asked for some unfairness.
        let is_fairer = unfairness.is_none_or(|(now, then)| now / then >= NOTABLE)
            || best.priority != Priority::NORMAL;
        (gain(&best) >= NOTABLE && is_fairer).then_some(best)
    }

    /// The lines between the table and the verdict.
    pub fn summary(&self) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some(now) = self.unfairness {
            let (policy, then) = (&self.policy, decimal(self.predicted_unfairness));
            lines.push(if self.at_work {
                format!("The unfairness is {now:.2} under {policy}.")
            } else {
                format!("The unfairness is {now:.2}, and would be {then} under {policy}.")
            });
        }
        let most = self.memory.iter().map(Latency::ratio).reduce(f64::max);
        if let Some(most) = most.filter(|_| self.saturated.is_empty()) {
            lines.push(format!(
                "A read from memory takes {most:.2} times as long as when memory is idle."
            ));
        }
        lines.extend(self.saturated.iter().map(Saturation::to_string));
        lines.extend(self.notes.iter().cloned());
        lines
    }

    pub fn text(&self) -> String {
        let mut text = if self.programs.is_empty() {
            "No program is busy.\n".to_owned()
        } else {
            output::table(HEADER, NUMERIC, self.programs.iter().map(Program::cells))
        };
        text += "\n";
        text.extend(self.summary().iter().map(|line| format!("{line}\n")));
        text + &self.verdict + "\n"
    }
}

fn decimal(value: Option<f64>) -> String {
    cell(value.map(|value| format!("{value:.2}")))
}
