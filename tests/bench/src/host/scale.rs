// SPDX-License-Identifier: GPL-2.0

//! How the paper's experiment is shrunk to fit the virtual server.
//!
//! The cache is a twentieth of the paper's, and so fills in a twentieth of the instructions. Every
//! length of the experiment is cut to match.

use crate::job::{Manager, Schedule, LIMITS};

const SHRINK: f64 = 20.0;
/// The paper's processor runs at 2 GHz, and the virtual one at 200 MHz.
const CLOCK_RATIO: f64 = 10.0;

/// The module's period, in seconds.
const PERIOD: f64 = 0.5 * CLOCK_RATIO / SHRINK;

/// A program's start is no shorter for the small cache, and has no true class, so a manager waits
/// this many seconds until that is over.
pub const START: f64 = 0.25;

/// The module with its default windows and period, shrunk.
pub fn module(policy: &str) -> Manager {
    let (policy, switch) = match policy.strip_suffix(LIMITS) {
        Some(plain) => (plain, " bandwidth=on"),
        None => (policy, ""),
    };
    Manager::Module {
        policy: policy.into(),
        parameters: format!(
            "window_instructions={} sampling_window_instructions={} period_ms={}{switch}",
            100e6 / SHRINK,
            10e6 / SHRINK,
            1e3 * PERIOD
        ),
    }
}

/// The seconds that are measured: four periods.
pub const SPAN: f64 = 4.0 * PERIOD;

/// With no manager or a fixed partition, only the cache has to adjust.
pub const FIXED: Schedule = Schedule {
    start: START,
    settling: PERIOD,
    patience: 0.0,
    span: SPAN,
};

/// For the module or the daemon among this many programs.
pub fn managed(programs: usize) -> Schedule {
    Schedule {
        patience: PERIOD * (8.0 + programs as f64),
        ..FIXED
    }
}

/// For a program alone, which must get as far as it can in company under that `schedule`.
pub fn outlasting(schedule: Schedule) -> Schedule {
    /// The seconds by which a program can be ahead of the schedule, having been started first.
    const HEAD_START: f64 = 0.5;
    Schedule {
        span: schedule.patience + schedule.span + HEAD_START,
        patience: 0.0,
        ..schedule
    }
}

/// The milliseconds on the paper's server that these seconds of guest time stand for.
pub fn full_size_ms(seconds: f64) -> f64 {
    1e3 * seconds * SHRINK / CLOCK_RATIO
}
