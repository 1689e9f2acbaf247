// SPDX-License-Identifier: GPL-2.0

//! What a policy decides for a mix.

use lfocp_core::policy::{WayMask, Ways};

/// A cluster for each program and a mask for each cluster. Masks may overlap.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Allocation {
    clusters: Vec<usize>,
    masks: Vec<WayMask>,
}

impl Allocation {
    /// Makes one cluster of the programs that have the same mask, numbered as they first appear.
    pub fn from_masks(program_masks: impl IntoIterator<Item = WayMask>) -> Self {
        let mut masks = Vec::new();
        let mut cluster_of = |mask| {
            masks.iter().position(|&it| it == mask).unwrap_or_else(|| {
                masks.push(mask);
                masks.len() - 1
            })
        };
        let clusters = program_masks.into_iter().map(&mut cluster_of).collect();
        Self { clusters, masks }
    }

    /// Lays out disjoint partitions, given the members and ways of each.
    ///
    /// The widest goes last, since Intel CPUs cannot give out the top way alone.
    pub fn from_partitions(partitions: impl IntoIterator<Item = (Vec<usize>, u32)>) -> Self {
        let mut partitions: Vec<_> = partitions.into_iter().collect();
        partitions.sort_by_key(|&(_, ways)| ways);
        let mut masks = Vec::new();
        let mut first = 0;
        for (members, ways) in partitions {
            let mask = WayMask::span(first, Ways::new(ways));
            masks.extend(members.into_iter().map(|program| (program, mask)));
            first += ways;
        }
        masks.sort_unstable();
        Self::from_masks(masks.into_iter().map(|(_, mask)| mask))
    }

    /// Returns the cluster of each program.
    pub fn clusters(&self) -> &[usize] {
        &self.clusters
    }

    /// Returns the mask of each cluster.
    pub fn masks(&self) -> &[WayMask] {
        &self.masks
    }

    /// Returns the mask of each program.
    pub fn program_masks(&self) -> Vec<WayMask> {
        self.clusters.iter().map(|&at| self.masks[at]).collect()
    }
}
