// SPDX-License-Identifier: GPL-2.0

//! Each case over all its repeats.

use super::fairness::Trial;
use crate::figure::Figure;
use crate::trace::Score;

pub struct Summary<'a> {
    pub name: &'a str,
    pub threads: usize,
    /// No manager, and then each of the others.
    pub managers: Vec<Means<'a>>,
}

/// The last two are in percent, against no manager.
pub struct Means<'a> {
    pub manager: &'a str,
    pub unfairness: Figure,
    pub cut: Figure,
    pub stp_change: Figure,
}

impl<'a> Summary<'a> {
    /// Each of the `repeats` has a trial of every case.
    pub fn of_each(repeats: &'a [Vec<Trial>]) -> Vec<Self> {
        let cases = repeats.first().map_or(0, Vec::len);
        let of_case = |case: usize| Self::of(&Vec::from_iter(repeats.iter().map(|it| &it[case])));
        (0..cases).map(of_case).collect()
    }

    fn of(trials: &[&'a Trial]) -> Self {
        let means = |(manager, _): (&'a str, _)| {
            let figure = |value: fn(Score, Score) -> f64| {
                let values = trials.iter().flat_map(|trial| {
                    let own = trial.outcomes().filter(|(name, _)| *name == manager);
                    own.map(|(_, outcome)| value(outcome.score(), trial.baseline().score()))
                });
                Figure::of_repeats(manager, &Vec::from_iter(values))
            };
            Means {
                manager,
                unfairness: figure(|own, _| own.unfairness),
                cut: figure(Score::unfairness_reduction_pct),
                stp_change: figure(Score::stp_change_pct),
            }
        };
        Self {
            name: &trials[0].case.name,
            threads: trials[0].case.programs.iter().map(|it| it.threads).sum(),
            managers: trials[0].outcomes().map(means).collect(),
        }
    }
}
