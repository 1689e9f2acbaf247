// SPDX-License-Identifier: GPL-2.0

//! What is known of a program. It belongs to the program, and goes with it to another L3.

use super::{
    model::{Estimate, Model, Surroundings},
    window::Total,
    ClassReason, Settings,
};
use crate::{
    codec::saved,
    policy::{Class, Fixed, Slowdown},
};

/// Once in so many periods, curves keep only this part of what they knew. That is for the changes
/// that ordinary windows do not show. A period counts for more in a program that wanders.
const AGEING_PERIODS: u64 = 1024;
const PERIODS_PER_WANDER: u64 = 200;
const KEPT_WITH_AGE: Fixed = Fixed::from_milli(800);
/// The size, one and a half of the paper's ways, above which a program may be holding more than it needs.
pub(super) const LARGE: Fixed = Fixed::from_milli(-2000);
/// The logarithm of the factor by which a program has changed for the worse.
const SLOWER: Fixed = Fixed::from_milli(150);
/// The latest sweep's part in the mean of the futility.
const FUTILITY_WEIGHT: Fixed = Fixed::from_milli(600);
/// The power of a sweep's expected yield that its worth goes with.
const YIELD_POWER: Fixed = Fixed::from_milli(750);

/// How far a program is on its way to a class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Progress {
    #[default]
    WarmingUp,
    /// It misses little and holds little, so it needs no sweep.
    Negligible,
    Unmeasured,
    Measured,
    /// Its last sweep could not give it more cache.
    CrowdedOut,
    /// It has changed, and keeps its estimate until the next sweep.
    Outdated,
    /// The same, but it is slower than it was, so it may be suffering where that estimate put it.
    Suffering,
}

saved! { enum Progress {
    0 => WarmingUp, 1 => Negligible, 2 => Unmeasured, 3 => Measured, 4 => CrowdedOut, 5 => Outdated,
    6 => Suffering,
}}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Knowledge {
    pub(super) progress: Progress,
    pub(super) model: Model,
    pub(super) estimate: Estimate,
    /// The class that an operator has chosen.
    pub(super) fixed: Option<Class>,
    /// In windows' worth while it warms up, and then in periods since it last aged.
    age: u64,
    /// The periods since its last complete sweep.
    rested: u64,
    /// The complete sweeps since it began or changed, and those in a row that it ended by stopping.
    sweeps: u32,
    pub(super) failures: u32,
    /// The part of the variance that its last sweeps have left as it was.
    futility: Fixed,
}

saved! { Knowledge { progress, model, estimate, fixed, age, rested, sweeps, failures, futility } }

impl Knowledge {
    pub(super) fn is_warm(&self) -> bool {
        self.progress != Progress::WarmingUp
    }

    pub(super) fn is_outdated(&self) -> bool {
        matches!(self.progress, Progress::Outdated | Progress::Suffering)
    }

    pub(super) fn awaits_sweep(&self) -> bool {
        self.progress == Progress::Unmeasured || self.is_outdated()
    }

    /// Whether its estimate comes of a sweep.
    pub(super) fn is_measured(&self) -> bool {
        self.progress == Progress::Measured || self.is_outdated()
    }

    /// Whether it misses so little that more cache cannot matter.
    pub(super) fn is_sated(&self, settings: &Settings) -> bool {
        self.model.usual.mpkc() < settings.sweep_stop_mpkc
    }

    /// Whether a new estimate could tell nothing, where each program's `fair` share is that size.
    pub(super) fn stays_negligible(&self, fair: Fixed, settings: &Settings) -> bool {
        self.progress == Progress::Negligible && self.seems_negligible(fair, settings)
    }

    fn seems_negligible(&self, fair: Fixed, settings: &Settings) -> bool {
        self.is_sated(settings) && self.model.usual.size() < fair.min(LARGE)
    }

    /// Whether it holds so much that only taking that away can tell if it is needed.
    pub(super) fn needs_squeeze(&self, settings: &Settings) -> bool {
        self.model.usual.size() > LARGE && (self.sweeps < 2 || self.is_sated(settings))
    }

    /// Its slowdown with what it has lately held, if that is known.
    pub(super) fn slowdown(&self) -> Option<Slowdown> {
        let is_known = self.is_measured() || self.estimate.reason == ClassReason::FewMisses;
        let curves = self.estimate.curves.fine().filter(|_| is_known)?;
        // Where its data just fits, the curve bends between two knots.
        let expected = curves.slowdown_at(self.model.usual.size());
        Some(expected.min(self.model.most_slowdown()))
    }

    /// The standard deviation of what it gains by holding more than it would with no partitions.
    pub(super) fn doubt_of_reserve(&self) -> Fixed {
        let sizes = [self.estimate.share, self.model.usual.size()];
        self.model.variance(sizes).sqrt()
    }

