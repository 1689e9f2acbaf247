// SPDX-License-Identifier: GPL-2.0

//! Sampling mode: measures one program in a partition of its own, which grows from one way.
//!
//! A sweep upsets everyone else's share, so it measures few sizes. It stops when misses are too
//! rare to matter, and doubles the partition while growth gains nothing. If such a leap does gain,
//! there is a cliff inside it, and the sweep goes back to find where.

use super::{
    counts::{best_ipc, exceeds},
    Counts, Geometry, Rates, Settings,
};
use crate::policy::{Curves, Slowdown, WayMask, Ways};

const LINE_BYTES: u64 = 64;
/// Misses that fill new ways hardly distort a window in which they are one in this many.
const FILL_DILUTION: u64 = 8;
/// The most windows discarded while a program fills new ways.
const FILL_WINDOWS: u32 = 2;
/// A squeezed program has settled when its miss rate is at most this percentage of the last one.
const STEADY_PERCENT: u32 = 110;
/// A difference in speed below this is no gain.
const GAIN: Slowdown = Slowdown::from_milli(1020);

/// One measurement of a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// The size of the partition.
    pub ways: Ways,
    /// How the program did in it.
    pub rates: Rates,
    /// The windows that were discarded while the cache adjusted to that size.
    pub discarded: u32,
}

/// Why the windows just after a change of size are not to be trusted.
#[derive(Clone, Copy, Debug)]
enum Transient {
    /// A mask limits only fills, so the program hits its old lines until others evict them.
    Shrunk { last: Option<(Rates, Option<u64>)> },
    /// It misses more than it will, until it has filled this many new lines.
    Grown { empty_lines: u64 },
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sweep {
    ways: Ways,
    transient: Transient,
    window: Counts,
    discarded: u32,
    curves: Curves,
    /// The last size measured, and whether it was no better than the one before.
    previous: Option<(Ways, bool)>,
}

impl Sweep {
    pub(super) fn new(geometry: &Geometry) -> Self {
        Self {
            ways: geometry.cache().scale(Ways::ONE),
            transient: Transient::Shrunk { last: None },
            window: Counts::default(),
            discarded: 0,
            curves: Curves::EMPTY,
            previous: None,
        }
    }

    pub(super) fn curves(&self) -> &Curves {
        &self.curves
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
        let (settled, patience) = match &mut self.transient {
            Transient::Shrunk { last } => {
                let settled = last.replace((rates, occupancy)).is_some_and(|before| {
                    has_settled(before, (rates, occupancy), self.ways, geometry, settings)
                });
                (settled, settings.settle_windows)
            }
            Transient::Grown { empty_lines } => {
                let settled = window.misses >= empty_lines.saturating_mul(FILL_DILUTION)
                    || rates.mpkc < settings.sweep_stop_mpkc;
                *empty_lines = empty_lines.saturating_sub(window.misses);
                (settled, settings.settle_windows.min(FILL_WINDOWS))
            }
        };
        if !settled && self.discarded < patience {
            self.discarded = self.discarded.saturating_add(1);
            return None;
        }
        Some(Point {
            ways: self.ways,
            rates,
            discarded: core::mem::take(&mut self.discarded),
        })
    }

    /// Records `point`, and moves to the next size. Returns false if the sweep is complete.
    pub(super) fn step(&mut self, point: Point, geometry: &Geometry, settings: &Settings) -> bool {
        self.curves
            .record(point.ways, point.rates.ipc, point.rates.mpkc);
        let flat = self
            .previous
            .is_some_and(|(before, _)| !self.gains(before, point.ways));
        let next = self.next_size(point, flat, geometry, settings);
        self.previous = Some((point.ways, flat));
        let Some(next) = next.filter(|&next| self.curves.measured(next).is_none()) else {
            return false;
        };

        let added = next.saturating_sub(self.ways).get();
        self.transient = if added == 0 {
            Transient::Shrunk { last: None }
        } else {
            let empty_lines = geometry.way_bytes().saturating_mul(added.into()) / LINE_BYTES;
            Transient::Grown { empty_lines }
        };
        self.ways = next;
        true
    }

    fn next_size(
        &self,
        point: Point,
        flat: bool,
        geometry: &Geometry,
        settings: &Settings,
    ) -> Option<Ways> {
        let unit = geometry.cache().scale(Ways::ONE);
        let ways = point.ways;
        let beyond = self.curves.largest_measured();
        if beyond > ways {
            // Looking for the top of a cliff.
            let next = ways.saturating_add(unit);
            let on_top = Slowdown::of(best_ipc(&self.curves), point.rates.ipc) < GAIN;
            return (!on_top && next < beyond).then_some(next);
        }
        if let Some((before, true)) = self.previous {
            let skipped = before.saturating_add(unit);
            if skipped < ways && self.curves.slowdown(before) >= settings.thresholds.sensitive {
                return Some(skipped);
            }
        }
        if point.rates.mpkc < settings.sweep_stop_mpkc {
            return None;
        }

        // Everyone else keeps two ways, because the top one cannot be had alone.
        let largest = geometry
            .ways
            .saturating_sub(Ways::new(2).max(geometry.min_ways));
        let stride = if flat {
            ways
        } else {
            unit.max(Ways::new(ways.get() / 3))
        };
        let next = ways.saturating_add(stride);
        // A last step of less than half a stride would tell nothing new.
        let nearly_all = next.saturating_add(Ways::new(stride.get() / 2)) >= largest;
        Some(if nearly_all { largest } else { next }).filter(|&next| next > ways)
    }

    fn gains(&self, from: Ways, to: Ways) -> bool {
        match (self.curves.measured(from), self.curves.measured(to)) {
            (Some((before, _)), Some((after, _))) => Slowdown::of(after, before) >= GAIN,
            _ => false,
        }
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
        let slack = geometry.way_bytes() / 4;
        let allowed = geometry
            .way_bytes()
            .saturating_mul(ways.get().into())
            .saturating_add(slack);
        before > allowed && before.saturating_sub(now) > slack / 4
    });
    !rising && !draining
}
