// SPDX-License-Identifier: GPL-2.0

//! Every change to resctrl is made from here, under its lock, which the daemon never waits for.

use super::Driver;
use crate::resctrl::Setback;
use lfocp_core::control::Nanos;
use std::mem;

/// How long another tool may hold the lock before that is a fault: so many periods, but no longer.
const PATIENCE_PERIODS: u64 = 8;
const LONGEST_PATIENCE: Nanos = Nanos::from_millis(2000);
const RETRY: Nanos = Nanos::from_millis(250);

/// Another tool has had the lock at every try since `began`.
pub struct Lockout {
    began: Nanos,
    pub retry: Nanos,
    /// The cause and the remedy, once it has lasted.
    pub reason: Option<String>,
}

impl Driver {
    pub(super) fn enforce(&mut self) {
        let resctrl = self.groups.resctrl.clone();
        match resctrl.try_lock(resctrl.directory()) {
            Ok(Some(_lock)) => {
                self.lockout = None;
                self.is_in_force = self.prepare() && self.place_all(self.now());
                // A sweep's clock starts only when its masks are in force and its threads moved.
                if self.is_in_force {
                    let now = self.now();
                    self.llcs
                        .iter_mut()
                        .for_each(|llc| llc.controller.enforced(now));
                }
            }
            Ok(None) => {
                let now = self.now();
                let began = self.lockout.as_ref().map_or(now, |lockout| lockout.began);
                let patience = self
                    .settings
                    .period()
                    .times(PATIENCE_PERIODS)
                    .min(LONGEST_PATIENCE);
                self.lockout = Some(Lockout {
                    began,
                    retry: now.plus(RETRY),
                    reason: (now.since(began) > patience).then(|| resctrl.why_locked()),
                });
            }
            Err(fault) => self.health.failed(&fault),
        }
        self.adapt();
    }

    /// Passes on what a change has brought. A fault degrades the driver. The next review finds the
    /// cause of any other setback.
    pub(super) fn succeeded<T>(&mut self, outcome: Result<T, Setback>) -> Option<T> {
        match outcome {
            Ok(value) => return Some(value),
            Err(Setback::Fault(fault)) => self.health.failed(&fault),
            Err(Setback::Gone | Setback::Unavailable) => {}
        }
        None
    }

    /// Does what the start and the last review have left for the lock. Returns whether threads can
    /// be placed.
    fn prepare(&mut self) -> bool {
        if !self.has_adopted {
            let outcome = self.groups.adopt().map_err(Setback::Fault);
            self.has_adopted = self.succeeded(outcome).is_some();
            self.tasks.relocate(&mut self.groups, |_, _| true);
            self.reclaim_monitors();
        }
        if self.has_adopted && mem::take(&mut self.is_upkeep_due) {
            let outcome = self.groups.stock(self.policy().is_some());
            self.succeeded(outcome);
            let outcome = self.evict_strangers().map_err(Setback::Fault);
            self.succeeded(outcome);
        }
        self.has_adopted
    }
}
