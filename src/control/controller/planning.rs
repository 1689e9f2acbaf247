// SPDX-License-Identifier: GPL-2.0

//! Plans are asked for, taken up and held to their promise.

use core::{mem, ops::DerefMut};

use super::{Controller, Layout};
use crate::{
    control::{event::count, sweep::Stage, PlanReason, PlanRequest, Program, Standing},
    policy::{self, Fixed, Outlook, Plan, Review, Slowdown, WayMask},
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
    /// Asks for a plan if one is due, and describes its programs in `programs`, which must be as
    /// long as the controller's slots.
    pub fn request_plan(&mut self, programs: &mut [policy::Program]) -> Option<PlanRequest> {
        let is_free = self.sweep.is_none_or(|sweep| sweep.stage == Stage::Before);
        let reason = self.wanted.filter(|_| is_free)?;
        let is_afresh = matches!(reason, PlanReason::Operator | PlanReason::Priorities);
        let mut unused = programs.iter_mut().enumerate();
        let mut described = 0;
        for program in self.slots.iter_mut().flatten() {
            program.index = None;
            if let Some((index, description)) =
                program.is_planned().then(|| unused.next()).flatten()
            {
                program.describe(description);
                let kept = if is_afresh {
                    WayMask::default()
                } else {
                    program.planned
                };
                description.current = self.zones.lower(kept);
                (program.index, described) = (Some(index), index.saturating_add(1));
            }
        }
        let Some(policy) = self.settings.policy.filter(|_| described > 0) else {
            (self.layout, self.wanted) = (None, None);
            self.place();
            return None;
        };
        let review = Review {
            policy,
            cache: self.zones.cache(&self.geometry.cache()),
            tuning: self.settings.tuning,
            whole: self.geometry.ways,
            seed: self.now.get(),
        };
        Some(PlanRequest {
            review,
            programs: described,
        })
    }

    /// Takes up the `plan` that was made of the last request's `programs`.
    pub fn adopt(&mut self, plan: &Plan, programs: &[policy::Program]) {
        let (zones, old) = (self.zones, self.layout);
        let masks = plan.masks().iter().map(|&mask| zones.lift(mask));
        let mask = |cluster: usize| masks.clone().nth(cluster).unwrap_or_default();
        let members = self
            .programs()
            .filter(|(_, program)| program.index.is_some())
            .count();
        let reason = match self.wanted.take() {
            Some(PlanReason::Fairer) if old.is_some_and(|old| old.members == members) => {
                PlanReason::Fairer
            }
            Some(PlanReason::Fairer) | None => PlanReason::Programs,
            Some(reason) => reason,
        };
        let standing = self.standing_of(plan, reason);
        let is_applied = standing == Standing::Applied;
        let was_applied = self.applied_layout().is_some();

        let mut is_new = old.is_none_or(|old| old.standing != standing || old.members != members);
        for program in self.slots.iter_mut().flatten() {
            let description = program.index.take().and_then(|index| programs.get(index));
            let planned = description.map_or(WayMask::default(), |it| mask(it.cluster));
            let has_moved = mem::replace(&mut program.planned, planned) != planned;
            is_new |= has_moved;
            if has_moved && is_applied || is_applied != was_applied {
                program.unmoved = Some((program.latest.sample(), self.now));
            }
        }
        let layout = self.layout.get_or_insert_default();
        layout.outlook = plan.outlook();
        if is_new {
            count(&mut self.statistics.plans);
            layout.partitions = self
                .geometry
                .partitions(masks.clone().chain([zones.batch()]));
            (layout.pen, layout.members, layout.standing) =
                (mask(plan.newcomers()), members, standing);
            layout.reason = match standing {
                Standing::Withdrawn => PlanReason::Harm,
                Standing::NoGain if was_applied && reason == PlanReason::Fairer => {
                    PlanReason::NoGain
                }
                _ => reason,
            };
            self.place();
        }
    }

    /// Has the plan made afresh in the next round.
    pub(super) fn replan(&mut self, reason: PlanReason) {
        (self.wanted, self.is_urgent) = (Some(reason), true);
    }

    /// Withdraws the plan if, for a second period, a program that it has moved is slower than any
    /// would be without it, and for no misses. No curve shows such harm.
    pub(super) fn referee(&mut self) -> Option<()> {
        let worst = self.applied_layout()?.outlook?.unpartitioned;
        let probation = self.settings.period().times(PROBATION_PERIODS);
        let slowdown = |program: &Program| {
            let (before, _) = program
                .unmoved
                .filter(|&(_, then)| self.now.since(then) <= probation)?;
            let model = &program.knowledge.model;
            let now = model.recent.sample();
            let is_telling =
                model.noise().0 < STEADY && now.misses.minus(before.misses).abs() < SAME_MISSES;
            let factor = Slowdown::from_log(now.cycles.minus(before.cycles));
            Some(program.priority.weight()?.apply(factor))
                .filter(|_| is_telling && !model.recent.is_empty())
        };
        let has_harmed = self
            .busy()
            .filter_map(slowdown)
            .any(|slowdown| slowdown.over(worst) >= Outlook::MARGIN);
        let is_ordered = self.is_ordered();
        let layout = self.layout.as_mut()?;
        if mem::replace(&mut layout.has_harmed, has_harmed) && has_harmed && !is_ordered {
            (layout.standing, layout.reason) = (Standing::Withdrawn, PlanReason::Harm);
            let is_back = self.now.since(layout.retry) <= probation.times(2);
            let longer = layout
                .retry_periods
                .saturating_mul(RETRY_FACTOR)
                .min(MAX_RETRY_PERIODS);
            layout.retry_periods = if is_back { longer } else { 0 }.max(FIRST_RETRY_PERIODS);
            layout.retry = self
                .now
                .plus(self.settings.period().times(layout.retry_periods));
            count(&mut self.statistics.plans_withdrawn);
        }
        Some(())
    }

    /// What becomes of a `plan` that was made for this `reason`.
    fn standing_of(&self, plan: &Plan, reason: PlanReason) -> Standing {
        let gain = plan
            .outlook()
            .map(|outlook| outlook.unpartitioned.over(outlook.planned));
        let helps = match self.layout {
            Some(Layout {
                standing: Standing::Withdrawn,
                retry,
                ..
            }) if reason == PlanReason::Fairer && self.now < retry => return Standing::Withdrawn,
            Some(Layout {
                standing: Standing::Applied,
                ..
            }) => gain > Some(Slowdown::ONE),
            // Without contention nothing is swept, so the plan would rest on guesses.
            _ => gain >= Some(Outlook::MARGIN) && self.is_contended(),
        };
        if plan.masks().len() > 1 && (helps || self.is_ordered()) {
            Standing::Applied
        } else {
            Standing::NoGain
        }
    }

    /// Whether an operator has chosen a class, so that the plan is not to be second-guessed.
    fn is_ordered(&self) -> bool {
        self.busy().any(|program| program.knowledge.fixed.is_some())
    }
}
