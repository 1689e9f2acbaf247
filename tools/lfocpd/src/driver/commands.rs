// SPDX-License-Identifier: GPL-2.0

//! Carries out an operator's commands, on every cache that they concern.

use super::Driver;
use crate::{meter::Task, scope::Key};
use lfocp_core::{
    config::Target,
    control::{Booking, ProgramId},
    journal::Naming,
    policy::{Class, Priority},
};
use rustix::io::Errno;

impl Driver {
    /// Fails with `ESRCH` if no cache has the program.
    pub fn fix_class(&mut self, target: &Target, class: Option<Class>) -> Result<(), Errno> {
        for (llc, id) in self.find(target)? {
            self.llcs[llc].controller.fix_class(id, class, &mut |_| ());
        }
        Ok(())
    }

    /// Also fails with `EPERM` if the program is protected.
    pub fn resample(&mut self, target: &Target) -> Result<(), Errno> {
        for (llc, id) in self.find(target)? {
            let controller = &mut self.llcs[llc].controller;
            if controller
                .program(id)
                .is_some_and(|it| it.priority() == Priority::Protect)
            {
                return Err(Errno::PERM);
            }
            controller.resample(id);
        }
        Ok(())
    }

    /// Begins, renews or ends an experiment. The totals then have all that was run before.
    pub fn book(&mut self, booking: Option<Booking>) {
        self.collect(true);
        self.report(true);
        let experiment = booking.map(|booking| booking.experiment);
        let before = (self.booking.map(|old| old.experiment), self.policy());
        self.booking = booking;
        if before == (experiment, self.policy()) {
            return;
        }
        let now = self.now();
        for llc in &mut self.llcs {
            llc.controller.set_experiment(experiment, now);
        }
        if before.1 != self.policy() {
            self.configure(self.settings);
        }
        self.hurry();
    }

    /// Fetches the next piece of each cache's tape, or with `None` throws the tapes away.
    pub fn record(&mut self, naming: Option<Naming>) -> Result<(), Errno> {
        let now = self.now();
        for llc in &mut self.llcs {
            match naming {
                Some(naming) => llc.controller.record(naming, now).ok_or(Errno::NOMEM)?,
                None => llc.controller.stop_recording(),
            }
        }
        Ok(())
    }

    /// Lists the caches that have the program, with its id on each. A round follows at once.
    fn find(&mut self, target: &Target) -> Result<Vec<(usize, ProgramId)>, Errno> {
        let key = match target {
            Target::Process(0) => Some(Key::ShortLived),
            &Target::Process(pid) => {
                let member = self.scope.member(Task { pid, tid: pid }).ok().flatten();
                member.and_then(|it| it.group).or(Some(Key::Process(pid)))
            }
            Target::Cgroup(path) => self.scope.group_at(path),
        };
        let llcs = self.llcs.iter().enumerate();
        let found =
            Vec::from_iter(llcs.filter_map(|(index, llc)| Some((index, *llc.ids.get(&key?)?))));
        self.hurry();
        Some(found).filter(|it| !it.is_empty()).ok_or(Errno::SRCH)
    }
}
