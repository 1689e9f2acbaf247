// SPDX-License-Identifier: GPL-2.0

//! One of the two things that a program's instructions cost, cycles or misses: its curve, and how
//! much it changes by itself. All the numbers here are of its logarithm.

use core::ptr;

use super::slopes::{Guess, Slopes, Span};
use crate::{codec::saved, policy::Fixed};

/// What is assumed of a cost in any program.
#[derive(Debug)]
pub(super) struct Nature {
    /// Its slope before any sweep. Real programs' are between none and twice this deviation.
    prior: Guess,
    /// Worked out beforehand, since a program ends its warm-up in an interrupt.
    assumed: Slopes,
    /// The most variance that a sweep's shortest window has for being short, and the least of any.
    grain: Fixed,
    floor: Fixed,
    /// The change that is ignored even in a steady program. Load on memory causes as much.
    tolerance: Fixed,
}

pub(super) static CYCLES: Nature = Nature::new([-20, 130], 35, 5, 100);
pub(super) static MISSES: Nature = Nature::new([-200, 500], 50, 15, 500);

type NatureRef = &'static Nature;

saved!(NatureRef as bool:
    |nature| ptr::eq(nature, &CYCLES),
    |is_cycles| Some(if is_cycles { &CYCLES } else { &MISSES })
);

impl Nature {
    /// Takes thousandths, and standard deviations in place of variances.
    const fn new([slope, deviation]: [i32; 2], grain: i32, floor: i32, tolerance: i32) -> Self {
        let prior = Guess::new(Fixed::from_milli(slope), variance(deviation));
        Self {
            prior,
            assumed: Slopes::assumed(prior),
            grain: variance(grain),
            floor: variance(floor),
            tolerance: Fixed::from_milli(tolerance),
        }
    }
}

/// The step between windows that a program is taken to have, until it shows its own.
const FIRST_STEP: Fixed = Fixed::from_milli(50);
/// A normal variance is this many times the square of the mean step.
const HALF_PI: Fixed = Fixed::from_milli(1571);
/// A period's part in the mean of the wander.
const WANDER_WEIGHT: Fixed = Fixed::from_milli(125);
/// Phases are rare but great, so a period's standard deviation is this many times the usual step.
const PERIOD_DEVIATION: Fixed = Fixed::from_milli(4200);
/// Sizes that differ by less than this cannot be told apart.
pub(super) const SLACK: Fixed = Fixed::from_milli(200);
/// The curve may rise this many times as far as it is thought to, doubt included.
const CURVE_MARGIN: Fixed = Fixed::from_milli(1500);

#[derive(Clone, Copy, Debug)]
pub(super) struct Cost {
    nature: &'static Nature,
    pub(super) slopes: Slopes,
    /// The mean square root of the steps between ordinary windows, which rare jumps hardly move.
    root_step: Fixed,
    /// How far a period lies from the usual on average, beyond what the curve explains.
    pub(super) wander: Fixed,
}

saved! { Cost { nature, slopes, root_step, wander } }

impl Cost {
    pub(super) fn new(nature: &'static Nature) -> Self {
        Self {
            nature,
            slopes: Slopes::default(),
            root_step: FIRST_STEP.sqrt(),
            wander: Fixed::ZERO,
        }
    }

    /// The usual step between two ordinary windows.
    pub(super) fn step(&self) -> Fixed {
        self.root_step.squared()
    }

    pub(super) fn unsteadiness(&self) -> Fixed {
        self.wander.max(self.step())
    }

    /// The wander beyond what is ignored in any program.
    pub(super) fn notable_wander(&self) -> Fixed {
        self.wander.minus(self.nature.tolerance).max(Fixed::ZERO)
    }

    /// Takes in a `step` between two ordinary windows, as this `part` of all that it remembers.
    pub(super) fn observe(&mut self, step: Fixed, part: Fixed) {
        self.root_step = self.root_step.towards(step.abs().sqrt(), part);
    }

    pub(super) fn observe_period(&mut self, misfit: Fixed) {
        self.wander = self.wander.towards(misfit, WANDER_WEIGHT);
    }

    /// Keeps this `part` of what is known of the curve.
    pub(super) fn fade(&mut self, part: Fixed) {
        self.slopes.fade(part, &self.nature.assumed);
    }

