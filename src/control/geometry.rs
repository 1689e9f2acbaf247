// SPDX-License-Identifier: GPL-2.0

//! The L3 that a controller runs.

use super::{Clos, Partitions};
use crate::{
    codec::saved,
    policy::{Cache, Fixed, WayMask, Ways},
};

const LINE_BYTES: u64 = 64;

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

saved! { Geometry { bytes, ways, min_ways, io_shared, clos_ids, rmids } }

impl Geometry {
    /// The mask of all its ways.
    pub fn whole(&self) -> WayMask {
        WayMask::span(0, self.ways)
    }

    /// The size of one way.
    pub fn way_bytes(&self) -> u64 {
        self.bytes.checked_div(self.ways.get().into()).unwrap_or(0)
    }

    pub(super) fn lines(&self) -> u64 {
        self.bytes / LINE_BYTES
    }

    /// The part of the cache that so many `ways` are.
    pub(super) fn part_of(&self, ways: Ways) -> Fixed {
        Fixed::ratio(ways.get().into(), self.ways.get().into())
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

    pub(super) fn partitions(
        &self,
        masks: impl IntoIterator<Item = WayMask, IntoIter: Clone>,
    ) -> Partitions {
        Partitions::new(
            self.whole(),
            Clos::new(self.clos_ids.saturating_sub(1)),
            masks.into_iter(),
        )
    }
}
