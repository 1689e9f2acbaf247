// SPDX-License-Identifier: GPL-2.0

//! Which sizes a sweep measures, and the curves that it makes of them.
//!
//! A sweep upsets everyone else's share, so it measures few sizes. It stops growing when misses are
//! too rare to matter, and doubles the partition while growth gains nothing. If such a leap did
//! gain, there is a cliff inside it, and the sweep ends by going back to find where.

use super::{
    counts::{extrapolate, Mean},
    Geometry, Point, Rates, Settings,
};
use crate::policy::{Class, Curves, Mpkc, Slowdown, Ways, MAX_WAYS};

/// A difference in speed below this is no gain.
const GAIN: Slowdown = Slowdown::from_milli(1020);
/// A program that is this much slower with more cache ran other code in mid-sweep.
const ERRATIC: Slowdown = Slowdown::from_milli(1050);

/// What is known of a measured size, beyond its rates.
#[derive(Clone, Copy, Debug, Default)]
struct Note {
    /// The program may have hit old lines outside its partition, which nobody had evicted.
    flattered: bool,
    /// The program was still filling its partition.
    unfilled: bool,
    /// The curve was flat up to here, so the sizes just above were leapt over.
    leapt_from: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Probe {
    curves: Curves,
    notes: [Note; MAX_WAYS + 1],
}

impl Probe {
    pub(super) fn new() -> Self {
        Self {
            curves: Curves::EMPTY,
            notes: [Note::default(); MAX_WAYS + 1],
        }
    }

    pub(super) fn curves(&self) -> &Curves {
        &self.curves
    }

    /// Takes in `point`, and returns the size to measure next, if there is one.
    pub(super) fn record(
        &mut self,
        point: Point,
        geometry: &Geometry,
        settings: &Settings,
    ) -> Option<Ways> {
        let Point { ways, rates, .. } = point;
        let growing = ways > self.curves.largest_measured();
        self.curves.record(ways, rates.ipc, rates.mpkc);
        let note = self.notes.get_mut(ways.get() as usize)?;
        (note.flattered, note.unfilled) = (point.overflowing, point.unfilled);
        let dips = self.steps().map(|(foot, top)| self.gain(top, foot));
        self.curves.doubt(dips.fold(Slowdown::ONE, Slowdown::max));
        self.deflate();

        let below = self.sizes().rfind(|&size| size < ways);
        let flat = below.is_some_and(|below| self.gain(below, ways) < GAIN);
        self.notes.get_mut(ways.get() as usize)?.leapt_from = flat || !growing;

        let worth_growing = growing && rates.mpkc >= settings.sweep_stop_mpkc;
        let next = larger(ways, flat, geometry)
            .filter(|_| worth_growing)
            .or_else(|| {
                self.inside_cliff(geometry, settings)
                    .filter(|_| !is_erratic(&self.curves))
            });
        if next.is_none() {
            self.smooth();
            self.finish_filling(geometry, settings);
        }
        next
    }

    /// A sensitive program that misses seldom takes far longer than a sweep to fill its ways. The
    /// misses that it has while there is room will cease, so its best speed is estimated without.
    fn finish_filling(&mut self, geometry: &Geometry, settings: &Settings) {
        let largest = self.curves.largest_measured();
        let class = self
            .curves
            .classify(&geometry.cache(), &settings.thresholds);
        if class == Class::Sensitive && self.note(largest).unfilled && !is_erratic(&self.curves) {
            if let Some(rates) = extrapolate(&self.curves, Mpkc::default()) {
                self.curves.record(largest, rates.ipc, rates.mpkc);
            }
        }
    }

    /// Any dip that is left is noise. Each run of sizes that dips takes its mean rates, or the
    /// luckiest window would make all the other sizes look slow. This is isotonic regression.
    fn smooth(&mut self) {
        let mut first = Ways::ONE;
        while let Some((last, mean)) = self.slowest_run_from(first) {
            for ways in (first.get()..=last.get()).map(Ways::new) {
                if self.curves.measured(ways).is_some() {
                    self.curves.record(ways, mean.ipc, mean.mpkc);
                }
            }
            first = last.saturating_add(Ways::ONE);
        }
    }

    /// The end and the mean rates of the run of sizes from `first` whose mean IPC is lowest.
    fn slowest_run_from(&self, first: Ways) -> Option<(Ways, Rates)> {
        let mut mean = Mean::default();
        self.sizes()
            .filter(|&ways| ways >= first)
            .filter_map(|ways| {
                let (ipc, mpkc) = self.curves.measured(ways)?;
                mean.add(Rates { ipc, mpkc });
                Some((ways, mean.get()?))
            })
            .min_by_key(|(_, mean)| mean.ipc)
    }

    /// More cache never slows a program down. A flattered size that beat a larger one takes the
    /// larger one's rates, or a streaming program would look sensitive.
    fn deflate(&mut self) {
        let mut above = None;
        for ways in (1..=self.curves.largest_measured().get())
            .rev()
            .map(Ways::new)
        {
            match (self.curves.measured(ways), above) {
                (Some((ipc, _)), Some((most, mpkc))) if ipc > most && self.note(ways).flattered => {
                    self.curves.record(ways, most, mpkc);
                }
                (own, _) => above = own.or(above),
            }
        }
    }

    /// The smallest size that was leapt over on the way to a real gain.
    fn inside_cliff(&self, geometry: &Geometry, settings: &Settings) -> Option<Ways> {
        let unit = geometry.cache().scale(Ways::ONE);
        self.steps()
            .filter(|&(foot, _)| self.note(foot).leapt_from)
            .filter(|&(foot, top)| self.gain(foot, top) >= settings.thresholds.sensitive)
            .find_map(|(foot, top)| Some(foot.saturating_add(unit)).filter(|&next| next < top))
    }

    fn sizes(&self) -> impl DoubleEndedIterator<Item = Ways> + '_ {
        (1..=self.curves.largest_measured().get())
            .map(Ways::new)
            .filter(|&ways| self.curves.measured(ways).is_some())
    }

    /// Each measured size with the next.
    fn steps(&self) -> impl Iterator<Item = (Ways, Ways)> + '_ {
        self.sizes().zip(self.sizes().skip(1))
    }

    fn note(&self, ways: Ways) -> Note {
        let note = self.notes.get(ways.get() as usize);
        note.copied().unwrap_or_default()
    }

    /// How many times faster the program was with `to` than with `from`.
    fn gain(&self, from: Ways, to: Ways) -> Slowdown {
        let both = self.curves.measured(from).zip(self.curves.measured(to));
        both.map_or(Slowdown::ONE, |((before, _), (after, _))| {
            Slowdown::of(after, before)
        })
    }
}

/// Whether the curves show the program's own changes as much as the cache's effect.
pub(super) fn is_erratic(curves: &Curves) -> bool {
    curves.noise() >= ERRATIC
}

/// The size that follows `ways`, which was no better than the last if the curve is `flat`.
fn larger(ways: Ways, flat: bool, geometry: &Geometry) -> Option<Ways> {
    // Everyone else keeps two ways, because the top one cannot be had alone.
    let largest = geometry
        .ways
        .saturating_sub(Ways::new(2).max(geometry.min_ways));
    let stride = if flat {
        ways
    } else {
        let unit = geometry.cache().scale(Ways::ONE);
        unit.max(Ways::new(ways.get() / 3))
    };
    let next = ways.saturating_add(stride);
    // A last step of less than half a stride would tell nothing new.
    let nearly_all = next.saturating_add(Ways::new(stride.get() / 2)) >= largest;
    Some(if nearly_all { largest } else { next }).filter(|&next| next > ways)
}
