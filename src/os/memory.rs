// SPDX-License-Identifier: GPL-2.0

//! Tables that are allocated once, so that interrupts never have to.

use kernel::prelude::*;

use crate::journal::Memory;

/// A table of `length` values from `make`.
pub(crate) fn filled<T>(length: usize, make: impl Fn() -> T) -> Result<KVVec<T>> {
    let mut table = KVVec::with_capacity(length, GFP_KERNEL)?;
    fill(&mut table, length, make)?;
    Ok(table)
}

#[inline(never)] // Values pass through its stack frame, which must not add to the allocator's.
fn fill<T>(table: &mut KVVec<T>, length: usize, make: impl Fn() -> T) -> Result {
    for _ in 0..length {
        table.push_within_capacity(make())?;
    }
    Ok(())
}

/// The kernel's memory, for the journal.
pub(crate) struct Kernel;

impl Memory for Kernel {
    type Table<T> = KVVec<T>;

    fn table<T>(length: usize, make: impl Fn() -> T) -> Option<KVVec<T>> {
        filled(length, make).ok()
    }
}
