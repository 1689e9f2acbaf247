// SPDX-License-Identifier: GPL-2.0

//! The driver on servers that QEMU cannot be: very large ones, Arm's, and ones with bandwidth limits.
//!
//! Their `proc` and `sys` are files in a temporary directory. `kernel` keeps resctrl's part of those
//! by Linux's rules, and `caches` runs the programs.

mod caches;
mod faults;
mod journal;
mod kernel;
mod machine;
mod neighbours;
mod rig;
mod servers;
