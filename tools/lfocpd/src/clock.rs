// SPDX-License-Identifier: GPL-2.0

//! The one clock that perf's records, `/proc` and the controller are all read by.
//!
//! It is the monotonic one, since perf allows hardware counters only a clock that an NMI can read.

use lfocp_core::control::Nanos;
use rustix::time::{clock_gettime, ClockId};
use std::time::Duration;

pub fn now() -> Nanos {
    read(ClockId::Monotonic)
}

/// The time since 1970, for the history.
pub fn wall() -> Nanos {
    read(ClockId::Realtime)
}

/// Converts a time that `/proc` gives in clock ticks, which count the time in suspend too.
pub fn from_ticks(ticks: u64) -> Nanos {
    let tick = Nanos::from_millis(1000).over(rustix::param::clock_ticks_per_second());
    let (boot, monotonic) = (read(ClockId::Boottime), now());
    tick.times(ticks).since(boot.since(monotonic))
}

fn read(clock: ClockId) -> Nanos {
    let time = Duration::try_from(clock_gettime(clock)).unwrap_or_default();
    Nanos::new(time.as_nanos() as u64)
}
