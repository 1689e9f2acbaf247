// SPDX-License-Identifier: GPL-2.0

//! Whether a program runs enough to be worth a share of the cache, and how long to wait for it.
//!
//! Waits are measured against the program's own pace, since one that shares a CPU with a hundred
//! others reports a hundred times less often than one that has a CPU to itself.

use super::{Nanos, Settings};

/// A busy program misses this many of its expected reports about once in ten million times.
const MISSED_REPORTS: u64 = 16;
/// The shortest silence, in periods, after which a program gives up its ways.
const DORMANT_PERIODS: u64 = 4;
/// The further silence, in periods, after which it is forgotten.
const FORGET_PERIODS: u64 = 40;
/// A program that sleeps, and needs more periods than this for a window, is too quiet to matter.
const QUIET_PERIODS: u64 = 8;
/// Covers a timer tick or two, and a time slice for someone else.
const LEAST_PATIENCE: Nanos = Nanos::from_millis(20);

#[derive(Clone, Copy, Debug)]
pub(super) struct Activity {
    last_seen: Nanos,
    window_began: Nanos,
    slept: bool,
    /// How long it lately took over a tick's worth of instructions.
    pace: Nanos,
    busy: bool,
}

impl Activity {
    /// A program is not busy until it has run a window, so short-lived ones are left alone.
    pub(super) fn new(now: Nanos) -> Self {
        Self {
            last_seen: now,
            window_began: now,
            slept: false,
            pace: Nanos::default(),
            busy: false,
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.busy
    }

    pub(super) fn seen(&mut self, now: Nanos, slept: bool) {
        self.last_seen = now;
        self.slept |= slept;
    }

    pub(super) fn restart_window(&mut self, now: Nanos) {
        self.window_began = now;
        self.slept = false;
    }

    pub(super) fn close_window(&mut self, now: Nanos, instructions: u64, settings: &Settings) {
        let duration = now.since(self.window_began);
        let ticks = instructions.checked_div(settings.tick_instructions());
        let pace = duration.get().checked_div(ticks.unwrap_or(1));
        // The pace of a program that was stopped for an hour says nothing.
        self.pace = pace
            .map_or(duration, Nanos::new)
            .min(settings.period().times(DORMANT_PERIODS));
        self.busy = !self.slept || duration <= settings.period().times(QUIET_PERIODS);
        self.restart_window(now);
    }

    /// Notices that a busy program has fallen silent.
    pub(super) fn review(&mut self, now: Nanos, settings: &Settings) {
        if self.busy && now.since(self.last_seen) > self.longest_silence(settings) {
            self.busy = false;
        }
    }

    pub(super) fn is_long_gone(&self, now: Nanos, settings: &Settings) -> bool {
        let limit = settings.period().times(FORGET_PERIODS);
        now.since(self.last_seen) > self.longest_silence(settings).plus(limit)
    }

    /// How long a sweep waits for one window. Each sweep that ran out of it doubles it.
    pub(super) fn patience(&self, failures: u32, settings: &Settings) -> Nanos {
        let first = self.pace.times(MISSED_REPORTS).max(LEAST_PATIENCE);
        let doubled = first.times(2u64.saturating_pow(failures));
        doubled.min(self.longest_silence(settings).max(first))
    }

    /// Whether it is probably running now, so that a sweep would not wait in vain.
    pub(super) fn is_current(&self, now: Nanos, settings: &Settings) -> bool {
        self.busy && now.since(self.last_seen) < self.patience(0, settings)
    }

    fn longest_silence(&self, settings: &Settings) -> Nanos {
        let least = settings.period().times(DORMANT_PERIODS);
        self.pace.times(MISSED_REPORTS).max(least)
    }
}
