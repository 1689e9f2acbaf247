// SPDX-License-Identifier: GPL-2.0

//! A round of decisions.

use core::{mem, ops::DerefMut};

use super::{Controller, Crowd};
use crate::{
    control::{
        event::count, model::Surroundings, AbortReason, Event, Host, Nanos, PlanReason, Program,
        ProgramId,
    },
    policy::{self, Cell, Fixed, Priority, Scratch},
};

/// The most programs that a period reviews and plans for. More take turns, which bounds its work.
const REVIEWED: u32 = 64;
/// The most whose estimates it makes again, for no reason but their turn.
const REVISED: u32 = 16;
/// With more busy programs than this, a plan costs too much to make for each change of class.
const MAX_PROMPTLY_PLANNED: u32 = 32;
/// The part of the cache from which it counts as full.
const FULL: Fixed = Fixed::from_milli(875);

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Runs a round on `host`. The planner works in `programs` and `cells`, of which there must be
    /// as many as slots.
    pub fn round<H: Host<S>>(
        &mut self,
        host: &mut H,
        programs: &mut [policy::Program],
        cells: &mut [Cell],
    ) -> Result<(), H::Error> {
        let now = host.now();
        host.collect(self, now)?;
        self.conclude(now, host, programs, cells)
    }

    /// Runs the rest of a round that began at `now`, for a driver that has collected already.
    pub fn conclude<H: Host<S>>(
        &mut self,
        now: Nanos,
        host: &mut H,
        programs: &mut [policy::Program],
        cells: &mut [Cell],
    ) -> Result<(), H::Error> {
        // Most rounds are the steps of a sweep, and those must not cost more in a crowd.
        let is_new_period = self.is_new_period(now);
        if is_new_period {
            self.close_windows(self.used_ids(), now, host);
        } else if let Some(sweep) = self.sweep {
            self.close_windows(sweep.ids(), now, host);
        }
        self.time_memory(now, is_new_period, host);
        if is_new_period || self.is_urgent {
            for id in self.used_ids() {
                self.follow_move(id, host);
            }
        }
        if !self.decide([now, host.now()], is_new_period, &mut |event| {
            host.notify(event)
        }) {
            return Ok(());
        }
        if let Some(request) = self.request_plan(programs) {
            let plan = request.plan(programs, &mut Scratch::new(cells));
            let before = self.statistics.plans;
            self.adopt(&plan, programs);
            if self.statistics.plans != before {
                host.planned(&plan, request.programs);
            }
            if self.is_surveying() {
                self.predict();
            }
        }
        if host.enforce(self)? {
            self.enforced(host.now());
        }
        Ok(())
    }

    /// Does what is due at `now`, short of planning.
    pub fn advance(&mut self, now: Nanos, report: &mut impl FnMut(Event)) {
        self.decide([now, now], self.is_new_period(now), report);
    }

    /// Brings one program's class and curves up to date with its windows, if they are far behind.
    ///
    /// [`Self::advance`] does that for all.
    pub fn revise(&mut self, id: ProgramId, report: &mut impl FnMut(Event)) {
        if !self
            .program(id)
            .is_some_and(|program| program.is_stale && program.probe.is_none())
        {
            return;
        }
        let around = Surroundings {
            geometry: self.geometry,
            settings: self.settings,
            lifetime: self.crowd.lifetime,
        };
        let (fair, expects_sweeps) = (self.crowd.fair_share().log(), self.expects_sweeps());
        self.reclassify(id, report, |program| {
            let has_weight = matches!(program.priority, Priority::Weight(_));
            program
                .knowledge
                .revise(&around, fair, expects_sweeps && has_weight);
            program.is_stale = false;
        });
    }

    /// Makes a `change` to a program, and sees to what follows if its class changes.
    pub(super) fn reclassify(
        &mut self,
        id: ProgramId,
        report: &mut impl FnMut(Event),
        change: impl FnOnce(&mut Program),
    ) {
        let Some(program) = self.program_mut(id) else {
            return;
        };
        let from = program.class();
        change(program);
        let (pid, to) = (program.identity.pid, program.class());
        let is_left_out = program.is_planned() && program.planned.is_empty();
        if from != to {
            report(Event::ClassChanged { pid, from, to });
        }
        if (from != to || is_left_out) && self.crowd.programs <= MAX_PROMPTLY_PLANNED {
            self.wanted = self.wanted.or(Some(PlanReason::Programs));
        }
    }

    fn close_windows(
        &mut self,
        ids: impl Iterator<Item = ProgramId>,
        now: Nanos,
        host: &mut impl Host<S>,
    ) {
        for id in ids {
            if self.is_due(id, now) {
                // This round is under way already, so there is nothing to hurry.
                let _ = self.close_window(id, host.now(), &mut |rmid| host.occupancy(id, rmid));
            }
        }
    }

    fn is_new_period(&self, now: Nanos) -> bool {
        self.period_end.is_none_or(|end| now >= end) && !self.is_scanning()
    }

    /// Decides at `now`, in a round that `began` then. Returns whether any mask, limit or placement
    /// may have changed.
    fn decide(
        &mut self,
        [began, now]: [Nanos; 2],
        is_new_period: bool,
        report: &mut impl FnMut(Event),
    ) -> bool {
        self.now = now;
        let is_urgent = mem::take(&mut self.is_urgent) || is_new_period;
        self.count_slices(is_new_period);
        if is_new_period {
            self.begin_period(report);
        }
        if is_urgent && !self.is_frozen() {
            self.review_zones();
        }
        if is_urgent {
            self.review_limits();
        }
        let had_sweep = self.sweep.is_some() || self.is_scanning();
        let has_stepped = self.advance_sweep(report) | self.advance_scan(began);
        let is_free = self.sweep.is_none()
            && !self.is_scanning()
            && (had_sweep || self.next_sweep.is_some_and(|due| now >= due));
        if is_urgent || is_free {
            self.crowd = self.survey_crowd();
            for id in self.used_ids() {
                self.revise(id, report);
            }
            self.start_scan(true);
            self.start_sweep();
            self.start_scan(false);
        }
        let has_changed = self.follow_slices() || is_urgent || is_free || has_stepped;
        if has_changed {
            self.place();
        }
        has_changed || self.resized().is_some()
    }

    fn begin_period(&mut self, report: &mut impl FnMut(Event)) {
        let (now, settings) = (self.now, self.settings);
        self.referee();
        self.periods = self.periods.wrapping_add(1);
        self.turned_away.age(self.periods);
        let (periods, busy) = (self.periods, self.crowd.programs);
        let is_turn = |index: usize, most: u32| {
            let turn = periods.wrapping_add(index as u64);
            turn.checked_rem(busy.div_ceil(most).into()).unwrap_or(0) == 0
        };
        let (is_sliced, fair) = (self.is_sliced(), self.crowd.fair_share().log());
        for id in self.used_ids() {
            let Some(Some(program)) = self.slots.get_mut(id.0) else {
                continue;
            };
            program.review_activity(now, &settings);
            if is_turn(id.0, REVIEWED) && program.knowledge.review(&settings) {
                count(&mut self.statistics.phase_changes);
                program.phase_changes = program.phase_changes.wrapping_add(1);
                program.is_stale = true;
                program.leave_sweep(AbortReason::Changed);
            }
            program.is_stale |= program.activity.is_busy()
                && is_turn(id.0, REVISED)
                && !program.knowledge.stays_negligible(fair, &settings);
            program.knowledge.model.is_jolted = is_sliced;
            if program.activity.is_long_gone(now, &settings) && !program.is_kept() {
                self.forget(id, report);
            }
        }
        if is_turn(0, REVIEWED) {
            self.wanted = self.wanted.or(Some(PlanReason::Fairer));
        }
        let has_work = self.programs().any(|(id, _)| !self.is_long_gone(id));
        self.period_end = has_work.then(|| now.plus(settings.period()));
    }

    fn survey_crowd(&self) -> Crowd {
        let (mut held, mut misses, mut programs) = (Fixed::ZERO, 0u64, 0u32);
        for program in self.busy().filter(|program| program.knowledge.is_warm()) {
            let usual = &program.knowledge.model.usual;
            let holding = &program.holding;
            held = held.plus(holding.bytes.map_or(Fixed::ONE, |_| holding.part));
            misses = misses.saturating_add(self.fills_a_second(program, usual));
            programs = programs.saturating_add(1);
        }
        Crowd {
            programs,
            is_full: held >= FULL,
            lifetime: Fixed::log_ratio(self.geometry.lines(), misses),
            fills: misses,
        }
    }

    pub(super) fn forget(&mut self, id: ProgramId, report: &mut impl FnMut(Event)) {
        // This round is under way already, so there is nothing to hurry.
        let _ = self.retire(id);
        report(Event::Forgotten(id));
    }
}
