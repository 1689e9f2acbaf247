// SPDX-License-Identifier: GPL-2.0

//! Memory that is there only to be timed.

use core::ptr::NonNull;

use kernel::{cpu::CpuId, prelude::*};

use super::{bindings, smp::run_on};
use crate::control::{self, Latency, Stopwatch};

/// # Invariants
///
/// It owns [`Stopwatch::BYTES`] from `vmalloc`. Their contents are never looked at.
struct Buffer(NonNull<u8>);

// SAFETY: Any thread may read or free memory from `vmalloc`.
unsafe impl Send for Buffer {}

impl Buffer {
    fn at(&self, offset: usize) -> *const c_void {
        let within = offset % Stopwatch::BYTES;
        self.0.as_ptr().wrapping_add(within).cast()
    }
}

impl control::Buffer for Buffer {
    fn bytes(&self) -> usize {
        Stopwatch::BYTES
    }

    fn flush(&self, offset: usize) {
        // SAFETY: The address is within the buffer.
        unsafe { bindings::lfocp_flush_line(self.at(offset)) }
    }

    fn time_read(&self, offset: usize) -> u32 {
        // SAFETY: The address is within the buffer, and the helper drops the byte that it reads.
        unsafe { bindings::lfocp_time_read(self.at(offset)) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: By the invariants.
        unsafe { bindings::kvfree(self.0.as_ptr().cast()) }
    }
}

/// Times the memory of one NUMA node.
pub(crate) struct MemoryTimer {
    buffer: Buffer,
    stopwatch: Stopwatch,
}

impl MemoryTimer {
    /// Makes one for the node of `cpu`.
    pub(crate) fn new(cpu: CpuId) -> Result<Self> {
        // SAFETY: A `CpuId` is below `nr_cpu_ids`.
        let bytes = unsafe { bindings::lfocp_vmalloc_near(Stopwatch::BYTES, cpu.as_u32()) };
        Ok(Self {
            // INVARIANT: They have just been allocated.
            buffer: Buffer(NonNull::new(bytes.cast()).ok_or(ENOMEM)?),
            stopwatch: Stopwatch::default(),
        })
    }

    /// It keeps that `cpu` for some tens of reads.
    pub(crate) fn time_on(&mut self, cpu: CpuId) -> Option<Latency> {
        let Self { buffer, stopwatch } = self;
        let timing = if cpu == CpuId::current() {
            // Interrupts may stay on. One spoils only one read.
            stopwatch.time(buffer)?
        } else {
            run_on(cpu, move |_| stopwatch.time(buffer)).ok()??
        };
        // SAFETY: It only reads a number.
        let khz = unsafe { bindings::lfocp_tsc_khz() };
        timing.latency(khz)
    }
}
