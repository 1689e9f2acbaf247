// SPDX-License-Identifier: GPL-2.0

//! What a program is like in the long run. The top of `control` explains the model.

mod cost;
mod estimate;
mod slopes;

pub(super) use estimate::{Estimate, Surroundings};

use core::mem;

use super::window::{Sample, Total};
use crate::{
    codec::saved,
    policy::{Fixed, Mpkc, Slowdown, SIZES},
};
use cost::{Cost, CYCLES, MISSES, SLACK};
use slopes::Span;

/// The steps between ordinary windows that a program's noise is the mean of, at first and at most.
const FIRST_STEPS: u64 = 3;
const MOST_STEPS: u64 = 300;
/// However near two windows are, a program may drift by this part of an ordinary step between them.
const LEAST_GAP: Fixed = Fixed::from_milli(100);
/// The usual keeps half of itself each period, and more with its unsteadiness, up to the most.
const KEPT_PER_UNSTEADINESS: Fixed = Fixed::from_milli(8000);
const MOST_KEPT: Fixed = Fixed::from_milli(900);
/// What it keeps when the program is resized.
const KEPT_WHEN_RESIZED: Fixed = Fixed::from_milli(50);
/// What the curves keep when a resize has cost far more than they said.
const KEPT_WHEN_WRONG: Fixed = Fixed::from_milli(800);
/// The most cycles that a miss costs, and its logarithm.
const MAX_PENALTY_CYCLES: u32 = 300;
const MAX_PENALTY: Fixed = Fixed::from_milli(5700);

#[derive(Clone, Copy, Debug)]
pub(super) struct Model {
    cycles: Cost,
    misses: Cost,
    /// The last ordinary window, and how many steps between those the noise rests on.
    last: Option<Sample>,
    steps: u64,
    /// The ordinary windows: of this period, of the periods just before that were not as usual,
    /// and of the long run.
    pub(super) recent: Total,
    unusual: Total,
    unusual_periods: u32,
    pub(super) usual: Total,
    /// The least and the largest size that the curves have learned from.
    least_held: Fixed,
    most_held: Fixed,
    /// The largest that a sweep has seen it grow to. Old lines do not count there.
    most_taken: Fixed,
    /// Whether the next period is to be the usual, whatever it is like.
    is_shifted: bool,
    /// Whether limits change its speed within each period, so that ordinary windows tell only of its
    /// misses.
    pub(super) is_jolted: bool,
}

saved! { Model {
    cycles, misses, last, steps, recent, unusual, unusual_periods, usual, least_held, most_held,
    most_taken, is_shifted, is_jolted,
}}

impl Default for Model {
    fn default() -> Self {
        Self {
            cycles: Cost::new(&CYCLES),
            misses: Cost::new(&MISSES),
            last: None,
            steps: FIRST_STEPS,
            recent: Total::default(),
            unusual: Total::default(),
            unusual_periods: 0,
            usual: Total::default(),
            least_held: Fixed::ZERO,
            most_held: SIZES[0],
            most_taken: SIZES[0],
            is_shifted: false,
            is_jolted: false,
        }
    }
}

impl Model {
    /// Begins afresh, for a program that is as in these `windows`. Its noise stays known.
    pub(super) fn start(&mut self, windows: Total) {
        self.usual = windows;
        (self.least_held, self.most_held, self.most_taken) = (Fixed::ZERO, SIZES[0], SIZES[0]);
        (self.recent, self.unusual, self.unusual_periods) = Default::default();
        self.cycles.forget_curve();
        self.misses.forget_curve();
    }

    /// Keeps this `part` of what is known of the curves.
    pub(super) fn fade(&mut self, part: Fixed) {
        self.cycles.fade(part);
        self.misses.fade(part);
    }

    /// Notes that its speed changes now for a cause outside it and the cache. Its curves stay.
    pub(super) fn shift(&mut self) {
        (self.recent, self.unusual, self.unusual_periods, self.last) = Default::default();
        self.is_shifted = true;
    }

    /// By how much its speed changes by itself between windows.
    pub(super) fn step(&self) -> Fixed {
        self.cycles.step()
    }

    /// The same between periods.
    pub(super) fn wander(&self) -> Fixed {
        self.cycles.wander
    }

    /// The variance of the logarithm of what it gains from one size to another.
    pub(super) fn variance(&self, [from, to]: [Fixed; 2]) -> Fixed {
        self.cycles.slopes.rise(&Span::new(from, to)).variance
    }

    /// The most that its usual misses can be slowing it down.
    pub(super) fn most_slowdown(&self) -> Slowdown {
        most_slowdown(self.usual.mpkc())
    }

    /// Takes in an ordinary window.
    pub(super) fn observe(&mut self, window: &Total) {
        self.recent.add(window);
        let now = window.sample();
        let last = self.last.replace(now);
        if let Some(last) = last.filter(|last| !is_resized(last, &now)) {
            self.steps = self.steps.saturating_add(1).min(MOST_STEPS);
            let part = Fixed::ratio(1, self.steps);
            if !self.is_jolted {
                self.cycles.observe(now.cycles.minus(last.cycles), part);
            }
            self.misses.observe(now.misses.minus(last.misses), part);
        }
    }

    pub(super) fn begin_sweep(&mut self) {
        self.cycles.begin_sweep();
        self.misses.begin_sweep();
        self.last = None;
    }

