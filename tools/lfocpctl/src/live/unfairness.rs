// SPDX-License-Identifier: GPL-2.0

//! The unfairness by the manager's estimates, and how many programs that speaks for.
//!
//! A program with no estimate can only widen the range of slowdowns, so leaving it out flatters the
//! figure. Its misses bound by how much, and there is a figure only if that is little.

use super::snapshot::{Program, Snapshot};
use lfocp_core::policy::Priority;
use lfocp_eval::model::Score;
use serde::Serialize;
use std::fmt;

/// The most cycles that a miss is taken to cost: a wait for busy memory, with nothing overlapped.
const DEAREST_MISS: f64 = 400.0;
/// The most by which the programs that are left out may be able to raise a figure.
const TOLERANCE: f64 = 1.1;
/// A figure from this on reassures nobody, so it is of use even if it may be too low.
const PLAINLY_UNFAIR: f64 = 1.2;

#[derive(Debug, Serialize)]
pub struct Unfairness {
    /// The highest slowdown over the lowest.
    pub ratio: Option<f64>,
    /// The same, with each program's extra time multiplied by its weight.
    pub weighted_ratio: Option<f64>,
    /// The busy programs that have a slowdown.
    pub covered_programs: usize,
    /// Batch programs apart.
    pub busy_programs: usize,
    /// Whether there may be more, of which nothing is known.
    pub out_of_room: bool,
    /// The same, for those that the manager cannot reach. The statistics count them.
    #[serde(skip)]
    out_of_reach: bool,
}

impl Unfairness {
    pub fn of(now: &Snapshot) -> Self {
        // A protected program is never shown as idle, and has a row before it has run.
        let counts =
            |it: &&Program| it.is_busy() && it.ipc.is_some() && it.priority != Priority::Batch;
        let busy = Vec::from_iter(now.programs.iter().filter(counts));
        let estimate = |it: &&Program| Some((it.slowdown?, it.priority));
        let covered = Vec::from_iter(busy.iter().filter_map(estimate));
        let extremes = |it: &&Program| slowdown_range(it).map(|end| (end, it.priority));

        let figures = ratios(covered.iter().copied());
        let worst = ratios(busy.iter().flat_map(extremes));
        let is_close = (figures.iter().zip(worst)).all(|(it, worst)| worst <= it * TOLERANCE);
        let out_of_room = now.is_out_of_room();
        let out_of_reach = now.out_of_reach() > 0;
        let is_sound = covered.len() > 1 && is_close && !out_of_room && !out_of_reach;
        let [ratio, weighted_ratio] = figures.map(|it| is_sound.then_some(it));
        Self {
            ratio,
            weighted_ratio,
            covered_programs: covered.len(),
            busy_programs: busy.len(),
            out_of_room,
            out_of_reach,
        }
    }

    /// Tells whether a `figure` that was measured of the covered programs may be given, and what to
    /// say beside it or in its place.
    pub fn vet(&self, figure: f64) -> (bool, Option<String>) {
        if self.ratio.is_some() {
            return (true, None);
        } else if figure < PLAINLY_UNFAIR || self.covered_programs < 2 {
            return (false, Some(self.to_string()));
        }
        let (covered, busy) = (self.covered_programs, self.busy_programs);
        let caveat = format!(
            "The unfairness covers {covered} of the {busy} busy programs in reach, and others may raise it."
        );
        (true, Some(caveat))
    }
}

/// Says how many programs are covered, and why there is no figure if so. It fits in 80 columns.
impl fmt::Display for Unfairness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (covered, busy) = (self.covered_programs, self.busy_programs);
        let share = format!("{covered} of {busy} busy programs");
        let obstacle = match self.ratio {
            Some(_) => return write!(f, "The unfairness covers {share}."),
            None if self.out_of_room => "more found no room",
            None if self.out_of_reach => "more are unmanaged",
            None if covered < 2 => "it takes two",
            None => "the rest may raise it",
        };
        write!(f, "No unfairness: it covers {share}, and {obstacle}.")
    }
}

/// Returns the least and the most that the cache can be slowing `program`.
fn slowdown_range(program: &Program) -> [f64; 2] {
    // At best, more cache would save it all the time that it waits for misses.
    let waiting = program.mpkc.map_or(1.0, |it| it / 1e3 * DEAREST_MISS);
    // Not infinite, which could not be weighed.
    let most = 1.0 / (1.0 - waiting).max(f64::EPSILON);
    program.slowdown.map_or([1.0, most], |known| [known; 2])
}

