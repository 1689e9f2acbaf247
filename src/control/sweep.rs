// SPDX-License-Identifier: GPL-2.0

//! A sweep: a few programs, its *subjects*, are given another amount of cache for a moment.

use super::{knowledge::LARGE, window::Total, AbortReason, Nanos, ProgramId, Rates, Settings};
use crate::{
    codec::saved,
    policy::{Fixed, Loan, Ways, Zones},
};

/// The most subjects of one sweep. It bounds the work of a round.
pub(super) const MAX_SUBJECTS: usize = 16;
/// A stage ends after this part of the longest sweep, whatever its windows.
const LONGEST_STAGE: Fixed = Fixed::from_milli(350);
/// A subject has stopped growing when it gains less than this part of what it misses, or when it is
/// so many times what was wanted.
const LEAST_GROWTH: Fixed = Fixed::from_milli(80);
const AMPLE: Fixed = Fixed::from_milli(1500);
/// A holding that keeps this much of itself over a window has stopped changing.
const UNCHANGED: Fixed = Fixed::from_milli(900);
/// In a thorough sweep, it must grow by less than this part of itself.
const STILL: Fixed = Fixed::from_milli(20);

/// With each, its PID, since it may be gone by the time that the end is reported.
pub(super) type Subjects = [Option<(ProgramId, u32)>; MAX_SUBJECTS];

/// One measurement of a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// The size of the partition.
    pub ways: Ways,
    /// How the program did in it.
    pub rates: Rates,
    /// The windows before this one, in which the cache adjusted to that size.
    pub discarded: u32,
    /// Whether the program held more than the partition, or may have.
    pub overflowing: bool,
    /// Whether it is known to have left a whole way empty.
    pub unfilled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// The plan is still in force.
    Before,
    /// The subject has one way, and all others evict what it had. A protected one keeps its mask,
    /// and only has no ways reserved. Most sweeps skip this.
    Squeezed,
    /// The subjects have many ways to themselves, and grow in them.
    Lent,
    /// The plan is in force again, and they go back to what they had.
    After,
}

saved! { enum Stage { 0 => Before, 1 => Squeezed, 2 => Lent, 3 => After } }

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// The masks of this stage are not in force yet.
    Resizing,
    /// The subjects' windows end then.
    Measuring(Nanos),
    Aborted(AbortReason),
}

saved! { enum Step { 0 => Resizing, 1 => Measuring(due), 2 => Aborted(reason) } }

#[derive(Clone, Copy, Debug)]
pub(super) struct Sweep {
    pub(super) subjects: Subjects,
    pub(super) zones: Zones,
    /// The masks of the stages that it has between the first and the last.
    pub(super) squeezed: Option<Loan>,
    pub(super) lent: Option<Loan>,
    /// The length of a stage's first windows.
    pub(super) unit: Nanos,
    /// Whether it is a survey's, which lets one subject grow as far as it can.
    pub(super) is_thorough: bool,
    pub(super) stage: Stage,
    pub(super) step: Step,
    /// When this stage began, and its windows so far.
    pub(super) began: Nanos,
    pub(super) windows: u32,
    /// For how long the stages before this one have replaced the plan.
    pub(super) spent: Nanos,
}

saved! { Sweep {
    subjects, zones, squeezed, lent, unit, is_thorough, stage, step, began, windows, spent,
}}

impl Sweep {
    /// It has no subjects and no masks yet.
    pub(super) fn new(zones: Zones, unit: Nanos, now: Nanos) -> Self {
        Self {
            subjects: Subjects::default(),
            zones,
            squeezed: None,
            lent: None,
            unit,
            is_thorough: false,
            stage: Stage::Before,
            // The first window is the one that was open.
            step: Step::Measuring(now),
            began: now,
            windows: 0,
            spent: Nanos::default(),
        }
    }

