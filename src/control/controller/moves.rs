// SPDX-License-Identifier: GPL-2.0

//! Programs that move from one L3 to another.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{Event, Host, Program, ProgramId},
    policy::Priority,
};

/// The periods for which a newcomer is looked for on the other L3s.
const ARRIVAL_PERIODS: u64 = 8;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Lets a program that has come from another L3 bring what is known of it, and forgets one that
    /// has left for another.
    pub(super) fn follow_move(&mut self, id: ProgramId, host: &mut impl Host<S>) {
        let period = self.settings.period();
        let Some(own) = self.program_mut(id).filter(|own| !own.is_short_lived()) else {
            return;
        };
        let (now, pid, from) = (host.now(), own.identity.pid, own.class());
        let is_new = now.since(own.admitted) <= period.times(ARRIVAL_PERIODS);
        let may_have_come = is_new && !has_class(own) && own.probe.is_none();
        // The sleeping threads of a protected program keep their ways.
        let stays = own.priority == Priority::Protect && own.is_parallel();
        let may_have_left = own.activity.silence(now) >= period && !stays;
        if !may_have_come && !may_have_left {
            return;
        }

        let mut has_left = false;
        host.visit_elsewhere(id, &mut |other| {
            if may_have_come && has_class(other) && !has_class(own) {
                (own.knowledge, own.is_stale) = (other.knowledge, true);
            }
            // It stays here until the other L3 has taken over what is known.
            let is_there = other.activity.silence(now) < period;
            has_left |= may_have_left && is_there && (has_class(other) || !has_class(own));
        });
        let to = own.class();
        if to != from {
            host.notify(Event::ClassChanged { pid, from, to });
        }
        if has_left {
            self.forget(id, &mut |event| host.notify(event));
        }
    }
}

fn has_class(program: &Program) -> bool {
    program.knowledge.is_measured() || program.knowledge.fixed.is_some()
}
