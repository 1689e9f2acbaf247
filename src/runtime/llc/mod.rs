// SPDX-License-Identifier: GPL-2.0

//! What is known of one L3's programs. It never acts on a CPU but the caller's.

mod classes;
mod directory;
mod tracker;

pub(super) use classes::Classes;
pub(super) use directory::Lease;
pub(super) use tracker::{Controller, Llc, Llcs, Place, Slots, Tally};
