// SPDX-License-Identifier: GPL-2.0

//! A kernel thread that does one job, again and again, until it is dropped.
//!
//! A work queue's threads wait behind any real-time task on their CPU, perhaps for ever. This one
//! has the lowest real-time priority and may run on any CPU that is not set aside. So the scheduler
//! moves it away from such tasks at once, and it never preempts one.

use core::ops::Deref;

use kernel::{
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::{
        atomic::{Atomic, Full, Relaxed},
        Arc,
    },
    types::Opaque,
};

use super::bindings;
use crate::control::Nanos;

/// Wakes one [`Kthread`].
///
/// # Invariants
///
/// `wait` is initialised, and at most one thread waits on it.
pub(crate) struct Doorbell {
    wait: Opaque<bindings::rcuwait>,
    rung: Atomic<bool>,
}

// SAFETY: An `rcuwait` only points at its waiter, so it can be moved while there is none.
unsafe impl Send for Doorbell {}
// SAFETY: Any number of threads may wake an `rcuwait` at once.
unsafe impl Sync for Doorbell {}

impl Doorbell {
    pub(crate) const fn new() -> Self {
        // INVARIANT: `rcuwait_init` writes zeroes.
        Self {
            wait: Opaque::zeroed(),
            rung: Atomic::new(false),
        }
    }

    /// Has the job run as soon as it can. Hard interrupts may call this, but not the scheduler.
    pub(crate) fn ring(&self) {
        self.rung.store(true, Relaxed);
        // SAFETY: `wait` is initialised. The call orders the store before its look at the waiter.
        unsafe { bindings::rcuwait_wake_up(self.wait.get()) };
    }
}

pub(crate) trait Job: Send + Sync {
    /// The bell that brings its next run forward. No other job may have the same one.
    fn doorbell(&self) -> &Doorbell;

    /// Runs in process context. Returns when to run again, if the bell has not rung by then.
    fn run(&self) -> Option<Nanos>;
}

/// # Invariants
///
/// `task` is a kernel thread that has not been stopped, and its argument points at `job`.
pub(crate) struct Kthread<T: Job> {
    task: *mut bindings::task_struct,
    job: Arc<T>,
}

// SAFETY: Any other thread may stop the thread, and `T` is `Send` and `Sync`.
unsafe impl<T: Job> Send for Kthread<T> {}
// SAFETY: Shared references give access only to the job, which is `Sync`.
unsafe impl<T: Job> Sync for Kthread<T> {}

impl<T: Job> Kthread<T> {
    /// Starts a thread that `ps` shows as `lfocp`, or as `lfocp/N` if it has a `number`.
    pub(crate) fn spawn(number: Option<u32>, job: Arc<T>) -> Result<Self> {
        let name = number.map_or(c"lfocp", |_| c"lfocp/%u");
        // SAFETY: The format takes at most one `unsigned int`. `drop` stops the thread before it
        // lets go of the job.
        let task = from_err_ptr(unsafe {
            bindings::kthread_create_on_node(
                Some(Self::main),
                Arc::as_ptr(&job).cast_mut().cast(),
                bindings::NUMA_NO_NODE,
                name.as_char_ptr(),
                number.unwrap_or(0),
            )
        })?;
        // INVARIANT: Just created.
        let this = Self { task, job };
        // SAFETY: The thread has not been woken yet.
        to_result(unsafe { bindings::lfocp_kthread_avoid_nohz_full(task) })?;
        // SAFETY: The thread does not exit until it is stopped.
        unsafe {
            bindings::sched_set_fifo_low(task);
            bindings::wake_up_process(task);
        }
        Ok(this)
    }

    /// # Safety
    ///
    /// This must be the thread of a `Kthread<T>`, and `job` its argument.
    unsafe extern "C" fn main(job: *mut c_void) -> c_int {
        // SAFETY: By the safety requirements and the type's invariant.
        let job = unsafe { &*job.cast::<T>() };
        let bell = job.doorbell();
        // SAFETY: This is a kernel thread.
        while !unsafe { bindings::kthread_should_stop() } {
            // The run sees all that was done before any ring that this clears.
            bell.rung.xchg(false, Full);
            let next = job.run().and_then(|moment| moment.get().try_into().ok());
            // SAFETY: This is a kernel thread, and the only one that waits for this bell.
            unsafe {
                bindings::lfocp_kthread_wait(
                    bell.wait.get(),
                    bell.rung.as_ptr(),
                    next.unwrap_or(i64::MAX),
                )
            };
        }
        0
    }
}

impl<T: Job> Deref for Kthread<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.job
    }
}

impl<T: Job> Drop for Kthread<T> {
    /// Waits for a run that is under way, so the job itself must not do this.
    fn drop(&mut self) {
        // SAFETY: By the invariant the thread has not been stopped, so it has not exited.
        unsafe { bindings::kthread_stop(self.task) };
    }
}

#[kunit_tests(lfocp_kthread)]
mod tests {
    use kernel::sync::Completion;

    use super::*;

    #[pin_data]
    struct Sleeper {
        bell: Doorbell,
        runs: Atomic<u32>,
        #[pin]
        ran: Completion,
        #[pin]
        ran_again: Completion,
    }

    impl Job for Sleeper {
        fn doorbell(&self) -> &Doorbell {
            &self.bell
        }

        fn run(&self) -> Option<Nanos> {
            match self.runs.fetch_add(1, Relaxed) {
                0 => self.ran.complete_all(),
                _ => self.ran_again.complete_all(),
            }
            None
        }
    }

    /// KUnit fails a test that hangs.
    #[test]
    fn a_job_runs_at_once_and_at_each_ring() -> Result {
        let job = pin_init!(Sleeper {
            bell: Doorbell::new(),
            runs: Atomic::new(0),
            ran <- Completion::new(),
            ran_again <- Completion::new(),
        });
        let job = Arc::pin_init(job, GFP_KERNEL)?;
        let thread = Kthread::spawn(None, job.clone())?;
        job.ran.wait_for_completion();
        job.bell.ring();
        job.ran_again.wait_for_completion();
        drop(thread);
        assert_eq!(job.runs.load(Relaxed), 2);
        Ok(())
    }
}
