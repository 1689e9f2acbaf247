// SPDX-License-Identifier: GPL-2.0

//! What the driver needs of the kernel, besides files to read. Tests stand in for it, to be a server
//! that is too large to emulate.

use crate::{
    affinity::Affinity,
    clock,
    meter::{Counting, Meter},
    perf::PerfMeter,
};
use anyhow::Result;
use lfocp_core::{
    control::{Latency, Nanos},
    cpu::MissEvent,
};
use lfocp_host::cpus::Cpus;
use std::{
    cell::RefCell,
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

/// Times a read from the memory of one L3.
pub type Timer = Box<dyn FnMut() -> Option<Latency>>;

pub trait Machine {
    /// The directory that has its `proc` and `sys`.
    fn root(&self) -> &Path;
    fn now(&self) -> Nanos;
    /// What counts L3 misses on its CPU, if that is known.
    fn miss_event(&self) -> Option<MissEvent>;
    fn open_meter(&self, cpu: usize, counting: Counting) -> Result<Box<dyn Meter>>;

    /// Returns `None` if the memory of these `cpus` cannot be timed.
    fn open_timer(&self, _cpus: &Cpus) -> Option<Timer> {
        None
    }
    fn is_realtime(&self, thread: u32) -> bool;
    /// Has the daemon run on other `cpus` than these, if it can.
    fn avoid(&self, _cpus: &Cpus) {}

    /// Whether a monitor group can keep its id in another control group.
    fn has_portable_ids(&self) -> bool;
    fn make_group(&self, directory: &Path) -> io::Result<()>;
    fn remove_group(&self, directory: &Path) -> io::Result<()>;
    fn move_group(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Writes `text` to one of resctrl's files, in one piece.
    fn write(&self, file: &Path, text: &str) -> io::Result<()>;
}

/// The kernel that this runs on.
#[derive(Default)]
pub struct Linux {
    affinity: RefCell<Affinity>,
}

impl Machine for Linux {
    fn root(&self) -> &Path {
        Path::new("/")
    }

    fn now(&self) -> Nanos {
        clock::now()
    }

    fn miss_event(&self) -> Option<MissEvent> {
        lfocp_host::cpu().model.miss_event()
    }

    fn open_meter(&self, cpu: usize, counting: Counting) -> Result<Box<dyn Meter>> {
        Ok(Box::new(PerfMeter::open(cpu, counting)?))
    }

    #[cfg(target_arch = "x86_64")]
    fn open_timer(&self, cpus: &Cpus) -> Option<Timer> {
        use lfocp_core::control::Stopwatch;
        use lfocp_host::latency::MemoryTimer;

        match MemoryTimer::new(cpus, Stopwatch::BYTES) {
            Ok(mut timer) => Some(Box::new(move || timer.time())),
            Err(error) => {
                log!(
                    "cannot run on any of the CPUs {cpus} ({error}), so their memory is neither timed \
                     nor limited; give lfocpd a cpuset with a CPU of each L3"
                );
                None
            }
        }
    }

    fn is_realtime(&self, thread: u32) -> bool {
        // SAFETY: It takes no pointer.
        let policy = unsafe { libc::sched_getscheduler(thread as libc::pid_t) };
        matches!(
            policy & !libc::SCHED_RESET_ON_FORK,
            libc::SCHED_FIFO | libc::SCHED_RR | libc::SCHED_DEADLINE
        )
    }

    fn avoid(&self, cpus: &Cpus) {
        self.affinity.borrow_mut().avoid(cpus);
    }

    /// Arm's ids are numbered within a control group. resctrl does not tell, and allows the move.
    fn has_portable_ids(&self) -> bool {
        cfg!(target_arch = "x86_64")
    }

    fn make_group(&self, directory: &Path) -> io::Result<()> {
        fs::create_dir(directory)
    }

    fn remove_group(&self, directory: &Path) -> io::Result<()> {
        fs::remove_dir(directory)
    }

    fn move_group(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn write(&self, file: &Path, text: &str) -> io::Result<()> {
        File::options()
            .write(true)
            .open(file)?
            .write_all(text.as_bytes())
    }
}
