// SPDX-License-Identifier: GPL-2.0

//! The pool of monitoring ids.

use crate::codec::saved;

/// Twice the most programs, so that freed ids have time to drain.
const MAX_RMIDS: u32 = 2048;
/// Each try reads a register with interrupts off.
const TRIES: u32 = 4;

/// A resource monitoring id: the tag by which the cache counts a program's lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rmid(u32);

saved!(Rmid(_));

impl Rmid {
    /// The id of everything that has none of its own.
    pub const DEFAULT: Self = Self(0);

    /// Its number.
    pub const fn get(self) -> u32 {
        self.0
    }
}

/// Reads the cache's occupancy counters.
pub trait Gauge {
    /// The bytes tagged with `rmid`, if the hardware can tell.
    fn occupancy(&mut self, rmid: Rmid) -> Option<u64>;
}

impl<F: FnMut(Rmid) -> Option<u64>> Gauge for F {
    fn occupancy(&mut self, rmid: Rmid) -> Option<u64> {
        self(rmid)
    }
}

/// Hands out ids in turn, and only ids whose last owner's lines have left the cache.
pub(super) struct Pool {
    count: u32,
    /// The most that a drained id may still hold.
    residue_bytes: u64,
    last: u32,
    taken: [u64; MAX_RMIDS as usize / 64],
}

saved! { Pool { count, residue_bytes, last, taken } }

impl Pool {
    pub(super) fn new(count: u32, cache_bytes: u64) -> Self {
        Self {
            count: count.min(MAX_RMIDS),
            // resctrl's threshold, at which some id is always usable, but at most 1/64 of the cache.
            residue_bytes: cache_bytes.checked_div(count.max(64).into()).unwrap_or(0),
            last: 0,
            taken: [0; MAX_RMIDS as usize / 64],
        }
    }

    /// Looks at the next few ids. The caller does without one if that fails, and asks again later.
    pub(super) fn take(&mut self, gauge: &mut impl Gauge) -> Option<Rmid> {
        for _ in 0..TRIES {
            self.last = self
                .last
                .checked_rem(self.count.checked_sub(1)?)?
                .checked_add(1)?;
            let rmid = Rmid(self.last);
            let residue = self.residue_bytes;
            let (word, bit) = self.flag(rmid)?;
            if *word & bit == 0 && gauge.occupancy(rmid).is_some_and(|bytes| bytes <= residue) {
                *word |= bit;
                return Some(rmid);
            }
        }
        None
    }

    pub(super) fn free(&mut self, rmid: Rmid) {
        if let Some((word, bit)) = self.flag(rmid) {
            *word &= !bit;
        }
    }

    fn flag(&mut self, rmid: Rmid) -> Option<(&mut u64, u64)> {
        let word = self.taken.get_mut(rmid.0 as usize / 64)?;
        Some((word, 1u64.wrapping_shl(rmid.0 % 64)))
    }
}
