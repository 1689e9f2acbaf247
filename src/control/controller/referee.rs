// SPDX-License-Identifier: GPL-2.0

//! Keeps a plan in force only while it promises a gain, and is not seen to do harm.

use core::{mem, ops::DerefMut};

use super::Controller;
use crate::{
    control::{event::count, PlanReason, Program, Standing},
    policy::{Fixed, Outlook, Plan, Slowdown},
};

/// The periods for which a program is watched for harm after a plan has moved it.
const PROBATION_PERIODS: u64 = 4;
/// A program can show harm only if its windows differ in speed by less than the first of these, and
/// its misses have changed by less than the second.
const STEADY: Fixed = Fixed::from_milli(30);
const SAME_MISSES: Fixed = Fixed::from_milli(100);
/// The periods after which a plan that was withdrawn is tried again. The harm may have been the
/// program's own doing, so they are few at first, and grow by a factor each time that it comes back.
const FIRST_RETRY_PERIODS: u64 = 2;
const RETRY_FACTOR: u64 = 8;
const MAX_RETRY_PERIODS: u64 = 128;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// What becomes of a `plan` that was made for this `reason`.
    pub(super) fn standing_of(&self, plan: &Plan, reason: PlanReason) -> Standing {
        let is_barred = self.layout.is_some_and(|layout| {
            layout.standing == Standing::Withdrawn && self.now < layout.retry
        });
        if is_barred && reason == PlanReason::Fairer {
            return Standing::Withdrawn;
        }
        let outlook = plan.outlook();
        let gain = outlook.map(|outlook| outlook.unpartitioned.over(outlook.planned));
        let helps = if self.applied_layout().is_some() {
            gain > Some(Slowdown::ONE)
        } else {
            // Without contention nothing is swept, so the plan would rest on guesses.
            gain >= Some(Outlook::MARGIN) && self.is_contended()
        };
        if plan.masks().len() > 1 && (helps || self.is_ordered()) {
            Standing::Applied
        } else {
            Standing::NoGain
        }
    }

    /// Withdraws the plan if, for a second period, a program that it has moved is slower than any
    /// would be without it, and for no misses. No curve shows such harm.
    pub(super) fn referee(&mut self) {
        let is_at_work = !self.is_lifted() && !self.is_frozen();
        let layout = self.applied_layout().filter(|_| is_at_work);
        let Some(outlook) = layout.and_then(|layout| layout.outlook) else {
            return;
        };
        let worst = self
            .busy()
            .filter_map(|program| self.harm_to(program))
            .max();
        let has_harmed =
            worst.is_some_and(|worst| worst.over(outlook.unpartitioned) >= Outlook::MARGIN);
        let (is_ordered, period) = (self.is_ordered(), self.settings.period());
        let Some(layout) = &mut self.layout else {
            return;
        };
        let had_harmed = mem::replace(&mut layout.has_harmed, has_harmed);
        if !had_harmed || !has_harmed || is_ordered {
            return;
        }
        (layout.standing, layout.reason) = (Standing::Withdrawn, PlanReason::Harm);
        let is_back = self.now.since(layout.retry) <= period.times(2 * PROBATION_PERIODS);
        let factor = if is_back { RETRY_FACTOR } else { 0 };
        let periods = layout.retry_periods.saturating_mul(factor);
        layout.retry_periods = periods.clamp(FIRST_RETRY_PERIODS, MAX_RETRY_PERIODS);
        layout.retry = self.now.plus(period.times(layout.retry_periods));
        count(&mut self.statistics.plans_withdrawn);
    }

    /// How much slower the program is than before a plan lately moved it, if that can be told.
    fn harm_to(&self, program: &Program) -> Option<Slowdown> {
        let (before, then) = program.unmoved?;
        let model = &program.knowledge.model;
        let probation = self.settings.period().times(PROBATION_PERIODS);
        let is_steady = model.step() < STEADY && !model.is_jolted;
        if self.now.since(then) > probation || model.recent.is_empty() || !is_steady {
            return None;
        }
        let now = model.recent.sample();
        if now.misses.minus(before.misses).abs() >= SAME_MISSES {
            return None;
        }
        let factor = Slowdown::from_log(now.cycles.minus(before.cycles));
        Some(program.priority.weight()?.apply(factor))
    }

    /// Whether an operator has chosen a class, so that the plan is not to be second-guessed.
    fn is_ordered(&self) -> bool {
        self.busy().any(|program| program.knowledge.fixed.is_some())
    }
}
