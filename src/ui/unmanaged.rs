// SPDX-License-Identifier: GPL-2.0

//! The busy programs in scope that cannot be measured or placed now, and why.

use core::fmt::{self, Write};

/// Why a program is unmanaged. It displays as the cause and the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Obstacle {
    /// The manager is degraded, and has given the cache back.
    Degraded,
    /// Its L3 tracks `max_programs` others.
    NoRoom,
    /// Another tool has it in a control group of resctrl.
    ControlGroup,
    /// Another tool has it in a monitor group, which cannot be moved.
    FixedMonitor,
    /// Another tool has it in a monitor group, with work that needs other ways.
    SharedMonitor,
    /// perf or `/proc` does not tell who it is.
    Unseen,
}

impl Obstacle {
    /// Every one.
    pub const ALL: [Self; 6] = [
        Self::Degraded,
        Self::NoRoom,
        Self::ControlGroup,
        Self::FixedMonitor,
        Self::SharedMonitor,
        Self::Unseen,
    ];

    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Degraded => "fault",
            Self::NoRoom => "no_room",
            Self::ControlGroup => "control_group",
            Self::FixedMonitor => "fixed_monitor",
            Self::SharedMonitor => "shared_monitor",
            Self::Unseen => "unseen",
        }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Degraded => "lfocp is degraded; follow the remedy that it gives for that",
            Self::NoRoom => "max_programs leaves no room; raise it, or set group_by=unit",
            Self::ControlGroup => {
                "another tool has the threads in a control group of its own; have it leave them \
                 in resctrl's root group"
            }
            Self::FixedMonitor => {
                "another tool has the threads in a monitor group that cannot be moved; that takes \
                 Linux 6.5 on x86, move_monitor_groups=1, a unique name and no CPUs in the group, \
                 or else turn that tool's resctrl monitoring off"
            }
            Self::SharedMonitor => {
                "another tool has the threads in one monitor group with other programs, or with \
                 threads on another L3; set group_by=unit and keep each unit to one L3, or turn \
                 that tool's resctrl monitoring off"
            }
            Self::Unseen => {
                "perf or /proc does not tell whose the counts are; let lfocpd see all of /proc and \
                 run on every CPU, and raise its share of CPU time if lost_records grows"
            }
        })
    }
}

/// Writes the statistics `unmanaged` and `unmanaged_NAME`, given each obstacle's `programs`.
pub fn write(out: &mut dyn Write, programs: impl Fn(Obstacle) -> usize) -> fmt::Result {
    let counts = Obstacle::ALL.map(programs);
    let total = counts.into_iter().fold(0, usize::saturating_add);
    writeln!(out, "unmanaged {total}")?;
    for (obstacle, count) in Obstacle::ALL.into_iter().zip(counts) {
        writeln!(out, "unmanaged_{} {count}", obstacle.name())?;
    }
    Ok(())
}
