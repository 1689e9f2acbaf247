// SPDX-License-Identifier: GPL-2.0

//! Functions that the kernel's own tracepoints call.

use core::ptr::{self, NonNull};

use kernel::{error::to_result, prelude::*};

use super::bindings;

/// # Invariants
///
/// `function` is registered on the built-in `tracepoint` with `data`.
pub(super) struct Probe {
    tracepoint: NonNull<bindings::tracepoint>,
    function: *mut c_void,
    data: *mut c_void,
}

impl Probe {
    /// # Safety
    ///
    /// `function` must take `data` and then the arguments of the tracepoint called `name`. `data`
    /// must stay valid until the probe has been dropped and [`synchronize`] has returned.
    pub(super) unsafe fn attach(
        name: &CStr,
        function: *mut c_void,
        data: *mut c_void,
    ) -> Result<Self> {
        let tracepoint = find_tracepoint(name).ok_or(ENOENT)?;
        // SAFETY: By the safety requirements.
        to_result(unsafe {
            bindings::tracepoint_probe_register(tracepoint.as_ptr(), function, data)
        })?;
        // INVARIANT: Just registered.
        Ok(Self {
            tracepoint,
            function,
            data,
        })
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        // SAFETY: The probe is registered, by the invariant.
        unsafe {
            bindings::tracepoint_probe_unregister(
                self.tracepoint.as_ptr(),
                self.function,
                self.data,
            )
        };
    }
}

/// Most tracepoints are not exported, but they can be looked up.
fn find_tracepoint(name: &CStr) -> Option<NonNull<bindings::tracepoint>> {
    type Search<'a> = (&'a CStr, *mut bindings::tracepoint);

    /// # Safety
    ///
    /// `tracepoint` must be valid, and `search` must lend a `Search` exclusively.
    unsafe extern "C" fn visit(tracepoint: *mut bindings::tracepoint, search: *mut c_void) {
        // SAFETY: By the safety requirements. A tracepoint's name is a static C string.
        let ((wanted, found), name) = unsafe {
            (
                &mut *search.cast::<Search<'_>>(),
                CStr::from_char_ptr((*tracepoint).name),
            )
        };
        if name == *wanted {
            *found = tracepoint;
        }
    }

    let mut search: Search<'_> = (name, ptr::null_mut());
    // SAFETY: `search` outlives the walk, and nothing else uses it meanwhile.
    unsafe { bindings::for_each_kernel_tracepoint(Some(visit), (&raw mut search).cast()) };
    NonNull::new(search.1)
}

/// Waits until no probe that has been dropped is running any more. It sleeps.
pub(super) fn synchronize() {
    // SAFETY: It may be called wherever unregistering may.
    unsafe { bindings::lfocp_tracepoint_synchronize_unregister() };
}

#[kunit_tests(lfocp_probe)]
mod tests {
    use super::*;

    #[test]
    fn tracepoints_are_found_by_their_whole_name() {
        assert!(find_tracepoint(c"sched_switch").is_some());
        assert!(find_tracepoint(c"sched_swit").is_none());
    }
}
