// SPDX-License-Identifier: GPL-2.0

//! How the paper's experiment is shrunk to fit the virtual server.
//!
//! The cache is a twentieth of the paper's, and so fills in a twentieth of the instructions. Every
//! length of the experiment is cut to match.

use crate::job::ModuleSetup;

const SHRINK: f64 = 20.0;
/// The paper's processor runs at 2 GHz, and the virtual one at 200 MHz.
const CLOCK_RATIO: f64 = 10.0;

/// What stands for the 150 billion instructions that each of the paper's programs runs.
pub const PAPER_RUN_INSTRUCTIONS: f64 = 150e9 / SHRINK;

/// A program's start is no shorter for the small cache, and has no true class, so the module waits
/// until that is over.
pub const ENABLED_AT: f64 = 0.25;

/// The module with its default windows and period, shrunk.
pub fn module(policy: &str) -> ModuleSetup {
    ModuleSetup {
        policy: policy.into(),
        parameters: format!(
            "window_instructions={} sampling_window_instructions={} period_ms={}",
            100e6 / SHRINK,
            10e6 / SHRINK,
            500.0 * CLOCK_RATIO / SHRINK
        ),
        enabled_at: ENABLED_AT,
    }
}

/// The milliseconds on the paper's server that these seconds of guest time stand for.
pub fn full_size_ms(seconds: f64) -> f64 {
    1e3 * seconds * SHRINK / CLOCK_RATIO
}
