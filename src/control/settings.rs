// SPDX-License-Identifier: GPL-2.0

//! The controller's constants.

use super::Nanos;
use crate::{
    codec::saved,
    policy::{Mpkc, Policy, Thresholds, Tuning},
};

/// Everything that an operator can tune in a running controller. Any values are safe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// How to partition, or `None` to measure only.
    pub policy: Option<Policy>,
    /// How often the plan is reviewed.
    pub period_ms: u32,
    /// The length of a window outside sweeps.
    pub window_instructions: u32,
    /// The length of the first windows at each size of a sweep.
    pub sampling_window_instructions: u32,
    /// The windows that a new program runs before it is judged.
    pub warmup_windows: u32,
    /// How long a sweep waits at one size for the cache to adjust, in twos or fours of its windows.
    pub settle_windows: u32,
    /// The periods for which a change must last before a program is learned afresh.
    pub history_windows: u32,
    /// The paper's `low_threshold`, as a percentage of `thresholds.high_mpkc`.
    pub low_mpkc_percent: u32,
    /// The miss rate below which more ways cannot matter.
    pub sweep_stop_mpkc: Mpkc,
    /// The boundaries between the classes.
    pub thresholds: Thresholds,
    /// The planner's constants.
    pub tuning: Tuning,
}

saved! { Settings {
    policy, period_ms, window_instructions, sampling_window_instructions, warmup_windows,
    settle_windows, history_windows, low_mpkc_percent, sweep_stop_mpkc, thresholds, tuning,
}}

impl Settings {
    /// The paper's values, where it gives one.
    pub const DEFAULT: Self = Self {
        policy: Some(Policy::LfocPlus),
        period_ms: 500,
        window_instructions: 100_000_000,
        sampling_window_instructions: 10_000_000,
        warmup_windows: 3,
        settle_windows: 8,
        history_windows: 4,
        low_mpkc_percent: 30,
        // At 200 cycles a miss, this costs 4%: less than makes a program sensitive.
        sweep_stop_mpkc: Mpkc::from_milli(200),
        thresholds: Thresholds::PAPER,
        tuning: Tuning::PAPER,
    };

    /// The most that `history_windows` may be set to.
    pub const MAX_HISTORY_WINDOWS: u32 = 16;

    /// How many instructions a CPU should run between reports.
    pub fn tick_instructions(&self) -> u64 {
        self.window_instructions.into()
    }

    /// The age until which a process is part of [`Identity::SHORT_LIVED`](super::Identity).
    pub fn youth(&self) -> Nanos {
        self.period()
    }

    /// How often the plan is reviewed.
    pub fn period(&self) -> Nanos {
        Nanos::from_millis(self.period_ms.max(1))
    }

    pub(super) fn low_mpkc(&self) -> Mpkc {
        let high = self.thresholds.high_mpkc.milli();
        Mpkc::from_milli(high.saturating_mul(self.low_mpkc_percent) / 100)
    }

    /// The longest that a sweep may last. A cache fills no faster for a short period.
    pub(super) fn sweep_limit(&self) -> Nanos {
        self.period().max(Nanos::from_millis(250))
    }

    /// The fewest instructions that say anything of a program.
    pub(super) fn shortest_window(&self) -> u64 {
        let shorter = self
            .window_instructions
            .min(self.sampling_window_instructions);
        (shorter / 10).into()
    }
}
