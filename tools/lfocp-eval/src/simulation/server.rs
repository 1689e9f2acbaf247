// SPDX-License-Identifier: GPL-2.0

//! The simulated server: a clock, a core for each program, and a cache that takes time to adjust.

use super::process::Process;
use crate::model;
use lfocp_core::{
    control::{Counts, Geometry, Nanos},
    policy::{Cache, WayMask},
};

/// The size of a way, and the monitoring ids, of the paper's server.
const WAY_BYTES: u64 = 2560 << 10;
const RMIDS: u32 = 160;
const LINES_PER_WAY: f64 = (WAY_BYTES / 64) as f64;
/// A program's speed is taken to be constant for this long, so it is short against filling a way.
const LONGEST_STEP: Nanos = Nanos::from_millis(2);

pub(super) struct Server<'a> {
    cache: Cache,
    now: Nanos,
    tick_instructions: f64,
    processes: Vec<Process<'a>>,
    masks: Vec<WayMask>,
    /// What each program would hold in the end, if nothing changed.
    targets: Vec<f64>,
}

impl<'a> Server<'a> {
    /// Starts `processes` on an empty cache. Their counters overflow every `tick_instructions`.
    pub(super) fn new(processes: Vec<Process<'a>>, cache: &Cache, tick_instructions: u64) -> Self {
        let mut server = Self {
            cache: *cache,
            now: Nanos::default(),
            tick_instructions: tick_instructions as f64,
            masks: vec![WayMask::span(0, cache.ways); processes.len()],
            processes,
            targets: Vec::new(),
        };
        server.retarget();
        server
    }

    pub(super) fn geometry(&self) -> Geometry {
        Geometry {
            bytes: WAY_BYTES * u64::from(self.cache.ways.get()),
            ways: self.cache.ways,
            min_ways: self.cache.min_ways,
            io_shared: self.cache.io_shared,
            // The module keeps the first class of service for what it does not track.
            clos_ids: self.cache.max_clusters.min(self.cache.ways.get()) + 1,
            rmids: RMIDS,
        }
    }

    pub(super) fn now(&self) -> Nanos {
        self.now
    }

    pub(super) fn processes(&self) -> &[Process<'a>] {
        &self.processes
    }

    pub(super) fn occupancy_bytes(&self, core: usize) -> u64 {
        (self.processes[core].held * WAY_BYTES as f64) as u64
    }

    pub(super) fn masks(&self) -> &[WayMask] {
        &self.masks
    }

    pub(super) fn set_masks(&mut self, masks: Vec<WayMask>) {
        if masks != self.masks {
            self.masks = masks;
            self.retarget();
        }
    }

    /// Returns the counts of `core` since its last report, if its counter has overflowed.
    pub(super) fn take_tick(&mut self, core: usize) -> Option<Counts> {
        let process = &mut self.processes[core];
        (process.since_tick >= self.tick_instructions).then(|| {
            process.since_tick = 0.0;
            process.take_counts()
        })
    }

    /// Returns the counts of `core` since its last report. Its next overflow comes no later for that.
    pub(super) fn take_counts(&mut self, core: usize) -> Counts {
        self.processes[core].take_counts()
    }

    /// Runs until a counter overflows, until `deadline`, or for one step, whichever is soonest.
    pub(super) fn run_until_tick(&mut self, deadline: Nanos) {
        let wait = |it: &Process<'_>| {
            (self.tick_instructions - it.since_tick) / it.instructions_per_second()
        };
        let soonest = self
            .processes
            .iter()
            .map(wait)
            .fold(f64::INFINITY, f64::min);
        let nanos = ((soonest * 1e9).ceil() as u64)
            .min(deadline.since(self.now).min(LONGEST_STEP).get())
            .max(1);
        self.now = self.now.plus(Nanos::new(nanos));

        // A mask limits only fills. A program grows by its misses, and shrinks only as others grow.
        let mut phase_changed = false;
        let (mut total, mut surplus) = (0.0, 0.0);
        for (process, target) in self.processes.iter_mut().zip(&self.targets) {
            let filled = process.run(nanos as f64 / 1e9) / LINES_PER_WAY;
            process.held += (target - process.held).clamp(0.0, filled);
            total += process.held;
            surplus += (process.held - target).max(0.0);
            phase_changed |= process.change_phase();
        }
        let evicted = total - f64::from(self.cache.ways.get());
        if evicted > 0.0 && surplus > 0.0 {
            for (process, target) in self.processes.iter_mut().zip(&self.targets) {
                process.held -= (process.held - target).max(0.0) * (evicted / surplus).min(1.0);
            }
        }
        if phase_changed {
            self.retarget();
        }
    }

    fn retarget(&mut self) {
        let mix: Vec<_> = self.processes.iter().map(Process::profile).collect();
        self.targets = model::shares(&mix, &self.masks);
    }
}
