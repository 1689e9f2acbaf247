// SPDX-License-Identifier: GPL-2.0

//! Sweeps step and end.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        event::count,
        sweep::{Probe, Stage, Step, Sweep},
        window::Total,
        AbortReason, Event, Nanos, Point, Program, ProgramId,
    },
    policy::{Fixed, Ways},
};

/// Alone in ways that they have not half filled, programs keep over 70% of what they miss. Those that
/// keep less than this have company.
const LEAST_KEPT: Fixed = Fixed::from_milli(350);

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// A subject of the sweep, if that waits for [`Self::enforced`].
    pub fn resized(&self) -> Option<ProgramId> {
        let sweep = self.sweep.as_ref()?;
        sweep.ids().find(|_| sweep.step == Step::Resizing)
    }

    /// Notes that the hardware now has the masks. It returns no program whose counts would have to
    /// be dropped, since each window is taken at the size that was really held in it.
    pub fn enforced(&mut self, now: Nanos) -> Option<ProgramId> {
        self.limits_enforced(now);
        let sweep = self.sweep.as_mut()?;
        if sweep.step == Step::Resizing {
            sweep.began = now;
            sweep.wait(now);
        }
        None
    }

    /// Whether the program is a subject of a sweep, and so is measured in short windows.
    pub fn is_subject(&self, id: ProgramId) -> bool {
        self.program(id)
            .is_some_and(|program| program.probe.is_some())
    }

    /// Has the next round end the sweep, whose masks no longer suit.
    pub(super) fn abort_sweep(&mut self) {
        if let Some(sweep) = &mut self.sweep {
            sweep.step = Step::Aborted(AbortReason::Reconfigured);
        }
    }

    /// Takes in a subject's `window`, at whose start it `held` that part of the cache.
    pub(super) fn measure(&mut self, id: ProgramId, window: &Total, held: Fixed) {
        let (Some(sweep), Some(Some(program))) = (&self.sweep, self.slots.get_mut(id.0)) else {
            return;
        };
        let (Some(probe), model) = (&mut program.probe, &mut program.knowledge.model) else {
            return;
        };
        // Its own changes move its misses and its holding together, and would teach the wrong slope.
        let caused = sweep.causes(window.size() > probe.last.size()) && !probe.last.is_empty();
        let shortest = self.settings.sampling_window_instructions;
        model.learn([&program.latest, &probe.last, window], caused, shortest);
        // One that is swept again and again has few other windows.
        if sweep.stage == Stage::Before {
            model.recent.add(window);
        }
        let filled = Fixed::ratio(window.counts.misses, self.geometry.lines());
        let is_sated = window.mpkc() < self.settings.sweep_stop_mpkc;
        let parts = [filled, held, program.holding.part];
        probe.follow(sweep, window, parts, is_sated);
    }

    /// Returns whether the sweep has ended, has lost a subject or is at another stage.
    pub(super) fn advance_sweep(&mut self, report: &mut impl FnMut(Event)) -> bool {
        let Some(mut sweep) = self.sweep.take() else {
            return false;
        };
        let (now, before) = (self.now, sweep);
        if now.since(sweep.due()) > self.settings.sweep_limit() {
            sweep.step = Step::Aborted(AbortReason::Stalled);
        }
        let mut subjects = sweep.subjects;
        for seat in &mut subjects {
            let Some(subject @ (id, _)) = *seat else {
                continue;
            };
            if let Some(reason) = self.abort_reason(&sweep, id) {
                self.release(subject, &sweep, Err(reason), report);
                *seat = None;
            }
        }
        sweep.subjects = subjects;

        let is_settled = |id| self.probe(id).is_none_or(|probe| probe.is_settled);
        let next = match sweep.step {
            _ if sweep.ids().next().is_none() => None,
            Step::Measuring(due) if now >= due => {
                sweep.next_stage(sweep.ids().all(is_settled), now, &self.settings)
            }
            _ => Some(sweep.stage),
        };
        if next != Some(sweep.stage) {
            self.end_stage(&mut sweep, report);
        }
        match next {
            Some(stage) => sweep.stage = stage,
            None => self.allowance.spend(sweep.spent, now),
        }
        self.sweep = next.and(Some(sweep));
        next != Some(before.stage) || subjects != before.subjects
    }

    fn probe(&self, id: ProgramId) -> Option<&Probe> {
        self.program(id)?.probe.as_ref()
    }

    fn abort_reason(&self, sweep: &Sweep, id: ProgramId) -> Option<AbortReason> {
        let program = self.program(id);
        let Some((program, probe)) = program.zip(self.probe(id)) else {
            return program
                .and_then(|program| program.aborted)
                .or(Some(AbortReason::Exited));
        };
        // Neither the rest of an open window nor the driver's delay is the program's silence.
        let silence = program.activity.silence(sweep.due().min(self.now));
        let is_silent = silence > self.settings.sweep_limit().over(4);
        match (sweep.step, sweep.stage) {
            (Step::Aborted(reason), _) => Some(reason),
            (_, Stage::After) => (!probe.was_heard).then_some(AbortReason::Stopped),
            _ => (is_silent && sweep.windows > 0).then_some(AbortReason::Stopped),
        }
    }

    fn end_stage(&mut self, sweep: &mut Sweep, report: &mut impl FnMut(Event)) {
        // Time in which the driver was held up is no debt.
        let is_stalled = sweep.step == Step::Aborted(AbortReason::Stalled);
        if sweep.loan().is_some() && !is_stalled {
            let duration = self.now.since(sweep.began);
            sweep.spent = sweep.spent.plus(duration);
            self.statistics.sampling_time = self.statistics.sampling_time.plus(duration);
        }
        let was_crowded_out = sweep.stage == Stage::After && self.was_crowded_out(sweep);
        for subject @ (id, pid) in sweep.subjects.into_iter().flatten() {
            if sweep.stage == Stage::Before {
                report(Event::SweepStarted { pid });
            } else if sweep.stage == Stage::After {
                self.release(subject, sweep, Ok(was_crowded_out), report);
            } else if let Some(point) = self.point(id, sweep) {
                report(Event::SweepPoint { pid, point });
            }
            if let Some(program) = self.program_mut(id) {
                program.end_stage(sweep);
            }
        }
        (sweep.began, sweep.windows, sweep.step) = (self.now, 0, Step::Resizing);
    }

    /// Whether the subjects lost their lines with half of the lent ways still to fill.
    fn was_crowded_out(&self, sweep: &Sweep) -> bool {
        let (mut held, mut kept, mut filled) = (Fixed::ZERO, Fixed::ZERO, Fixed::ZERO);
        for program in sweep.ids().filter_map(|id| self.program(id)) {
            let Some(probe) = &program.probe else {
                continue;
            };
            held = held.plus(probe.held);
            // A size that was only worked out takes up room, but cannot show that lines were lost.
            if program.occupancy().is_some() {
                (kept, filled) = (kept.plus(probe.held), filled.plus(probe.filled));
            }
        }
        let lent = sweep.lent.unwrap_or_default().subjects.ways();
        kept < filled.times(LEAST_KEPT) && held.plus(held) < self.geometry.part_of(lent)
    }

    fn point(&self, id: ProgramId, sweep: &Sweep) -> Option<Point> {
        let (program, ways) = (self.program(id)?, sweep.loan()?.subjects.ways());
        let held = program.occupancy().map(|_| program.holding.part);
        let fewer = self.geometry.part_of(ways.saturating_sub(Ways::ONE));
        Some(Point {
            ways: Some(ways).filter(|ways| ways.get() > 0)?,
            rates: program.probe?.last.counts.rates()?,
            discarded: sweep.windows.saturating_sub(1),
            overflowing: held.is_none_or(|held| held > self.geometry.part_of(ways)),
            unfilled: held.is_some_and(|held| held < fewer),
        })
    }

    /// Ends one subject's sweep. The `outcome` of a complete one is whether it was crowded out.
    fn release(
        &mut self,
        (id, pid): (ProgramId, u32),
        sweep: &Sweep,
        outcome: Result<bool, AbortReason>,
        report: &mut impl FnMut(Event),
    ) {
        let complete = outcome.is_ok();
        // One that ends before the masks have changed was never heard of.
        if sweep.stage != Stage::Before {
            if let Err(reason) = outcome {
                count(&mut self.statistics.sweeps_aborted);
                self.aborted = Some(reason);
            } else {
                count(&mut self.statistics.sweeps);
            }
            let current = sweep.loan().map(|_| self.now.since(sweep.began));
            let duration = sweep.spent.plus(current.unwrap_or_default());
            report(Event::SweepEnded {
                pid,
                complete,
                duration,
            });
        }
        if let Some(program) = self.program_mut(id) {
            program.end_sweep(outcome);
        }
    }
}
