// SPDX-License-Identifier: GPL-2.0

//! Reads curves and a class off a program's model.

use super::{slopes::Span, stalls, Model};
use crate::{
    codec::saved,
    control::{ClassReason, Geometry, Settings},
    policy::{
        make_falling, value_at, Class, Curves, FineCurves, Fixed, Knots, Mpkc, Slowdown, Ways,
        SIZES,
    },
};

/// Curves are flat from this far above the most that was held, which is 2.2 times as much.
const REACH: Fixed = Fixed::from_milli(800);
/// A gain up there is planned for, but this much of it is not reported.
const MOST_UNSEEN: Fixed = Fixed::from_milli(60);
/// A slowdown is at most the growth of the misses to this power, since not all time goes on them.
const STALL_SHARE: Fixed = Fixed::from_milli(700);
/// A slowdown from which more cache is of use. A sweep should get a reach above that size.
const NOTABLE: Fixed = Fixed::from_milli(40);
/// The doubt is at most this part of what the misses could cost.
const DOUBT_PER_STALL: Fixed = Fixed::from_milli(330);

/// What a program's estimate depends on, besides the program.
pub(in crate::control) struct Surroundings {
    pub(in crate::control) geometry: Geometry,
    pub(in crate::control) settings: Settings,
    /// The logarithm of the seconds for which a line would stay with no partitions.
    pub(in crate::control) lifetime: Fixed,
}

