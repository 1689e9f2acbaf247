// SPDX-License-Identifier: GPL-2.0

//! The operator's commands. They take effect in the next round.

use core::{mem, ops::DerefMut};

use super::{Controller, Urgency};
use crate::{
    control::{AbortReason, Event, PlanReason, Program, ProgramId, Settings},
    policy::{Class, Priority},
};

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Changes the settings.
    pub fn configure(&mut self, settings: Settings) {
        (self.settings, self.period_end) = (settings, None);
        for program in self.slots.iter_mut().flatten() {
            program.is_stale = true;
        }
        if settings.policy.is_none() {
            self.abort_sweep();
        }
        self.replan(PlanReason::Operator);
    }

    /// Changes how many classes of service there are, which must be at least three. That ends the
    /// plan and any sweep, so a round must follow before the masks are asked for.
    pub fn set_clos_ids(&mut self, clos_ids: u32) {
        if mem::replace(&mut self.geometry.clos_ids, clos_ids) != clos_ids {
            self.layout = None;
            self.abort_sweep();
            self.replan(PlanReason::Operator);
        }
    }

    /// Fixes a program's class, or with `None` lets it be measured again.
    pub fn fix_class(
        &mut self,
        id: ProgramId,
        class: Option<Class>,
        report: &mut impl FnMut(Event),
    ) {
        self.reclassify(id, report, |program| program.knowledge.fixed = class);
        self.replan(PlanReason::Operator);
    }

    /// Has a program swept afresh, once it has warmed up, unless it is protected.
    pub fn resample(&mut self, id: ProgramId) {
        if let Some(program) = self.program_mut(id) {
            program.leave_sweep(AbortReason::Reconfigured);
            program.is_requested = program.priority != Priority::Protect;
            program.knowledge.failures = 0;
        }
        self.is_urgent = true;
    }

    /// Sets a program's priority. Its class of service may change.
    pub fn set_priority(&mut self, id: ProgramId, priority: Priority) -> Urgency {
        let Some(program) = self
            .program_mut(id)
            .filter(|program| program.priority != priority)
        else {
            return Urgency::Routine;
        };
        program.priority = priority;
        program.is_requested &= priority != Priority::Protect;
        program.leave_sweep(AbortReason::Reconfigured);
        self.replan(PlanReason::Priorities);
        Urgency::Now
    }
}
