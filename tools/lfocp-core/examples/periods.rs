// SPDX-License-Identifier: GPL-2.0

//! Runs the controller on a crowd, for `scripts/bench-period` to count the instructions of its rounds.
//!
//! Usage: `periods POLICY PROGRAMS PERIODS`.

#![expect(
    dead_code,
    reason = "it shares the tests' machine, and needs only part of that"
)]

#[path = "../tests/control/bench.rs"]
mod bench;
#[path = "../tests/control/crowd.rs"]
mod crowd;
#[path = "../tests/control/memory.rs"]
mod memory;
#[path = "../tests/control/server.rs"]
mod server;

use std::{env, error::Error, hint::black_box};

use fastrand::Rng;
use lfocp_core::policy::Policy;

/// The counts are written out each time that this returns.
#[inline(never)]
fn end_period(period: u64) {
    black_box(period);
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [policy, programs, periods] = arguments.as_slice() else {
        return Err("usage: periods POLICY PROGRAMS PERIODS".into());
    };
    let policy = match policy.as_str() {
        "lfoc" => Policy::Lfoc,
        "lfoc+" => Policy::LfocPlus,
        "refined" => Policy::Refined,
        _ => return Err("the policies are lfoc, lfoc+ and refined".into()),
    };
    let mut crowd = crowd::Crowd::draw(Rng::with_seed(1), programs.parse()?, Some(policy));
    let period_ms = crowd.bench.controller.settings().period_ms;
    for period in 0..periods.parse()? {
        (0..period_ms).for_each(|_| crowd.step());
        end_period(period);
    }
    Ok(())
}
