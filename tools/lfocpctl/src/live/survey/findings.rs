// SPDX-License-Identifier: GPL-2.0

//! Gathers a survey's readings, and works out each program's figures from them.

use super::{
    memory::Latency,
    report::{Aggressor, Program, Report, MEMORY_BOUND},
};
use crate::{
    live::{
        blame,
        saturation::Saturation,
        snapshot::{self, Snapshot, Unit},
        unfairness::Unfairness,
    },
    output::rounded,
};
use anyhow::Result;
use lfocp_eval::{model::Score, recording::Machine};
use std::{collections::BTreeMap, time::Duration};

pub struct Findings {
    start: Snapshot,
    /// The last, in which each program has its last slowdown and its last ways outside a sweep.
    now: Option<Snapshot>,
}

/// A program's figures on one L3.
struct Part<'a> {
    row: &'a snapshot::Program,
    /// The cycles that it ran there.
    weight: f64,
    cache: Option<f64>,
    predicted: Option<f64>,
    memory: f64,
}

impl Findings {
    pub fn new(start: Snapshot) -> Self {
        Self { start, now: None }
    }

    pub fn now(&self) -> &Snapshot {
        self.now.as_ref().unwrap_or(&self.start)
    }

    pub fn add(&mut self, mut next: Snapshot) {
        let before = BTreeMap::from_iter(self.now().programs.iter().map(|row| (row.key(), row)));
        let sampling = Vec::from_iter(
            next.llcs
                .iter()
                .filter(|llc| llc.is_sampling())
                .map(|llc| llc.id),
        );
        for row in &mut next.programs {
            let Some(before) = before.get(&row.key()) else {
                continue;
            };
            // One that has changed has none until its next sweep.
            if row.slowdown.is_none() {
                let memory = row.memory_slowdown.unwrap_or(1.0);
                row.slowdown = before.cache_slowdown().map(|cache| cache * memory);
            }
            row.predicted_slowdown = row.predicted_slowdown.or(before.predicted_slowdown);
            if sampling.contains(&row.llc) {
                row.mask = before.mask;
            }
        }
        self.now = Some(next);
    }

    /// If the `policy` is at work already, it has no other slowdowns to predict.
    pub fn report(
        &self,
        machine: Machine,
        (policy, is_at_work): (String, bool),
        latencies: Result<Vec<Latency>>,
        duration: Duration,
    ) -> Report {
        let (now, mut notes) = (self.now(), Vec::new());
        let latencies = latencies.unwrap_or_else(|reason| {
            notes.push(format!(
                "MEMORY is only the manager's estimate, as idle memory was not timed: {reason:#}."
            ));
            Vec::new()
        });
        let mut units = BTreeMap::<Unit, Vec<Part<'_>>>::new();
        for row in now
            .programs
            .iter()
            .filter(|row| row.is_busy() && row.ipc.is_some())
        {
            let latency = latencies.iter().find(|latency| latency.llc == row.llc);
            // The misses that the cache could save it are in its other slowdown.
            let mpkc = row
                .curve
                .last()
                .map(|point| point.mpkc)
                .into_iter()
                .chain(row.mpkc);
            let mpkc = mpkc.fold(f64::INFINITY, f64::min);
            // Only the manager knows what a limit costs.
            let timed = latency
                .filter(|_| row.limit.is_none())
                .map(|it| it.slowdown(mpkc));
            units.entry(row.unit()).or_default().push(Part {
                row,
                weight: row.run_since(&self.start).span.max(1.0),
                cache: row.cache_slowdown(),
                predicted: row
                    .predicted_slowdown
                    .or(row.cache_slowdown().filter(|_| is_at_work)),
                memory: timed.or(row.memory_slowdown).unwrap_or(1.0),
            });
        }
        let mut programs = Vec::from_iter(units.values().map(|parts| program(parts, now)));
        programs.sort_by(|first, second| {
            let rank = |program: &Program| program.slowdown.unwrap_or(0.0);
            rank(second).total_cmp(&rank(first))
        });

        let unfairness = |slowdown: fn(&Program) -> Option<f64>| {
            let known = programs
                .iter()
                .filter_map(|program| Some((slowdown(program)?, program.priority)));
            let (slowdowns, priorities): (Vec<_>, Vec<_>) = known.unzip();
            (slowdowns.len() > 1)
                .then(|| rounded(Score::without_batch(&slowdowns, &priorities).unfairness))
        };
        let (coverage, present) = (Unfairness::of(now), unfairness(|program| program.slowdown));
        let (is_given, caveat) = coverage.vet(present.unwrap_or(1.0));
        // One program by itself has no unfairness, and is no gap in what is known.
        let is_alone =
            coverage.busy_programs < 2 && now.out_of_reach() == 0 && !now.is_out_of_room();
        let caveat = caveat.filter(|_| !is_alone);
        let has_gaps = caveat.is_some();
        notes.extend(caveat);
        let saturation = |llc: &snapshot::Llc| {
            let timed = latencies.iter().find(|latency| latency.llc == llc.id);
            match timed
                .map(Latency::ratio)
                .filter(|&ratio| ratio >= MEMORY_BOUND)
            {
                Some(ratio) if llc.why_limit.as_deref() != Some("fairer") => {
                    Some(Saturation::with_latency(now, llc, ratio))
                }
                _ => Saturation::of(now, llc),
            }
        };
        let mut report = Report {
            saturated: now.llcs.iter().filter_map(saturation).collect(),
            machine,
            time: now.time,
            seconds: duration.as_secs_f64(),
            policy,
            at_work: is_at_work,
            unfairness: present.filter(|_| is_given),
            predicted_unfairness: unfairness(|program| program.predicted_slowdown)
                .filter(|_| is_given),
            programs,
            memory: latencies,
            notes,
            ..Report::default()
        };
        report.judge(has_gaps);
        report
    }
}

