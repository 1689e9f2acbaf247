// SPDX-License-Identifier: GPL-2.0

//! A sweep in time: whose it is, whether the hardware has caught up with it, and when to give up.

use super::{probe::Probe, sweep::Sweep, AppId, Counts, Event, Geometry, Nanos, Point, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The masks for this size are not in force yet.
    Resizing,
    /// The program has until `deadline` to finish its next window.
    Measuring {
        deadline: Nanos,
    },
    Measured(Point),
    /// The program has gone.
    Orphaned,
}

/// How a sweep stands.
pub(super) enum Progress<'a> {
    Running,
    Complete(&'a Probe),
    Aborted,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sampling {
    app: AppId,
    pub(super) pid: u32,
    pub(super) began: Nanos,
    pub(super) sweep: Sweep,
    patience: Nanos,
    stage: Stage,
}

impl Sampling {
    pub(super) fn new(
        app: AppId,
        pid: u32,
        patience: Nanos,
        now: Nanos,
        geometry: &Geometry,
    ) -> Self {
        Self {
            app,
            pid,
            began: now,
            sweep: Sweep::new(geometry),
            patience,
            stage: Stage::Resizing,
        }
    }

    /// The program that has the sampling partition, unless it has gone.
    pub(super) fn app(&self) -> Option<AppId> {
        (self.stage != Stage::Orphaned).then_some(self.app)
    }

    pub(super) fn orphan(&mut self) {
        self.stage = Stage::Orphaned;
    }

    /// Starts to measure, and returns true, if this was waiting for its masks.
    pub(super) fn enforced(&mut self, now: Nanos) -> bool {
        let resizing = self.stage == Stage::Resizing;
        if resizing {
            self.wait_from(now);
        }
        resizing
    }

    /// When [`Self::advance`] next has something to do.
    pub(super) fn deadline(&self) -> Nanos {
        match self.stage {
            Stage::Measuring { deadline } => deadline,
            _ => Nanos::default(),
        }
    }

    /// Takes in counts of the program, and returns whether this size is now measured.
    pub(super) fn observe(
        &mut self,
        counts: Counts,
        now: Nanos,
        occupancy: impl FnOnce() -> Option<u64>,
        geometry: &Geometry,
        settings: &Settings,
    ) -> bool {
        if !matches!(self.stage, Stage::Measuring { .. }) {
            return false;
        }
        let Some(window) = self.sweep.collect(counts, settings) else {
            return false;
        };
        let point = self.sweep.judge(window, occupancy(), geometry, settings);
        match point {
            Some(point) => self.stage = Stage::Measured(point),
            None => self.wait_from(now),
        }
        point.is_some()
    }

    pub(super) fn advance(
        &mut self,
        now: Nanos,
        geometry: &Geometry,
        settings: &Settings,
        report: &mut impl FnMut(Event),
    ) -> Progress<'_> {
        match self.stage {
            _ if settings.policy.is_none() => Progress::Aborted,
            Stage::Orphaned => Progress::Aborted,
            Stage::Measuring { deadline } if now >= deadline => Progress::Aborted,
            Stage::Measuring { .. } | Stage::Resizing => Progress::Running,
            Stage::Measured(point) => {
                report(Event::SweepPoint {
                    pid: self.pid,
                    point,
                });
                self.stage = Stage::Resizing;
                if self.sweep.step(point, geometry, settings) {
                    Progress::Running
                } else {
                    Progress::Complete(self.sweep.probe())
                }
            }
        }
    }

    fn wait_from(&mut self, now: Nanos) {
        let deadline = now.plus(self.patience);
        self.stage = Stage::Measuring { deadline };
    }
}
