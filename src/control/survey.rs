// SPDX-License-Identifier: GPL-2.0

//! A request for a plan, which can be carried out while the controller goes on taking reports.

use crate::policy::{self, Cache, Plan, Policy, Program, Scratch, Tuning};

/// What [`Controller::survey`](super::Controller::survey) wants planned.
#[derive(Clone, Copy, Debug)]
pub struct Survey {
    pub(super) policy: Policy,
    pub(super) cache: Cache,
    pub(super) tuning: Tuning,
    /// How many programs were surveyed.
    pub programs: usize,
}

impl Survey {
    /// Plans for the `programs` that the survey filled in.
    pub fn plan(&self, programs: &mut [Program], scratch: &mut Scratch<'_>) -> Plan {
        let surveyed = programs.get_mut(..self.programs).unwrap_or_default();
        policy::plan(self.policy, &self.cache, &self.tuning, surveyed, scratch)
    }
}
