// SPDX-License-Identifier: GPL-2.0

//! Running code on a chosen CPU, with its interrupts off.

use kernel::{cpu::CpuId, error::to_result, prelude::*, types::NotThreadSafe};

use super::{bindings, thread::Thread};

/// Proof that its holder has this CPU to itself, NMIs apart.
///
/// # Invariants
///
/// The value exists only on the CPU `id`, while its interrupts are off, and never in an NMI.
pub(crate) struct ThisCpu {
    id: CpuId,
    _not_send: NotThreadSafe,
}

impl ThisCpu {
    /// # Safety
    ///
    /// Interrupts must be off for as long as the value lives, and this must not be an NMI.
    #[inline]
    pub(super) unsafe fn assume() -> Self {
        // INVARIANT: By the safety requirements, which also rule out migration.
        Self {
            id: CpuId::current(),
            _not_send: NotThreadSafe,
        }
    }

    /// The same as [`Self::assume`], without its call into C.
    ///
    /// # Safety
    ///
    /// As for that, and `current` must be the thread that this CPU is running.
    #[inline]
    pub(super) unsafe fn running(current: &Thread) -> Self {
        // SAFETY: The task is valid. While it runs, the field has its CPU and does not change.
        let id = unsafe { CpuId::from_u32_unchecked((*current.as_raw()).thread_info.cpu) };
        // INVARIANT: By the safety requirements.
        Self {
            id,
            _not_send: NotThreadSafe,
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> CpuId {
        self.id
    }
}

/// Runs `call` on `cpu` and waits for its result. This sends an IPI unless `cpu` is the caller's.
///
/// It fails if `cpu` is offline. The caller's interrupts must be on.
pub(crate) fn run_on<R, F>(cpu: CpuId, call: F) -> Result<R>
where
    R: Send,
    F: FnOnce(&ThisCpu) -> R + Send,
{
    struct Call<F, R> {
        function: Option<F>,
        result: Option<R>,
    }

    /// # Safety
    ///
    /// `call` must lend a `Call<F, R>` exclusively, and interrupts must be off.
    unsafe extern "C" fn trampoline<R, F: FnOnce(&ThisCpu) -> R>(call: *mut c_void) {
        // SAFETY: By the safety requirements.
        let (call, here) = unsafe { (&mut *call.cast::<Call<F, R>>(), ThisCpu::assume()) };
        call.result = call.function.take().map(|function| function(&here));
    }

    let mut call = Call {
        function: Some(call),
        result: None,
    };
    #[allow(clippy::useless_conversion, reason = "it is an `int` in Linux 7.2")]
    let wait = true.into();
    // SAFETY: The function runs with interrupts off, even on the calling CPU. Waiting for it keeps
    // `call` alive and otherwise unused, and its contents are `Send`.
    to_result(unsafe {
        bindings::smp_call_function_single(
            cpu.into(),
            Some(trampoline::<R, F>),
            (&raw mut call).cast(),
            wait,
        )
    })?;
    call.result.ok_or(ENXIO)
}

#[kunit_tests(lfocp_smp)]
mod tests {
    use super::*;
    use crate::os::topology;

    #[test]
    fn a_call_runs_on_the_cpu_that_it_names() {
        let mut reached = 0;
        for cpu in topology::possible_cpus() {
            if let Ok(ran_on) = run_on(cpu, ThisCpu::id) {
                assert_eq!(ran_on, cpu);
                reached = 1;
            }
        }
        assert_eq!(reached, 1);
    }
}
