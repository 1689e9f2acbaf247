// SPDX-License-Identifier: GPL-2.0

//! Which class of service holds which ways.

use crate::{
    codec::saved,
    policy::{WayMask, MAX_WAYS},
};

/// A class of service: the id by which a CPU chooses a mask.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Clos(u32);

saved!(Clos(_));

impl Clos {
    /// The class of kernel threads and untracked programs. It always has the whole cache.
    pub const DEFAULT: Self = Self(0);

    /// The class with this number.
    pub const fn new(id: u32) -> Self {
        Self(id)
    }

    /// Its number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

/// The mask that every class of service should have.
///
/// The partition that is lowest in the cache gets the highest class, the next one the class below,
/// and so on. resctrl and people count up from 1, so their first masks cannot be taken for ours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Partitions {
    whole: WayMask,
    highest: Clos,
    /// From the lowest ways up.
    masks: [Option<WayMask>; MAX_WAYS],
}

saved! { Partitions { whole, highest, masks } }

impl Partitions {
    /// Gives out `masks`, which must be disjoint, among the classes from 1 to `highest`.
    /// An empty mask gets none.
    pub(super) fn new(
        whole: WayMask,
        highest: Clos,
        masks: impl Iterator<Item = WayMask> + Clone,
    ) -> Self {
        let mut ordered = [None; MAX_WAYS];
        let masks = masks.filter(|mask| !mask.is_empty());
        for mask in masks.clone() {
            let rank = masks
                .clone()
                .filter(|other| other.bits() < mask.bits())
                .count();
            if let Some(slot) = ordered.get_mut(rank) {
                *slot = Some(mask);
            }
        }
        Self {
            whole,
            highest,
            masks: ordered,
        }
    }

    /// Each partition with its class, from the lowest ways up.
    pub fn iter(&self) -> impl Iterator<Item = (Clos, WayMask)> + '_ {
        let classes = (1..=self.highest.0).rev().map(Clos);
        classes.zip(self.masks.iter().map_while(|mask| *mask))
    }

    /// The ways of `clos`: all of them, unless it holds a partition.
    pub fn mask(&self, clos: Clos) -> WayMask {
        self.iter()
            .find(|&(holder, _)| holder == clos)
            .map_or(self.whole, |(_, mask)| mask)
    }

    /// The class that holds exactly `mask`.
    pub(super) fn holder(&self, mask: WayMask) -> Option<Clos> {
        let (clos, _) = self.iter().find(|&(_, held)| held == mask)?;
        Some(clos)
    }
}
