// SPDX-License-Identifier: GPL-2.0

//! Carries out an operator's command on one program, on every L3 that has it.

use core::num::NonZeroU64;

use kernel::prelude::*;

use super::domains::Domains;
use crate::{
    config::Target,
    control::{Identity, ProgramId},
    grouping::siblings,
    os::cgroup::CgroupRef,
    policy::{Class, Priority},
    runtime::llc::{Controller, Llc},
};

impl Domains {
    /// Fails with `ESRCH` if no L3 has the program.
    pub(crate) fn fix_class(&self, target: &Target, class: Option<Class>) -> Result {
        self.command(target, |llc, controller, id| {
            controller.fix_class(id, class, &mut |event| llc.handle(event));
            Ok(())
        })
    }

    /// Also fails with `EPERM` if the program is protected.
    pub(crate) fn resample(&self, target: &Target) -> Result {
        self.command(target, |_, controller, id| {
            controller.resample(id);
            match controller.program(id).map(|it| it.priority()) {
                Some(Priority::Protect) => Err(EPERM),
                _ => Ok(()),
            }
        })
    }

    fn command(
        &self,
        target: &Target,
        act: impl Fn(&Llc, &mut Controller, ProgramId) -> Result,
    ) -> Result {
        let group = self.group_of(target);
        let is_meant = |identity: &Identity| match (group, target) {
            (Some(group), _) => identity.cgroup == Some(group),
            (None, &Target::Process(pid)) => identity.pid == pid,
            (None, Target::Cgroup(_)) => false,
        };
        let on_one = |llc: &Llc| llc.command(is_meant, |controller, id| act(llc, controller, id));
        (self.llcs().filter_map(on_one).reduce(Result::and)).unwrap_or(Err(ESRCH))
    }

    /// The id of the group of `target`, if it is in one.
    fn group_of(&self, target: &Target) -> Option<NonZeroU64> {
        let member = |cgroup: Result<CgroupRef>| self.scope()?.member_in(&*cgroup.ok()?, 0);
        match target {
            &Target::Process(pid) => member(CgroupRef::of_process(pid))?.key.cgroup(),
            Target::Cgroup(path) => {
                if let Some((parent, name)) = path.of_siblings() {
                    let parent = CgroupRef::at(parent.get()?).ok()?;
                    return Some(siblings::id(parent.id(), name.as_bytes()));
                }
                let member = member(CgroupRef::at(path.get()?))?;
                member.key.cgroup().or_else(|| member.young?.cgroup())
            }
        }
    }
}
