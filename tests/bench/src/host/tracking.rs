// SPDX-License-Identifier: GPL-2.0

//! How well the module knew a program's class during a run.

use anyhow::Result;

use super::profile::{self, Classes};
use crate::class::Class;
use crate::job::Program;
use crate::trace::{Sample, Trace};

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
    pub fn of(program: &Program, trace: &Trace, classes: &Classes) -> Result<Self> {
        let truth = |sample: &Sample| classes.at(&program.name, sample.totals.work);
        let is_known = |it: &Sample| !program.has_phases || it.totals.work <= profile::end(program);
        let samples = &trace.samples[..trace.samples.partition_point(is_known)];
        let truths = samples.iter().map(truth).collect::<Result<Vec<_>>>()?;
        Ok(Self::against(samples, &truths))
    }

    /// The part of their time with a class that programs had the right one.
    pub fn accuracy_pct<'a>(verdicts: impl IntoIterator<Item = &'a Self>) -> f64 {
        let add = |(right, judged), it: &Self| (right + it.right, judged + it.judged);
        let (right, judged) = verdicts.into_iter().fold((0.0, 0.0), add);
        100.0 * right / judged
    }

    fn against(samples: &[Sample], truths: &[Class]) -> Self {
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
        assert_eq!(
            Verdicts::against(&samples, &history.map(|it| it.1)),
            expected
        );
    }
}
