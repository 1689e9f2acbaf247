// SPDX-License-Identifier: GPL-2.0

//! The values of the parameters, which the module and `lfocpd` have in common.

use core::ffi::CStr;

use crate::{
    control::Settings,
    cpu::TickSource,
    grouping::{siblings, GroupBy, Patterns},
};

/// All but `priorities`.
#[derive(Clone, Copy)]
pub struct Config {
    /// Whether to measure and partition.
    pub enabled: bool,
    /// Whether a cgroup that does not exist yet is waited for, and not refused.
    pub wait_for_cgroup: bool,
    /// What can be changed in a running controller.
    pub settings: Settings,
    /// What cannot.
    pub setup: Setup,
}

/// The parameters that counters and tables are built from.
#[derive(Clone, Copy, PartialEq)]
pub struct Setup {
    /// The only subtree whose programs are tracked.
    pub cgroup: CgroupPath,
    /// What counts as one program.
    pub group_by: GroupBy,
    /// The units that no known layout has.
    pub units: Patterns,
    /// Whether isolated CPUs are counted and partitioned too.
    pub manage_isolated: bool,
    /// The raw event to count as L3 misses, instead of this CPU's usual one.
    pub miss_event: Option<u64>,
    /// What ends a CPU's windows, instead of what suits this CPU and its perf.
    pub tick: Option<TickSource>,
    /// Whether memory bandwidth may be limited too.
    pub bandwidth: bool,
    /// For each L3.
    pub max_programs: u32,
}

impl Config {
    /// The defaults.
    pub const DEFAULT: Self = Self {
        enabled: true,
        wait_for_cgroup: false,
        settings: Settings::DEFAULT,
        setup: Setup {
            cgroup: CgroupPath::NONE,
            group_by: GroupBy::Process,
            units: Patterns::NONE,
            manage_isolated: false,
            miss_event: None,
            tick: None,
            bandwidth: false,
            max_programs: 256,
        },
    };

    /// Whether a driver that was started with `self` has to be built again to follow `new`.
    pub fn needs_restart(&self, new: &Self) -> bool {
        self.setup != new.setup
            || self.settings.tick_instructions() != new.settings.tick_instructions()
    }
}

/// A path in the unified cgroup hierarchy, or none. It is padded with at least one NUL.
#[derive(Clone, Copy, PartialEq)]
pub struct CgroupPath([u8; Self::MAX_BYTES + 1]);

impl CgroupPath {
    /// The longest.
    pub const MAX_BYTES: usize = 255;
    const NONE: Self = Self([0; Self::MAX_BYTES + 1]);

    /// Returns `None` if `path` is too long.
    pub fn new(path: &str) -> Option<Self> {
        let mut this = Self::NONE;
        let (_terminator, text) = this.0.split_last_mut()?;
        text.get_mut(..path.len())?.copy_from_slice(path.as_bytes());
        Some(this)
    }

    /// Returns `None` if it is empty.
    pub fn get(&self) -> Option<&CStr> {
        let path = CStr::from_bytes_until_nul(&self.0).ok()?;
        (!path.is_empty()).then_some(path)
    }

    /// If it is the path of a group of siblings, returns their parent's and its own last name.
    pub fn of_siblings(&self) -> Option<(Self, &str)> {
        let (parent, name) = self.get()?.to_str().ok()?.rsplit_once('/')?;
        let parent = Self::new(if parent.is_empty() { "/" } else { parent })?;
        let is_of_siblings = name.as_bytes().ends_with(siblings::ENDING);
        is_of_siblings.then_some((parent, name))
    }
}

/// How an operator names a program.
#[expect(
    clippy::large_enum_variant,
    reason = "there is one at a time, on the stack"
)]
pub enum Target {
    /// By its PID, or that of any of its members.
    Process(u32),
    /// By its cgroup, or one inside that.
    Cgroup(CgroupPath),
}