    pub(super) fn forget_curve(&mut self) {
        self.slopes = self.nature.assumed;
    }

    /// Begins a sweep, whose first window sets the level that the others are held against.
    pub(super) fn begin_sweep(&mut self) {
        self.slopes.loosen(self.nature.prior);
        self.slopes.begin(Guess::UNKNOWN);
    }

    /// Takes in a window of a sweep that had this `value`, after a change of size over `span`.
    ///
    /// Its own `length` and that of an `ordinary` one are in a sweep's shortest windows. The `gap`
    /// since the last is in ordinary ones.
    pub(super) fn learn(&mut self, span: &Span, value: Fixed, [length, ordinary, gap]: [Fixed; 3]) {
        // Of the variance between two windows, part is each one's own, and the rest is drift.
        let between = self.step().squared().times(HALF_PI);
        let grain = between
            .times(Fixed::HALF)
            .times(ordinary)
            .min(self.nature.grain);
        let drift = between
            .minus(grain.plus(grain).over(ordinary))
            .max(Fixed::ZERO);
        let seen = Guess::new(value, grain.over(length).plus(self.nature.floor));
        self.slopes
            .learn(span, seen, drift.times(gap).plus(self.nature.floor));
    }

    /// Takes in a period in which something else has changed the size over `span`, and the cost
    /// from one value to another.
    pub(super) fn follow(&mut self, span: &Span, before: Fixed, after: Fixed) {
        let least = self.nature.tolerance.times(SLACK);
        let deviation = self.unsteadiness().times(PERIOD_DEVIATION).max(least);
        self.slopes.begin(Guess::new(before, Fixed::ZERO));
        self.slopes.learn(
            span,
            Guess::new(after, self.nature.floor),
            deviation.squared(),
        );
        self.slopes.begin(Guess::UNKNOWN);
    }

    /// How far a `rise` from one size to another is from any that the curve explains, which is no
    /// more than the `limit`. If the curve `may_steepen`, that is the only bound above.
    pub(super) fn misfit(
        &self,
        sizes: [Fixed; 2],
        rise: Fixed,
        limit: Fixed,
        may_steepen: bool,
    ) -> Fixed {
        let [from, to] = sizes;
        let (small, large) = (from.min(to), from.max(to));
        let loss = if to < from { rise } else { rise.negated() };
        let least = self.least_rise(small, large);
        if loss >= least {
            let most = if may_steepen {
                limit
            } else {
                self.most_rise(small, large)
            };
            return loss.minus(most.min(limit)).max(Fixed::ZERO);
        }
        // Less cache can only cost more, unless the sizes are too near to tell apart. The usual
        // includes refills, so it is more easily beaten than exceeded.
        let margin = if rise > Fixed::ZERO {
            SLACK
        } else {
            Fixed::ZERO
        };
        let overlap = self.most_rise(large.plus(margin), small).min(limit);
        least.minus(overlap).minus(loss).max(Fixed::ZERO)
    }

    /// The least by which the cost is higher at the `small` size than at the `large` one.
    pub(super) fn least_rise(&self, small: Fixed, large: Fixed) -> Fixed {
        let (mean, doubt) = self.rise(small.plus(SLACK), large.minus(SLACK));
        mean.over(CURVE_MARGIN).minus(doubt).max(Fixed::ZERO)
    }

    fn most_rise(&self, small: Fixed, large: Fixed) -> Fixed {
        let (mean, doubt) = self.rise(small.minus(SLACK), large.plus(SLACK));
        mean.plus(doubt).times(CURVE_MARGIN)
    }

    fn rise(&self, small: Fixed, large: Fixed) -> (Fixed, Fixed) {
        if large <= small {
            return (Fixed::ZERO, Fixed::ZERO);
        }
        let rise = self.slopes.rise(&Span::new(large, small));
        (rise.mean.max(Fixed::ZERO), rise.variance.sqrt())
    }

    /// Whether a period with this `misfit` is well beyond what the program wanders by itself.
    pub(super) fn is_unusual(&self, misfit: Fixed) -> bool {
        // Its wander takes some periods to show, and until then the step stands for it.
        let margin = self.wander.plus(self.unsteadiness());
        misfit > self.nature.tolerance.plus(margin)
    }
}

const fn variance(deviation: i32) -> Fixed {
    Fixed::from_milli(deviation).squared()
}
