// SPDX-License-Identifier: GPL-2.0

//! A survey's own measure of a slowdown: a program's speed as things are, against that with the
//! cache to itself, in the same sweeps.
//!
//! Curves serve to compare plans. Read far from where a plan puts a program, and across the bend
//! where its data begins to fit, they can be wrong by half.

use super::{model::most_slowdown, window::Total, Counts};
use crate::{
    codec::saved,
    policy::{FineCurves, Fixed, Slowdown},
};

/// Curves that rise by less than this say nothing of where a slowdown comes from.
const FLAT: Fixed = Fixed::from_milli(20);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Contrast {
    /// The sums of its instructions in a cycle.
    crowded: Fixed,
    alone: Fixed,
    pub(super) sweeps: u32,
}

saved! { Contrast { crowded, alone, sweeps } }

impl Contrast {
    /// Takes in the last windows `before` a sweep and in the ways that it `lent`.
    pub(super) fn add(&mut self, before: &Total, lent: &Total, curves: &FineCurves) {
        let speed = |window: &Total| Fixed::ratio(window.counts.instructions, window.counts.cycles);
        // Not all the ways can be lent.
        let rest = curves.slowdown_at(lent.size()).min(most_left(before, lent));
        self.crowded = self.crowded.plus(speed(before));
        self.alone = self.alone.plus(speed(lent).times(rest.log().exp()));
        self.sweeps = self.sweeps.saturating_add(1);
    }

    pub(super) fn slowdown(&self) -> Option<Slowdown> {
        let gain = self.alone.log().minus(self.crowded.log());
        (self.sweeps > 0).then(|| Slowdown::from_log(gain.max(Fixed::ZERO)))
    }

    /// Corrects a slowdown that is `expected` by curves which put the present one at `present`.
    pub(super) fn correct(&self, expected: Slowdown, present: Slowdown) -> Slowdown {
        let Some(measured) = self.slowdown() else {
            return expected;
        };
        // Their error lies where they slope, so it shrinks with the slowdown that is left.
        let (expected, present) = (expected.log(), present.log());
        let left = expected.plus(FLAT).over(present.plus(FLAT));
        let error = measured.log().minus(present).times(left.min(Fixed::ONE));
        Slowdown::from_log(expected.plus(error).max(Fixed::ZERO))
    }
}

/// The most that the misses of the `lent` window can cost, at the price of those saved since `before`.
fn most_left(before: &Total, lent: &Total) -> Slowdown {
    let costs = |window: &Total| {
        let Counts {
            instructions,
            cycles,
            misses,
        } = window.counts;
        [cycles, misses].map(|count| Fixed::ratio(count, instructions))
    };
    let ([cycles_before, misses_before], [cycles, misses]) = (costs(before), costs(lent));
    let most = most_slowdown(lent.mpkc());
    if misses >= misses_before {
        return most;
    }
    let saved = cycles_before.minus(cycles).max(Fixed::ZERO);
    let best = cycles.minus(saved.times(misses.over(misses_before.minus(misses))));
    most.min(Slowdown::from_log(
        cycles.log().minus(best.max(Fixed::ZERO).log()),
    ))
}
