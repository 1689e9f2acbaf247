// SPDX-License-Identifier: GPL-2.0

//! Tests of `src/control`.

mod accuracy;
mod bandwidth;
mod bench;
mod classes;
mod crowd;
mod crowds;
mod evaluation;
mod experiments;
mod history;
mod lifecycle;
mod memory;
mod moves;
mod phases;
mod plans;
mod priorities;
mod properties;
mod reasons;
mod server;
mod shortages;
mod stints;
mod sweeps;
mod taped;
mod tapes;
mod upkeep;
