// SPDX-License-Identifier: GPL-2.0

//! A mutex that interrupts may try to take.
//!
//! An interrupt never waits for it, so a thread can hold it with interrupts on, and can sleep.

use core::{
    cell::UnsafeCell,
    ops::{Deref, DerefMut},
};

use kernel::{
    new_mutex,
    prelude::*,
    processor::cpu_relax,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        Mutex, MutexGuard,
    },
};

use super::smp::ThisCpu;

/// # Invariants
///
/// `is_held` is set exactly while there is a [`Guard`].
#[pin_data]
pub(crate) struct TryMutex<T> {
    /// Threads queue here, so that the only holder that one can spin for is an interrupt.
    #[pin]
    queue: Mutex<()>,
    is_held: Atomic<bool>,
    value: UnsafeCell<T>,
}

// SAFETY: The value is reached only through the one `Guard`, so by one thread at a time.
unsafe impl<T: Send> Sync for TryMutex<T> {}

impl<T> TryMutex<T> {
    pub(crate) fn new(value: T) -> impl PinInit<Self> {
        pin_init!(Self {
            queue <- new_mutex!((), "lfocp_try_mutex"),
            is_held: Atomic::new(false),
            value: UnsafeCell::new(value),
        })
    }

    /// It may sleep.
    pub(crate) fn lock(&self) -> Guard<'_, T> {
        let turn = self.queue.lock();
        while !self.take() {
            cpu_relax();
        }
        Guard {
            mutex: self,
            _turn: Some(turn),
        }
    }

    /// Neither sleeps nor waits, so a thread may call it while it holds another.
    pub(crate) fn lock_if_free(&self) -> Option<Guard<'_, T>> {
        let turn = self.queue.try_lock()?;
        self.take().then(|| Guard {
            mutex: self,
            _turn: Some(turn),
        })
    }

    /// The guard cannot outlive `_here`, so its holder is never preempted.
    pub(crate) fn try_lock<'a>(&'a self, _here: &'a ThisCpu) -> Option<Guard<'a, T>> {
        self.take().then(|| Guard {
            mutex: self,
            _turn: None,
        })
    }

    fn take(&self) -> bool {
        !self.is_held.load(Relaxed) && !self.is_held.xchg(true, Acquire)
    }
}

/// # Invariants
///
/// It is the only guard of `mutex`.
pub(crate) struct Guard<'a, T> {
    mutex: &'a TryMutex<T>,
    _turn: Option<MutexGuard<'a, ()>>,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariant, nothing else reaches the value.
        unsafe { &*self.mutex.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the invariant, nothing else reaches the value.
        unsafe { &mut *self.mutex.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        self.mutex.is_held.store(false, Release);
    }
}

#[kunit_tests(lfocp_try_mutex)]
mod tests {
    use kernel::cpu::CpuId;

    use super::*;
    use crate::os::smp::run_on;

    #[test]
    fn an_interrupt_gets_it_only_while_no_thread_has_it() -> Result {
        let mutex = KBox::pin_init(TryMutex::new(7), GFP_KERNEL)?;
        let cpu = CpuId::from_u32(0).ok_or(EINVAL)?;
        let attempt = || run_on(cpu, |here| mutex.try_lock(here).map(|guard| *guard));
        let mut guard = mutex.lock();
        *guard = 8;
        assert_eq!(attempt()?, None);
        drop(guard);
        assert_eq!(attempt()?, Some(8));
        assert_eq!(*mutex.lock(), 8);
        Ok(())
    }
}
