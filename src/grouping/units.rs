// SPDX-License-Identifier: GPL-2.0

//! Finds the pod, container, machine, job or service that a cgroup is in.
//!
//! The outermost unit wins. A tenant can make cgroups only inside its own, so whatever it calls
//! them, they are part of it.

use super::{
    layouts::{self, starred, Kind, Tail},
    Patterns, MAX_LEVEL,
};

/// A cgroup that stands for a whole tenant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit<'a> {
    /// That of its cgroup.
    pub level: u8,
    /// What it is.
    pub kind: Kind,
    /// The part of its cgroup's name that tells it from the others of its kind.
    pub id: &'a [u8],
    /// Whether it takes in the [siblings](super::siblings) of that cgroup too.
    pub has_siblings: bool,
    /// Whether it is under a user's own systemd, where that user can give it any name at all.
    pub is_a_users: bool,
}

impl<'a> Unit<'a> {
    /// Returns the outermost one that has the cgroup with these `names` in it.
    pub fn around(names: impl Iterator<Item = &'a [u8]> + Clone) -> Option<Self> {
        Self::find(names, 0, &Patterns::NONE)
    }

    /// Returns the outermost one below the level `scope`, or else the one that has the scope in
    /// it. So a scope can name a container that holds a cluster of its own. One that is
    /// `described` comes before any other.
    pub(super) fn find(
        names: impl Iterator<Item = &'a [u8]> + Clone,
        scope: u8,
        described: &Patterns,
    ) -> Option<Self> {
        let mut around = described.find(names.clone()).map(|(level, id)| Self {
            level,
            kind: Kind::Described,
            id,
            has_siblings: false,
            is_a_users: false,
        });
        if around.is_some_and(|unit| unit.level > scope) {
            return around;
        }
        let (mut grandparent, mut parent): (&[u8], &[u8]) = (b"", b"");
        let (mut names, mut is_a_users) = (names.peekable(), false);
        for level in 1..=MAX_LEVEL {
            let Some(name) = names.next().filter(|name| !is_login_session(name)) else {
                break;
            };
            let tail = [grandparent, parent, name];
            (grandparent, parent) = (parent, name);
            if is_user_manager(tail) {
                is_a_users = true;
                continue;
            }
            let Some(unit) = Self::of(tail, level, is_a_users) else {
                continue;
            };
            let is_pod = |&child: &&'a [u8]| {
                let inner = Self::of([grandparent, name, child], level, is_a_users);
                inner.is_some_and(|inner| inner.has_siblings)
            };
            if unit.kind == Kind::Runtime && names.peek().is_some_and(is_pod) {
                continue;
            }
            if level > scope {
                return Some(unit);
            }
            around = around.or(Some(unit));
        }
        around
    }

    /// Returns the one whose own cgroup's path ends in `tail`.
    fn of(tail: Tail<'a>, level: u8, is_a_users: bool) -> Option<Self> {
        let (layout, id) = layouts::find(tail)?;
        Some(Self {
            level,
            id,
            kind: layout.2,
            // A user could choose a stem that has the id of another's group.
            has_siblings: layout.is_of_siblings() && !is_a_users,
            is_a_users,
        })
    }
}

fn is_login_session(name: &[u8]) -> bool {
    starred(b"session-*.scope", name).is_some()
}

/// A user's own systemd is no unit. It holds that user's terminals, services and containers.
fn is_user_manager([_, parent, name]: Tail<'_>) -> bool {
    starred(b"user@*.service", name).is_some() && starred(b"user-*.slice", parent).is_some()
}
