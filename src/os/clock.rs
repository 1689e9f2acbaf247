// SPDX-License-Identifier: GPL-2.0

//! The clocks, and the time that CPUs are busy.

use kernel::{
    cpu::CpuId,
    time::{ClockSource, Monotonic, RealTime},
};

use super::{bindings, smp::ThisCpu};
use crate::control::Nanos;

/// The time since boot, in any context but an NMI.
pub(crate) fn now() -> Nanos {
    // An `Instant` gives only differences, and the controller needs the kernel's own timestamps.
    Nanos::new(Monotonic::ktime_get().unsigned_abs())
}

/// This CPU's time-stamp counter, for timing what is too short for [`now`].
#[inline]
pub(crate) fn cycles(_here: &ThisCpu) -> u64 {
    // SAFETY: Every x86-64 CPU has the instruction, and the kernel may always use it.
    unsafe { core::arch::x86_64::_rdtsc() }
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
