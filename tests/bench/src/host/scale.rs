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

/// For a mix of this many programs. Measuring begins after most of their first sweeps.
pub fn schedule(programs: usize) -> Schedule {
    const WARM_UP: f64 = 0.1;
    const PER_PROGRAM: f64 = 0.025;
    Schedule {
        start: START,
        settling: WARM_UP + PER_PROGRAM * programs as f64,
        span: 0.5,
    }
}

/// The same, but measuring begins when the module has settled. That suits only steady programs, as
/// the runs without the module are measured earlier.
pub fn managed_schedule(programs: usize) -> Schedule {
    /// One period passes before a process with threads has a window, and two may judge a plan.
    const PERIODS: f64 = 3.0 * PERIOD;
    const SWEEP: f64 = 0.04;
    Schedule {
        settling: PERIODS + SWEEP * programs as f64,
        ..schedule(programs)
    }
}

/// The milliseconds on the paper's server that these seconds of guest time stand for.
pub fn full_size_ms(seconds: f64) -> f64 {
    1e3 * seconds * SHRINK / CLOCK_RATIO
}
