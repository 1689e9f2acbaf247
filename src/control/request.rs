// SPDX-License-Identifier: GPL-2.0

//! A request for a plan.

use crate::policy::{Plan, Program, Review, Scratch};

/// What [`Controller::request_plan`](super::Controller::request_plan) wants planned.
#[derive(Clone, Copy, Debug)]
pub struct PlanRequest {
    pub(super) review: Review,
    /// How many programs it described.
    pub programs: usize,
}

impl PlanRequest {
    /// Plans for the `programs` that the request filled in.
    pub fn plan(&self, programs: &mut [Program], scratch: &mut Scratch<'_>) -> Plan {
        let programs = programs.get_mut(..self.programs).unwrap_or_default();
        self.review.plan(programs, scratch)
    }
}
