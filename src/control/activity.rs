// SPDX-License-Identifier: GPL-2.0

//! Whether a program runs enough to be worth a share of the cache.

use super::{window::Total, Nanos, Settings};
use crate::codec::saved;

/// A program that sleeps, and needs more periods than this for a window, is too quiet to matter.
const QUIET_PERIODS: u64 = 8;
/// The shortest silence, in periods, after which a program gives up its ways.
const DORMANT_PERIODS: u64 = 4;
/// The same in its own windows, since one that shares a CPU with a hundred others is seldom heard.
const DORMANT_WINDOWS: u64 = 8;
/// The further silence, in periods, after which it is forgotten.
const FORGET_PERIODS: u64 = 40;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Activity {
    last_seen: Nanos,
    /// How long its last window lasted.
    pace: Nanos,
    busy: bool,
    /// Whether it stopped in a sweep, and has not been seen since.
    paused: bool,
}

saved! { Activity { last_seen, pace, busy, paused } }

impl Activity {
    /// A program is not busy until it has run a window.
    pub(super) fn new(now: Nanos) -> Self {
        Self {
            last_seen: now,
            pace: Nanos::default(),
            busy: false,
            paused: false,
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.busy
    }

    pub(super) fn seen(&mut self, now: Nanos) {
        (self.last_seen, self.paused) = (now, false);
    }

    pub(super) fn pause(&mut self) {
        self.paused = true;
    }

    pub(super) fn close_window(&mut self, window: &Total, slept: bool, settings: &Settings) {
        let period = settings.period();
        self.pace = window.duration;
        self.busy = !slept
            || window.time_for(settings.window_instructions.into()) <= period.times(QUIET_PERIODS);
    }

    /// Notices that a busy program has fallen silent.
    pub(super) fn review(&mut self, now: Nanos, settings: &Settings) {
        self.busy &= now.since(self.last_seen) <= self.longest_silence(settings);
    }

    pub(super) fn silence(&self, now: Nanos) -> Nanos {
        now.since(self.last_seen)
    }

    pub(super) fn stop(&mut self) {
        self.busy = false;
    }

    pub(super) fn is_long_gone(&self, now: Nanos, settings: &Settings) -> bool {
        let limit = settings.period().times(FORGET_PERIODS);
        now.since(self.last_seen) > self.longest_silence(settings).plus(limit)
    }

    /// Whether it is probably running still, so that a sweep would not wait in vain.
    pub(super) fn is_current(&self, now: Nanos, settings: &Settings) -> bool {
        self.busy && !self.paused && self.silence(now) <= settings.period()
    }

    fn longest_silence(&self, settings: &Settings) -> Nanos {
        let least = settings.period().times(DORMANT_PERIODS);
        // The pace of a program that was stopped for an hour says nothing.
        self.pace.min(least).times(DORMANT_WINDOWS).max(least)
    }
}