    /// Takes in an ordinary `window`, which counts as so many `windows` of the warm-up.
    pub(super) fn observe(&mut self, window: &Total, windows: u64, settings: &Settings) {
        self.model.observe(window);
        if !self.is_warm() {
            self.age = self.age.saturating_add(windows);
            if self.age >= settings.warmup_windows.into() {
                self.model.start(*window);
                (self.progress, self.age) = (Progress::Unmeasured, 0);
            }
        }
    }

    /// Has it warm up again.
    pub(super) fn cool(&mut self) {
        (self.progress, self.age, self.sweeps) = (Progress::WarmingUp, 0, 0);
    }

    /// Ends a period. Returns whether the program has changed for good.
    pub(super) fn review(&mut self, settings: &Settings) -> bool {
        if !self.is_warm() {
            return false;
        }
        // One that has not been swept has little to lose by a false alarm.
        let most = if self.is_measured() { u32::MAX } else { 2 };
        let before = self.model.usual;
        if self.model.review(settings.history_windows.min(most)) {
            let (before, now) = (before.sample(), self.model.usual.sample());
            self.outdate(now.cycles.minus(before.cycles) > SLOWER);
            return true;
        }
        self.rested = self.rested.saturating_add(1);
        let pace = self.model.wander().of(PERIODS_PER_WANDER);
        self.age = self.age.saturating_add(pace).saturating_add(1);
        if self.age >= AGEING_PERIODS {
            self.model.fade(KEPT_WITH_AGE);
            (self.age, self.futility) = (0, Fixed::ZERO);
        }
        false
    }

    /// Has it swept as if for the first time.
    pub(super) fn outdate(&mut self, is_slower: bool) {
        self.sweeps = 0;
        if self.is_measured() {
            self.progress = if is_slower {
                Progress::Suffering
            } else {
                Progress::Outdated
            };
        }
    }

    /// Takes in the end of a complete sweep, which began with this `variance` over the range.
    pub(super) fn swept(&mut self, variance: Fixed, was_crowded_out: bool) {
        let left = self.model.variance(self.estimate.range).over(variance);
        self.futility = match self.sweeps {
            0 => Fixed::ZERO,
            _ => self.futility.towards(left.min(Fixed::ONE), FUTILITY_WEIGHT),
        };
        self.sweeps = self.sweeps.saturating_add(1);
        (self.failures, self.rested) = (0, 0);
        self.progress = if was_crowded_out {
            Progress::CrowdedOut
        } else {
            Progress::Measured
        };
    }

    /// Brings the estimate up to date with the model, where each program's `fair` share is that size.
    pub(super) fn revise(&mut self, around: &Surroundings, fair: Fixed, expects_sweep: bool) {
        let is_sated = self.is_sated(&around.settings);
        self.progress = match self.progress {
            Progress::WarmingUp => return,
            Progress::Measured => Progress::Measured,
            _ if self.seems_negligible(fair, &around.settings) => Progress::Negligible,
            _ if self.is_outdated() && expects_sweep => return,
            Progress::CrowdedOut => Progress::CrowdedOut,
            _ => Progress::Unmeasured,
        };
        self.estimate = self.model.estimate(around);
        self.estimate.reason = match (self.progress, self.estimate.reason) {
            (Progress::Measured, reason) => reason,
            (Progress::CrowdedOut, ClassReason::SlowsDown) => ClassReason::SlowsDown,
            (Progress::CrowdedOut, _) => ClassReason::CrowdedOut,
            _ if is_sated => ClassReason::FewMisses,
            _ => ClassReason::Unmeasured,
        };
    }

    /// The factor in its sweep's worth by which one that keeps stopping lets the others go first.
    pub(super) fn patience(&self) -> Fixed {
        Fixed::ratio(1, 4u64.saturating_pow(self.failures.min(3)))
    }

    /// What a sweep of it is worth, where the worst off is slower by the factor `lead`. A first one
    /// comes first.
    pub(super) fn worth(&self, lead: Slowdown, settings: &Settings) -> Fixed {
        if self.awaits_sweep() {
            // The likely victims miss, but not so often that their misses must overlap.
            let own = u64::from(self.model.usual.mpkc().milli());
            let high = u64::from(settings.thresholds.high_mpkc.milli());
            let likelihood =
                Fixed::ratio(own.saturating_mul(10), high).min(Fixed::ratio(high, own));
            return Fixed::ONE
                .plus(likelihood.min(Fixed::ONE))
                .times(self.patience());
        }
        if !matches!(self.progress, Progress::Measured | Progress::CrowdedOut) {
            return Fixed::ZERO;
        }
        let lead = lead.log();
        // Doubt matters most in one that may be the worst off, and least if sweeps do not lessen it.
        let promise = Fixed::ONE.minus(self.futility).log().times(YIELD_POWER);
        let weight = promise.minus(lead).minus(lead).exp();
        let worth = self.estimate.doubt.times(weight);
        // One that does not miss is in little doubt, but may no longer need what others lack.
        if self.is_sated(settings) && self.needs_squeeze(settings) {
            return worth.max(lead.times(Fixed::ratio(self.rested, AGEING_PERIODS)));
        }
        worth
    }
}
