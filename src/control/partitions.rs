// SPDX-License-Identifier: GPL-2.0

//! Which class of service holds which ways.

use super::Limit;
use crate::{
    codec::saved,
    policy::{WayMask, MAX_WAYS},
};

/// The most classes that have a limit on memory bandwidth.
const MAX_LIMITED: usize = 6;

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
///
/// Limited programs have further classes with the same ways. Those do count up from 1, as on Skylake
/// only the lowest have a limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Partitions {
    whole: WayMask,
    highest: Clos,
    /// From the lowest ways up.
    masks: [Option<WayMask>; MAX_WAYS],
    limited: [Option<(WayMask, Limit)>; MAX_LIMITED],
}

saved! { Partitions { whole, highest, masks, limited } }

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
            limited: Default::default(),
        }
    }

    /// Each partition with its class, from the lowest ways up.
    pub fn iter(&self) -> impl Iterator<Item = (Clos, WayMask)> + '_ {
        let classes = (1..=self.highest.0).rev().map(Clos);
        classes.zip(self.masks.iter().map_while(|mask| *mask))
    }

    /// Each class that has a limit on memory bandwidth, with its ways.
    pub fn limited(&self) -> impl Iterator<Item = (Clos, WayMask, Limit)> + '_ {
        let classes = (1..).map(Clos).zip(self.limited.iter().map_while(|it| *it));
        classes.map(|(clos, (mask, limit))| (clos, mask, limit))
    }

    /// The ways of `clos`: all of them, unless it holds a partition.
    pub fn mask(&self, clos: Clos) -> WayMask {
        let limited = self.limited().map(|(clos, mask, _)| (clos, mask));
        let mut classes = self.iter().chain(limited);
        let found = classes.find(|&(holder, _)| holder == clos);
        found.map_or(self.whole, |(_, mask)| mask)
    }

    /// The limit of `clos`, if it has one.
    pub fn limit(&self, clos: Clos) -> Option<Limit> {
        let (.., limit) = self.limited().find(|&(holder, ..)| holder == clos)?;
        Some(limit)
    }

    /// Gives `mask` a class with this `limit`, if one of the first so many `classes` is free.
    pub(super) fn add_limited(&mut self, mask: WayMask, limit: Limit, classes: u32) {
        let free = self.highest.0.saturating_sub(self.iter().count() as u32);
        let mut slots = self.limited.iter_mut().take(free.min(classes) as usize);
        if let Some(slot) = slots.find(|slot| slot.is_none_or(|held| held == (mask, limit))) {
            *slot = Some((mask, limit));
        }
    }

    /// The class that has `mask` with this `limit`.
    pub(super) fn limited_holder(&self, mask: WayMask, limit: Limit) -> Option<Clos> {
        let (clos, ..) = self.limited().find(|it| (it.1, it.2) == (mask, limit))?;
        Some(clos)
    }

    /// The class that holds exactly `mask`.
    pub(super) fn holder(&self, mask: WayMask) -> Option<Clos> {
        let (clos, _) = self.iter().find(|&(_, held)| held == mask)?;
        Some(clos)
    }
}
