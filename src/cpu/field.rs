// SPDX-License-Identifier: GPL-2.0

//! A range of bits in a register.

#[derive(Clone, Copy)]
pub(super) struct Field {
    low: u32,
    mask: u64,
}

impl Field {
    /// Bits `high` to `low`, both included, as the manuals write them.
    pub(super) const fn bits(high: u32, low: u32) -> Self {
        let unused = 63u32.saturating_sub(high.saturating_sub(low));
        Self {
            low,
            mask: u64::MAX.wrapping_shr(unused),
        }
    }

    pub(super) const fn bit(position: u32) -> Self {
        Self::bits(position, position)
    }

    pub(super) const fn get(self, register: u64) -> u64 {
        register.wrapping_shr(self.low) & self.mask
    }

    /// A register with `value` in this field and zero elsewhere.
    pub(super) const fn with(self, value: u32) -> u64 {
        (value as u64 & self.mask).wrapping_shl(self.low)
    }
}
