// SPDX-License-Identifier: GPL-2.0

//! Every reason for which the module does not start, or stands down.

use core::fmt;

use kernel::prelude::*;

use crate::{
    cpu::{registers::Register, NoThrottle, Unsupported},
    os::perf,
};

/// It displays as the cause and the remedy.
#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    Unsupported(Unsupported),
    NoThrottle(NoThrottle),
    UnknownMissEvent,
    NoCounter {
        cpu: u32,
        what: &'static str,
        error: Error,
    },
    CdpEnabled,
    ResctrlMounted,
    ForeignMask {
        llc: u32,
        clos: u32,
        mask: u64,
    },
    ForeignLimit {
        llc: u32,
        clos: u32,
        value: u64,
    },
    ForeignAssociation {
        cpu: u32,
        value: u64,
    },
    RegisterFault(Register),
    NoCgroup,
    /// An allocation or a registration failed.
    Kernel(Error),
}

impl Refusal {
    pub(crate) fn code(self) -> Error {
        match self {
            Self::NoCounter { error, .. } if error == EBUSY || error == ENOMEM => error,
            Self::Unsupported(_)
            | Self::NoThrottle(_)
            | Self::UnknownMissEvent
            | Self::NoCounter { .. } => ENODEV,
            Self::CdpEnabled
            | Self::ResctrlMounted
            | Self::ForeignMask { .. }
            | Self::ForeignLimit { .. }
            | Self::ForeignAssociation { .. } => EBUSY,
            Self::RegisterFault(_) => EIO,
            Self::NoCgroup => EINVAL,
            Self::Kernel(error) => error,
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Kernel(error)
    }
}

impl From<kernel::alloc::AllocError> for Refusal {
    fn from(_: kernel::alloc::AllocError) -> Self {
        Self::Kernel(ENOMEM)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Without `--iface=msr`, pqos goes through resctrl, which resets only what it set itself.
        const RESET: &str = "stop the tool that set it, and run";
        match *self {
            Self::Unsupported(reason) => reason.fmt(f),
            Self::NoThrottle(reason) => reason.fmt(f),
            Self::UnknownMissEvent => f.write_str(
                "the event that counts L3 misses on this CPU is not known; give its raw perf code \
                 as miss_event",
            ),
            Self::NoCounter { cpu, what, error } if error == EBUSY => write!(
                f,
                "CPU {cpu} has no free performance counter for {what}; stop the tool that has \
                 pinned them all"
            ),
            Self::NoCounter { cpu, what, error } if perf::is_unsupported(error) => write!(
                f,
                "perf refuses to count {what} on CPU {cpu}, as it does beside a virtual machine \
                 with a mediated PMU; turn off KVM's enable_mediated_pmu, or use a kernel that \
                 has KVM as a module"
            ),
            Self::NoCounter { cpu, what, error } => write!(
                f,
                "the PMU of CPU {cpu} cannot count {what} ({error:?}); check that `perf stat -e \
                 instructions,cycles,cache-misses true` works, and that miss_event suits this CPU"
            ),
            Self::CdpEnabled => f.write_str(
                "code and data prioritisation (CDP) is on; turn it off with `pqos --iface=msr -R \
                 l3cdp-off`",
            ),
            Self::ResctrlMounted => f.write_str(
                "resctrl is mounted, and it uses the same registers; stop lfocpd if that runs, or \
                 `umount /sys/fs/resctrl`, and if a container holds it too, `lfocpctl doctor` tells which",
            ),
            Self::ForeignMask { llc, clos, mask } => write!(
                f,
                "CLOS {clos} of L3 {llc} has the mask {mask:#x}, which is someone else's; {RESET} \
                 `pqos --iface=msr -R`"
            ),
            Self::ForeignLimit { llc, clos, value } => write!(
                f,
                "CLOS {clos} of L3 {llc} has the bandwidth limit {value}, which is someone else's; \
                 {RESET} `pqos --iface=msr -R`"
            ),
            Self::ForeignAssociation { cpu, value } => write!(
                f,
                "CPU {cpu} has the CLOS and RMID {value:#x}, which are someone else's; {RESET} \
                 `pqos --iface=msr -R -r`"
            ),
            Self::RegisterFault(register) => write!(
                f,
                "MSR {:#x} faulted although CPUID offers it; check that neither the firmware nor a \
                 hypervisor withholds it",
                register.address()
            ),
            Self::NoCgroup => f.write_str(
                "the cgroup does not exist; name it without /sys/fs/cgroup, as in \
                 cgroup=/machine.slice, and create it first or set wait_for_cgroup=1",
            ),
            Self::Kernel(error) if error == ENOMEM => {
                f.write_str("out of memory; free some, or lower max_programs")
            }
            Self::Kernel(error) => write!(
                f,
                "the kernel refused a hook ({error:?}); use one with CONFIG_TRACEPOINTS and \
                 CONFIG_PERF_EVENTS"
            ),
        }
    }
}
