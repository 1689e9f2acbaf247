// SPDX-License-Identifier: GPL-2.0

//! Feeds kernel events to each L3's controller, and carries out what it decides.
//!
//! It has four parts. Each imports only from those above it, and from the files beside this one.
//!
//! | Part        | Runs in                           | Does                                          |
//! |-------------|-----------------------------------|-----------------------------------------------|
//! | `llc`       | its callers                       | keeps one L3's programs and its controller    |
//! | `percpu`    | context switches, and ticks       | counts; sets the CPU's class and RMID         |
//! | `worker`    | a thread for each L3              | polls CPUs; steps sweeps; plans; writes masks |
//! | `lifecycle` | load, hotplug, and the supervisor | starts, stops, checks and repairs the others  |
//!
//! Locks are taken in this order. A context switch takes none, and a tick only tries the last.
//!
//! 1. the parameter lock, which guards the [`Service`];
//! 2. the kernel's CPU hotplug lock;
//! 3. `Domains::roster`;
//! 4. `Worker::enforcer`;
//! 5. `Llc::controller`. A worker that holds its own only tries another L3's;
//! 6. `History::rings`.

mod alarm;
mod hardware;
mod history;
mod memo;
mod refusal;
mod scope;
mod trouble;

mod lifecycle;
mod llc;
mod percpu;
mod worker;

pub(crate) use lifecycle::{Domains, Loaded, Service, State};
pub(crate) use refusal::Refusal;
pub(crate) use worker::View;
