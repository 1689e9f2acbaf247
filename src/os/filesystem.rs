// SPDX-License-Identifier: GPL-2.0

//! Telling whether resctrl is mounted, in any mount namespace.

use core::ptr::NonNull;

use kernel::prelude::*;

use super::bindings;

/// The resctrl file system type.
///
/// # Invariants
///
/// The pointer is to a built-in `file_system_type`, which lives for ever.
#[derive(Clone, Copy)]
pub(crate) struct Resctrl(NonNull<bindings::file_system_type>);

// SAFETY: The type is a static of the kernel, and is only read, atomically.
unsafe impl Send for Resctrl {}
// SAFETY: As for `Send`.
unsafe impl Sync for Resctrl {}

impl Resctrl {
    /// Returns `None` if this kernel does not offer resctrl on this CPU.
    pub(crate) fn find() -> Option<Self> {
        // SAFETY: The name is a C string.
        let found = unsafe { bindings::get_fs_type(c"resctrl".as_char_ptr()) };
        // INVARIANT: resctrl cannot be a module, so there is also no module reference to drop.
        NonNull::new(found).map(Self)
    }

    pub(crate) fn is_mounted(self) -> bool {
        // SAFETY: The pointer is valid by the invariant.
        unsafe { bindings::lfocp_fs_is_mounted(self.0.as_ptr()) }
    }
}
