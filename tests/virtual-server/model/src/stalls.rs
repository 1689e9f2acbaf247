// SPDX-License-Identifier: GPL-2.0

//! How long a CPU waits for a line that missed its private caches.

use crate::cache::Prefetcher;
use crate::throttle::Restraint;
use crate::timing::IDLE_LATENCY;

/// The cycles to get a line from the L3 or another core: alone, behind a miss, and prefetched.
const HIT_CYCLES: f64 = 20.0;
const OVERLAPPED_HIT_CYCLES: f64 = 8.0;
const PREFETCHED_CYCLES: f64 = 4.0;

/// How many instructions the core runs ahead of a miss.
const REORDER_WINDOW: u64 = 64;
/// How many misses can be in flight at once, besides prefetches.
const MAX_OVERLAP: u32 = 4;
/// The part of its latency that shows, for a miss issued while another is in flight.
const OVERLAPPED_SHARE: f64 = 1.0 / 3.0;

/// The lines that the prefetcher keeps in flight. From idle memory that brings a thread the
/// 13 GB/s at 2 GHz that the LFOC+ paper saw.
const PREFETCH_DEPTH: f64 = 19.0;

/// Where a line was found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Source {
    /// The L3, or another core's L2.
    Cache,
    /// Memory, which took this many cycles.
    Memory { latency: f64 },
}

/// A miss in the private caches.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Miss {
    pub source: Source,
    /// The cycles spent waiting for the way of the L3 that it caused to be filled.
    pub fill_wait: f64,
    pub restraint: Restraint,
}

/// What a miss cost the CPU.
pub(crate) struct Stall {
    pub cycles: f64,
    /// Those among them that it would have saved if memory were idle.
    pub bandwidth_cycles: f64,
    pub prefetched: bool,
}

/// The misses that one CPU has under way.
#[derive(Default)]
pub(crate) struct Stalls {
    prefetcher: Prefetcher,
    /// The cycle in which the last prefetch from memory was used.
    last_prefetch: f64,
    /// The first instruction beyond the window of the miss that leads those in flight.
    window_end: u64,
    in_flight: u32,
}

impl Stalls {
    /// Prices a miss by the CPU's `instruction`th instruction, in the cycle `now`.
    #[inline]
    pub fn price(&mut self, miss: Miss, virtual_address: u64, instruction: u64, now: f64) -> Stall {
        let prefetched = self.prefetcher.predicted(virtual_address);
        let overlapped = !prefetched && self.overlaps(instruction, miss.source);
        let (cycles, if_idle) = match miss.source {
            Source::Cache if prefetched => (PREFETCHED_CYCLES, PREFETCHED_CYCLES),
            Source::Cache if overlapped => (OVERLAPPED_HIT_CYCLES, OVERLAPPED_HIT_CYCLES),
            Source::Cache => (HIT_CYCLES, HIT_CYCLES),
            // A stream waits only if it reads faster than the lines in flight arrive.
            Source::Memory { latency } if prefetched => {
                let worked = now - self.last_prefetch;
                let wait =
                    |latency: f64| (latency / PREFETCH_DEPTH - worked).max(PREFETCHED_CYCLES);
                self.last_prefetch = now + wait(latency);
                (wait(latency), wait(IDLE_LATENCY))
            }
            Source::Memory { latency } if overlapped => {
                (latency * OVERLAPPED_SHARE, IDLE_LATENCY * OVERLAPPED_SHARE)
            }
            Source::Memory { latency } => (latency, IDLE_LATENCY),
        };
        Stall {
            cycles: cycles + miss.fill_wait,
            bandwidth_cycles: cycles - if_idle,
            prefetched,
        }
    }

    /// Whether an earlier miss to memory is still in flight.
    #[inline]
    fn overlaps(&mut self, instruction: u64, source: Source) -> bool {
        let is_from_memory = source != Source::Cache;
        if instruction < self.window_end && self.in_flight < MAX_OVERLAP {
            self.in_flight += u32::from(is_from_memory);
            return true;
        }
        if is_from_memory {
            self.window_end = instruction + REORDER_WINDOW;
            self.in_flight = 1;
        }
        false
    }
}
