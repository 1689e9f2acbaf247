// SPDX-License-Identifier: GPL-2.0

//! The clocks, and the time that CPUs are busy.

use kernel::{
    cpu::CpuId,
    time::{ClockSource, RealTime},
};

use super::bindings;
use crate::control::Nanos;

/// The time since boot, in any context but an NMI.
pub(crate) fn now() -> Nanos {
    // SAFETY: It has no preconditions.
    Nanos::new(unsafe { bindings::ktime_get() }.unsigned_abs())
}

/// The time since 1970, in any context but an NMI.
pub(crate) fn wall() -> Nanos {
    Nanos::new(RealTime::ktime_get().unsigned_abs())
}

/// How long `cpu` has run threads since boot. It may be only as fine as the scheduler's tick.
pub(crate) fn busy_time(cpu: CpuId) -> Nanos {
    // SAFETY: A `CpuId` is below `nr_cpu_ids`.
    Nanos::new(unsafe { bindings::lfocp_cpu_busy_ns(cpu.as_u32()) })
}
