// SPDX-License-Identifier: GPL-2.0

//! Plans are asked for and taken up.

use core::{mem, ops::DerefMut};

use super::Controller;
use crate::{
    control::{event::count, sweep::Stage, PlanReason, PlanRequest, Program, Standing},
    policy::{self, Plan, Review, WayMask},
};

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Asks for a plan if one is due, and describes its programs in `programs`, which must be as
    /// long as the controller's slots.
    pub fn request_plan(&mut self, programs: &mut [policy::Program]) -> Option<PlanRequest> {
        let is_free = self.sweep.is_none_or(|sweep| sweep.stage == Stage::Before);
        let reason = self.wanted.filter(|_| is_free && !self.is_scanning())?;
        let is_afresh = matches!(reason, PlanReason::Operator | PlanReason::Priorities);
        if self.is_frozen() && !is_afresh {
            return None;
        }
        let mut unused = programs.iter_mut().enumerate();
        let (mut described, zones) = (0, self.zones);
        for program in self.programs_mut() {
            program.index = None;
            if !program.is_planned() {
                continue;
            }
            if let Some((index, description)) = unused.next() {
                program.describe(description);
                description.current = WayMask::default();
                if !is_afresh {
                    description.current = zones.lower(program.planned);
                }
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
            cache: self.spare_classes(self.zones.cache(&self.geometry.cache())),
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
        let now = self.now;
        for program in self.programs_mut() {
            let description = program.index.take().and_then(|index| programs.get(index));
            let planned = description.map_or(WayMask::default(), |it| mask(it.cluster));
            let has_moved = mem::replace(&mut program.planned, planned) != planned;
            is_new |= has_moved;
            if has_moved && is_applied || is_applied != was_applied {
                program.unmoved = Some((program.latest.sample(), now));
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
        self.abort_scan();
    }
}
