// SPDX-License-Identifier: GPL-2.0

//! Which limits on memory bandwidth are in force.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    codec::saved,
    control::{
        brake::{Duty, Level, SLICES},
        memory::Memory,
        scan::Scan,
        Clos, Limit, LimitReason, Limiter, Nanos, Program,
    },
    policy::{Cache, Priority},
};

/// The classes of service that plans leave for limits, if that leaves them so many of their own.
const SPARED_CLASSES: u32 = 2;
const FEWEST_CLUSTERS: u32 = 3;

/// The sharing of an L3's memory.
#[derive(Clone, Copy, Default)]
pub(super) struct Bandwidth {
    pub(super) memory: Memory,
    /// `None` if it may set no limit.
    pub(super) limiter: Option<Limiter>,
    /// Why there are limits, or are none.
    pub(super) reason: LimitReason,
    pub(super) scan: Option<Scan>,
    /// When the next scan is due, and how many in a row have tried limits in vain.
    pub(super) next_scan: Nanos,
    pub(super) failures: u32,
    /// Whether the last one would have lifted the limits. It sees only a moment, so it takes two.
    pub(super) is_in_doubt: bool,
    /// When one last held all heavy users back.
    pub(super) was_idle: Option<Nanos>,
    /// When the programs' steps were last chosen, and when one of them next changes.
    stepped: Nanos,
    pub(super) next_slice: Option<Nanos>,
}

saved! { Bandwidth {
    memory, limiter, reason, scan, next_scan, failures, is_in_doubt, was_idle, stepped, next_slice,
}}

impl Bandwidth {
    /// Memory as it last was with nobody limited.
    pub(super) fn free_memory(&self) -> Memory {
        self.scan
            .map_or(self.memory, |scan| self.memory.with(scan.free))
    }

    /// Whether the last scan left any program limited.
    pub(super) fn has_limits(&self) -> bool {
        self.reason == LimitReason::Fairer
    }

