// SPDX-License-Identifier: GPL-2.0

//! Notices that a program's class has probably changed, without sampling it.
//!
//! The paper's rules compare the miss rate with fixed thresholds. Here a rule also needs the rate
//! to be a surprise given the program's own curve, or a sensitive program that always misses
//! heavily would be sampled for ever.

use super::{
    counts::{best_ipc, exceeds, extrapolate, Mean},
    probe::is_erratic,
    Rates, Settings,
};
use crate::policy::{Class, Curves, Mpkc, Slowdown, Thresholds, Ways};

const CAPACITY: usize = Settings::MAX_HISTORY_WINDOWS as usize;
/// How far, in percent, one rate is above another when they differ by so much.
const SLIGHTLY: u32 = 110;
const SOMEWHAT: u32 = 125;
const GREATLY: u32 = 200;
/// How far, in percent, one IPC is above another when the code must have changed.
const FASTER: u32 = 115;
/// A class that lasts fewer histories than this was not worth its sweep.
const FLEETING_HISTORIES: u32 = 3;
/// Each wasted sweep quadruples the wait for the next, this many times at most.
const MAX_STRIKES: u32 = 4;

/// What the last sweep found.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Finding {
    pub(super) class: Class,
    pub(super) curves: Curves,
}

impl Finding {
    /// Whether the class may be chance, and is unlikely for a program with this miss rate.
    fn is_doubtful(&self, rate: Mpkc, settings: &Settings) -> bool {
        is_erratic(&self.curves)
            && match self.class {
                Class::Light => is_costly(rate, settings),
                Class::Sensitive => rate > settings.thresholds.high_mpkc,
                Class::Streaming | Class::Unknown => false,
            }
    }
}

/// Bounds on the size of a partition of its own in which a program would do as it does now.
#[derive(Clone, Copy)]
pub(super) struct Footprint {
    pub(super) at_least: Ways,
    pub(super) at_most: Ways,
}

/// The lowest and the highest that each rate has been.
#[derive(Clone, Copy, Debug)]
struct Spread {
    lowest: Rates,
    highest: Rates,
}

impl Spread {
    fn of(rates: Rates) -> Self {
        Self {
            lowest: rates,
            highest: rates,
        }
    }

    fn widen(&mut self, rates: Rates) {
        self.lowest.ipc = self.lowest.ipc.min(rates.ipc);
        self.lowest.mpkc = self.lowest.mpkc.min(rates.mpkc);
        self.highest.ipc = self.highest.ipc.max(rates.ipc);
        self.highest.mpkc = self.highest.mpkc.max(rates.mpkc);
    }

    fn is_far_from(&self, rates: Rates, settings: &Settings) -> bool {
        // Low miss rates are left out, because they vary as the program refills after a sweep.
        let outdoes = |one: Rates, other: Rates| {
            exceeds(one.ipc.milli(), SOMEWHAT, other.ipc.milli())
                || one.mpkc > settings.low_mpkc() && above(one.mpkc, GREATLY, other.mpkc, settings)
        };
        outdoes(rates, self.highest) || outdoes(self.lowest, rates)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    /// The newest window comes first.
    history: [Rates; CAPACITY],
    /// Windows since the last sweep.
    windows: u32,
    /// Windows since the last change of class.
    tenure: u32,
    /// Sweeps in a row that found nothing new, or nothing that lasted.
    strikes: u32,
    /// The averages that have raised alarms since the last change of class. The last one alone
    /// would not do: two that took turns would each seem new.
    alarms: Option<Spread>,
}

impl Watch {
    pub(super) fn record(&mut self, rates: Rates) {
        self.history.rotate_right(1);
        let [newest, ..] = &mut self.history;
        *newest = rates;
        self.windows = self.windows.saturating_add(1);
        self.tenure = self.tenure.saturating_add(1);
    }

    /// Starts afresh after a sweep, which `confirmed` the old class or did not.
    pub(super) fn restart(&mut self, confirmed: bool, settings: &Settings) {
        let fleeting = self.tenure < settings.history_windows.saturating_mul(FLEETING_HISTORIES);
        self.strikes = if self.alarms.is_some() && (confirmed || fleeting) {
            self.strikes.saturating_add(1).min(MAX_STRIKES)
        } else {
            0
        };
        self.windows = 0;
        if !confirmed {
            self.alarms = None;
            self.tenure = 0;
        }
    }

    /// Tells whether the program should be sampled again.
    pub(super) fn check(&mut self, last: &Finding, holds: Footprint, settings: &Settings) -> bool {
        let surprises = |rates: Rates| match last.class {
            _ if last.is_doubtful(rates.mpkc, settings) => true,
            Class::Unknown => false,
            Class::Light => no_longer_light(rates, &last.curves, settings),
            Class::Streaming => no_longer_streaming(rates, &last.curves, settings),
            Class::Sensitive => no_longer_sensitive(rates, &last.curves, holds, settings),
        };
        let average = self.average(settings);
        let changed = !self.backs_off(average, settings)
            && (average.is_some_and(surprises) || self.has_turned(surprises, settings));
        if changed {
            let [latest, ..] = self.history;
            let cause = average.unwrap_or(latest);
            self.alarms.get_or_insert(Spread::of(cause)).widen(cause);
        }
        changed
    }

