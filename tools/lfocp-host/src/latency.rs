// SPDX-License-Identifier: GPL-2.0

//! Times reads from the memory that is nearest to some CPUs.

use crate::cpus::Cpus;
use anyhow::Result;
use lfocp_core::control::{self, Latency, Stopwatch};
use rustix::thread::{sched_getaffinity, sched_getcpu, sched_setaffinity, CpuSet};
use std::{
    arch::x86_64::{_mm_clflush, _mm_lfence, _mm_mfence, _rdtsc},
    hint::black_box,
    ptr,
    time::Instant,
};

const PAGE_BYTES: usize = 4096;

struct Buffer(Vec<u8>);

impl control::Buffer for Buffer {
    fn bytes(&self) -> usize {
        self.0.len()
    }

    fn flush(&self, offset: usize) {
        // SAFETY: The pointer is to a byte of the buffer, and every x86-64 CPU has both.
        unsafe {
            _mm_clflush(&self.0[offset]);
            _mm_mfence();
        }
    }

    fn time_read(&self, offset: usize) -> u32 {
        let (byte, began) = (&self.0[offset], cycles());
        // SAFETY: The pointer is a reference.
        unsafe { ptr::read_volatile(byte) };
        cycles().wrapping_sub(began).try_into().unwrap_or(u32::MAX)
    }
}

/// Reads the time-stamp counter, after all that comes before and before all that follows.
fn cycles() -> u64 {
    // SAFETY: Every x86-64 CPU has both.
    unsafe {
        _mm_lfence();
        let cycles = _rdtsc();
        _mm_lfence();
        cycles
    }
}

/// Times the memory of one L3. For that, the calling thread runs on one of its CPUs for a moment.
pub struct MemoryTimer {
    cpus: CpuSet,
    buffer: Buffer,
    stopwatch: Stopwatch,
    /// Both clocks at its making, which tell the rate of the time-stamp counter.
    made: (Instant, u64),
}

impl MemoryTimer {
    /// Makes one that reads so many `bytes`, on one of these `cpus`.
    pub fn new(cpus: &Cpus, bytes: usize) -> Result<Self> {
        let made = (Instant::now(), cycles());
        // It keeps to the CPUs that it was given, as far as it can.
        let allowed = cpus.intersection(&Cpus::allowed_for(None)?);
        let cpus = if allowed.is_empty() { cpus } else { &allowed }.affinity();
        let buffer = run_on(&cpus, || {
            let mut buffer = vec![0; bytes];
            // A page is placed when it is first written.
            let pages = buffer.iter_mut().step_by(PAGE_BYTES);
            pages.for_each(|byte| *byte = black_box(0));
            Buffer(buffer)
        })?;
        Ok(Self {
            cpus,
            buffer,
            stopwatch: Stopwatch::default(),
            made,
        })
    }

    /// Returns `None` if it may not run there, or if the reads did not reach memory.
    pub fn time(&mut self) -> Option<Latency> {
        let (then, cycles_then) = self.made;
        let passed = u128::from(cycles().wrapping_sub(cycles_then));
        let khz = (passed * 1_000_000).checked_div(then.elapsed().as_nanos())?;
        let timing = run_on(&self.cpus, || self.stopwatch.time(&self.buffer)).ok()??;
        timing.latency(khz.try_into().ok()?)
    }
}

fn run_on<T>(cpus: &CpuSet, work: impl FnOnce() -> T) -> Result<T> {
    if cpus.is_set(sched_getcpu()) {
        return Ok(work());
    }
    let before = sched_getaffinity(None)?;
    // The caller may have a reason to keep off the others.
    let preferred = Cpus::allowed_for(None)?;
    let preferred = Cpus::from_iter(preferred.iter().filter(|&cpu| cpus.is_set(cpu)));
    if preferred.is_empty() {
        sched_setaffinity(None, cpus)?;
    } else {
        sched_setaffinity(None, &preferred.affinity())?;
    }
    let outcome = work();
    sched_setaffinity(None, &before)?;
    Ok(outcome)
}
