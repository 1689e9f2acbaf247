// SPDX-License-Identifier: GPL-2.0

//! Sampling mode: measures one program in a partition of its own, which grows from one way.

use super::{counts::exceeds, probe::Probe, Counts, Geometry, Rates, Settings};
use crate::policy::{WayMask, Ways};

const LINE_BYTES: u64 = 64;
/// Misses that fill new ways hardly distort a window in which they are one in this many.
const FILL_DILUTION: u64 = 8;
/// The most windows discarded while a program fills new ways, unless its misses keep falling.
const FILL_WINDOWS: u32 = 2;
/// A squeezed program has settled when its miss rate is at most this percentage of the last one.
const STEADY_PERCENT: u32 = 110;
/// Misses are falling when the last window had over this percentage of this one's.
const FALLING_PERCENT: u64 = 125;

/// One measurement of a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// The size of the partition.
    pub ways: Ways,
    /// How the program did in it.
    pub rates: Rates,
    /// The windows that were discarded while the cache adjusted to that size.
    pub discarded: u32,
    /// Whether the program held more than the partition, or may have.
    pub overflowing: bool,
    /// Whether it is known to have left a whole way empty.
    pub unfilled: bool,
}

/// Why the windows just after a change of size are not to be trusted.
#[derive(Clone, Copy, Debug)]
enum Transient {
    /// A mask limits only fills, so the program hits its old lines until others evict them.
    Shrunk { last: Option<(Rates, Option<u64>)> },
    /// It misses more than it will, until it has filled this many new lines.
    Grown { empty_lines: u64, last_misses: u64 },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sweep {
    ways: Ways,
    transient: Transient,
    window: Counts,
    discarded: u32,
    probe: Probe,
}

impl Sweep {
    pub(super) fn new(geometry: &Geometry) -> Self {
        Self {
            ways: geometry.cache().scale(Ways::ONE),
            transient: Transient::Shrunk { last: None },
            window: Counts::default(),
            discarded: 0,
            probe: Probe::new(),
        }
    }

    pub(super) fn probe(&self) -> &Probe {
        &self.probe
    }

    /// The sampling partition, then everyone else's.
    pub(super) fn masks(&self, geometry: &Geometry) -> [WayMask; 2] {
        let rest = geometry.ways.saturating_sub(self.ways);
        [
            WayMask::span(0, self.ways),
            WayMask::span(self.ways.get(), rest),
        ]
    }

    /// Adds to the current window, and returns it if it is full.
    pub(super) fn collect(&mut self, counts: Counts, settings: &Settings) -> Option<Counts> {
        self.window.accumulate(counts);
        settings
            .fills(
                self.window.instructions,
                settings.sampling_window_instructions,
            )
            .then(|| core::mem::take(&mut self.window))
    }

    /// Takes a full window as the measurement of this size, unless the cache was still adjusting.
    pub(super) fn judge(
        &mut self,
        window: Counts,
        occupancy: Option<u64>,
        geometry: &Geometry,
        settings: &Settings,
    ) -> Option<Point> {
        let rates = window.rates().unwrap_or_default();
        let settled = match &mut self.transient {
            Transient::Shrunk { last } => last.replace((rates, occupancy)).is_some_and(|before| {
                has_settled(before, (rates, occupancy), self.ways, geometry, settings)
            }),
            Transient::Grown {
                empty_lines,
                last_misses,
            } => {
                let filled = window.misses >= empty_lines.saturating_mul(FILL_DILUTION);
                let falling =
                    last_misses.saturating_mul(100) > window.misses.saturating_mul(FALLING_PERCENT);
                *empty_lines = empty_lines.saturating_sub(window.misses);
                *last_misses = window.misses;
                rates.mpkc < settings.sweep_stop_mpkc
                    || !falling && (filled || self.discarded >= FILL_WINDOWS)
            }
        };
        if !settled && self.discarded < settings.settle_windows {
            self.discarded = self.discarded.saturating_add(1);
            return None;
        }
        Some(Point {
            ways: self.ways,
            rates,
            discarded: core::mem::take(&mut self.discarded),
            overflowing: occupancy.is_none_or(|held| overflows(held, self.ways, geometry)),
            unfilled: occupancy
                .is_some_and(|held| held < geometry.room(self.ways.saturating_sub(Ways::ONE))),
        })
    }

    /// Records `point`, and moves to the next size. Returns false if the sweep is complete.
    pub(super) fn step(&mut self, point: Point, geometry: &Geometry, settings: &Settings) -> bool {
        let Some(next) = self.probe.record(point, geometry, settings) else {
            return false;
        };

        let empty_lines = geometry.room(next.saturating_sub(self.ways)) / LINE_BYTES;
        self.transient = if empty_lines == 0 {
            Transient::Shrunk { last: None }
        } else {
            Transient::Grown {
                empty_lines,
                last_misses: 0,
            }
        };
        self.ways = next;
        true
    }
}

/// Judges by two windows in a row, each with the occupancy at its end.
fn has_settled(
    (earlier, held_before): (Rates, Option<u64>),
    (later, held_now): (Rates, Option<u64>),
    ways: Ways,
    geometry: &Geometry,
    settings: &Settings,
) -> bool {
    // Lines from before the program had an RMID are not in its occupancy, so ask the misses too.
    let noise = settings.sweep_stop_mpkc.milli() / 2;
    let rising = exceeds(
        later.mpkc.milli().saturating_sub(noise),
        STEADY_PERCENT,
        earlier.mpkc.milli(),
    );
    let draining = held_before.zip(held_now).is_some_and(|(before, now)| {
        overflows(before, ways, geometry) && before.saturating_sub(now) > geometry.way_bytes() / 16
    });
    !rising && !draining
}

/// Whether `held` bytes are more than fit in `ways`, by over a quarter of a way.
fn overflows(held: u64, ways: Ways, geometry: &Geometry) -> bool {
    held.saturating_sub(geometry.room(ways)) > geometry.way_bytes() / 4
}