    /// Whether the change is too clear to wait for a whole history: two surprising windows in a row,
    /// or one that has leapt across the high threshold. A spike costs one sweep, and then the
    /// program has a strike and is no longer believed so soon.
    fn has_turned(&self, surprises: impl Fn(Rates) -> bool, settings: &Settings) -> bool {
        let [latest, before, ..] = self.history;
        let (lower, higher) = (latest.mpkc.min(before.mpkc), latest.mpkc.max(before.mpkc));
        let has_leapt = (lower..higher).contains(&settings.thresholds.high_mpkc)
            && above(higher, GREATLY, lower, settings);
        self.windows >= 2
            && surprises(latest)
            && (surprises(before) || has_leapt && self.strikes == 0)
    }

    /// The running average, once there are enough windows for one.
    fn average(&self, settings: &Settings) -> Option<Rates> {
        let length = settings
            .history_windows
            .clamp(1, Settings::MAX_HISTORY_WINDOWS);
        let recent = self.history.get(..length as usize)?;
        let mut mean = Mean::default();
        recent.iter().for_each(|&rates| mean.add(rates));
        mean.get().filter(|_| self.windows >= length)
    }

    /// A program that hovers at a threshold waits ever longer, unless it does something new.
    fn backs_off(&self, average: Option<Rates>, settings: &Settings) -> bool {
        let wait = 4u32.saturating_pow(self.strikes);
        let is_new = self
            .alarms
            .zip(average)
            .is_some_and(|(alarms, average)| alarms.is_far_from(average, settings));
        self.windows < settings.history_windows.saturating_mul(wait) && !is_new
    }
}

fn no_longer_light(average: Rates, curves: &Curves, settings: &Settings) -> bool {
    let Thresholds {
        high_mpkc,
        sensitive,
        ..
    } = settings.thresholds;
    let worst = curves.mpkc(Ways::ONE);
    let memory_intensive =
        average.mpkc > high_mpkc && above(average.mpkc, SOMEWHAT, worst, settings);
    // It may also have looked light only because nothing evicted its lines during the sweep.
    let suffering = above(average.mpkc, GREATLY, worst, settings)
        && Slowdown::of(best_ipc(curves), average.ipc) >= sensitive;
    // A sweep that met a start-up or another phase may have seen as many misses per cycle as now.
    let stalling = is_costly(average.mpkc, settings)
        && exceeds(best_ipc(curves).milli(), SOMEWHAT, average.ipc.milli());
    memory_intensive || suffering || stalling
}

fn no_longer_streaming(average: Rates, curves: &Curves, settings: &Settings) -> bool {
    // In a streaming partition a sensitive phase misses heavily too. But a streamer's curves are
    // flat, so whatever its share, rates that have left them are another phase's.
    let (ipc, best) = (average.ipc.milli(), best_ipc(curves).milli());
    average.mpkc < settings.low_mpkc()
        || above(curves.mpkc(Ways::ONE), GREATLY, average.mpkc, settings)
        || exceeds(ipc, FASTER, best)
        || exceeds(best, SOMEWHAT, ipc)
}

fn no_longer_sensitive(
    average: Rates,
    curves: &Curves,
    holds: Footprint,
    settings: &Settings,
) -> bool {
    let should_suffer = exceeds(
        curves.slowdown(holds.at_most).milli(),
        FASTER,
        Slowdown::ONE.milli(),
    );
    if average.mpkc > settings.thresholds.high_mpkc {
        let has_enough = holds.at_least >= curves.critical_size(&settings.thresholds);
        let suffers = Slowdown::of(best_ipc(curves), average.ipc) >= settings.thresholds.sensitive;
        let margin = match (has_enough, suffers) {
            (true, true) => SLIGHTLY,
            (true, false) => SOMEWHAT,
            (false, _) => GREATLY,
        };
        if above(average.mpkc, margin, curves.mpkc(holds.at_least), settings) {
            return true;
        }
    } else if should_suffer && above(curves.mpkc(holds.at_most), GREATLY, average.mpkc, settings) {
        return true;
    }
    // Nothing evicts the old lines of a program with ways of its own, so occupancy can hide that
    // it has stopped using them. Its speed then leaves the curve while it hardly misses.
    let best = best_ipc(curves).milli();
    let ceiling = extrapolate(curves, average.mpkc).map_or(best, |rates| rates.ipc.milli());
    exceeds(average.ipc.milli(), FASTER, best.max(ceiling))
        || average.mpkc < settings.sweep_stop_mpkc && exceeds(best, FASTER, average.ipc.milli())
}

/// Whether so many misses could take a large part of a program's time.
fn is_costly(rate: Mpkc, settings: &Settings) -> bool {
    rate.milli() > settings.low_mpkc().milli() / 2
}

/// Whether `rate` is over `percent` percent of `base`, and by enough misses to matter.
fn above(rate: Mpkc, percent: u32, base: Mpkc, settings: &Settings) -> bool {
    let significant = rate
        .milli()
        .saturating_sub(settings.sweep_stop_mpkc.milli());
    exceeds(significant, percent, base.milli())
}
