// SPDX-License-Identifier: GPL-2.0

//! Tables that are allocated once, so that interrupts never have to.

use kernel::prelude::*;

/// A table of `length` values from `make`.
pub(crate) fn filled<T>(length: usize, make: impl Fn() -> T) -> Result<KVVec<T>> {
    let mut table = KVVec::with_capacity(length, GFP_KERNEL)?;
    for _ in 0..length {
        table.push_within_capacity(make())?;
    }
    Ok(table)
}
