// SPDX-License-Identifier: GPL-2.0

//! Notice of suspend and hibernation.

use core::marker::PhantomData;

use kernel::{error::to_result, prelude::*, types::Opaque};

use super::bindings;

/// Both callbacks may sleep, and run while all CPUs and user space are up.
pub(crate) trait Power {
    fn suspend();
    /// Also called when an attempt to suspend fails, perhaps without `suspend` before it.
    fn resume();
}

/// # Invariants
///
/// `block` is on the power management notifier chain.
pub(crate) struct Registration<T: Power> {
    block: Pin<KBox<Opaque<bindings::notifier_block>>>,
    _handler: PhantomData<fn() -> T>,
}

// SAFETY: Any thread may unregister the block.
unsafe impl<T: Power> Send for Registration<T> {}
// SAFETY: Shared references give access to nothing.
unsafe impl<T: Power> Sync for Registration<T> {}

impl<T: Power> Registration<T> {
    pub(crate) fn new() -> Result<Self> {
        let block = bindings::notifier_block {
            notifier_call: Some(Self::notify),
            ..Default::default()
        };
        let block = KBox::pin(Opaque::new(block), GFP_KERNEL)?;
        // SAFETY: The block is pinned, and `drop` unregisters it before it is freed.
        to_result(unsafe { bindings::lfocp_register_pm_notifier(block.get()) })?;
        // INVARIANT: Just registered.
        Ok(Self {
            block,
            _handler: PhantomData,
        })
    }

    extern "C" fn notify(
        _: *mut bindings::notifier_block,
        event: c_ulong,
        _: *mut c_void,
    ) -> c_int {
        match u32::try_from(event) {
            Ok(
                bindings::PM_SUSPEND_PREPARE
                | bindings::PM_HIBERNATION_PREPARE
                | bindings::PM_RESTORE_PREPARE,
            ) => T::suspend(),
            Ok(
                bindings::PM_POST_SUSPEND
                | bindings::PM_POST_HIBERNATION
                | bindings::PM_POST_RESTORE,
            ) => T::resume(),
            _ => {}
        }
        bindings::NOTIFY_DONE as c_int
    }
}

impl<T: Power> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: The block is registered. The call waits for running notifications.
        unsafe { bindings::lfocp_unregister_pm_notifier(self.block.get()) };
    }
}
