// SPDX-License-Identifier: GPL-2.0

//! How programs are named.

use core::num::NonZeroU64;

use crate::codec::{saved, Reader, Saved, Writer};

/// A program's place in its controller. It is given out again once the program has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProgramId(pub usize);

saved!(ProgramId(_));

/// How a program is shown to people.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    /// Its process, or for a cgroup the one that was last seen running.
    pub pid: u32,
    /// That process's name, padded with NULs.
    pub name: [u8; 16],
    /// The id of its cgroup, if all of that counts as one program.
    pub cgroup: Option<NonZeroU64>,
}

impl Identity {
    /// The one program that stands for all processes younger than
    /// [`Settings::youth`](super::Settings::youth). No process has its PID.
    pub const SHORT_LIVED: Self = Self {
        pid: 0,
        name: *b"[short-lived]\0\0\0",
        cgroup: None,
    };

    /// Whether it has many processes, so that none of them knows how many threads there are.
    pub(super) fn is_group(&self) -> bool {
        self.cgroup.is_some() || *self == Self::SHORT_LIVED
    }
}

impl Saved for Identity {
    fn save(&self, to: &mut Writer<'_>) {
        // No decision rests on any other name.
        let is_named = !to.is_anonymous || *self == Self::SHORT_LIVED;
        (self.pid, self.cgroup).save(to);
        Some(self.name).filter(|_| is_named).save(to);
    }

    #[inline]
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let (pid, cgroup) = Saved::load(from)?;
        let name = Option::load(from)?.unwrap_or_default();
        Some(Self { pid, name, cgroup })
    }
}
