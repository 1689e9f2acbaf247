// SPDX-License-Identifier: GPL-2.0

//! `READ_ONCE` and its kin, for the path of a context switch.
//!
//! The kernel crate's loads and stores are calls into C, unless the kernel was built with
//! `RUST_INLINE_HELPERS`, and those calls would be a quarter of what the module adds to a switch.

use core::sync::atomic::{compiler_fence, Ordering};

use kernel::sync::atomic::Atomic;

pub(crate) trait Once<T> {
    /// A relaxed load.
    fn read_once(&self) -> T;

    /// A relaxed store.
    fn write_once(&self, value: T);

    /// `smp_load_acquire`. x86 keeps loads in order, so only the compiler needs to be told.
    #[inline]
    fn read_acquire(&self) -> T {
        let value = self.read_once();
        compiler_fence(Ordering::Acquire);
        value
    }
}

macro_rules! impl_once {
    ($($word:ty),*) => {$(
        impl Once<$word> for Atomic<$word> {
            #[inline]
            fn read_once(&self) -> $word {
                // SAFETY: The pointer is valid and aligned. In the kernel's memory model a volatile
                // access to a word is atomic.
                unsafe { self.as_ptr().read_volatile() }
            }

            #[inline]
            fn write_once(&self, value: $word) {
                // SAFETY: As for `read_once`.
                unsafe { self.as_ptr().write_volatile(value) }
            }
        }
    )*};
}

impl_once!(bool, i32, u32, u64);
