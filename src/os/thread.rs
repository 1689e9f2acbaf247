// SPDX-License-Identifier: GPL-2.0

//! The facts about a task that the module needs, readable with interrupts off.

use kernel::{
    sync::{
        atomic::{Atomic, AtomicType},
        rcu,
    },
    task::Task,
};

use super::{bindings, once::Once, smp::ThisCpu};
use crate::control::Nanos;

/// A task that is on a CPU, or being switched to or from it.
#[repr(transparent)]
pub(crate) struct Thread(Task);

impl Thread {
    /// # Safety
    ///
    /// `task` must stay valid for `'a`.
    #[inline]
    pub(super) unsafe fn from_raw<'a>(task: *mut bindings::task_struct) -> &'a Self {
        // SAFETY: `Self` and `Task` are transparent over `task_struct`, which the caller keeps valid.
        unsafe { &*task.cast() }
    }

    /// The task that this CPU is running.
    #[inline]
    pub(crate) fn current(_here: &ThisCpu) -> &Self {
        // SAFETY: A task is not freed while it runs, and it runs for as long as `_here` lives.
        unsafe { Self::from_raw(Task::current_raw()) }
    }

    #[inline]
    pub(super) fn as_raw(&self) -> *mut bindings::task_struct {
        self.0.as_ptr()
    }

    /// The thread's id in the initial PID namespace.
    #[inline]
    pub(crate) fn id(&self) -> u32 {
        self.0.pid() as u32
    }

    /// The id of the thread's process in the initial PID namespace.
    #[inline]
    pub(crate) fn process_id(&self) -> u32 {
        // SAFETY: The task is valid, and the field never changes. Linux 7.2 has no `Task::tgid`.
        unsafe { (*self.as_raw()).tgid as u32 }
    }

    /// Whether this is what a CPU runs when it has nothing to do.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.id() == 0
    }

    /// Whether this is a user-space thread that has not begun to exit.
    pub(crate) fn is_live_user(&self) -> bool {
        // SAFETY: The task is valid, and the field is aligned.
        let flags = unsafe { read_once(&raw mut (*self.as_raw()).flags) };
        flags & (bindings::PF_KTHREAD | bindings::PF_EXITING) == 0
    }

    /// Whether its scheduling policy is a real-time one or `SCHED_DEADLINE`.
    #[inline]
    pub(crate) fn is_realtime(&self) -> bool {
        // SAFETY: The task is valid, and the field is aligned.
        let policy = unsafe { read_once(&raw mut (*self.as_raw()).policy) };
        matches!(
            policy,
            bindings::SCHED_FIFO | bindings::SCHED_RR | bindings::SCHED_DEADLINE
        )
    }

    /// Whether it is running a virtual machine's CPU.
    pub(crate) fn is_vcpu(&self) -> bool {
        // SAFETY: The task is valid.
        unsafe { bindings::lfocp_task_is_vcpu(self.as_raw()) }
    }

    /// How many threads its process has.
    pub(crate) fn siblings(&self) -> u32 {
        // SAFETY: The task is valid, and holds a reference to `signal` until it is freed.
        unsafe { read_once(&raw mut (*(*self.as_raw()).signal).nr_threads) }.unsigned_abs()
    }

    /// Whether it started after `moment` on the monotonic clock.
    #[inline]
    pub(crate) fn started_after(&self, moment: Nanos) -> bool {
        // SAFETY: The task is valid, and the field is aligned. An exec can change it.
        unsafe { read_once(&raw mut (*self.as_raw()).start_time) > moment.get() }
    }

    /// Whether it is a live thread of a user process that started after `moment`.
    pub(crate) fn process_started_after(&self, moment: Nanos) -> bool {
        self.is_live_user() && self.with_leader(|leader| leader.started_after(moment))
    }

    /// The name of its process, padded with NULs. A rename that races with this can mix two names.
    pub(crate) fn process_name(&self) -> [u8; 16] {
        // SAFETY: The task is valid.
        self.with_leader(|leader| unsafe { (&raw const (*leader.as_raw()).comm).read_volatile() })
    }

    /// Looks at the first thread of its process, or at this one if that may have gone.
    #[inline(never)]
    fn with_leader<R>(&self, look: impl FnOnce(&Self) -> R) -> R {
        let _rcu = rcu::read_lock();
        if !self.is_live_user() {
            return look(self);
        }
        // SAFETY: The task is valid. A leader is released after its last thread, and freed a grace
        // period later, so it is valid if the thread has not begun to exit.
        look(unsafe { Self::from_raw((&raw const (*self.as_raw()).group_leader).read_volatile()) })
    }
}

/// # Safety
///
/// `field` must be valid and aligned.
#[inline]
unsafe fn read_once<T: AtomicType>(field: *mut T) -> T
where
    Atomic<T>: Once<T>,
{
    // SAFETY: By the safety requirements. The C side writes such a word in one piece.
    unsafe { Atomic::from_ptr(field) }.read_once()
}
