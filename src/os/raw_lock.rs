// SPDX-License-Identifier: GPL-2.0

//! A raw spinlock that turns interrupts off: the one kind of lock that hard `irq_work` may take.

use kernel::{
    prelude::*,
    sync::lock::{Backend, Lock},
};

use super::bindings;

pub(crate) type RawSpinLock<T> = Lock<T, RawSpinLockBackend>;

pub(crate) struct RawSpinLockBackend;

// SAFETY: A `raw_spinlock_t` gives mutual exclusion. `relock` is the default one.
unsafe impl Backend for RawSpinLockBackend {
    type State = bindings::raw_spinlock_t;
    /// The interrupt flags to restore.
    type GuardState = c_ulong;

    unsafe fn init(
        lock: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    ) {
        // SAFETY: The caller makes `lock` valid for writes, and `name` and `key` valid for ever.
        unsafe { bindings::lfocp_raw_spin_lock_init(lock, name, key) }
    }

    unsafe fn lock(lock: *mut Self::State) -> c_ulong {
        // SAFETY: The caller has initialised `lock`.
        unsafe { bindings::lfocp_raw_spin_lock_irqsave(lock) }
    }

    unsafe fn try_lock(lock: *mut Self::State) -> Option<c_ulong> {
        let mut flags = 0;
        // SAFETY: The caller has initialised `lock`, and `flags` is valid for writes.
        unsafe { bindings::lfocp_raw_spin_trylock_irqsave(lock, &mut flags) }.then_some(flags)
    }

    unsafe fn unlock(lock: *mut Self::State, flags: &c_ulong) {
        // SAFETY: The caller holds `lock`.
        unsafe { bindings::lfocp_raw_spin_unlock_irqrestore(lock, *flags) }
    }

    unsafe fn assert_is_held(lock: *mut Self::State) {
        // SAFETY: The caller has initialised `lock`.
        unsafe { bindings::lfocp_raw_spin_assert_is_held(lock) }
    }
}

#[kunit_tests(lfocp_raw_lock)]
mod tests {
    use super::*;

    #[test]
    fn a_held_lock_excludes_others_until_it_is_dropped() -> Result {
        let lock = RawSpinLock::new(7, c"lfocp_test", kernel::static_lock_class!());
        let lock = KBox::pin_init(lock, GFP_KERNEL)?;
        let guard = lock.lock();
        let excluded = lock.try_lock().is_none();
        drop(guard);
        assert!(excluded);
        assert_eq!(lock.try_lock().map(|guard| *guard), Some(7));
        Ok(())
    }
}
