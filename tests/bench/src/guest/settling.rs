// SPDX-License-Identifier: GPL-2.0

//! Tells when a manager has settled: every busy program is judged, and sweeps have paused.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::module::Module;

/// Those of a program that is yet to be judged.
const UNDECIDED: [&str; 3] = ["warmup", "waiting", "sampling"];
/// The periods that must pass without a sweep.
const QUIET_PERIODS: u32 = 3;

pub struct Settling<'a> {
    module: &'a Module,
    quiet: Duration,
    began: Instant,
    /// When it was last seen to be learning, and its time in sweeps then.
    learning: Instant,
    swept: Duration,
}

impl<'a> Settling<'a> {
    /// For a `module` that has just been enabled.
    pub fn begin(module: &'a Module) -> Result<Self> {
        Ok(Self {
            quiet: module.period()? * QUIET_PERIODS,
            began: Instant::now(),
            learning: Instant::now(),
            swept: Duration::ZERO,
            module,
        })
    }

    /// Looks again, and returns whether it has settled.
    pub fn is_over(&mut self) -> Result<bool> {
        let (statuses, swept) = (self.module.column("STATUS")?, self.module.time_in_sweeps()?);
        let is_undecided = |status: &String| UNDECIDED.contains(&status.as_str());
        if statuses.is_empty() || statuses.values().any(is_undecided) || swept != self.swept {
            (self.learning, self.swept) = (Instant::now(), swept);
        }
        Ok(self.learning.elapsed() >= self.quiet)
    }

    /// The time from its start until it was last seen to be learning.
    pub fn seconds(&self) -> f64 {
        (self.learning - self.began).as_secs_f64()
    }
}
