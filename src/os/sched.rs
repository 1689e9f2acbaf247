// SPDX-License-Identifier: GPL-2.0

//! Probes on the scheduler's tracepoints.

use kernel::{prelude::*, sync::Arc};

use super::{
    bindings,
    probe::{self, Probe},
    smp::ThisCpu,
    thread::Thread,
};

/// No callback may sleep.
pub(crate) trait SchedulerHooks: Send + Sync {
    /// This CPU is about to run `next`; the thread that it leaves has `blocked` or can run on.
    ///
    /// The run queue is locked: this must not allocate, print or wake anything.
    fn switch(&self, here: ThisCpu, blocked: bool, next: &Thread);

    /// The program in `thread`'s process is over: its last thread exits, or it has called exec.
    fn program_ended(&self, thread: &Thread);

    /// The current thread is about to run the first instruction of a new program. Interrupts are on.
    fn program_begins(&self);
}

/// # Invariants
///
/// The data of each probe points at `hooks`.
pub(crate) struct Registration<T: SchedulerHooks> {
    probes: [Option<Probe>; 3],
    hooks: Arc<T>,
}

// SAFETY: Any thread may unregister the probes, and `T` is `Send` and `Sync`.
unsafe impl<T: SchedulerHooks> Send for Registration<T> {}

impl<T: SchedulerHooks> Registration<T> {
    pub(crate) fn new(hooks: Arc<T>) -> Result<Self> {
        let mut this = Self {
            probes: [None, None, None],
            hooks,
        };
        let data = Arc::as_ptr(&this.hooks).cast_mut().cast();
        // `helpers.c` checks that these types are the tracepoints' own, as control flow integrity
        // demands of every indirect call.
        let exit: bindings::lfocp_exit_probe_t = Some(Self::on_exit);
        let exec: bindings::lfocp_exec_probe_t = Some(Self::on_exec);
        let switch: bindings::lfocp_switch_probe_t = Some(Self::on_switch);
        let wanted = [
            (c"sched_process_exit", exit.map(|it| it as *mut c_void)),
            (c"sched_process_exec", exec.map(|it| it as *mut c_void)),
            (c"sched_switch", switch.map(|it| it as *mut c_void)),
        ];
        for (probe, (name, function)) in this.probes.iter_mut().zip(wanted) {
            // SAFETY: The function has the tracepoint's signature, and `drop` keeps `hooks` for a
            // grace period.
            *probe = Some(unsafe { Probe::attach(name, function.ok_or(EINVAL)?, data) }?);
        }
        Ok(this)
    }

    /// # Safety
    ///
    /// Only `sched_switch` may call this, with a valid `T` as `hooks`.
    unsafe extern "C" fn on_switch(
        hooks: *mut c_void,
        preempted: bool,
        previous: *mut bindings::task_struct,
        next: *mut bindings::task_struct,
        previous_state: c_uint,
    ) {
        // SAFETY: The scheduler fires the tracepoint with interrupts off, while `previous` still
        // runs, and both tasks are valid.
        let (hooks, here, next) = unsafe {
            (
                &*hooks.cast::<T>(),
                ThisCpu::running(Thread::from_raw(previous)),
                Thread::from_raw(next),
            )
        };
        let blocked = !preempted && previous_state != bindings::TASK_RUNNING;
        hooks.switch(here, blocked, next);
    }

    /// # Safety
    ///
    /// Only `sched_process_exit` may call this, with a valid `T` as `hooks`.
    unsafe extern "C" fn on_exit(hooks: *mut c_void, task: *mut bindings::task_struct, last: bool) {
        if last {
            // SAFETY: By the safety requirements; `task` is the current one.
            unsafe { (*hooks.cast::<T>()).program_ended(Thread::from_raw(task)) };
        }
    }

    /// # Safety
    ///
    /// Only `sched_process_exec` may call this, with a valid `T` as `hooks`.
    unsafe extern "C" fn on_exec(
        hooks: *mut c_void,
        task: *mut bindings::task_struct,
        _old_pid: bindings::pid_t,
        _binary: *mut bindings::linux_binprm,
    ) {
        // SAFETY: By the safety requirements; `task` is the current one.
        let (hooks, thread) = unsafe { (&*hooks.cast::<T>(), Thread::from_raw(task)) };
        hooks.program_ended(thread);
        hooks.program_begins();
    }
}

impl<T: SchedulerHooks> Drop for Registration<T> {
    fn drop(&mut self) {
        self.probes = [None, None, None];
        probe::synchronize();
    }
}
