// SPDX-License-Identifier: GPL-2.0

//! Samples a run at even intervals, without changing it.

use super::{seconds, server::Server};
use crate::{model::Score, Profile};
use lfocp_core::{
    control::Nanos,
    policy::{Class, WayMask},
};

/// One interval of a run.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample<'a> {
    /// When it ended.
    pub seconds: f64,
    /// For each program of the mix.
    pub readings: Vec<Reading<'a>>,
}

/// How one program did in an interval. All but the slowdown are as they were at its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading<'a> {
    /// The length of the interval over the time that its work would take alone.
    pub slowdown: f64,
    /// The ways that it may fill.
    pub mask: WayMask,
    /// The ways' worth of the cache that it holds.
    pub held: f64,
    /// The program that it acts as.
    pub phase: &'a Profile,
    /// The class of that phase.
    pub class: Class,
    /// The class that the controller has given it, if there is a controller.
    pub learned_class: Option<Class>,
}

impl Sample<'_> {
    /// Scores the mix by this interval alone.
    pub fn score(&self) -> Score {
        let slowdowns = self.readings.iter().map(|reading| reading.slowdown);
        Score::of(&Vec::from_iter(slowdowns))
    }
}

pub(super) struct Recorder<'a> {
    /// With none, nothing is recorded.
    interval: Option<Nanos>,
    end: Nanos,
    /// When the last interval ended, and how much work each program had done by then.
    last: Nanos,
    done: Vec<f64>,
    pub(super) samples: Vec<Sample<'a>>,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(interval: Option<Nanos>, end: Nanos, programs: usize) -> Self {
        Self {
            interval,
            end,
            last: Nanos::default(),
            done: vec![0.0; programs],
            samples: Vec::new(),
        }
    }

    /// Takes a sample for each interval that ended in the server's last step.
    pub(super) fn observe(
        &mut self,
        server: &Server<'a>,
        learned_class: impl Fn(usize) -> Option<Class>,
    ) {
        while let Some(due) = self.next().filter(|&due| due <= server.now()) {
            // To end the step on time would change the run, so its last part is taken off.
            let overshoot = seconds(server.now().since(due));
            let mut readings = Vec::with_capacity(self.done.len());
            for (core, process) in server.processes().iter().enumerate() {
                let done = process.seconds_alone() - overshoot * process.last_speed();
                readings.push(Reading {
                    slowdown: seconds(due.since(self.last)) / (done - self.done[core]),
                    mask: server.masks()[core],
                    held: process.held,
                    phase: process.profile(),
                    class: process.class(),
                    learned_class: learned_class(core),
                });
                self.done[core] = done;
            }
            self.last = due;
            self.samples.push(Sample {
                seconds: seconds(due),
                readings,
            });
        }
    }

    fn next(&self) -> Option<Nanos> {
        let interval = self.interval.filter(|_| self.last < self.end)?;
        let due = self.last.plus(interval);
        // What rounding leaves over at the end is too short to measure.
        let is_last = self.end.since(due) < interval.over(1000);
        Some(if is_last { self.end } else { due })
    }
}
