// SPDX-License-Identifier: GPL-2.0

//! Scans start, step and end.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        brake::{Level, Seen},
        event::count,
        scan::{Scan, Stage, Step},
        window::Window,
        LimitReason, Nanos, Program,
    },
    policy::Fixed,
};

/// The periods from one scan to the next. They double, up to the most, while limits are tried in vain.
const SCAN_PERIODS: u64 = 2;
const MOST_SCAN_PERIODS: u64 = 32;
/// The periods for which a scan that is due lets sweeps go first.
const COURTESY_PERIODS: u64 = 2;
/// A program that has not been heard of for so many periods takes no part.
const SILENT_PERIODS: u64 = 2;
/// A stage measures for one part in so many of a sweep's longest time, after a quarter of that.
const STAGES_IN_A_SWEEP: u64 = 64;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Whether a scan is under way, and so needs to hear of every busy program in its rounds.
    pub fn is_scanning(&self) -> bool {
        self.bandwidth.scan.is_some()
    }

    /// Starts a scan if one is due, or if it `must_be_late` only if it has long been.
    pub(super) fn start_scan(&mut self, must_be_late: bool) {
        let period = self.settings.period();
        let periods = if must_be_late { COURTESY_PERIODS } else { 0 };
        let due = self.bandwidth.next_scan.plus(period.times(periods));
        let is_free = self.sweep.is_none() && !self.is_scanning();
        let is_at_work = !self.is_lifted() && !self.is_frozen();
        if self.now < due || !is_free || !is_at_work || self.obstacle_to_limits().is_some() {
            return;
        }
        for program in self.slots.iter_mut().flatten() {
            let is_running = program.activity.silence(self.now) < period.times(SILENT_PERIODS);
            let takes_part =
                is_running && program.activity.is_busy() && program.knowledge.is_warm();
            program.brake.seen = takes_part.then(Seen::default);
        }
        self.bandwidth.scan = Some(Scan::new(self.bandwidth.memory.latency, self.now));
        // It comes round to the start of a period, so that the periods' own rounds start it.
        self.bandwidth.next_scan = self
            .now
            .plus(period.times(SCAN_PERIODS))
            .since(period.over(2));
    }

    /// Has the next round end the scan, and the one after it start another.
    pub(super) fn abort_scan(&mut self) {
        (self.bandwidth.next_scan, self.bandwidth.failures) = (self.now, 0);
        if let Some(scan) = &mut self.bandwidth.scan {
            scan.step = Step::Aborted;
        }
    }

    /// Notes that the hardware has the limits from `now` on.
    pub(super) fn limits_enforced(&mut self, now: Nanos) {
        let settled = now.plus(self.stage_length().over(4));
        if let Some(Scan {
            step: step @ Step::Limiting(_),
            ..
        }) = &mut self.bandwidth.scan
        {
            *step = Step::Settling(settled);
        }
    }

    fn stage_length(&self) -> Nanos {
        self.settings.sweep_limit().over(STAGES_IN_A_SWEEP)
    }

    /// Steps the scan in a round that `began` then. Returns whether it has ended, or waits for limits.
    pub(super) fn advance_scan(&mut self, began: Nanos) -> bool {
        let Some(mut scan) = self.bandwidth.scan else {
            return false;
        };
        let is_stalled = self.now.since(scan.due()) > self.settings.sweep_limit();
        if is_stalled || scan.step == Step::Aborted {
            self.end_scan(false);
            return true;
        }
        if scan.ends_stage_at(began) {
            scan.stages = scan.stages.saturating_add(1);
            if scan.stage == Stage::Free {
                scan.free = self.bandwidth.memory.latency;
            }
            let next = self.end_stage_of(&scan);
            (scan.stage, scan.step) = (next.unwrap_or(scan.stage), Step::Limiting(self.now));
            self.bandwidth.scan = Some(scan);
            if next.is_none() {
                self.end_scan(true);
            }
            return true;
        }
        if scan.listens_at(began) {
            scan.step = Step::Measuring(self.now.plus(self.stage_length()));
            self.each_seen(|seen| seen.counts = Default::default());
        }
        self.bandwidth.scan = Some(scan);
        matches!(scan.step, Step::Limiting(_))
    }

    /// Ends the scan, if there is one. What it has found is taken up only if it `is_complete`.
    pub(super) fn end_scan(&mut self, is_complete: bool) {
        let Some(scan) = self.bandwidth.scan.take() else {
            return;
        };
        self.bandwidth.memory.latency = scan.free;
        if is_complete {
            self.adopt_levels(&scan);
        }
        for program in self.slots.iter_mut().flatten() {
            // Its window has none of what it ran meanwhile.
            if program.brake.seen.take().is_some() {
                program.window = Window::new(self.now);
            }
        }
    }

    fn adopt_levels(&mut self, scan: &Scan) {
        count(&mut self.statistics.scans);
        let level = |program: &Program| program.brake.seen.map_or(Level::FREE, |seen| seen.level);
        let has_limits = self.programs().any(|(_, it)| level(it) != Level::FREE);
        if !has_limits && self.bandwidth.has_firm_limits() {
            let next = self.now.plus(self.settings.period().over(2));
            (self.bandwidth.is_in_doubt, self.bandwidth.next_scan) = (true, next);
            return;
        }
        let reason = match self.obstacle_to_limits() {
            Some(obstacle) => obstacle,
            None if has_limits => LimitReason::Fairer,
            None => LimitReason::NoGain,
        };
        self.set_levels(reason, level);
        for program in self.slots.iter_mut().flatten() {
            let seen = program
                .brake
                .seen
                .filter(|seen| has_limits && seen.pace > Fixed::ZERO);
            program.brake.measured = seen.map(|seen| (seen.memory, seen.pace));
        }
        let bandwidth = &mut self.bandwidth;
        if has_limits || scan.stage == Stage::Free {
            bandwidth.failures = 0;
            return;
        }
        bandwidth.failures = bandwidth.failures.saturating_add(1);
        let periods = SCAN_PERIODS.saturating_mul(2u64.saturating_pow(bandwidth.failures));
        let rest = self.settings.period().times(periods.min(MOST_SCAN_PERIODS));
        bandwidth.next_scan = self.now.plus(rest);
    }

    pub(super) fn each_seen(&mut self, mut change: impl FnMut(&mut Seen)) {
        let programs = self.slots.iter_mut().flatten();
        programs
            .filter_map(|it| it.brake.seen.as_mut())
            .for_each(&mut change);
    }
}