/// Returns the plain unfairness and the weighted one.
fn ratios(programs: impl Iterator<Item = (f64, Priority)>) -> [f64; 2] {
    let (slowdowns, priorities): (Vec<_>, Vec<_>) = programs.unzip();
    [Score::without_batch, Score::weighted].map(|score| score(&slowdowns, &priorities).unfairness)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each of `programs` is a slowdown, a miss rate and a priority.
    fn snapshot(programs: &[(Option<f64>, f64, &str)]) -> Snapshot {
        let mut now = Snapshot::sample();
        now.programs.retain(Program::is_busy);
        now.programs.truncate(programs.len());
        for (it, &(slowdown, mpkc, priority)) in now.programs.iter_mut().zip(programs) {
            (it.slowdown, it.mpkc) = (slowdown, Some(mpkc));
            it.priority = Priority::parse(priority).unwrap();
        }
        now
    }

    /// Two programs with these slowdowns, and one that has none.
    fn trio([low, high]: [f64; 2], mpkc: f64, priority: &str) -> Snapshot {
        let known = |slowdown| (Some(slowdown), 20.0, "100");
        snapshot(&[known(low), known(high), (None, mpkc, priority)])
    }

    fn ratio(now: &Snapshot) -> Option<f64> {
        Unfairness::of(now).ratio
    }

    #[test]
    fn a_program_that_hardly_misses_is_left_out_but_counted() {
        let it = Unfairness::of(&trio([1.0, 1.02], 0.2, "100"));
        assert_eq!((it.ratio, it.weighted_ratio), (Some(1.02), Some(1.02)));
        assert_eq!(
            it.to_string(),
            "The unfairness covers 2 of 3 busy programs."
        );
    }

    #[test]
    fn there_is_no_figure_if_one_that_is_left_out_may_be_the_slowest() {
        for priority in ["100", "1", "protect"] {
            for mpkc in [1.0, 2.5, 40.0] {
                let it = Unfairness::of(&trio([1.0, 1.02], mpkc, priority));
                assert_eq!((it.ratio, it.weighted_ratio), (None, None), "{mpkc}");
                assert_eq!(
                    it.to_string(),
                    "No unfairness: it covers 2 of 3 busy programs, and the rest may raise it."
                );
            }
        }
        assert_eq!(ratio(&trio([1.0, 2.0], 1.0, "100")), Some(2.0));
    }

    #[test]
    fn nor_if_it_may_be_by_far_the_least_slowed() {
        assert_eq!(ratio(&trio([1.5, 1.5], 0.0, "100")), None);
        // Misses allow for a slowdown of 1.47 here, but do not prove one.
        assert_eq!(ratio(&trio([1.5, 1.5], 0.8, "100")), None);
        assert_eq!(ratio(&trio([1.05, 1.05], 0.0, "100")), Some(1.0));
    }

    #[test]
    fn nor_if_its_weight_makes_a_few_misses_matter() {
        let it = Unfairness::of(&trio([1.0, 1.02], 0.2, "400"));
        assert_eq!((it.ratio, it.weighted_ratio), (None, None));
    }

    #[test]
    fn nor_for_fewer_than_two() {
        let alone = Unfairness::of(&snapshot(&[(Some(1.0), 0.0, "100"), (None, 0.0, "100")]));
        assert_eq!(alone.ratio, None);
        assert!(alone.to_string().ends_with(", and it takes two."));
        assert_eq!(ratio(&snapshot(&[])), None);
    }

    #[test]
    fn programs_that_are_batch_or_idle_or_have_never_run_do_not_count() {
        let [batch, mut idle, mut unborn] =
            ["batch", "100", "protect"].map(|it| trio([1.0, 1.5], 40.0, it));
        idle.programs[2].status = "idle".into();
        (unborn.programs[2].ipc, unborn.programs[2].mpkc) = (None, None);
        for it in [batch, idle, unborn].iter().map(Unfairness::of) {
            assert_eq!((it.ratio, it.busy_programs), (Some(1.5), 2));
        }
    }

    #[test]
    fn there_is_no_figure_while_an_l3_turns_programs_away() {
        let with = |turned_away, max_programs| {
            let mut now = trio([1.0, 1.5], 0.0, "100");
            now.counters.insert("turned_away".into(), turned_away);
            now.max_programs = max_programs;
            Unfairness::of(&now)
        };
        // The first L3 has four programs.
        for full in [with(7, Some(4)), with(7, None)] {
            assert_eq!((full.ratio, full.out_of_room), (None, true));
            assert!(full.to_string().ends_with(", and more found no room."));
        }
        assert_eq!(with(7, Some(5)).ratio, Some(1.5));
        assert_eq!(with(0, Some(4)).ratio, Some(1.5));
    }
}
