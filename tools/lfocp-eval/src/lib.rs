// SPDX-License-Identifier: GPL-2.0

//! Evaluates cache-partitioning policies offline, on measured profiles.
//!
//! [`input`] reads profiles and mixes, a [`Policy`] turns a mix into an [`Allocation`], and
//! [`model`] predicts each program's slowdown under it. Every figure is simulated.

#![forbid(unsafe_code)]

mod allocation;
mod bandwidth;
pub mod experiment;
pub mod input;
pub mod model;
pub mod policies;
mod priorities;
mod profile;
pub mod recording;
pub mod simulation;

pub use allocation::Allocation;
pub use policies::Policy;
pub use priorities::{Priorities, PriorityError};
pub use profile::{Curve, MissingColumn, Profile};
