// SPDX-License-Identifier: GPL-2.0

//! A set of small indices, for things of which there is at most one per way.

use super::{WayMask, Ways};
use crate::codec::saved;

/// A set of indices below [`MAX_WAYS`](super::MAX_WAYS). It iterates from the lowest.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) struct Set(u32);

saved!(Set(_));

impl Set {
    pub(super) const EMPTY: Self = Self(0);

    /// Makes the set of the indices below `count`.
    pub(super) fn first(count: usize) -> Self {
        Self(WayMask::span(0, Ways::new(count as u32)).bits())
    }

    pub(super) fn lowest(self) -> Option<usize> {
        (self.0 != 0).then(|| self.0.trailing_zeros() as usize)
    }

    pub(super) fn contains(self, index: usize) -> bool {
        self.0 & Self::bit(index) != 0
    }

    pub(super) fn with(self, index: usize) -> Self {
        Self(self.0 | Self::bit(index))
    }

    pub(super) fn without(self, index: usize) -> Self {
        Self(self.0 & !Self::bit(index))
    }

    fn bit(index: usize) -> u32 {
        1u32.wrapping_shl(index as u32)
    }
}

impl Iterator for Set {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let lowest = self.lowest()?;
        self.0 &= self.0.wrapping_sub(1);
        Some(lowest)
    }
}