    /// Whether there are limits that one scan is not enough to lift.
    pub(super) fn has_firm_limits(&self) -> bool {
        self.has_limits() && !self.is_in_doubt
    }
}

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Lets it limit memory bandwidth with this `limiter`. It must come before the first round.
    pub fn set_limiter(&mut self, limiter: Limiter) {
        self.bandwidth.limiter = Some(limiter);
    }

    /// Whether the class of service `clos` has a limit.
    pub fn is_limited(&self, clos: Clos) -> bool {
        self.partitions.limit(clos).is_some()
    }

    /// The limit that the program has in its tightest slices, and the percent of the time in those.
    pub(super) fn limit_of(&self, program: &Program) -> Option<(Limit, u32)> {
        let level = self.level_of(program);
        let limit = self.bandwidth.limiter?.limit(level.tightest())?;
        // There may be no class to spare for it.
        self.limited_clos(program)?;
        let slices = SLICES.saturating_sub(level.loose_slices());
        Some((limit, slices.saturating_mul(100) / SLICES))
    }

    /// The class of service that has its ways and its present limit.
    pub(super) fn limited_clos(&self, program: &Program) -> Option<Clos> {
        let limit = self.present_limit(program)?;
        let mask = self.partitions.mask(self.unlimited_clos(program));
        self.partitions.limited_holder(mask, limit)
    }

    /// The limit that it should have just now.
    fn present_limit(&self, program: &Program) -> Option<Limit> {
        let limiter = self.bandwidth.limiter?;
        // It may have come to be protected since its step was chosen.
        if program.priority == Priority::Protect {
            return None;
        }
        let step = match (self.bandwidth.scan, program.brake.seen) {
            (Some(_), seen) => seen.map_or(0, |seen| seen.step),
            (None, _) if self.is_lifted() => 0,
            (None, _) => program.brake.step(),
        };
        // It keeps its class through a moment with no limit. That saves moving its threads, which
        // would have all of the cache until they had left.
        let keeps_class = self.level_of(program) != Level::FREE;
        limiter
            .limit(step)
            .or(keeps_class.then_some(limiter.loosest))
    }

    fn level_of(&self, program: &Program) -> Level {
        if self.is_lifted() || program.priority == Priority::Protect {
            return Level::FREE;
        }
        program.brake.level
    }

    /// Gives each limited program a class of service with its ways, as far as there are any.
    pub(super) fn place_limits(&mut self) {
        let Some(limiter) = self.bandwidth.limiter else {
            return;
        };
        let mut partitions = self.partitions;
        for (_, program) in self.programs() {
            if let Some(limit) = self.present_limit(program) {
                let mask = partitions.mask(self.unlimited_clos(program));
                partitions.add_limited(mask, limit, limiter.classes);
            }
        }
        self.partitions = partitions;
    }

    /// The `cache` as a plan may use it.
    pub(super) fn spare_classes(&self, mut cache: Cache) -> Cache {
        if self.bandwidth.limiter.is_some() {
            let fewer = cache.max_clusters.saturating_sub(SPARED_CLASSES);
            cache.max_clusters = fewer.max(FEWEST_CLUSTERS).min(cache.max_clusters);
        }
        cache
    }

    /// Why no limit may be set or kept, whatever a scan would find.
    pub(super) fn obstacle_to_limits(&self) -> Option<LimitReason> {
        let Some(limiter) = self.bandwidth.limiter else {
            return Some(LimitReason::Off);
        };
        let memory = &self.bandwidth.memory;
        let is_protected = |(_, program): (_, &Program)| program.priority == Priority::Protect;
        if self.settings.policy.is_none() {
            Some(LimitReason::Monitor)
        } else if !memory.is_saturated && memory.latency.is_none() {
            Some(LimitReason::Unmeasured)
        } else if !memory.is_saturated {
            Some(LimitReason::Spare)
        } else if limiter.siblings_share && self.programs().any(is_protected) {
            // Any thread may come to run beside it.
            Some(LimitReason::Protected)
        } else {
            None
        }
    }

    /// Lifts the limits if they may no longer be kept.
    pub(super) fn review_limits(&mut self) {
        if let Some(obstacle) = self.obstacle_to_limits() {
            self.end_scan(false);
            self.set_levels(obstacle, |_| Level::FREE);
            self.bandwidth.failures = 0;
        } else if !matches!(
            self.bandwidth.reason,
            LimitReason::Fairer | LimitReason::NoGain
        ) {
            (self.bandwidth.reason, self.bandwidth.next_scan) = (LimitReason::Unmeasured, self.now);
        }
    }

    /// Gives each program its `level`, for this `reason`.
    pub(super) fn set_levels(&mut self, reason: LimitReason, level: impl Fn(&Program) -> Level) {
        let had_limits = self.bandwidth.has_limits();
        (self.bandwidth.reason, self.bandwidth.is_in_doubt) = (reason, false);
        if !had_limits && !self.bandwidth.has_limits() {
            return;
        }
        let mut has_changed = false;
        for program in self.programs_mut() {
            let new = level(program);
            if new != program.brake.level {
                (program.brake.level, program.brake.duty) = (new, Duty::default());
                has_changed = true;
            }
        }
        for program in self.programs_mut().filter(|_| has_changed) {
            // Its speed changes now, and neither it nor the plan is the cause.
            program.knowledge.model.shift();
            program.unmoved = None;
        }
    }

    /// Whether any program changes its step within each period.
    pub(super) fn is_sliced(&self) -> bool {
        let is_between = |(_, program): (_, &Program)| program.brake.level.loose_slices() > 0;
        self.bandwidth.has_limits() && self.programs().any(is_between)
    }

    /// Counts the time since the last round towards the steps that were in force in it.
    pub(super) fn count_slices(&mut self, is_new_period: bool) {
        let elapsed = self.now.since(self.bandwidth.stepped);
        self.bandwidth.stepped = self.now;
        if !self.bandwidth.has_limits() {
            return;
        }
        for program in self.programs_mut() {
            program.brake.spend(elapsed);
            if is_new_period {
                program.brake.duty.age();
            }
        }
    }

    /// Gives each program the step that is due. Returns whether any has changed.
    pub(super) fn follow_slices(&mut self) -> bool {
        self.bandwidth.next_slice = None;
        let Some(end) = self.period_end.filter(|_| self.bandwidth.has_limits()) else {
            return false;
        };
        // A sweep would take a change for its own doing, so it keeps the steps that it begins with.
        if self.sweep.is_some_and(|sweep| !sweep.is_new()) {
            return false;
        }
        let (period, rest) = (self.settings.period(), end.since(self.now));
        let mut has_changed = false;
        let used = self.used_slots().len();
        for Program { brake, .. } in self.slots.iter_mut().take(used).flatten() {
            let before = brake.step();
            if self.sweep.is_some() {
                brake.duty.is_tight = brake.loose_for(period) < period.over(2);
            } else {
                let loose = brake.loose_for(rest);
                // Less than half a slice is not worth a change, and is owed instead.
                brake.duty.is_tight = loose < period.over((2 * SLICES).into());
                if !brake.duty.is_tight && loose < rest {
                    let next = self.bandwidth.next_slice.unwrap_or(end);
                    self.bandwidth.next_slice = Some(next.min(self.now.plus(loose)));
                }
            }
            has_changed |= brake.step() != before;
        }
        has_changed
    }
}
