// SPDX-License-Identifier: GPL-2.0

//! Hardware performance counters that are bound to one CPU and readable with interrupts off.

use core::ptr;

use kernel::{
    cpu::CpuId,
    error::from_err_ptr,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
};

use super::{
    bindings,
    smp::ThisCpu,
    tick::{Tick, Ticker},
};

/// What a counter counts, in user and kernel mode alike.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    Instructions,
    Cycles,
    CacheMisses,
    /// An event code of this CPU model.
    Raw(u64),
}

/// Where a counter counts.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) cpu: CpuId,
    /// Whether it goes on counting while the CPU runs a virtual machine.
    pub(crate) in_guests: bool,
}

/// # Invariants
///
/// The pointer is to a kernel perf event that this owns.
pub(crate) struct Counter(*mut bindings::perf_event);

// SAFETY: Any thread may release the event, and reading it checks for the right CPU.
unsafe impl Send for Counter {}

impl Counter {
    /// Fails with `EBUSY` if others have taken all the hardware counters for good.
    pub(crate) fn new(target: Target, event: Event) -> Result<Self> {
        // SAFETY: There is no overflow handler.
        unsafe { Self::open(target, event, 0, None, ptr::null_mut()) }
    }

    /// # Safety
    ///
    /// `handler` must be sound to call in an NMI, with `context`, until the counter is dropped.
    unsafe fn open(
        target: Target,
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
        attr.set_exclude_guest((!target.in_guests).into());

        // SAFETY: `attr` is valid, and the caller vouches for the handler.
        let event = from_err_ptr(unsafe {
            bindings::perf_event_create_kernel_counter(
                &mut attr,
                target.cpu.into(),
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

    /// Whether perf has stopped it, for interrupting too much, until the scheduler's next tick.
    pub(crate) fn is_throttled(&self) -> bool {
        // SAFETY: The event is valid.
        unsafe { bindings::lfocp_perf_event_is_throttled(self.0) }
    }

    /// Whether the PMU's registers are as perf set them for this counter, which must be running on
    /// this CPU. Some tools write them directly, and perf does not notice.
    pub(crate) fn is_programmed(&self, _here: &ThisCpu) -> bool {
        // SAFETY: The event is valid, and with interrupts off perf does not move it.
        unsafe { bindings::lfocp_perf_event_is_programmed(self.0) }
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        // SAFETY: This owns the event.
        unsafe { bindings::perf_event_release_kernel(self.0) };
    }
}

/// What a [`Sampler`] has seen of its overflows. The counts wrap.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Overflows {
    pub(crate) count: u32,
    /// How many of the latest, in a row, had perf stop the counter for interrupting too much.
    pub(crate) throttled_in_a_row: u32,
}

/// What the overflow's NMI works with.
#[pin_data]
struct Relay {
    #[pin]
    ticker: Ticker,
    overflows: Atomic<u32>,
    throttles: Atomic<u32>,
    throttled_in_a_row: Atomic<u32>,
}

/// A counter with a [`Ticker`], which it can set off after every so many events.
///
/// # Invariants
///
/// The overflow context of `counter` points at `relay`, which is dropped after it.
pub(crate) struct Sampler {
    counter: Counter,
    relay: Pin<KBox<Relay>>,
}

impl Sampler {
    /// Without a `period` the counter never sets the ticker off.
    pub(crate) fn new(
        target: Target,
        event: Event,
        period: Option<u64>,
        handler: Arc<dyn Tick>,
    ) -> Result<Self> {
        let relay = pin_init!(Relay {
            ticker <- Ticker::new(handler),
            overflows: Atomic::new(0),
            throttles: Atomic::new(0),
            throttled_in_a_row: Atomic::new(0),
        });
        let relay = KBox::pin_init(relay, GFP_KERNEL)?;
        let (period, context) = (period.unwrap_or(0), ptr::from_ref(&*relay).cast_mut());
        // SAFETY: The relay is pinned. It outlives the counter, by the order of the fields, and
        // `on_overflow` is fit for an NMI.
        let counter = unsafe {
            Counter::open(
                target,
                event,
                period,
                Some(Self::on_overflow),
                context.cast(),
            )
        }?;
        // INVARIANT: See above.
        Ok(Self { counter, relay })
    }

    #[inline]
    pub(crate) fn counter(&self) -> &Counter {
        &self.counter
    }

    pub(crate) fn ticker(&self) -> &Ticker {
        &self.relay.ticker
    }

    pub(crate) fn overflows(&self) -> Overflows {
        Overflows {
            count: self.relay.overflows.load(Relaxed),
            throttled_in_a_row: self.relay.throttled_in_a_row.load(Relaxed),
        }
    }

    /// How often perf has stopped the counter. Events went uncounted between two reads if this has
    /// changed.
    #[inline]
    pub(crate) fn throttles(&self) -> u32 {
        self.relay.throttles.load(Relaxed)
    }

    /// # Safety
    ///
    /// `event` must be the counter of a `Sampler`.
    unsafe extern "C" fn on_overflow(
        event: *mut bindings::perf_event,
        _data: *mut bindings::perf_sample_data,
        _registers: *mut bindings::pt_regs,
    ) {
        // SAFETY: The event is valid, and by the type's invariant its context is a live relay.
        let (relay, is_throttled) = unsafe {
            (
                &*bindings::lfocp_perf_event_context(event).cast::<Relay>(),
                bindings::lfocp_perf_event_is_throttled(event),
            )
        };
        relay.overflows.add(1, Relaxed);
        if is_throttled {
            relay.throttles.add(1, Relaxed);
            relay.throttled_in_a_row.add(1, Relaxed);
        } else {
            relay.throttled_in_a_row.store(0, Relaxed);
        }
        relay.ticker.tick_soon();
    }
}

/// Whether `error` is `EOPNOTSUPP`, for which the kernel crate of Linux 7.2 has no name.
pub(crate) fn is_unsupported(error: Error) -> bool {
    error.to_errno().unsigned_abs() == bindings::EOPNOTSUPP
}
