// SPDX-License-Identifier: GPL-2.0

//! Counts only a sample of the stints of a program that switches often.
//!
//! A *stint* is one stay of a thread on a CPU. Reading the counters at both its ends takes some 600
//! cycles, but timing it takes next to nothing. So every stint is timed, some are counted, and those
//! stand for the rest. They are picked at random, since a fixed stride would keep step with a
//! program's own pattern.

use core::mem;

use super::Counts;

/// Stints of this mean length, in cycles of a steady clock, are all counted, and shorter ones in
/// proportion. Counting then takes about 1% of a program's time at most.
const LONG: u64 = 1 << 16;
/// However short they are, one in this many is counted.
const LARGEST_STRIDE: u64 = 32;
/// The latest stint has one part in this many of the mean.
const MEAN_PARTS: u64 = 16;
/// No stint counts for more in the mean, so that a program that begins to switch often is soon noticed.
const LONGEST: u64 = 256 * LONG;

/// What one program has done on one CPU since that was last taken.
#[derive(Clone, Copy, Debug)]
pub struct Stints {
    counts: Counts,
    /// The length of the stints that those are from, and of the others.
    counted: u64,
    uncounted: u64,
    mean_length: u64,
    /// The state of a linear congruential generator.
    dice: u32,
}

impl Default for Stints {
    fn default() -> Self {
        Self {
            counts: Counts::default(),
            counted: 0,
            uncounted: 0,
            mean_length: LONGEST,
            dice: 0,
        }
    }
}

impl Stints {
    /// Decides whether to count the stint that begins.
    #[inline]
    pub fn picks_next(&mut self) -> bool {
        // The constants are from Numerical Recipes. Only the high bits are random enough.
        self.dice = (self.dice.wrapping_mul(1_664_525)).wrapping_add(1_013_904_223);
        let throw = u64::from(self.dice) >> const { u32::BITS - LONG.ilog2() };
        throw < self.mean_length.max(LONG / LARGEST_STRIDE)
    }

    /// Takes in a stint of that `length`, with its `counts` if it was counted.
    #[inline]
    pub fn add(&mut self, length: u64, counts: Option<Counts>) {
        match counts {
            Some(counts) => {
                self.counts.accumulate(counts);
                self.counted = self.counted.saturating_add(length);
            }
            None => self.uncounted = self.uncounted.saturating_add(length),
        }
        let older = (self.mean_length).wrapping_sub(self.mean_length / MEAN_PARTS);
        self.mean_length = older.wrapping_add(length.min(LONGEST) / MEAN_PARTS);
    }

    /// Returns the counts, scaled up for the stints that were not counted. Time that too small a
    /// sample would have to stand for is kept for the next call.
    pub fn take(&mut self) -> Counts {
        let counted = mem::take(&mut self.counted);
        let covered = (self.uncounted).min(counted.saturating_mul(2 * LARGEST_STRIDE));
        self.uncounted = self.uncounted.saturating_sub(covered);
        let mut counts = mem::take(&mut self.counts);
        counts.accumulate(counts.scaled(covered, counted));
        counts
    }
}