    /// The masks that replace the plan's in this stage.
    pub(super) fn loan(&self) -> Option<&Loan> {
        match self.stage {
            Stage::Squeezed => self.squeezed.as_ref(),
            Stage::Lent => self.lent.as_ref(),
            Stage::Before | Stage::After => None,
        }
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = ProgramId> {
        self.subjects.into_iter().flatten().map(|(id, _)| id)
    }

    /// Whether it has yet to end a window.
    pub(super) fn is_new(&self) -> bool {
        self.stage == Stage::Before && self.windows == 0
    }

    /// When it is next to be looked at.
    pub(super) fn due(&self) -> Nanos {
        match self.step {
            Step::Measuring(due) => due,
            Step::Resizing | Step::Aborted(_) => self.began,
        }
    }

    /// Whether this stage is meant to make the subjects grow, or else to shrink, as `grew` says.
    pub(super) fn causes(&self, grew: bool) -> bool {
        match self.stage {
            Stage::Before => false,
            Stage::Squeezed => !grew,
            Stage::Lent => grew,
            Stage::After => grew == self.lent.is_none(),
        }
    }

    /// Begins a window. A holding grows in a straight line, so each is twice as long as the last.
    pub(super) fn wait(&mut self, now: Nanos) {
        let factor = 1u64.wrapping_shl(self.windows.saturating_sub(1).min(8));
        self.step = Step::Measuring(now.plus(self.unit.times(factor)));
    }

    /// Counts a window, after which the subjects' sizes may be `settled`. Returns the stage that
    /// follows, or `None` if the sweep is over.
    pub(super) fn next_stage(
        &mut self,
        settled: bool,
        now: Nanos,
        settings: &Settings,
    ) -> Option<Stage> {
        self.windows = self.windows.saturating_add(1);
        self.wait(now);
        // The windows so far come to this many units. Many subjects do not wait for their slowest.
        let units = 2u32.saturating_pow(self.windows.saturating_sub(1));
        let patience = if self.ids().count() > 2 { 2 } else { 4 };
        let is_late = if self.is_thorough && self.stage == Stage::Lent {
            now.since(self.began) >= settings.sweep_limit()
        } else {
            units >= settings.settle_windows.saturating_mul(patience)
                || now.since(self.began) >= settings.sweep_limit().part(LONGEST_STAGE)
        };
        let may_end = self.windows >= 2 && (settled || is_late);
        match self.stage {
            Stage::After if may_end || self.windows >= 3 => None,
            stage if !may_end => Some(stage),
            Stage::Before if self.squeezed.is_some() => Some(Stage::Squeezed),
            Stage::Before | Stage::Squeezed if self.lent.is_some() => Some(Stage::Lent),
            _ => Some(Stage::After),
        }
    }
}

/// What a sweep has seen of one subject.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Probe {
    /// The part of the cache that it should come to hold, and the variance that is to be lessened.
    pub(super) wanted: Fixed,
    pub(super) variance: Fixed,
    /// Its last window, and the last before the sweep's masks.
    pub(super) last: Total,
    pub(super) before: Total,
    /// Whether its size has got as far as it will in this stage.
    pub(super) is_settled: bool,
    /// Whether it has ended a window with the sweep's masks.
    pub(super) was_heard: bool,
    /// What its misses in the lent ways would have filled, and what it held at their end.
    pub(super) filled: Fixed,
    pub(super) held: Fixed,
}

saved! { Probe { wanted, variance, last, before, is_settled, was_heard, filled, held } }

impl Probe {
    /// Takes in a `window` of `sweep`. In parts of the cache, its misses there would have `filled`
    /// this much, and it held this much `before` and `after`.
    pub(super) fn follow(
        &mut self,
        sweep: &Sweep,
        window: &Total,
        [filled, before, after]: [Fixed; 3],
        is_sated: bool,
    ) {
        self.last = *window;
        if sweep.stage == Stage::Before {
            self.before = *window;
        }
        self.was_heard |= sweep.loan().is_some();
        let is_unchanged = before.min(after) > before.max(after).times(UNCHANGED);
        let growth = after.minus(before);
        self.is_settled = match sweep.stage {
            Stage::Before => true,
            // The others have to fill its ways first, so its lines are slow to start leaving.
            Stage::Squeezed => after < LARGE.exp() || sweep.windows >= 3 && is_unchanged,
            // The window in which it stops growing is not yet at its full speed.
            Stage::Lent if sweep.is_thorough => {
                (self.filled, self.held) = (self.filled.plus(filled), after);
                growth <= after.times(STILL) && growth <= filled.times(LEAST_GROWTH) || is_sated
            }
            Stage::Lent if is_sated => is_unchanged || growth <= Fixed::ZERO,
            Stage::Lent => {
                (self.filled, self.held) = (self.filled.plus(filled), after);
                growth <= filled.times(LEAST_GROWTH) || after >= self.wanted.times(AMPLE)
            }
            Stage::After => is_unchanged || growth >= Fixed::ZERO,
        };
    }
}
