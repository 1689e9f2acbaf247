// SPDX-License-Identifier: GPL-2.0

//! A server CPU with cache allocation: CPUID, the RDT registers, a PMU, caches and a clock.
//!
//! An emulator runs the instructions. It reports what they do to a [`Machine`], which answers
//! through the [`Emulator`] trait. Nothing here is shared with `lfocp.ko`, so that each can be a
//! check on the other.

#![forbid(unsafe_code)]

mod access;
mod backdoor;
mod cache;
mod config;
mod contention;
mod cpu;
mod cpuid;
mod events;
mod instruction;
mod irqs_off;
mod machine;
mod meter;
mod msr;
mod pmu;
mod processor;
mod rdt;
mod stalls;
mod throttle;
mod timing;
mod traffic;
mod turns;

pub use config::Config;
pub use instruction::Instruction;
pub use irqs_off::IrqEvent;
pub use machine::{Emulator, Interrupt, Machine};
pub use meter::{Meter, Mode};
pub use msr::Outcome;
