// SPDX-License-Identifier: GPL-2.0

//! The planner's constants.

use super::{Cache, Slowdown, Ways};
use crate::codec::saved;

/// The planner's constants. Any values give a valid plan.
///
/// Sizes are counted in the paper's 11 ways; [`Cache::scale`] converts them.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Tuning {
    /// The size of one streaming partition (the paper's `ways_str`).
    pub streaming_ways: Ways,
    /// The streaming programs that a way holds before another partition opens (`max_str_parts`).
    pub streamers_per_way: u32,
    /// The light programs that stand in for each absent streaming one (`gaps_per_str`).
    pub light_per_gap: u32,
    /// The size past which no further streaming partition opens.
    pub max_streaming_ways: Ways,
    /// The least that a multithreaded streaming program is confined to.
    pub multithreaded_streaming_ways: Ways,
    /// Whether LFOC+ joins the streaming partitions into one. LFOC keeps them apart.
    pub merge_streaming: bool,
    /// The most that handing a way to the slowest program may add to the sum of slowdowns.
    pub transfer_limit: Slowdown,
}

saved! { Tuning {
    streaming_ways, streamers_per_way, light_per_gap, max_streaming_ways,
    multithreaded_streaming_ways, merge_streaming, transfer_limit,
}}

impl Tuning {
    /// The paper's values, or those of its authors' implementation where the two differ.
    pub const PAPER: Self = Self {
        streaming_ways: Ways::new(1),
        streamers_per_way: 5,
        light_per_gap: 2,
        max_streaming_ways: Ways::new(2),
        multithreaded_streaming_ways: Ways::new(2),
        merge_streaming: true,
        transfer_limit: Slowdown::from_milli(70),
    };

    pub(super) fn streamers_per_partition(&self) -> u32 {
        self.streamers_per_way
            .saturating_mul(self.partition_size().get())
            .max(1)
    }

    /// Counts the partitions that open for this many `streamers`.
    pub(super) fn streaming_partitions(&self, streamers: u32) -> u32 {
        let most = self
            .max_streaming_ways
            .get()
            .checked_div(self.partition_size().get());
        let wanted = streamers.div_ceil(self.streamers_per_partition());
        wanted.min(most.unwrap_or(1).max(1))
    }

    /// Returns the ways of `cache` that this many `streamers` need if they share one partition.
    pub fn streaming_width(&self, cache: &Cache, streamers: u32, multithreaded: bool) -> Ways {
        let partitions = self.streaming_partitions(streamers);
        let width = cache.scale(self.partition_size().saturating_mul(partitions));
        if !multithreaded {
            return width;
        }
        // Threads fight over each set, and that gets no better in a cache of fewer ways.
        let least = self.multithreaded_streaming_ways;
        width.max(cache.scale(least)).max(least)
    }

    fn partition_size(&self) -> Ways {
        self.streaming_ways.max(Ways::ONE)
    }
}
