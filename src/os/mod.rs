// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers over the C kernel. All of the module's `unsafe` code is here.

mod bindings;
pub(crate) mod cgroup;
pub(crate) mod clock;
pub(crate) mod filesystem;
pub(crate) mod hotplug;
pub(crate) mod kthread;
pub(crate) mod kvm;
pub(crate) mod latency;
pub(crate) mod memory;
pub(crate) mod msr;
pub(crate) mod once;
pub(crate) mod param;
pub(crate) mod percpu;
pub(crate) mod perf;
pub(crate) mod power;
mod probe;
pub(crate) mod procfs;
pub(crate) mod sched;
pub(crate) mod smp;
pub(crate) mod thread;
pub(crate) mod tick;
pub(crate) mod topology;
pub(crate) mod trace;
pub(crate) mod try_mutex;
