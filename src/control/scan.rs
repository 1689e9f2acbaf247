// SPDX-License-Identifier: GPL-2.0

//! A scan: limits on memory bandwidth are tried for a few milliseconds each, to find the fairest.

use super::{Latency, Nanos};
use crate::{codec::saved, policy::Priority};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// Nobody is limited. The other stages are held against this one.
    Free,
    /// All heavy users are held back, which shows idle memory, or all but a few, which shows those at
    /// their own speed.
    Alone,
    /// The heavy users of this priority try a step.
    Search(Priority, Bracket),
}

saved! { enum Stage { 0 => Free, 1 => Alone, 2 => Search(priority, bracket) } }

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// The limits of this stage were decided then, and are not in force yet.
    Limiting(Nanos),
    /// Memory's queues adjust to them until then.
    Settling(Nanos),
    Measuring(Nanos),
    Aborted,
}

saved! { enum Step { 0 => Limiting(since), 1 => Settling(due), 2 => Measuring(due), 3 => Aborted } }

#[derive(Clone, Copy, Debug)]
pub(super) struct Scan {
    pub(super) stage: Stage,
    pub(super) step: Step,
    /// The stages so far.
    pub(super) stages: u32,
    /// Memory's latency with nobody limited.
    pub(super) free: Option<Latency>,
}

saved! { Scan { stage, step, stages, free } }

impl Scan {
    pub(super) fn new(latency: Option<Latency>, now: Nanos) -> Self {
        Self {
            stage: Stage::Free,
            step: Step::Limiting(now),
            stages: 0,
            free: latency,
        }
    }

    /// When it is next to be looked at.
    pub(super) fn due(&self) -> Nanos {
        match self.step {
            Step::Limiting(due) | Step::Settling(due) | Step::Measuring(due) => due,
            Step::Aborted => Nanos::default(),
        }
    }

    /// Whether it needs all that the programs have run up to `now`.
    pub(super) fn listens_at(&self, now: Nanos) -> bool {
        matches!(self.step, Step::Settling(due) | Step::Measuring(due) if now >= due)
    }

    pub(super) fn ends_stage_at(&self, now: Nanos) -> bool {
        matches!(self.step, Step::Measuring(due) if now >= due)
    }
}

/// The steps between which the slowdowns become even.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Bracket {
    /// The tightest that is known to be too loose, and the loosest that is known to be too tight.
    /// The second is past the last step until there is one.
    pub(super) loose: u32,
    pub(super) tight: u32,
    pub(super) trying: u32,
    /// How far the next try may be from this one.
    stride: u32,
}

saved! { Bracket { loose, tight, trying, stride } }

impl Bracket {
    /// Searches among so many `steps`, outwards from the `last` scan's if there is one.
    pub(super) fn new(steps: u32, last: Option<u32>) -> Self {
        Self {
            loose: 0,
            tight: steps.saturating_add(1),
            trying: last.unwrap_or(steps.div_ceil(2)).min(steps).max(1),
            stride: if last.is_some() { 1 } else { steps },
        }
    }

    /// Takes in whether the step that was tried `is_loose` and `is_tight`. An even one is both.
    /// Returns whether there is another to try.
    pub(super) fn narrow(&mut self, is_loose: bool, is_tight: bool) -> bool {
        if is_loose {
            self.loose = self.trying;
        }
        if is_tight {
            self.tight = self.trying;
        }
        let width = self.tight.saturating_sub(self.loose);
        let distance = self.stride.min(width / 2);
        self.trying = if is_tight {
            self.trying.saturating_sub(distance)
        } else {
            self.trying.saturating_add(distance)
        };
        self.stride = self.stride.saturating_mul(2);
        width > 1
    }
}
