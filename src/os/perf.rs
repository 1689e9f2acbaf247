// SPDX-License-Identifier: GPL-2.0

//! Hardware performance counters that are bound to one CPU and readable with interrupts off.

use core::ptr;

use kernel::{
    container_of,
    cpu::CpuId,
    error::from_err_ptr,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
    types::Opaque,
};

use super::{bindings, smp::ThisCpu};

/// What a counter counts, in user and kernel mode alike.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    Instructions,
    Cycles,
    CacheMisses,
    /// An event code of this CPU model.
    Raw(u64),
}

/// # Invariants
///
/// The pointer is to a kernel perf event that this owns.
pub(crate) struct Counter(*mut bindings::perf_event);

// SAFETY: Any thread may release the event, and reading it checks for the right CPU.
unsafe impl Send for Counter {}

impl Counter {
    /// Fails with `EBUSY` if others have taken all the hardware counters for good.
    pub(crate) fn new(cpu: CpuId, event: Event) -> Result<Self> {
        // SAFETY: There is no overflow handler.
        unsafe { Self::open(cpu, event, 0, None, ptr::null_mut()) }
    }

    /// # Safety
    ///
    /// `handler` must be sound to call in an NMI, with `context`, until the counter is dropped.
    unsafe fn open(
        cpu: CpuId,
        event: Event,
        period: u64,
        handler: bindings::perf_overflow_handler_t,
        context: *mut c_void,
    ) -> Result<Self> {
        let generic = |id: bindings::perf_hw_id| (bindings::PERF_TYPE_HARDWARE, id.into());
        let (type_, config) = match event {
            Event::Instructions => generic(bindings::PERF_COUNT_HW_INSTRUCTIONS),
            Event::Cycles => generic(bindings::PERF_COUNT_HW_CPU_CYCLES),
            Event::CacheMisses => generic(bindings::PERF_COUNT_HW_CACHE_MISSES),
            Event::Raw(code) => (bindings::PERF_TYPE_RAW, code),
        };
        let mut attr = bindings::perf_event_attr {
            type_,
            config,
            size: size_of::<bindings::perf_event_attr>() as u32,
            ..Default::default()
        };
        attr.__bindgen_anon_1.sample_period = period;
        // Other users of perf then share the remaining counters, instead of rotating this one out.
        attr.set_pinned(1);

        // SAFETY: `attr` is valid, and the caller vouches for the handler.
        let event = from_err_ptr(unsafe {
            bindings::perf_event_create_kernel_counter(
                &mut attr,
                cpu.into(),
                ptr::null_mut(),
                handler,
                context,
            )
        })?;
        // INVARIANT: Just created.
        let counter = Self(event);
        // SAFETY: The event is valid.
        if !unsafe { bindings::lfocp_perf_event_is_active(event) } {
            return Err(EBUSY);
        }
        Ok(counter)
    }

    /// The count so far, or `None` if the counter is not running on this CPU now.
    #[inline]
    pub(crate) fn read(&self, _here: &ThisCpu) -> Option<u64> {
        let mut count = 0;
        // SAFETY: The event is valid, and interrupts are off as `pmu->read` needs.
        unsafe { bindings::lfocp_perf_event_read(self.0, &mut count) }.then_some(count)
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        // SAFETY: This owns the event.
        unsafe { bindings::perf_event_release_kernel(self.0) };
    }
}

/// Hears of a [`Ticker`]'s overflows.
pub(crate) trait Tick: Send + Sync {
    /// Runs in a hard interrupt on the ticker's CPU, just after the overflow.
    fn tick(&self, here: &ThisCpu);
}

/// Carries an overflow from the NMI to the first context that may take a lock.
struct Relay<T> {
    work: Opaque<bindings::irq_work>,
    throttles: Atomic<u32>,
    handler: Arc<T>,
}

impl<T> Drop for Relay<T> {
    fn drop(&mut self) {
        // SAFETY: `work` is zeroed or initialised, and either can be waited for.
        unsafe { bindings::irq_work_sync(self.work.get()) };
    }
}

/// A counter that interrupts its CPU after every so many events.
///
/// # Invariants
///
/// The overflow context of `counter` points at `relay`, which is dropped after it.
pub(crate) struct Ticker<T> {
    counter: Counter,
    relay: Pin<KBox<Relay<T>>>,
}

// SAFETY: `irq_work` may be queued and waited for from any thread, and `T` is `Send` and `Sync`.
unsafe impl<T: Tick> Send for Ticker<T> {}

impl<T: Tick> Ticker<T> {
    pub(crate) fn new(cpu: CpuId, event: Event, period: u64, handler: Arc<T>) -> Result<Self> {
        let relay = Relay {
            work: Opaque::zeroed(),
            throttles: Atomic::new(0),
            handler,
        };
        let relay = KBox::pin(relay, GFP_KERNEL)?;
        let context = ptr::from_ref(&*relay).cast_mut().cast();
        // SAFETY: The relay is pinned and not yet shared. It outlives the counter, by the order of
        // the fields, and `on_overflow` is fit for an NMI.
        let counter = unsafe {
            bindings::lfocp_init_hard_irq_work(relay.work.get(), Some(Self::on_interrupt));
            Counter::open(cpu, event, period, Some(Self::on_overflow), context)
        }?;
        // INVARIANT: See above.
        Ok(Self { counter, relay })
    }

    /// See [`Counter::read`].
    #[inline]
    pub(crate) fn read(&self, here: &ThisCpu) -> Option<u64> {
        self.counter.read(here)
    }

    /// How often perf has stopped the counter for interrupting too much. Events went uncounted
    /// between two reads if this has changed.
    #[inline]
    pub(crate) fn throttles(&self) -> u32 {
        self.relay.throttles.load(Relaxed)
    }

    /// Asks for an extra tick on this CPU. It is safe even under the run queue's lock.
    pub(crate) fn tick_soon(&self) {
        // SAFETY: The work is initialised, and dropping the relay waits for it.
        unsafe { bindings::irq_work_queue(self.relay.work.get()) };
    }

    /// # Safety
    ///
    /// `event` must be the counter of a `Ticker<T>`.
    unsafe extern "C" fn on_overflow(
        event: *mut bindings::perf_event,
        _data: *mut bindings::perf_sample_data,
        _registers: *mut bindings::pt_regs,
    ) {
        // SAFETY: By the type's invariant, the context is a live relay with its work initialised.
        unsafe {
            let relay = &*bindings::lfocp_perf_event_context(event).cast::<Relay<T>>();
            if bindings::lfocp_perf_event_is_throttled(event) {
                relay.throttles.add(1, Relaxed);
            }
            bindings::irq_work_queue(relay.work.get());
        }
    }

    /// # Safety
    ///
    /// `work` must be the `work` of a live `Relay<T>`, run as hard `irq_work`.
    unsafe extern "C" fn on_interrupt(work: *mut bindings::irq_work) {
        // SAFETY: By the safety requirements. Hard `irq_work` runs with interrupts off.
        let (relay, here) = unsafe {
            (
                &*container_of!(Opaque::cast_from(work), Relay<T>, work),
                ThisCpu::assume(),
            )
        };
        relay.handler.tick(&here);
    }
}
