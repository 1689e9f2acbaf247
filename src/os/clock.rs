// SPDX-License-Identifier: GPL-2.0

//! The monotonic clock.

use super::bindings;
use crate::control::Nanos;

/// The time since boot, in any context but an NMI.
pub(crate) fn now() -> Nanos {
    // SAFETY: It has no preconditions.
    Nanos::new(unsafe { bindings::ktime_get() }.unsigned_abs())
}
