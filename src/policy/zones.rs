// SPDX-License-Identifier: GPL-2.0

//! Divides the cache by priority, before any policy plans.
//!
//! ```text
//!  top way                                 way 0
//!  | planned            | batch  | reserved    |
//! ```
//!
//! Only protected programs fill the reserved ways, and they may fill all others too. Batch programs
//! share one partition. The policy has the rest, as if that were the whole cache.

use super::{Cache, WayMask, Ways};
use crate::codec::saved;

/// The ways, out of 11, that are never taken from the policy. The top way cannot be had alone.
const LEAST_PLANNED: Ways = Ways::new(2);

/// How many ways the programs of each priority ask for.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Needs {
    /// What the protected programs can use.
    pub protected: Ways,
    /// What the programs with a weight can use, if there are any.
    pub planned: Option<Ways>,
    /// The least that the batch programs can run in, if there are any.
    pub batch: Option<Ways>,
}

/// The sizes of the zones.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Zones {
    reserved: Ways,
    batch: Ways,
    planned: Ways,
}

saved! { Zones { reserved, batch, planned } }

impl Zones {
    /// Leaves all of `cache` to the policy.
    pub fn undivided(cache: &Cache) -> Self {
        Self {
            reserved: Ways::default(),
            batch: Ways::default(),
            planned: cache.ways,
        }
    }

    /// Serves the protected programs first and the batch ones last, but leaves nobody without ways.
    pub fn new(cache: &Cache, needs: &Needs) -> Self {
        let least_planned = cache.scale(LEAST_PLANNED).max(LEAST_PLANNED);
        let spare = cache.ways.saturating_sub(least_planned);
        // With nobody to keep them from, batch programs have the planned ways.
        let has_room = cache.max_clusters >= 2 && spare >= cache.narrowest();
        let batch = needs.batch.filter(|_| needs.planned.is_some() && has_room);
        let least_batch = batch.map(|it| it.max(cache.narrowest()).min(spare));

        let spare = spare.saturating_sub(least_batch.unwrap_or_default());
        let reserved = needs.protected.min(spare);
        let rest = cache.ways.saturating_sub(reserved);
        let unused = rest.saturating_sub(needs.planned.unwrap_or(rest).max(least_planned));
        let batch = least_batch.map_or(Ways::default(), |least| least.max(unused));
        Self {
            reserved,
            batch,
            planned: rest.saturating_sub(batch),
        }
    }

    /// Tells whether the policy has less than the whole cache.
    pub fn is_divided(&self) -> bool {
        self.below().get() > 0
    }

    /// Returns the ways that only protected programs fill.
    pub fn reserved(&self) -> WayMask {
        WayMask::span(0, self.reserved)
    }

    /// Returns the partition of the batch programs, which is empty if they have none of their own.
    pub fn batch(&self) -> WayMask {
        WayMask::span(self.reserved.get(), self.batch)
    }

    /// Returns the ways that the policy divides.
    pub fn planned(&self) -> WayMask {
        WayMask::span(self.below().get(), self.planned)
    }

    /// Returns the planned ways of `whole`, as a cache of their own.
    pub fn cache(&self, whole: &Cache) -> Cache {
        let taken = u32::from(!self.batch().is_empty());
        Cache {
            ways: self.planned,
            max_clusters: whole.max_clusters.saturating_sub(taken),
            io_shared: self.lower(whole.io_shared),
            ..*whole
        }
    }

    /// Turns a mask of [`Self::cache`] into one of the whole cache.
    pub fn lift(&self, mask: WayMask) -> WayMask {
        WayMask::new(mask.bits().wrapping_shl(self.below().get()))
    }

    /// Turns a mask of the whole cache into one of [`Self::cache`].
    pub fn lower(&self, mask: WayMask) -> WayMask {
        WayMask::new(mask.bits().wrapping_shr(self.below().get()))
    }

    fn below(&self) -> Ways {
        self.reserved.saturating_add(self.batch)
    }
}
