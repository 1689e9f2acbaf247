// SPDX-License-Identifier: GPL-2.0

//! The L3 that a controller runs.

use super::{phase::Footprint, Clos, Partitions};
use crate::policy::{Cache, WayMask, Ways};

/// The size of an L3, and the ids that its hardware has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    /// Its size.
    pub bytes: u64,
    /// Its associativity, which must be at least four.
    pub ways: Ways,
    /// The narrowest mask that the hardware takes.
    pub min_ways: Ways,
    /// The ways that devices fill too.
    pub io_shared: WayMask,
    /// How many classes of service it has, which must be at least three.
    pub clos_ids: u32,
    /// How many monitoring ids it has: none, if occupancy cannot be measured.
    pub rmids: u32,
}

impl Geometry {
    /// The mask of all its ways.
    pub fn whole(&self) -> WayMask {
        WayMask::span(0, self.ways)
    }

    /// The size of one way.
    pub fn way_bytes(&self) -> u64 {
        self.bytes.checked_div(self.ways.get().into()).unwrap_or(0)
    }

    /// The bytes that fit in `ways`.
    pub(super) fn room(&self, ways: Ways) -> u64 {
        self.way_bytes().saturating_mul(ways.get().into())
    }

    /// The cache as the planner sees it, less the default class of service.
    pub fn cache(&self) -> Cache {
        Cache {
            ways: self.ways,
            min_ways: self.min_ways,
            max_clusters: self.clos_ids.saturating_sub(1),
            io_shared: self.io_shared,
        }
    }

    pub(super) fn partitions(&self, masks: &[WayMask]) -> Partitions {
        Partitions::new(
            self.whole(),
            Clos::new(self.clos_ids.saturating_sub(1)),
            masks,
        )
    }

    /// What a program in `partition` fills. Without `occupancy`, that is taken to be all of it.
    pub(super) fn footprint(&self, occupancy: Option<u64>, partition: WayMask) -> Footprint {
        // A full way never reads as quite full.
        let slack = self.way_bytes() / 8;
        let ways = |bytes: u64| {
            let whole_ways = bytes.checked_div(self.way_bytes()).unwrap_or(0);
            Ways::new(u32::try_from(whole_ways).unwrap_or(u32::MAX))
        };
        match occupancy {
            Some(bytes) => {
                let filled = ways(bytes.saturating_sub(slack)).saturating_add(Ways::ONE);
                // Lines are spread unevenly over the sets, so spare ways save it misses too.
                let usable = filled.saturating_add(filled).min(partition.ways());
                Footprint {
                    at_least: ways(bytes.saturating_add(slack)),
                    at_most: filled.max(usable),
                }
            }
            None => Footprint {
                at_least: partition.ways(),
                at_most: partition.ways(),
            },
        }
    }
}
