// SPDX-License-Identifier: GPL-2.0

//! Fault-safe access to the cache allocation and monitoring registers.

use kernel::{cpu::CpuId, error::to_result, prelude::*, sync::Arc};

use super::{
    bindings,
    probe::{self, Probe},
    smp::ThisCpu,
};
use crate::cpu::registers::Register;

/// Reads `register` on this CPU. A general protection fault becomes an error.
#[inline]
pub(crate) fn read(_here: &ThisCpu, register: Register) -> Result<u64> {
    let mut value = 0;
    // SAFETY: `value` is valid for writing, and reading a `Register` has no side effect.
    to_result(unsafe { bindings::lfocp_msr_read(register.address(), &mut value) })?;
    Ok(value)
}

/// Writes `register` on this CPU. A general protection fault becomes an error.
#[inline]
pub(crate) fn write(_here: &ThisCpu, register: Register, value: u64) -> Result {
    // SAFETY: A `Register` steers where lines are cached and how they are counted. No value in
    // one changes what a load or a store means.
    let status = unsafe { bindings::lfocp_msr_write(register.address(), value) };
    // `to_result` is not inlined, and this is on the path of a context switch.
    if status == 0 {
        Ok(())
    } else {
        Err(EIO)
    }
}

pub(crate) trait WriteHook: Send + Sync {
    /// Kernel code, the `msr` driver included, has written `value` to the MSR at `address` of `cpu`.
    ///
    /// This runs on that CPU in any context, even an NMI.
    fn written(&self, cpu: CpuId, address: u32, value: u64);
}

/// # Invariants
///
/// The data of `probe` points at `_hook`.
pub(crate) struct Watch<T: WriteHook> {
    probe: Option<Probe>,
    _hook: Arc<T>,
}

// SAFETY: Any thread may unregister the probe, and `T` is `Send` and `Sync`.
unsafe impl<T: WriteHook> Send for Watch<T> {}

impl<T: WriteHook> Watch<T> {
    pub(crate) fn new(hook: Arc<T>) -> Result<Self> {
        // `helpers.c` checks that this type is the tracepoint's own.
        let function: bindings::lfocp_msr_probe_t = Some(Self::on_write);
        let function = function.ok_or(EINVAL)? as *mut c_void;
        let data = Arc::as_ptr(&hook).cast_mut().cast();
        // SAFETY: The function has the tracepoint's signature, and `drop` keeps `hook` long enough.
        let probe = unsafe { Probe::attach(c"write_msr", function, data) }?;
        // INVARIANT: Just attached.
        Ok(Self {
            probe: Some(probe),
            _hook: hook,
        })
    }

    /// # Safety
    ///
    /// Only `write_msr` may call this, with a valid `T` as `hook`.
    unsafe extern "C" fn on_write(hook: *mut c_void, address: c_uint, value: u64, failed: c_int) {
        if failed == 0 {
            // SAFETY: By the safety requirements.
            unsafe { &*hook.cast::<T>() }.written(CpuId::current(), address, value);
        }
    }
}

impl<T: WriteHook> Drop for Watch<T> {
    fn drop(&mut self) {
        self.probe = None;
        probe::synchronize();
    }
}
