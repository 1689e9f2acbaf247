// SPDX-License-Identifier: GPL-2.0

//! The tracepoints of `events.h`, as safe functions.

use super::bindings;
use crate::{
    control::Event,
    policy::{Class, WayMask, MAX_WAYS},
};

/// The numbers that `events.h` turns back into names.
fn number(class: Class) -> u32 {
    match class {
        Class::Unknown => 0,
        Class::Light => 1,
        Class::Streaming => 2,
        Class::Sensitive => 3,
    }
}

/// Fires the tracepoint of something that happened on the L3 `llc`, if it has one.
pub(crate) fn event(llc: u32, event: Event) {
    // SAFETY: These take plain numbers, and may be called in any context.
    unsafe {
        match event {
            Event::ClassChanged { pid, from, to } => {
                bindings::lfocp_trace_class_change(llc, pid, number(from), number(to));
            }
            Event::SweepStarted { pid } => bindings::lfocp_trace_sweep_start(llc, pid),
            Event::SweepPoint { pid, point } => bindings::lfocp_trace_sweep_point(
                llc,
                pid,
                point.ways.get(),
                point.rates.ipc.milli(),
                point.rates.mpkc.milli(),
                point.discarded,
            ),
            Event::SweepEnded {
                pid,
                complete,
                duration,
            } => bindings::lfocp_trace_sweep_end(llc, pid, complete, duration.get()),
            Event::Forgotten(_) => {}
        }
    }
}

/// Fires the tracepoint of a new plan.
pub(crate) fn plan(llc: u32, programs: u32, masks: &[WayMask]) {
    let mut bits = [0; MAX_WAYS];
    for (bits, mask) in bits.iter_mut().zip(masks) {
        *bits = mask.bits();
    }
    let clusters = masks.len().min(MAX_WAYS) as u32;
    // SAFETY: `bits` has at least `clusters` elements.
    unsafe { bindings::lfocp_trace_plan(llc, programs, bits.as_ptr(), clusters) };
}
