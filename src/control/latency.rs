// SPDX-License-Identifier: GPL-2.0

//! Times reads from memory. No counter that every CPU has tells how busy that is.

use core::hint::black_box;

use super::math::scale;
use crate::codec::saved;

const LINE_BYTES: usize = 64;
/// The reads of one timing. It has no result unless a quarter of them reach memory.
const READS: usize = 32;
/// An odd stride comes to every line in turn. A prefetcher follows none that is this long.
const STRIDE: usize = 1021 * LINE_BYTES;
/// No memory answers sooner than this, so a quicker read has found its line in a cache.
const LEAST_CYCLES: u32 = 100;
/// The rounds of arithmetic that keep a read from overlapping the last.
const SPACING: u32 = 32;

/// The time of a read from memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Latency {
    /// In cycles of the time-stamp counter.
    pub cycles: u32,
    /// In nanoseconds.
    pub nanos: u32,
}

saved! { Latency { cycles, nanos } }

/// A driver's buffer, in the memory that is nearest to one L3.
pub trait Buffer {
    /// Its size, which is a power of two.
    fn bytes(&self) -> usize;
    /// Takes the line at `offset` out of every cache.
    fn flush(&self, offset: usize);
    /// Returns the cycles of the time-stamp counter that a read at `offset` takes.
    fn time_read(&self, offset: usize) -> u32;
}

/// Where in its buffer the next timing begins.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stopwatch {
    offset: usize,
}

impl Stopwatch {
    /// Enough for a buffer's lines to lie on all of memory's channels.
    pub const BYTES: usize = 256 << 10;

    /// Times a few reads. That may be in an interrupt, so the arithmetic is left for later.
    pub fn time(&mut self, buffer: &impl Buffer) -> Option<Timing> {
        let mut times = [0; READS];
        for time in &mut times {
            self.offset = self
                .offset
                .wrapping_add(STRIDE)
                .checked_rem(buffer.bytes())?;
            buffer.flush(self.offset);
            (0..SPACING).for_each(|round| _ = black_box(round));
            let miss = buffer.time_read(self.offset);
            // The second read is a hit, and so takes only the time of the timing.
            *time = miss.saturating_sub(buffer.time_read(self.offset));
        }
        Some(Timing(times))
    }
}

/// The cycles that each of a few reads took.
#[derive(Clone, Copy, Debug)]
pub struct Timing([u32; READS]);

impl Timing {
    /// Their median, where the time-stamp counter runs at so many `khz`.
    pub fn latency(&self, khz: u32) -> Option<Latency> {
        let misses = self.0.into_iter().filter(|&time| time >= LEAST_CYCLES);
        let count = misses.clone().count();
        // A sort would bring code that can abort into the kernel.
        let rank = |time: u32| misses.clone().filter(|&other| other <= time).count();
        let cycles = misses
            .clone()
            .filter(|&time| rank(time) > count / 2)
            .min()?;
        let nanos = scale(cycles.into(), 1_000_000, khz.into()) as u32;
        (count >= READS / 4 && nanos > 0).then_some(Latency { cycles, nanos })
    }
}
