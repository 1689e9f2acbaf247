// SPDX-License-Identifier: GPL-2.0

//! Tells from a cgroup's path which program its threads are part of, and that program's priority.
//!
//! A path is given as its names, from the top of the hierarchy down. A cgroup's *level* is the
//! number of those, so the root has level 0.

mod layouts;
mod patterns;
mod priorities;
pub mod siblings;
mod units;

pub use layouts::Kind;
pub use patterns::Patterns;
pub use priorities::{Flaw, Malformed, Priorities, MAX_ENTRIES, MAX_PATH_BYTES, MAX_TEXT_BYTES};
pub use units::Unit;

use core::ops::Deref;

use crate::policy::Priority;
use priorities::Match;

/// Names below this level are not looked at. It bounds the work, however deep a tenant nests.
pub const MAX_LEVEL: u8 = 32;

/// The parts of a cgroup's `path`, from the top down.
pub fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    path.split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty())
}

/// What counts as one program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum GroupBy {
    /// A process.
    #[default]
    Process,
    /// A child of the scope's cgroup.
    Child,
    /// A pod, a container, a virtual machine, a job or a service.
    Unit,
}

/// Which of a cgroup's processes are one program. That is named after an ancestor, at some level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grouping {
    /// Each is a program, apart from the young ones, which are among the short-lived processes.
    Separate,
    /// Each is a program from its start.
    SeparateAtOnce,
    /// Each is a program, apart from the young ones, which have their priority in common.
    Young(u8),
    /// All of them.
    All(u8),
    /// All of them, and those of that ancestor's [`siblings`].
    Siblings(u8),
}

/// What a thread's cgroup decides about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Membership {
    /// Its program.
    pub grouping: Grouping,
    /// That program's priority.
    pub priority: Priority,
}

impl Membership {
    /// For the cgroup with these `names`, which is in or below the scope's, at the level `scope`.
    pub fn of<'a>(
        names: impl Iterator<Item = &'a [u8]> + Clone,
        scope: u8,
        group_by: GroupBy,
        priorities: &Priorities<impl Deref<Target = [u8]>>,
    ) -> Self {
        let units = &Patterns::NONE;
        let rules = Rules {
            scope,
            group_by,
            units,
            priorities,
        };
        rules.apply(names, None)
    }
}

/// The parameters that go by cgroups.
pub struct Rules<'a, T> {
    /// The level of the cgroup that has all that is tracked.
    pub scope: u8,
    /// What counts as one program.
    pub group_by: GroupBy,
    /// The units that no known layout has.
    pub units: &'a Patterns,
    /// Which programs matter more.
    pub priorities: &'a Priorities<T>,
}

impl<T: Deref<Target = [u8]>> Rules<'_, T> {
    /// For the cgroup with these `names`, which is in or below the scope's. A priority that is
    /// `granted` to its ancestor at some level counts unless an entry is as deep.
    pub fn apply<'a>(
        &self,
        names: impl Iterator<Item = &'a [u8]> + Clone,
        granted: Option<(u8, Priority)>,
    ) -> Membership {
        let name_at = |level: u8| names.clone().nth(level.checked_sub(1)?.into());
        let (group, has_siblings) = match self.group_by {
            GroupBy::Process => (None, false),
            GroupBy::Child => {
                let child = self.scope.checked_add(1);
                (child.filter(|&level| name_at(level).is_some()), false)
            }
            GroupBy::Unit => {
                let unit = Unit::find(names.clone(), self.scope, self.units);
                let has_siblings = unit.is_some_and(|unit| unit.has_siblings);
                (unit.map(|unit| unit.level), has_siblings)
            }
        };
        let mut found = self.priorities.find(names.clone()).unwrap_or_default();
        if let Some((level, priority)) = granted.filter(|&(level, _)| level > found.level) {
            found = Match::of_any_name(level, priority);
        }

        let is_shared = |level| {
            name_at(level).is_some_and(|name| found.takes_in_all(level, siblings::stem(name)))
        };
        let grouping = match (group, found.priority) {
            (Some(group), _) if has_siblings && is_shared(group) => Grouping::Siblings(group),
            // A program has one priority, so a part of a group that has its own is set apart.
            (Some(group), _) => Grouping::All(group.max(found.level)),
            (None, Priority::NORMAL) => Grouping::Separate,
            (None, Priority::Protect) => Grouping::SeparateAtOnce,
            (None, _) => Grouping::Young(found.level),
        };
        Membership {
            grouping,
            priority: found.priority,
        }
    }
}
