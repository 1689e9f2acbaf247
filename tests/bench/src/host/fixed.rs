// SPDX-License-Identifier: GPL-2.0

//! Finds each case's best fixed partition, by running candidates under resctrl.
//!
//! A plan from profiles can be far out for a program that gets less than a way. So the best
//! candidate is then changed, a step at a time, in favour of its slowest program.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use lfocp_eval::Allocation;

use super::fairness::{self, Outcome};
use super::parts::Part;
use super::Pool;
use crate::figure::{mean, median, Figure};
use crate::job::Manager;

/// What was tried on each case, with no partitioning among it.
pub struct Search<'a> {
    part: &'a Part,
    tried: Vec<Vec<Outcome>>,
}

impl<'a> Search<'a> {
    /// The `seed` should be no repeat's, or the winner would keep the luck that made it win.
    pub fn run(pool: &Pool, part: &'a Part, seed: u64) -> Result<Self> {
        let mut managers = Vec::from_iter(part.cases.iter().map(|case| {
            let candidates = case.partitions.iter().cloned().map(Manager::Fixed);
            Vec::from_iter(
                [Manager::None, case.koordinator()]
                    .into_iter()
                    .chain(candidates),
            )
        }));
        let mut tried = Vec::new();
        for step in 0..=part.search_steps {
            for (managers, tried) in managers.iter_mut().zip(&tried) {
                managers.extend(next_candidate(Vec::as_slice(tried)));
            }
            let title = format!("{} in fixed partitions, round {}", part.title, step + 1);
            tried = fairness::run(pool, &title, &part.cases, &managers, &[seed])?.remove(0);
        }
        Ok(Self { part, tried })
    }

    /// The fairest for each case.
    pub fn best(&self) -> Vec<Manager> {
        let best = self.tried.iter().filter_map(|tried| fairest(tried.iter()));
        best.map(|outcome| outcome.manager.clone()).collect()
    }

    /// How far the slowdowns that `lfocpctl plan` predicts are from those measured under its masks.
    pub fn plan_errors(&self) -> Result<Vec<Figure>> {
        let mut figures = Vec::new();
        let plans = self
            .part
            .cases
            .iter()
            .take(1)
            .flat_map(|case| &case.predictions);
        for (index, plan) in plans.enumerate() {
            let mut errors = Vec::new();
            for (case, tried) in self.part.cases.iter().zip(&self.tried) {
                let prediction = &case.predictions[index];
                let outcome = tried.iter().find(|it| it.manager == prediction.manager);
                let measured = &outcome.context("a plan was not run")?.slowdowns;
                errors.extend(
                    prediction
                        .slowdowns
                        .iter()
                        .zip(measured)
                        .map(|(a, b)| (a - b).abs()),
                );
            }
            let name =
                |statistic| format!("{}plan_error_{statistic}_{}", self.part.prefix, plan.policy);
            figures.extend([
                Figure::new(name("median"), median(errors.iter().copied())),
                Figure::new(name("mean"), mean(errors.iter().copied())),
                Figure::new(name("worst"), errors.into_iter().fold(0.0, f64::max)),
            ]);
        }
        Ok(figures)
    }
}

fn fairest<'a>(outcomes: impl Iterator<Item = &'a Outcome>) -> Option<&'a Outcome> {
    outcomes.min_by(|a, b| a.score().unfairness.total_cmp(&b.score().unfairness))
}

fn next_candidate(tried: &[Outcome]) -> Option<Manager> {
    // The first two, no partitioning and Koordinator's, have masks that overlap.
    let best = fairest(tried.iter().skip(2))?;
    let Manager::Fixed(masks) = &best.manager else {
        return None;
    };
    let mut candidates = changes(masks, &best.slowdowns)
        .into_iter()
        .map(Manager::Fixed);
    candidates.find(|candidate| tried.iter().all(|it| it.manager != *candidate))
}

/// Changes to disjoint `masks` that may help the slowest program, the likeliest first.
///
/// The other partitions are asked in order of how well they do. Each may take the program in, or
/// give the program's partition a way.
fn changes(masks: &[u32], slowdowns: &[f64]) -> Vec<Vec<u32>> {
    let mut slowest_first = Vec::from_iter(0..masks.len());
    slowest_first.sort_by(|&a, &b| slowdowns[b].total_cmp(&slowdowns[a]));
    let mut partitions = Vec::new();
    for &program in &slowest_first {
        if !partitions.contains(&masks[program]) {
            partitions.push(masks[program]);
        }
    }
    let (victim, own) = (slowest_first[0], partitions[0]);
    let has_company = masks.iter().filter(|&&mask| mask == own).count() > 1;
    let others = partitions[1..]
        .iter()
        .rev()
        .filter(|mask| mask.count_ones() > 1);

    let mut changes = Vec::new();
    for &other in others {
        let mut moved = masks.to_vec();
        moved[victim] = other;
        // A partition that is left empty gives its ways to the one that took the program.
        let freed = if has_company {
            0
        } else {
            own.count_ones() as i32
        };
        let mut both = [
            lay_out(masks, &[(own, 1), (other, -1)]),
            lay_out(&moved, &[(other, freed)]),
        ];
        if has_company && own.count_ones() == 1 {
            both.reverse();
        }
        changes.extend(both);
    }
    changes
}

/// Lays the partitions out afresh, after changing the ways of some.
fn lay_out(masks: &[u32], growth: &[(u32, i32)]) -> Vec<u32> {
    let mut partitions = BTreeMap::<u32, Vec<usize>>::new();
    for (program, &mask) in masks.iter().enumerate() {
        partitions.entry(mask).or_default().push(program);
    }
    let sized = partitions.into_iter().map(|(mask, members)| {
        let change = growth.iter().find(|it| it.0 == mask).map_or(0, |it| it.1);
        (members, mask.count_ones().saturating_add_signed(change))
    });
    let masks = Allocation::from_partitions(sized).program_masks();
    masks.into_iter().map(|mask| mask.bits()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_crowded_in_one_way_first_moves_to_the_best_off_partition() {
        let changes = changes(&[0x1, 0x1, 0x1e, 0x7e0], &[1.0, 1.4, 1.1, 1.2]);
        assert_eq!(changes[0], [0x1, 0x1e, 0x1e, 0x7e0]);
        assert_eq!(changes[1], [0x3, 0x3, 0x1c, 0x7e0]);
        assert_eq!(changes.len(), 4);
    }

    #[test]
    fn a_program_alone_first_gains_a_way_and_then_merges() {
        let changes = changes(&[0x1, 0x1e, 0x7e0], &[1.0, 1.4, 1.1]);
        assert_eq!(changes, [[0x1, 0x3e, 0x7c0], [0x1, 0x7fe, 0x7fe]]);
    }
}
