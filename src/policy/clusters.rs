// SPDX-License-Identifier: GPL-2.0

//! The sizes of a plan's clusters, before they have a place in the cache.

use super::{Program, Ways, MAX_WAYS};

/// The size of each cluster. [`Program::cluster`] indexes it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clusters {
    widths: [Ways; MAX_WAYS],
    len: usize,
    /// The cluster for programs of unknown class.
    pub(super) newcomers: usize,
}

impl Clusters {
    /// Puts all of `programs` in one cluster of `ways`.
    pub(super) fn single(ways: Ways, programs: &mut [Program]) -> Self {
        let mut clusters = Self::default();
        let cluster = clusters.push(ways);
        for program in programs {
            program.cluster = cluster;
        }
        clusters
    }

    pub(super) fn widths(&self) -> &[Ways] {
        self.widths.get(..self.len).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Adds a cluster, and returns its index. There is room for one per way.
    pub(super) fn push(&mut self, ways: Ways) -> usize {
        let index = self.len;
        if let Some(width) = self.widths.get_mut(index) {
            *width = ways;
            self.len = index.saturating_add(1);
        }
        index
    }

    /// Returns the first of the narrowest clusters, leaving out `except`.
    pub(super) fn narrowest(&self, except: Option<usize>) -> Option<usize> {
        let others = (0..self.len).filter(|&index| Some(index) != except);
        others.min_by_key(|&index| self.widths.get(index))
    }

    /// Joins the two narrowest clusters, which have the least to lose by it.
    pub(super) fn join_narrowest(&mut self, programs: &mut [Program]) -> Option<()> {
        let first = self.narrowest(None)?;
        let second = self.narrowest(Some(first))?;
        let (kept, gone) = (first.min(second), first.max(second));
        let last = self.len.checked_sub(1)?;

        let pooled = self
            .widths
            .get(kept)?
            .saturating_add(*self.widths.get(gone)?);
        *self.widths.get_mut(kept)? = pooled;
        *self.widths.get_mut(gone)? = *self.widths.get(last)?;
        self.len = last;
        for program in programs {
            if program.cluster == gone {
                program.cluster = kept;
            } else if program.cluster == last {
                program.cluster = gone;
            }
        }
        Some(())
    }
}
