// SPDX-License-Identifier: GPL-2.0

//! What a CPU tells of the threads that it runs.

use anyhow::Result;
use lfocp_core::{
    control::{Counts, Nanos},
    cpu::MissEvent,
};
use std::os::fd::BorrowedFd;

/// A thread, and its process. Both are zero for the idle thread.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Task {
    pub pid: u32,
    pub tid: u32,
}

/// Something that a CPU has told of.
#[derive(Debug)]
pub enum News {
    Ran(Task, Counts),
    /// The same for a thread whose process is not told.
    ThreadRan(u32, Counts),
    /// Something ran, but no record says what.
    RanUnseen(Counts),
    Slept(Task),
    Forked {
        child: Task,
        parent: Task,
        time: Nanos,
    },
    Named {
        task: Task,
        name: [u8; 16],
        by_exec: bool,
    },
    Exited(Task, Nanos),
    /// So many records found the ring full, so anything may have happened.
    Lost(u64),
}

/// How the CPUs count.
#[derive(Clone, Copy, PartialEq)]
pub struct Counting {
    pub miss_event: MissEvent,
    /// Counters that run in virtual machines keep KVM from handing those the PMU.
    pub in_guests: bool,
}

/// One CPU's counters.
pub trait Meter {
    /// Tells what is in its ring. It does not disturb the CPU.
    fn drain(&mut self, tell: &mut dyn FnMut(News));
    /// Tells all that has run there until now, which interrupts the CPU. Fails if the counters are
    /// not sound.
    fn poll(&mut self, tell: &mut dyn FnMut(News)) -> Result<()>;
    /// Follows each poll, and has at least so many more `switches` recorded. What runs after those is estimated.
    fn allow(&mut self, switches: u64) -> Result<()>;
    /// The thread that runs there, if that is known.
    fn current(&self) -> Option<u32>;
    /// Whether a thread that `is_meant` runs there or, if that is not known, has lately done so.
    fn may_be_running(&self, is_meant: &dyn Fn(u32) -> bool) -> bool;
    /// It is readable when [`Self::drain`] should be called.
    fn ring(&self) -> Option<BorrowedFd<'_>>;
}
