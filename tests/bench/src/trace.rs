// SPDX-License-Identifier: GPL-2.0

//! A program's progress over a run, and the comparison of two runs over the same work.

use serde::{Deserialize, Serialize};

use crate::class::{Class, Point};

/// Totals since the program started, over all its CPUs.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub struct Totals {
    pub seconds: f64,
    /// Instructions in user mode: the measure of work done.
    pub work: f64,
    pub instructions: f64,
    pub cycles: f64,
    pub references: f64,
    pub misses: f64,
    pub stall_cycles: f64,
    pub memory_stall_cycles: f64,
    pub bandwidth_stall_cycles: f64,
}

impl Totals {
    fn combine(&self, other: &Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            seconds: f(self.seconds, other.seconds),
            work: f(self.work, other.work),
            instructions: f(self.instructions, other.instructions),
            cycles: f(self.cycles, other.cycles),
            references: f(self.references, other.references),
            misses: f(self.misses, other.misses),
            stall_cycles: f(self.stall_cycles, other.stall_cycles),
            memory_stall_cycles: f(self.memory_stall_cycles, other.memory_stall_cycles),
            bandwidth_stall_cycles: f(self.bandwidth_stall_cycles, other.bandwidth_stall_cycles),
        }
    }

    pub fn since(&self, earlier: &Self) -> Self {
        self.combine(earlier, |now, then| now - then)
    }

    pub fn point(&self) -> Point {
        Point {
            ipc: self.instructions / self.cycles,
            mpkc: 1000.0 * self.misses / self.cycles,
        }
    }

    /// The part of the cycles that idle memory would have saved.
    pub fn bandwidth_share(&self) -> f64 {
        self.bandwidth_stall_cycles / self.cycles
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
pub struct Sample {
    pub totals: Totals,
    /// The bytes of the L3 that its CPUs filled.
    pub occupancy: u64,
    /// The mask in force on its first CPU.
    pub mask: u32,
    /// The class that the module gives it, if any.
    pub class: Option<Class>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Trace {
    /// In order of time. The first is of the program's start.
    pub samples: Vec<Sample>,
    /// The sample at which the steady state begins.
    pub steady_from: usize,
}

impl Default for Trace {
    fn default() -> Self {
        Self {
            samples: vec![Sample::default()],
            steady_from: 0,
        }
    }
}

impl Trace {
    pub fn last(&self) -> &Sample {
        &self.samples[self.samples.len() - 1]
    }

    pub fn steady_state(&self) -> Totals {
        self.last()
            .totals
            .since(&self.samples[self.steady_from].totals)
    }

    /// Drops the samples that say nothing new of a steady program. The guest's output is slow.
    pub fn thinned(&self) -> Self {
        let class = |index: usize| self.samples.get(index).map(|sample| sample.class);
        let mut thin = Self {
            samples: Vec::new(),
            steady_from: 0,
        };
        for (index, &sample) in self.samples.iter().enumerate() {
            if index == self.steady_from {
                thin.steady_from = thin.samples.len();
            } else if index > 0
                && class(index - 1) == class(index)
                && class(index) == class(index + 1)
            {
                continue;
            }
            thin.samples.push(sample);
        }
        thin
    }

    /// The totals after this much work, between samples; `None` beyond the last.
    fn at(&self, work: f64) -> Option<Totals> {
        let pair = self
            .samples
            .windows(2)
            .find(|pair| pair[1].totals.work >= work)?;
        let (from, to) = (&pair[0].totals, &pair[1].totals);
        let share = (work - from.work) / (to.work - from.work).max(f64::MIN_POSITIVE);
        Some(from.combine(to, |from, to| from + share * (to - from)))
    }

    /// What it took to get from one amount of work to another.
    pub fn between(&self, from_work: f64, to_work: f64) -> Option<Totals> {
        Some(self.at(to_work)?.since(&self.at(from_work)?))
    }

    /// How many times longer than `alone` it took over the work of its steady state.
    pub fn slowdown(&self, alone: &Self) -> Option<f64> {
        let (steady, end) = (self.steady_state(), self.last().totals.work);
        Some(steady.seconds / alone.between(end - steady.work, end)?.seconds)
    }
}

/// The paper's two measures of a mix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    /// The highest slowdown over the lowest.
    pub unfairness: f64,
    /// System throughput: the sum of the programs' speeds, each relative to running alone.
    pub stp: f64,
}

impl Score {
    pub fn of(slowdowns: &[f64]) -> Self {
        let highest = slowdowns.iter().copied().fold(f64::MIN, f64::max);
        let lowest = slowdowns.iter().copied().fold(f64::MAX, f64::min);
        Self {
            unfairness: highest / lowest,
            stp: slowdowns.iter().map(|s| s.recip()).sum(),
        }
    }

    pub fn unfairness_reduction_pct(self, baseline: Self) -> f64 {
        100.0 * (1.0 - self.unfairness / baseline.unfairness)
    }

    pub fn stp_change_pct(self, baseline: Self) -> f64 {
        100.0 * (self.stp / baseline.stp - 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One sample a second, with the steady state from the second on.
    fn trace(work: &[f64]) -> Trace {
        let sample = |(&work, second): (&f64, u8)| Sample {
            totals: Totals {
                seconds: second.into(),
                work,
                ..Totals::default()
            },
            ..Sample::default()
        };
        Trace {
            samples: work.iter().zip(0..).map(sample).collect(),
            steady_from: 1,
        }
    }

    #[test]
    fn slowdown_compares_the_same_work_not_the_same_time() {
        // A slow phase, then a fast one. In company the program is half as fast in both.
        let alone = trace(&[0.0, 10.0, 110.0, 210.0]);
        let in_company = trace(&[0.0, 5.0, 10.0, 60.0]);
        assert_eq!(in_company.slowdown(&alone), Some(2.0));
    }

    #[test]
    fn thinning_keeps_the_steady_state_and_both_sides_of_a_new_class() {
        let mut whole = trace(&[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        whole.steady_from = 2;
        whole.samples[5..]
            .iter_mut()
            .for_each(|it| it.class = Some(Class::Light));
        let thin = whole.thinned();
        let kept = Vec::from_iter(thin.samples.iter().map(|it| it.totals.work));
        assert_eq!(kept, [0.0, 2.0, 4.0, 5.0, 7.0]);
        assert_eq!(thin.steady_state().work, whole.steady_state().work);
    }

    #[test]
    fn a_reference_that_is_too_short_gives_no_slowdown() {
        assert_eq!(
            trace(&[0.0, 5.0, 20.0]).slowdown(&trace(&[0.0, 10.0])),
            None
        );
    }

    #[test]
    fn scores_follow_the_papers_definitions() {
        let (before, after) = (Score::of(&[1.0, 4.0]), Score::of(&[2.0, 4.0]));
        assert_eq!(
            before,
            Score {
                unfairness: 4.0,
                stp: 1.25
            }
        );
        assert_eq!(after.unfairness_reduction_pct(before), 50.0);
        assert_eq!(after.stp_change_pct(before), -40.0);
    }
}
