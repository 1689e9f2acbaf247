// SPDX-License-Identifier: GPL-2.0

//! Which of a controller's slots are free, so that an interrupt need not look through them.

use super::ProgramId;
use crate::{codec::saved, policy::MAX_PROGRAMS};

const BITS: usize = u64::BITS as usize;

/// A bit for each slot, which is set while that is free.
pub(super) struct Vacancies([u64; MAX_PROGRAMS.div_ceil(BITS)]);

saved!(Vacancies(_));

impl Vacancies {
    /// So many `slots`, up to the most that can be planned for, are free.
    pub(super) fn new(slots: usize) -> Self {
        let mut this = Self([0; MAX_PROGRAMS.div_ceil(BITS)]);
        (0..slots).for_each(|index| this.free(ProgramId(index)));
        this
    }

    /// Takes the lowest.
    pub(super) fn take(&mut self) -> Option<ProgramId> {
        let (index, word) = self
            .0
            .iter_mut()
            .enumerate()
            .find(|(_, word)| **word != 0)?;
        let bit = word.trailing_zeros();
        *word &= !1u64.wrapping_shl(bit);
        Some(ProgramId(index.checked_mul(BITS)? | bit as usize))
    }

    /// The number of the first slot above all that are taken, of so many `slots`.
    pub(super) fn end(&self, slots: usize) -> usize {
        for (index, word) in self.0.iter().enumerate().take(slots.div_ceil(BITS)).rev() {
            let first = index.saturating_mul(BITS);
            let missing = BITS.saturating_sub(slots.saturating_sub(first));
            let taken = !word & u64::MAX.wrapping_shr(missing as u32);
            if let Some(highest) = taken.checked_ilog2() {
                return first.saturating_add(highest as usize).saturating_add(1);
            }
        }
        0
    }

    pub(super) fn free(&mut self, id: ProgramId) {
        if let Some(word) = self.0.get_mut(id.0 / BITS) {
            *word |= 1u64.wrapping_shl((id.0 % BITS) as u32);
        }
    }
}
