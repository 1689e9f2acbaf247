// SPDX-License-Identifier: GPL-2.0

//! Which threads are tracked, which of them make up one program, and with what priority.

use core::num::NonZeroU64;

use kernel::{prelude::*, sync::Arc};

use super::{memo::Memo, refusal::Refusal};
use crate::{
    config::Setup,
    grouping::{siblings, GroupBy, Grouping, Membership, Patterns, Priorities, Rules},
    os::{
        cgroup::{self, Cgroup, CgroupRef},
        smp::ThisCpu,
        thread::Thread,
    },
    policy::Priority,
};

/// What all the threads of one program have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key(pub(crate) u64);

impl Key {
    /// cgroup ids count up from 1, so they never reach this bit.
    const CGROUP: u64 = 1 << 63;

    /// Process ids never reach this bit. The low one keeps it out of the idle threads' bucket.
    pub(crate) const SHORT_LIVED: Self = Self(1 << 62 | 1);

    #[inline]
    pub(crate) fn process(id: u32) -> Self {
        Self(id.into())
    }

    /// That of the group which is named after the ancestor of `cgroup` at `level`.
    #[inline]
    fn group(cgroup: &Cgroup, level: u8) -> Option<Self> {
        Some(Self(cgroup.ancestor(level.into())?.id() | Self::CGROUP))
    }

    /// That of the group which has that ancestor and its siblings, and the ancestor's own id.
    #[inline(never)] // It reads a name, and other layouts should save no registers for that.
    fn siblings(cgroup: &Cgroup, level: u8) -> Option<(Self, NonZeroU64)> {
        let sibling = cgroup.ancestor(level.into())?;
        let parent = cgroup.ancestor(level.checked_sub(1)?.into())?;
        let key = Self::of_group(siblings::id(parent.id(), sibling.name()));
        Some((key, NonZeroU64::new(sibling.id())?))
    }

    pub(crate) fn of_group(id: NonZeroU64) -> Self {
        Self(id.get() | Self::CGROUP)
    }

    /// The id of its group.
    pub(crate) fn cgroup(self) -> Option<NonZeroU64> {
        NonZeroU64::new(self.0.checked_sub(Self::CGROUP)?)
    }
}

/// The program that a thread belongs to.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    pub(crate) key: Key,
    /// The one that it is part of instead, while its process is young and not tracked by itself.
    pub(crate) young: Option<Key>,
    /// If its group is one of siblings, the id of its own.
    pub(crate) sibling: Option<NonZeroU64>,
    pub(crate) priority: Priority,
}

impl Member {
    /// Where cgroups make no difference.
    #[inline]
    pub(crate) fn plain(process: u32) -> Self {
        Self {
            key: Key::process(process),
            young: Some(Key::SHORT_LIVED),
            sibling: None,
            priority: Priority::NORMAL,
        }
    }
}

/// The subtree that the `cgroup` parameter names, and how its processes are grouped.
#[derive(Clone)]
pub(crate) struct Subtree {
    /// `None` for the whole hierarchy.
    root: Option<CgroupRef>,
    group_by: GroupBy,
    units: Patterns,
}

impl Subtree {
    pub(crate) fn find(setup: &Setup) -> Result<Self, Refusal> {
        let root = setup.cgroup.get().map(CgroupRef::at).transpose();
        Ok(Self {
            root: root.map_err(|_| Refusal::NoCgroup)?,
            group_by: setup.group_by,
            units: setup.units,
        })
    }

    /// Whether it has been removed, so that no thread can ever be in it again.
    pub(crate) fn is_removed(&self) -> bool {
        self.root.as_deref().is_some_and(Cgroup::is_removed)
    }
}

/// What cgroups decide. It never changes: new priorities make a new one.
pub(crate) struct Scope {
    subtree: Subtree,
    priorities: Priorities<KVec<u8>>,
    memo: Memo,
}

impl Scope {
    /// Returns `None` if cgroups decide nothing, so that every thread is [`Member::plain`].
    pub(crate) fn new(subtree: &Subtree, priorities: &[u8]) -> Result<Option<Arc<Self>>> {
        if subtree.root.is_none() && subtree.group_by == GroupBy::Process && priorities.is_empty() {
            return Ok(None);
        }
        if cgroup::v1_has_controllers() {
            pr_warn!(
                "cgroup, group_by and priorities match nothing that is only in cgroup v1, which \
                 this system uses; if `lfocpctl status` finds such a cgroup, boot with \
                 systemd.unified_cgroup_hierarchy=1\n"
            );
        }
        let mut text = KVec::new();
        text.extend_from_slice(priorities, GFP_KERNEL)?;
        let this = Self {
            subtree: subtree.clone(),
            priorities: Priorities::parse(text).map_err(|_| EINVAL)?,
            memo: Memo::new()?,
        };
        Ok(Some(Arc::new(this, GFP_KERNEL)?))
    }

    /// The program of `thread`, unless it is out of scope.
    #[inline]
    pub(crate) fn member(&self, here: &ThisCpu, thread: &Thread) -> Option<Member> {
        match Cgroup::of(thread, here) {
            Some(cgroup) => self.member_in(cgroup, thread.process_id()),
            None => Some(Member::plain(thread.process_id())),
        }
    }

    /// The same for a thread of `process` in `cgroup`.
    #[inline]
    pub(crate) fn member_in(&self, cgroup: &Cgroup, process: u32) -> Option<Member> {
        let Membership { grouping, priority } =
            self.memo.get_or(cgroup.id(), || self.decide(cgroup))?;
        let (own, mut sibling) = (Key::process(process), None);
        let (key, young) = match grouping {
            Grouping::Separate => (own, Some(Key::SHORT_LIVED)),
            Grouping::SeparateAtOnce => (own, None),
            Grouping::Young(level) => (own, Key::group(cgroup, level)),
            Grouping::All(level) => (Key::group(cgroup, level)?, None),
            Grouping::Siblings(level) => {
                let (key, id) = Key::siblings(cgroup, level)?;
                sibling = Some(id);
                (key, None)
            }
        };
        Some(Member {
            key,
            young,
            sibling,
            priority,
        })
    }

    fn decide(&self, cgroup: &Cgroup) -> Option<Membership> {
        let root = &self.subtree.root;
        let level = root.as_deref().map_or(0, Cgroup::level);
        let ancestor = cgroup.ancestor(level)?;
        let is_inside = root.as_ref().is_none_or(|root| root.id() == ancestor.id());
        let rules = Rules {
            scope: level.try_into().unwrap_or(u8::MAX),
            group_by: self.subtree.group_by,
            units: &self.subtree.units,
            priorities: &self.priorities,
        };
        is_inside.then(|| rules.apply(cgroup.names(), None))
    }
}