    /// Takes in a `window` of a sweep, given the one `before` it and an `ordinary` one. The change
    /// of size counts only if the sweep `caused` it. `shortest` is `sampling_window_instructions`.
    pub(super) fn learn(
        &mut self,
        [ordinary, before, window]: [&Total; 3],
        caused: bool,
        shortest: u32,
    ) {
        let now = window.sample();
        let span = Span::new(if caused { before.size() } else { now.size }, now.size);
        let length = |window: &Total| Fixed::ratio(window.counts.instructions, shortest.into());
        let gap = before.duration.plus(window.duration).over(2);
        let gap = Fixed::ratio(gap.get(), ordinary.duration.get());
        let lengths = [
            length(window),
            length(ordinary),
            gap.max(LEAST_GAP).min(Fixed::ONE),
        ];
        self.cycles.learn(&span, now.cycles, lengths);
        self.misses.learn(&span, now.misses, lengths);
        self.cover(now.size);
        if caused && now.size.minus(before.size()) > SLACK.times(Fixed::HALF) {
            self.most_taken = self.most_taken.max(now.size);
        }
    }

    /// Ends a period. Returns whether the program has now been unusual for so many `periods`, so
    /// that the model has begun afresh.
    pub(super) fn review(&mut self, periods: u32) -> bool {
        let recent = mem::take(&mut self.recent);
        if recent.is_empty() {
            return false;
        }
        if mem::take(&mut self.is_shifted) {
            self.usual = recent;
            return false;
        }
        self.unusual.add(&recent);
        let is_resized =
            self.unusual_periods == 0 && is_resized(&self.usual.sample(), &recent.sample());
        let (mut cycles, mut misses) = self.misfits(&recent, is_resized);
        if self.cycles.is_unusual(cycles) || self.misses.is_unusual(misses) {
            self.unusual_periods = self.unusual_periods.saturating_add(1);
            let has_changed = self.unusual_periods >= periods;
            if has_changed {
                self.start(recent);
            }
            return has_changed;
        }

        // Unusual periods that have passed were only a phase, and part of what the program is like.
        if is_resized || self.unusual_periods > 0 {
            (cycles, misses) = self.misfits(&self.unusual, false);
        }
        self.cycles.observe_period(cycles);
        self.misses.observe_period(misses);
        if is_resized {
            let (usual, now) = (self.usual.sample(), recent.sample());
            // Only a steeper curve explains it, so this one was trusted too far.
            if self.cycles.is_unusual(cycles) {
                self.fade(KEPT_WHEN_WRONG);
            }
            let span = Span::new(usual.size, now.size);
            if !self.is_jolted {
                self.cycles.follow(&span, usual.cycles, now.cycles);
            }
            self.misses.follow(&span, usual.misses, now.misses);
            self.cover(usual.size);
            self.cover(now.size);
            self.usual.keep(KEPT_WHEN_RESIZED);
        } else {
            let unsteadiness = self.cycles.unsteadiness().max(self.misses.unsteadiness());
            let kept = Fixed::HALF.plus(unsteadiness.times(KEPT_PER_UNSTEADINESS));
            self.usual.keep(kept.min(MOST_KEPT));
        }
        self.usual.add(&mem::take(&mut self.unusual));
        self.unusual_periods = 0;
        false
    }

    fn cover(&mut self, size: Fixed) {
        self.least_held = self.least_held.min(size);
        self.most_held = self.most_held.max(size);
    }

    /// How far the cycles and the misses of `windows` lie from the usual, beyond the curves.
    fn misfits(&self, windows: &Total, is_resized: bool) -> (Fixed, Fixed) {
        let (usual, now) = (self.usual.sample(), windows.sample());
        let (slower, more) = (
            now.cycles.minus(usual.cycles),
            now.misses.minus(usual.misses),
        );
        // The cache changes a program's speed only through its misses.
        let fastest = now.cycles.min(usual.cycles);
        let stalls = |sample: Sample| stalls(sample.real_misses(Fixed::ZERO), fastest);
        let most = Fixed::ONE
            .plus(stalls(now).minus(stalls(usual)).abs())
            .log();
        let sizes = [usual.size, now.size];
        let cycles = if self.is_jolted {
            Fixed::ZERO
        } else {
            self.cycles.misfit(sizes, slower, most, is_resized)
        };
        let misses = self.misses.misfit(sizes, more, more.abs(), is_resized);
        // More cache cannot save it more misses than it has.
        let saved = self.misses.least_rise(now.size, self.most_held);
        (cycles, misses.max(saved.minus(now.avoidable_misses())))
    }
}

/// The most that so many `misses` can be slowing a program down.
pub(super) fn most_slowdown(misses: Mpkc) -> Slowdown {
    // In thousandths of its cycles. The rest are what it would take with no misses.
    let stalls = misses.milli().saturating_mul(MAX_PENALTY_CYCLES) / 1000;
    let slowdown = 1_000_000u32.checked_div(1000u32.saturating_sub(stalls));
    Slowdown::from_milli(slowdown.unwrap_or(u32::MAX))
}

/// Whether a program holds another amount for a cause outside it, such as a plan. A change of its
/// own moves its misses in a second and its holding together.
fn is_resized(before: &Sample, after: &Sample) -> bool {
    let growth = after.size.minus(before.size);
    growth.abs() > SLACK && after.fills.minus(before.fills).over(growth) < Fixed::HALF.squared()
}

/// What the `misses` of an instruction would come to if each cost the most, as a part of its
/// `cycles`. Both are logarithms.
fn stalls(misses: Fixed, cycles: Fixed) -> Fixed {
    misses.minus(cycles).plus(MAX_PENALTY).exp()
}