/// Joins a program's `parts`, of which there is at least one.
fn program(parts: &[Part<'_>], now: &Snapshot) -> Program {
    // Its time over the time that the same work would take alone.
    let overall = |slowdown: fn(&Part<'_>) -> Option<f64>| {
        let known = || {
            parts
                .iter()
                .filter_map(|part| Some((part.weight, slowdown(part)?)))
        };
        let alone: f64 = known().map(|(weight, slowdown)| weight / slowdown).sum();
        (alone > 0.0).then(|| rounded(known().map(|(weight, _)| weight).sum::<f64>() / alone))
    };
    Program {
        label: parts[0].row.label(),
        llcs: parts.iter().map(|part| part.row.llc).collect(),
        class: parts
            .iter()
            .max_by(|first, second| first.weight.total_cmp(&second.weight))
            .map(|part| part.row.class.clone())
            .unwrap_or_default(),
        priority: parts[0].row.priority,
        slowdown: overall(|part| Some(part.cache? * part.memory)),
        memory_slowdown: overall(|part| Some(part.memory)).unwrap_or(1.0),
        predicted_slowdown: overall(|part| Some(part.predicted? * part.memory)),
        harmed_by: aggressors(parts, now),
    }
}

fn aggressors(parts: &[Part<'_>], now: &Snapshot) -> Vec<Aggressor> {
    let shares = blame::shares(parts.iter().map(|part| (part.row, part.weight)), now);
    let aggressor = |(row, share): (&snapshot::Program, f64)| Aggressor {
        label: row.label(),
        share,
    };
    shares.into_iter().map(aggressor).collect()
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use lfocp_core::policy::WayMask;

    /// The report on the sample under `monitor`, once `edit` has changed that.
    pub fn report_with(latencies: Vec<Latency>, edit: impl Fn(&mut snapshot::Program)) -> Report {
        let (mut start, mut now) = (Snapshot::sample(), Snapshot::sample_with_unfairness());
        start.programs.clear();
        for row in &mut now.programs {
            row.mask.0 = WayMask::new(0x7ff);
            row.slowdown = Some(if row.pid == 310 { 2.0 } else { 1.0 });
            row.predicted_slowdown = Some(if row.pid == 310 { 1.1 } else { 1.0 });
            edit(row);
        }
        let mut findings = Findings::new(start);
        findings.add(now);
        findings.report(
            Machine::default(),
            ("lfoc+".into(), false),
            Ok(latencies),
            Duration::from_secs(30),
        )
    }

    #[test]
    fn the_worst_off_comes_first_and_so_does_its_worst_aggressor_on_that_l3() {
        let report = report_with(Vec::new(), |_| ());
        assert_eq!(
            (report.unfairness, report.predicted_unfairness),
            (Some(2.0), Some(1.1))
        );
        let victim = &report.programs[0];
        let blamed = Vec::from_iter(
            victim
                .harmed_by
                .iter()
                .map(|other| (other.label.pid, other.share)),
        );
        assert_eq!(
            (victim.label.pid, blamed),
            (310, vec![(320, 0.885461), (350, 0.114253)])
        );
        assert!(report.programs[1..]
            .iter()
            .all(|other| other.harmed_by.is_empty()));
        assert_eq!(
            report.verdict,
            "lfocp would help: it would cut the slowdown of postgres (310) from 2.00 to 1.10, and the \
             unfairness from 2.00 to 1.10."
        );
    }

    #[test]
    fn a_program_on_two_l3s_counts_by_the_time_that_it_runs_on_each() {
        let report = report_with(Vec::new(), |row| {
            if (row.pid, row.llc) == (310, 2) {
                (row.status, row.slowdown, row.cycles) =
                    ("classified".into(), Some(1.0), Some(8_000_000_000));
            }
        });
        assert_eq!(
            (report.programs[0].slowdown, &report.programs[0].llcs[..]),
            (Some(1.5), &[0, 2][..])
        );
    }

    #[test]
    fn the_verdict_tells_no_gain_from_busy_memory_and_from_not_knowing() {
        let unharmed = |row: &mut snapshot::Program| {
            (row.slowdown, row.predicted_slowdown) = (Some(1.0), Some(1.0))
        };
        let verdict =
            |latencies, edit: fn(&mut snapshot::Program)| report_with(latencies, edit).verdict;
        let saturated = || {
            vec![Latency {
                llc: 0,
                idle_cycles: 200.0,
                loaded_cycles: 400.0,
            }]
        };

        assert!(
            verdict(Vec::new(), unharmed).starts_with("There is nothing to gain here: no program")
        );
        let stuck = verdict(Vec::new(), |row| row.predicted_slowdown = row.slowdown);
        assert!(
            stuck.starts_with("There is nothing to gain here: postgres"),
            "{stuck}"
        );
        assert!(verdict(saturated(), unharmed).contains("the trouble is memory bandwidth"));
        let text = report_with(saturated(), unharmed).text();
        assert!(
            text.contains("heaviest users: backup (320)") && text.contains("bandwidth=on"),
            "{text}"
        );
        let both = verdict(saturated(), |row| {
            row.slowdown = row.slowdown.map(|known| known * known)
        });
        assert!(
            both.starts_with("lfocp would help") && both.contains("memory bandwidth"),
            "{both}"
        );

        let blind = report_with(Vec::new(), |row| {
            (row.slowdown, row.mpkc) = (Some(1.0).filter(|_| row.pid != 310), Some(9.0));
        });
        assert!(
            blind.unfairness.is_none() && blind.verdict.starts_with("It cannot be told"),
            "{}",
            blind.verdict
        );
    }
}
