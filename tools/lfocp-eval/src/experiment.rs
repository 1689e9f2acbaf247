// SPDX-License-Identifier: GPL-2.0

//! The design of `lfocpctl evaluate`'s experiment, and its statistics.
//!
//! Time is cut into pairs of blocks, one with partitioning and one without, in random order. So
//! whatever else changes a program's speed falls on either side by chance, and the differences
//! within the pairs tell how large that chance is.

use rand::{rngs::SmallRng, seq::SliceRandom, SeedableRng};
use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};
use std::time::Duration;

/// With fewer pairs, their spread is too uncertain for an interval.
pub const FEWEST_PAIRS: usize = 5;
/// More pairs would narrow an interval little, and leave the cache less time to refill.
const PAIRS: u32 = 12;
const SHORTEST_BLOCK: Duration = Duration::from_millis(200);
const LONGEST_BLOCK: Duration = Duration::from_secs(15);
/// Switching and reading cost time too, and not the same on both sides. No number of pairs averages
/// that out, so each end of an interval is moved out by this much.
const BIAS: f64 = 0.005;

/// Which blocks have partitioning, and how long they are.
pub struct Schedule {
    /// For each pair, whether partitioning is on in its first block.
    pub on_first: Vec<bool>,
    /// The start of a block, which is not measured.
    pub refill: Duration,
    /// The rest of it.
    pub measured: Duration,
}

/// The time would not hold [`FEWEST_PAIRS`].
#[derive(Debug, thiserror::Error)]
#[error(
    "that run is too short to tell a gain from noise; give --seconds {} at least, or better 60",
    (2 * FEWEST_PAIRS as u32 * SHORTEST_BLOCK).as_secs_f64()
)]
pub struct TooShort;

impl Schedule {
    /// Draws one that takes the `total` time.
    pub fn draw(total: Duration, seed: u64) -> Result<Self, TooShort> {
        let block = (total / (2 * PAIRS)).clamp(SHORTEST_BLOCK, LONGEST_BLOCK);
        let pairs = (total.as_nanos() / (2 * block.as_nanos())) as usize;
        if pairs < FEWEST_PAIRS {
            return Err(TooShort);
        }
        // Each order comes equally often, so that a steady drift cancels.
        let mut on_first = Vec::from_iter((0..pairs).map(|pair| pair % 2 == 0));
        on_first.shuffle(&mut SmallRng::seed_from_u64(seed));
        let refill = block / 3;
        Ok(Self {
            on_first,
            refill,
            measured: block - refill,
        })
    }
}

/// What was measured in one block: an `amount`, such as of instructions, in a `span` of cycles.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    /// What is counted.
    pub amount: f64,
    /// What it is counted in.
    pub span: f64,
}

impl Sample {
    /// The sum of both.
    pub fn and(self, other: Self) -> Self {
        Self {
            amount: self.amount + other.amount,
            span: self.span + other.span,
        }
    }

    /// The amount in each unit of the span.
    pub fn rate(self) -> f64 {
        self.amount / self.span
    }
}

/// The two blocks of a pair.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pair {
    /// With no partitioning.
    pub off: Sample,
    /// With it.
    pub on: Sample,
}

/// How a rate with partitioning compares with that without.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Comparison {
    /// The rate over all the blocks without.
    pub off: f64,
    /// The same with.
    pub on: f64,
    /// The second over the first.
    pub ratio: f64,
    /// The lower end of that one's 95% interval.
    pub low: f64,
    /// The upper.
    pub high: f64,
    /// How many pairs it rests on.
    pub pairs: usize,
}

impl Comparison {
    /// Returns `None` if too few `pairs` have both their blocks, or a rate is not positive.
    pub fn of(pairs: impl IntoIterator<Item = Pair>) -> Option<Self> {
        let is_whole = |pair: &Pair| pair.off.span > 0.0 && pair.on.span > 0.0;
        let pairs = Vec::from_iter(pairs.into_iter().filter(is_whole));
        let total =
            |side: fn(&Pair) -> Sample| pairs.iter().map(side).fold(Sample::default(), Sample::and);
        let (off, on) = (total(|pair| pair.off), total(|pair| pair.on));
        if pairs.len() < FEWEST_PAIRS || off.amount <= 0.0 || on.amount <= 0.0 {
            return None;
        }

        // To first order, this is how far one block moves the logarithm of its side's rate.
        let count = pairs.len() as f64;
        let pull = |block: Sample, all: Sample| {
            count * (block.amount - all.rate() * block.span) / all.amount
        };
        let differences = pairs
            .iter()
            .map(|pair| pull(pair.on, on) - pull(pair.off, off));
        let variance = differences
            .map(|difference| difference.powi(2))
            .sum::<f64>()
            / (count - 1.0);
        let quantile = StudentsT::new(0.0, 1.0, count - 1.0)
            .ok()?
            .inverse_cdf(0.975);
        let margin = (quantile * (variance / count).sqrt() + BIAS).exp();
        let ratio = on.rate() / off.rate();
        Some(Self {
            off: off.rate(),
            on: on.rate(),
            ratio,
            low: ratio / margin,
            high: ratio * margin,
            pairs: pairs.len(),
        })
    }

    /// Whether the interval leaves out 1.
    pub fn is_clear(&self) -> bool {
        self.low > 1.0 || self.high < 1.0
    }
}
