// SPDX-License-Identifier: GPL-2.0

//! Calls a handler in a hard interrupt on one CPU: after an NMI, after a delay, or at once.

use kernel::{
    container_of, impl_has_hr_timer,
    prelude::*,
    sync::Arc,
    time::{
        hrtimer::{
            HasHrTimer, HrTimer, HrTimerCallback, HrTimerCallbackContext, HrTimerRestart,
            RelativePinnedHardMode,
        },
        Delta, Monotonic,
    },
    types::Opaque,
};

use super::{bindings, smp::ThisCpu};
use crate::control::Nanos;

pub(crate) trait Tick: Send + Sync {
    /// Runs in a hard interrupt, on the CPU that asked for it.
    fn tick(&self, here: &ThisCpu);
}

/// # Invariants
///
/// `work` is initialised, with `on_work` as its function.
#[pin_data(PinnedDrop)]
pub(crate) struct Ticker {
    #[pin]
    work: Opaque<bindings::irq_work>,
    #[pin]
    timer: HrTimer<Self>,
    handler: Arc<dyn Tick>,
}

// SAFETY: Any thread may wait for the work and cancel the timer, and the handler is `Send`.
unsafe impl Send for Ticker {}
// SAFETY: The kernel serialises the queueing of the work and the starting of the timer.
unsafe impl Sync for Ticker {}

impl Ticker {
    pub(crate) fn new(handler: Arc<dyn Tick>) -> impl PinInit<Self> {
        // INVARIANT: It is initialised here.
        pin_init!(Self {
            // SAFETY: The slot is pinned and valid for writes.
            work <- Opaque::ffi_init(|slot| unsafe {
                bindings::lfocp_init_hard_irq_work(slot, Some(Self::on_work))
            }),
            timer <- HrTimer::new(),
            handler,
        })
    }

    /// Ticks on this CPU as soon as its interrupts are on. It is safe in any context, even an NMI.
    pub(crate) fn tick_soon(&self) {
        // SAFETY: The work is initialised and pinned, and `drop` waits for it.
        unsafe { bindings::irq_work_queue(self.work.get()) };
    }

    /// Ticks on this CPU after `delay`, in place of any such tick that is pending. It is safe under
    /// the run queue's lock.
    pub(crate) fn tick_after(&self, _here: &ThisCpu, delay: Nanos) {
        let delay = Delta::from_nanos(delay.get().try_into().unwrap_or(i64::MAX));
        // A handle cancels the timer when it is dropped, and so cannot be replaced in a tick.
        // SAFETY: `self` is pinned, and `drop` cancels the timer.
        unsafe { Self::start(self, delay) };
    }

    /// # Safety
    ///
    /// `work` must be that of a live `Ticker`, run as hard `irq_work`.
    unsafe extern "C" fn on_work(work: *mut bindings::irq_work) {
        // SAFETY: By the safety requirements. Hard `irq_work` runs with interrupts off.
        let (this, here) = unsafe {
            (
                &*container_of!(Opaque::cast_from(work), Self, work),
                ThisCpu::assume(),
            )
        };
        this.handler.tick(&here);
    }
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for Ticker {
        mode: RelativePinnedHardMode<Monotonic>,
        field: self.timer,
    }
}

impl HrTimerCallback for Ticker {
    type Pointer<'a> = Pin<&'a Self>;

    fn run(this: Pin<&Self>, _: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart {
        // SAFETY: Only the timer has a context to call this with, and a hard one runs with
        // interrupts off.
        this.handler.tick(&unsafe { ThisCpu::assume() });
        HrTimerRestart::NoRestart
    }
}

#[pinned_drop]
impl PinnedDrop for Ticker {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: Both are initialised. Nothing can ask for another tick, which takes a reference.
        unsafe {
            bindings::irq_work_sync(self.work.get());
            bindings::hrtimer_cancel(Self::c_timer_ptr(&*self).cast_mut());
        }
    }
}
