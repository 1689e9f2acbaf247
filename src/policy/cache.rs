// SPDX-License-Identifier: GPL-2.0

//! The cache to be shared, and the limits that its hardware puts on a plan.

use super::{WayMask, Ways};

/// The ways of the cache on which the paper's constants were chosen.
const PAPER_WAYS: u32 = 11;

/// One last-level cache.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Cache {
    /// Its associativity.
    pub ways: Ways,
    /// The narrowest mask that the hardware takes. Zero counts as one.
    pub min_ways: Ways,
    /// How many classes of service a plan may use. Zero counts as one.
    pub max_clusters: u32,
    /// The ways that devices fill too.
    pub io_shared: WayMask,
}

impl Cache {
    /// Returns the width of the narrowest partition.
    pub fn narrowest(&self) -> Ways {
        self.min_ways.min(self.ways).max(Ways::ONE)
    }

    /// Converts a size in the paper's 11 ways to the nearest partition of this cache.
    pub fn scale(&self, paper: Ways) -> Ways {
        let product = paper.get().saturating_mul(self.ways.get());
        let nearest = Ways::new(product.saturating_add(PAPER_WAYS / 2) / PAPER_WAYS);
        nearest.min(self.ways).max(self.narrowest())
    }

    /// Returns the most clusters that a plan can have.
    pub fn cluster_limit(&self) -> usize {
        // The top way cannot be had alone, so some cluster has two.
        let below_top = self.ways.get().saturating_sub(1);
        let limit = self.partitions_in(self.ways).min(below_top);
        limit.min(self.max_clusters).max(1) as usize
    }

    /// Counts the narrowest partitions that fit in `ways`.
    pub(super) fn partitions_in(&self, ways: Ways) -> u32 {
        ways.get().checked_div(self.narrowest().get()).unwrap_or(0)
    }
}