impl Surroundings {
    /// The size of so many of the paper's eleven `ways`.
    fn size_of(&self, ways: u32) -> Fixed {
        let ways = self.geometry.cache().scale(Ways::new(ways));
        self.geometry.part_of(ways).log()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(in crate::control) struct Estimate {
    pub(in crate::control) reason: ClassReason,
    pub(in crate::control) curves: Curves,
    /// With its usual size.
    pub(in crate::control) slowdown: Slowdown,
    /// The size that it would hold with no partitions.
    pub(in crate::control) share: Fixed,
    /// The size at which the class was judged, and that which a sweep should bring it to.
    pub(in crate::control) judged: Fixed,
    pub(in crate::control) wanted: Fixed,
    /// The sizes that matter to it, and the standard deviation of what it gains between them.
    pub(in crate::control) range: [Fixed; 2],
    pub(in crate::control) doubt: Fixed,
}

saved! { Estimate { reason, curves, slowdown, share, judged, wanted, range, doubt } }

impl Model {
    pub(in crate::control) fn estimate(&self, around: &Surroundings) -> Estimate {
        let usual = self.usual.sample();
        let most_held = self.most_held.max(usual.size);
        let (feared, misses) = self.curves(most_held.plus(REACH).min(Fixed::ZERO));
        let unseen = value_at(&feared, most_held).min(MOST_UNSEEN);
        let best = usual.cycles.minus(value_at(&feared, usual.size));
        let cycles_a_second = self.usual.per_second(self.usual.counts.cycles);
        let fills = Fixed::log_ratio(cycles_a_second, around.geometry.lines());
        let (mut fine, rates) = FineCurves::new(feared, unseen, misses, best, fills);

        // Below what it has held, its curves are a guess that no class should rest on.
        let share = fine.size_for(around.lifetime).max(self.least_size());
        let reason = self.classify(&fine, &rates, share, around);
        if reason.class() == Class::Streaming {
            // The CPU may not count the lines that are prefetched for it.
            let least = around.settings.low_mpkc().milli().into();
            let uncounted = Fixed::log_ratio(least, self.usual.mpkc().milli().into());
            fine.pressure = fine
                .pressure
                .map(|own| own.plus(uncounted.max(Fixed::ZERO)));
        }

        let slow = SIZES.into_iter().zip(feared).rfind(|knot| knot.1 > NOTABLE);
        let useful = slow.map_or(usual.size, |(size, _)| size.max(usual.size));
        let wanted = useful.plus(REACH);
        let highest = wanted.min(around.size_of(8)).max(most_held);
        let range = [usual.size.min(around.size_of(2)), highest];
        let most_doubt =
            stalls(usual.real_misses(Fixed::ZERO), usual.cycles).times(DOUBT_PER_STALL);
        let mut curves = Curves::of_fine(fine, &rates, best, around.geometry.ways);
        curves.doubt(Slowdown::from_log(self.cycles.notable_wander()));
        Estimate {
            reason,
            curves,
            slowdown: fine.slowdown_at(usual.size).min(self.most_slowdown()),
            share,
            judged: share.min(around.size_of(2)),
            wanted,
            range,
            doubt: self.variance(range).sqrt().min(most_doubt),
        }
    }

    fn least_size(&self) -> Fixed {
        self.least_held.min(self.usual.size())
    }

    /// The logarithms of its slowdown and of an instruction's misses, if both are flat above `top`.
    fn curves(&self, top: Fixed) -> (Knots, Knots) {
        let usual = self.usual.sample();
        let mut slowdowns = self.cycles.slopes.heights(top);
        let mut heights = self.misses.slopes.heights(top);
        make_falling(&mut slowdowns);
        make_falling(&mut heights);
        let now = value_at(&heights, usual.size);
        let misses = heights.map(|height| usual.real_misses(height.minus(now)));

        // Cache cannot speed a program up without saving it misses, though those get half their doubt.
        let [.., fewest] = misses;
        let slower = value_at(&slowdowns, usual.size).min(self.most_slowdown().log());
        let best = usual.cycles.minus(slower);
        let least_stalls = stalls(fewest, best);
        let doubt = self
            .misses
            .slopes
            .rise(&Span::new(usual.size, top))
            .variance;
        let doubt = doubt.sqrt().over(top.minus(usual.size).max(Fixed::ONE));
        for ((slowdown, height), size) in slowdowns.iter_mut().zip(heights).zip(SIZES) {
            let span = top.minus(size).max(Fixed::ZERO);
            let more = doubt.times(span).times(Fixed::HALF);
            let most = usual.real_misses(height.minus(now).plus(more));
            let cost = stalls(most, best).minus(least_stalls);
            let bound = most.minus(fewest).times(STALL_SHARE);
            // Nor can it save more than there are, and those are known at sizes that it has held.
            let below = doubt.times(self.least_size().minus(size).max(Fixed::ZERO));
            let all = usual.real_misses(height.minus(now).plus(below));
            let cost = cost.min(stalls(all, best));
            *slowdown = bound.min(Fixed::ONE.plus(cost).log()).min(*slowdown);
        }
        (slowdowns, misses)
    }

    /// The paper's test, which begins at the program's `share` where that is less than its ways.
    fn classify(
        &self,
        fine: &FineCurves,
        rates: &Knots,
        share: Fixed,
        around: &Surroundings,
    ) -> ClassReason {
        let (settings, thresholds) = (&around.settings, &around.settings.thresholds);
        let [one_way, two_ways] = [1, 2].map(|ways| share.min(around.size_of(ways)));
        let mpkc = |size| Mpkc::from_log(value_at(rates, size));
        let is_unharmed = |size| fine.slowdown_at(size) <= thresholds.streaming_flat;
        let misses_unharmed = |size| mpkc(size) >= thresholds.high_mpkc && is_unharmed(size);
        let mut sizes = SIZES.into_iter().filter(|&size| size >= one_way);

        // A stream starts each page with a miss that any CPU counts.
        let (few, fewest) = (settings.sweep_stop_mpkc.milli(), mpkc(Fixed::ZERO));
        let keeps_missing =
            fewest.milli() >= (mpkc(one_way).milli().saturating_sub(few) / 2).max(few / 10);
        let has_spread = keeps_missing && self.most_taken > around.size_of(3);

        if fine.slowdown_at(one_way) < thresholds.streaming_max && sizes.any(misses_unharmed) {
            ClassReason::MissesOften
        } else if fine.slowdown_at(two_ways) >= thresholds.sensitive {
            ClassReason::SlowsDown
        } else if fewest >= settings.low_mpkc() || has_spread {
            ClassReason::TakesCache
        } else {
            ClassReason::Unharmed
        }
    }
}
