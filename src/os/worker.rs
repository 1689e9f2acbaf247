// SPDX-License-Identifier: GPL-2.0

//! A job that runs in a kernel worker, again and again, until it is dropped.
//!
//! The kernel crate's work items can be neither brought forward nor cancelled.

use core::ops::Deref;

use kernel::{
    container_of,
    cpu::CpuId,
    prelude::*,
    time::{msecs_to_jiffies, Msecs},
    types::Opaque,
};

use super::bindings;

pub(crate) trait Job: Send + Sync + Sized {
    /// Whether it should run promptly, and on the CPU that asks for it. Otherwise it runs anywhere,
    /// and may wait for jobs that are urgent.
    const URGENT: bool;

    /// Runs in process context, never twice at once. It must not drop the last owner of `this`.
    fn run(this: &Worker<Self>);
}

/// # Invariants
///
/// `work` is initialised, with `Self::on_work` as its function.
#[pin_data(PinnedDrop)]
pub(crate) struct Worker<T: Job> {
    #[pin]
    work: Opaque<bindings::delayed_work>,
    #[pin]
    job: T,
}

// SAFETY: Work may be queued and cancelled from any thread, and `T` is `Send`.
unsafe impl<T: Job> Send for Worker<T> {}
// SAFETY: The work queue serialises access to `work`, and `T` is `Sync`.
unsafe impl<T: Job> Sync for Worker<T> {}

impl<T: Job> Worker<T> {
    pub(crate) fn new(job: impl PinInit<T, Error>) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            job <- job,
            // SAFETY: The slot is pinned and valid for writes.
            work <- Opaque::ffi_init(|slot| unsafe {
                bindings::lfocp_init_delayed_work(slot, Some(Self::on_work))
            }),
        })
    }

    /// Runs the job as soon as possible. Hard interrupts may call this.
    pub(crate) fn run_now(&self) {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The work is initialised and pinned, and `drop` cancels it.
        unsafe { bindings::mod_delayed_work_on(any_cpu, Self::queue(), self.work.get(), 0) };
    }

    /// Runs the job on `cpu`, which must be online, after `delay`. A run that is pending stands.
    pub(crate) fn run_later(&self, cpu: CpuId, delay: Msecs) {
        let delay = msecs_to_jiffies(delay);
        // SAFETY: The work is initialised and pinned, and `drop` cancels it.
        unsafe {
            bindings::queue_delayed_work_on(cpu.into(), Self::queue(), self.work.get(), delay)
        };
    }

    fn queue() -> *mut bindings::workqueue_struct {
        // SAFETY: Both are set early in boot and never change.
        unsafe {
            if T::URGENT {
                bindings::system_highpri_wq
            } else {
                bindings::system_dfl_wq
            }
        }
    }

    /// # Safety
    ///
    /// `work` must be inside a live `Worker<T>`.
    unsafe extern "C" fn on_work(work: *mut bindings::work_struct) {
        // SAFETY: By the safety requirements.
        let this = unsafe {
            let delayed = container_of!(work, bindings::delayed_work, work);
            &*container_of!(Opaque::cast_from(delayed), Self, work)
        };
        T::run(this);
    }
}

impl<T: Job> Deref for Worker<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.job
    }
}

#[pinned_drop]
impl<T: Job> PinnedDrop for Worker<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: The work is initialised. Disabling it also stops the job from queueing itself.
        unsafe { bindings::disable_delayed_work_sync(self.work.get()) };
    }
}

#[kunit_tests(lfocp_worker)]
mod tests {
    use kernel::sync::Completion;

    use super::*;

    #[pin_data]
    struct Restless {
        #[pin]
        ran: Completion,
    }

    impl Job for Restless {
        const URGENT: bool = false;

        fn run(this: &Worker<Self>) {
            this.ran.complete_all();
            this.run_now();
        }
    }

    /// KUnit fails a test that hangs, and lockdep or the list checks one that leaves work queued.
    #[test]
    fn a_job_can_be_brought_forward_and_stopped() -> Result {
        let job = try_pin_init!(Restless { ran <- Completion::new() });
        let worker = KBox::pin_init(Worker::new(job), GFP_KERNEL)?;
        worker.run_later(CpuId::from_u32(0).ok_or(EINVAL)?, 3_600_000);
        worker.run_now();
        worker.ran.wait_for_completion();
        Ok(())
    }
}
