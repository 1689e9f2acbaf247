// SPDX-License-Identifier: GPL-2.0

//! How well the module knew its programs during a run, and what that knowledge cost.

use anyhow::Result;

use super::profile::Classes;
use super::scale::PAPER_RUN_INSTRUCTIONS;
use crate::class::Class;
use crate::job::Recording;
use crate::programs::Program;
use crate::trace::Sample;

pub struct Tracking {
    /// One for each program.
    pub verdicts: Vec<Verdicts>,
    /// The seconds of the run, and of one in which the average program does the paper's work.
    seconds: f64,
    paper_seconds: f64,
    /// The seconds spent on each program's first sweep, and on all others.
    first_sweeps: f64,
    later_sweeps: f64,
}

impl Tracking {
    pub fn of(mix: &[&Program], recording: &Recording, classes: &Classes) -> Result<Self> {
        let (mut verdicts, mut seconds, mut work) = (Vec::new(), 0.0, 0.0);
        for (program, trace) in mix.iter().zip(&recording.traces) {
            let truth = |sample: &Sample| classes.at(program.name, sample.totals.work);
            let truths = trace.0.iter().map(truth).collect::<Result<Vec<_>>>()?;
            verdicts.push(Verdicts::of(&trace.0, &truths));
            seconds += trace.last().totals.seconds;
            work += trace.last().totals.work / program.threads as f64;
        }
        let sweeps = || recording.sweeps.iter();
        Ok(Self {
            verdicts,
            seconds: seconds / mix.len() as f64,
            paper_seconds: PAPER_RUN_INSTRUCTIONS * seconds / work,
            first_sweeps: sweeps().filter_map(|own| own.first()).sum(),
            later_sweeps: sweeps().flat_map(|own| own.iter().skip(1)).sum(),
        })
    }

    /// This run's sweeps, as a share of a run of the paper's length.
    pub fn sampling_time_pct(&self) -> f64 {
        100.0 * (self.first_sweeps + self.later_sweeps) / self.paper_seconds
    }

    /// The same, if the later sweeps went on at this run's rate for all that time.
    pub fn recurring_sampling_time_pct(&self) -> f64 {
        100.0 * (self.first_sweeps / self.paper_seconds + self.later_sweeps / self.seconds)
    }
}

/// The classes that one program was given, against its true ones.
#[derive(Debug, Default, PartialEq)]
pub struct Verdicts {
    /// The seconds since it first had a class, and those among them in which that was right.
    pub judged: f64,
    pub right: f64,
    /// When it first had the right class.
    pub first_right: Option<f64>,
    /// For each change of its true class that the module followed, the seconds that this took.
    pub lags: Vec<f64>,
    /// The changes that were over before the module followed them.
    pub missed: usize,
}

impl Verdicts {
    fn of(samples: &[Sample], truths: &[Class]) -> Self {
        let mut this = Self::default();
        let mut changed_at = None;
        let steps = samples.windows(2).zip(truths.windows(2));
        for (pair, truth) in steps.skip_while(|(pair, _)| pair[1].class.is_none()) {
            let (before, now) = (pair[0].totals.seconds, pair[1].totals.seconds);
            this.judged += now - before;
            if truth[0] != truth[1] {
                this.missed += usize::from(changed_at.replace(before).is_some());
            }
            if pair[1].class == Some(truth[1]) {
                this.right += now - before;
                this.first_right.get_or_insert(now);
                this.lags.extend(changed_at.take().map(|then| now - then));
            }
        }
        this
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Totals;
    use Class::{Light, Sensitive, Streaming};

    #[test]
    fn verdicts_count_from_the_first_class_and_time_each_change() {
        let history = [
            (None, Light),
            (None, Light),
            (Some(Light), Light),
            (Some(Light), Sensitive),
            (Some(Light), Streaming),
            (Some(Streaming), Streaming),
        ];
        let sample = |(&(class, _), second): (&(_, Class), u8)| Sample {
            class,
            totals: Totals {
                seconds: second.into(),
                ..Totals::default()
            },
            ..Sample::default()
        };
        let samples = Vec::from_iter(history.iter().zip(0..).map(sample));
        let expected = Verdicts {
            judged: 4.0,
            right: 2.0,
            first_right: Some(2.0),
            lags: vec![2.0],
            missed: 1,
        };
        assert_eq!(Verdicts::of(&samples, &history.map(|it| it.1)), expected);
    }
}
