// SPDX-License-Identifier: GPL-2.0

//! Real-time scheduling.

use std::io;

/// Makes the calling thread real-time, but none of the threads and processes that it starts.
pub fn become_realtime(sched_priority: i32) -> io::Result<()> {
    let parameter = libc::sched_param { sched_priority };
    let policy = libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK;
    // SAFETY: The pointer is to a whole `sched_param`, which is only read.
    match unsafe { libc::sched_setscheduler(0, policy, &parameter) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
