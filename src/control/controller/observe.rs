// SPDX-License-Identifier: GPL-2.0

//! Reports of what programs do. These run in interrupts, so they only take notes.

use core::{mem, ops::DerefMut};

use super::{Controller, Urgency};
use crate::{
    control::{
        event::count,
        sweep::Step,
        window::{Total, Window},
        AbortReason, Counts, Fragment, Gauge, Identity, Nanos, Program, ProgramId,
    },
    policy::Priority,
};

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Starts to track a program, if there is room. [`Self::observe`] should follow.
    #[inline(never)] // A program passes through its stack frame, which must not add to a report's.
    pub fn admit(
        &mut self,
        identity: Identity,
        now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Option<ProgramId> {
        let Some(id) = self.vacancies.take() else {
            count(&mut self.statistics.turned_away);
            self.turned_away.insert(&identity);
            return None;
        };
        self.turned_away.remove(&identity);
        let slot = self.slots.get_mut(id.0)?;
        let holding = &mut slot.insert(Program::new(identity, now)).holding;
        // Lines keep their tag, so the sooner it has an RMID the more of them are counted.
        holding.rmid = self.rmids.take(gauge);
        holding.bytes = holding.rmid.map(|_| 0);
        count(&mut self.statistics.admitted);
        Some(id)
    }

    /// Stops tracking a program.
    pub fn retire(&mut self, id: ProgramId) -> Urgency {
        let was_subject = self.is_subject(id);
        if let Some(rmid) = self.program(id).and_then(Program::rmid) {
            self.rmids.free(rmid);
        }
        if let Some(slot) = self.slots.get_mut(id.0) {
            *slot = None;
            self.vacancies.free(id);
        }
        self.hurry_if(was_subject)
    }

    /// Takes in a program that is running, and what it has done. See [`Self::charge`].
    pub fn observe(
        &mut self,
        id: ProgramId,
        fragment: &Fragment,
        now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Urgency {
        if let Some(program) = self.program_mut(id) {
            program.seen(fragment);
        }
        self.charge(id, fragment.counts, fragment.slept, now, gauge)
    }

    /// Takes in what a program has done on one CPU, and whether a thread of it `slept` meanwhile.
    /// Its class of service and its RMID may change.
    pub fn charge(
        &mut self,
        id: ProgramId,
        counts: Counts,
        slept: bool,
        now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Urgency {
        let (length, period) = (self.settings.tick_instructions(), self.settings.period());
        let Some(program) = self.program_mut(id) else {
            return Urgency::Routine;
        };
        program.activity.seen(now);
        program.total.accumulate(counts);
        if let Some(seen) = &mut program.brake.seen {
            seen.counts.accumulate(counts);
            return Urgency::Routine;
        }
        program.window.counts.accumulate(counts);
        program.window.slept |= slept;
        let is_full = !program.is_parallel() && program.window.is_full(length);
        // No round gathers the reports of a program that was not busy.
        let is_neglected = now.since(program.window.began) > period.times(2);
        let mut urgency = Urgency::Routine;
        if (is_full || is_neglected) && program.probe.is_none() {
            urgency = self.close_window(id, now, gauge);
        }
        // The first report after a quiet spell starts the period again.
        urgency.max(self.hurry_if(self.period_end.is_none()))
    }

    /// Whether the program's window should end now, although no report has filled it. So it is with
    /// a program that has several threads, that sleeps or that is being swept. A scan takes the
    /// reports of the programs that are due, and ends no window.
    pub fn is_due(&self, id: ProgramId, now: Nanos) -> bool {
        let Some(program) = self.program(id) else {
            return false;
        };
        if let Some(sweep) = program.probe.as_ref().and(self.sweep.as_ref()) {
            return matches!(sweep.step, Step::Measuring(due) if now >= due);
        }
        if let Some(scan) = &self.bandwidth.scan {
            return program.brake.seen.is_some() && scan.listens_at(now);
        }
        let period = self.settings.period();
        let is_new = now.since(program.admitted) <= period.times(2);
        self.period_end.is_some_and(|end| now >= end)
            && now.since(program.window.began) >= period.over(2)
            && (program.activity.is_busy() || is_new || program.priority() == Priority::Protect)
    }

    /// Ends the program's window, unless that has too little in it to go by.
    pub fn close_window(&mut self, id: ProgramId, now: Nanos, gauge: &mut impl Gauge) -> Urgency {
        self.now = now;
        let learns = self
            .program(id)
            .is_some_and(|program| self.learns_since(program.window.began));
        let Some(Some(program)) = self.slots.get_mut(id.0) else {
            return Urgency::Routine;
        };
        if !program.window.is_full(self.settings.shortest_window()) {
            return Urgency::Routine;
        }
        let Window {
            counts,
            began,
            slept,
        } = mem::replace(&mut program.window, Window::new(now));
        let (duration, before) = (now.since(began), program.holding.part);
        let was_measured = program.occupancy().is_some();
        let held = duration.part(program.holding.update(counts.misses, &self.geometry, gauge));
        // A sweep cannot hold sizes that were measured against ones that were worked out.
        if program.occupancy().is_some() != was_measured {
            program.leave_sweep(AbortReason::Reconfigured);
        }
        let window = Total {
            counts,
            duration,
            held,
        };
        if program.probe.is_some() {
            self.measure(id, &window, before);
            return Urgency::Routine;
        }

        count(&mut self.statistics.windows);
        program.holding.rmid = program.holding.rmid.or_else(|| self.rmids.take(gauge));
        // One window of misses may only be the refill after another program's brief burst.
        let misses = window.mpkc().min(program.latest.mpkc());
        let was_warm = program.knowledge.is_warm();
        program.observe(window, slept, &self.settings);
        if learns {
            program.learn(&window, &self.settings);
        }
        let is_warm = program.knowledge.is_warm();
        program.is_stale |= is_warm && !was_warm;

        // While there is room to spare, a few misses come of lines that fall on the same sets.
        let contends = misses >= self.settings.low_mpkc()
            || self.crowd.is_full && misses >= self.settings.sweep_stop_mpkc;
        let contends = contends && is_warm && program.activity.is_busy();
        let is_news = is_warm && !was_warm || contends && !self.is_contended();
        if contends {
            self.contended = Some(now);
        }
        self.hurry_if(is_news || self.has_outgrown_reserve(id))
    }
}
