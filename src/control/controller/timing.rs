// SPDX-License-Identifier: GPL-2.0

//! When memory is timed, and what its latency costs each program.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        math::scale, memory::Memory, scan::Stage, window::Total, Counts, Host, Latency, Nanos,
        Program,
    },
    policy::{Fixed, Slowdown},
};

/// Memory that has room to spare is timed once in so many periods.
const TIMING_PERIODS: u64 = 4;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Has the `host` time a read from memory, if that is due in a round that began at `now`.
    pub(super) fn time_memory(&mut self, now: Nanos, is_new_period: bool, host: &mut impl Host<S>) {
        let bandwidth = &self.bandwidth;
        if let Some(scan) = bandwidth.scan {
            if scan.listens_at(now) {
                let is_free = scan.stage == Stage::Free && scan.ends_stage_at(now);
                let decides = is_free && !bandwidth.has_firm_limits();
                self.bandwidth.memory.observe(latency(host), decides);
            }
            return;
        }
        // Under limits it changes from slice to slice, and the scans time it.
        if !is_new_period || bandwidth.has_limits() {
            return;
        }
        let is_turn = self.periods % TIMING_PERIODS == 0 || !bandwidth.memory.has_room();
        if self.busy().next().is_none() {
            self.bandwidth.memory.observe(None, true);
        } else if is_turn {
            self.bandwidth.memory.observe(latency(host), true);
        }
    }

    /// The factor by which the program is slower than if it had memory to itself, with no limit.
    pub(super) fn memory_slowdown(&self, program: &Program) -> Option<Slowdown> {
        let usual = &program.knowledge.model.usual;
        let is_measured = self.bandwidth.has_limits() && !self.is_lifted();
        let factor = match program.brake.measured.filter(|_| is_measured) {
            Some((memory, pace)) => memory.times(pace),
            None if !program.activity.is_busy() || !program.knowledge.is_warm() => return None,
            None => {
                let memory = self.bandwidth.free_memory();
                let shares = [self.fills_a_second(program, usual), self.crowd.fills];
                self.memory_factor(program, usual.counts, &memory, shares)?
            }
        };
        Some(Slowdown::from_log(factor.log().max(Fixed::ZERO)))
    }

    /// The same by the model, where the program runs as in `counts` and makes `own` of `all` the fills.
    pub(super) fn memory_factor(
        &self,
        program: &Program,
        counts: Counts,
        memory: &Memory,
        [own, all]: [u64; 2],
    ) -> Option<Fixed> {
        let mut counts = self.with_prefetches(program, counts);
        // What the misses cost that more cache would save is in its slowdown from the cache.
        if program.knowledge.is_measured() {
            let fewest = program.curves().mpkc(self.geometry.ways).milli();
            let counted = program.knowledge.model.usual.mpkc().milli().max(fewest);
            counts.misses = scale(counts.misses, fewest.into(), counted.into());
        }
        let waiting = program.brake.exposure.waiting(counts, memory.latency?);
        let lost = waiting.times(memory.excess(own, all));
        Some(Fixed::ONE.over(Fixed::ONE.minus(lost)))
    }

    /// The program's `counts`, with all the lines that it fills as its misses.
    pub(super) fn with_prefetches(&self, program: &Program, mut counts: Counts) -> Counts {
        let usual: &Total = &program.knowledge.model.usual;
        let fills = self.fills_a_second(program, usual).max(1);
        counts.misses = scale(counts.misses, fills, usual.misses_a_second().max(1));
        counts
    }
}

/// Has the `host` time a read. An interrupt can spoil one timing.
fn latency<S>(host: &mut impl Host<S>) -> Option<Latency> {
    host.latency().or_else(|| host.latency())
}
