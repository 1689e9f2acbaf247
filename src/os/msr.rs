// SPDX-License-Identifier: GPL-2.0

//! Fault-safe access to the cache allocation and monitoring registers.

use kernel::{error::to_result, prelude::*};

use super::{bindings, smp::ThisCpu};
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
    to_result(unsafe { bindings::lfocp_msr_write(register.address(), value) })
}
