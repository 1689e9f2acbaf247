// SPDX-License-Identifier: GPL-2.0

//! What this CPU can do: CPUID decoding, register layouts and quirks.

mod cpuid;
mod field;
mod model;
pub mod registers;
mod support;
mod throttle;

pub use cpuid::{Allocation, Capabilities, Monitoring};
pub use model::{MissEvent, Model, TickSource, Vendor};
pub use support::{NoOccupancy, Support, Unsupported};
pub use throttle::{NoThrottle, Throttle, ThrottleKind};
