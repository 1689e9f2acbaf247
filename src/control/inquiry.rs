// SPDX-License-Identifier: GPL-2.0

//! What a controller wants to know of a program that may be on another L3 too.

use super::{Nanos, Program};
use crate::{
    codec::{Reader, Saved, Writer},
    policy::Priority,
};

/// The periods for which a newcomer is looked for on the other L3s.
const ARRIVAL_PERIODS: u64 = 8;

/// Whether a program has come from another L3, or has left for one.
pub struct Inquiry<'a> {
    own: &'a mut Program,
    now: Nanos,
    period: Nanos,
    may_have_come: bool,
    may_have_left: bool,
    /// Whether it has brought what was known of it there.
    pub(crate) has_come: bool,
    pub(crate) has_left: bool,
}

impl<'a> Inquiry<'a> {
    /// Returns `None` if the program `own` can have done neither.
    pub(super) fn new(own: &'a mut Program, now: Nanos, period: Nanos) -> Option<Self> {
        let is_new = now.since(own.admitted) <= period.times(ARRIVAL_PERIODS);
        let may_have_come = is_new && !has_class(own) && own.probe.is_none();
        // The sleeping threads of a protected program keep their ways.
        let stays = own.priority == Priority::Protect && own.is_parallel();
        let may_have_left = own.activity.silence(now) >= period && !stays;
        (may_have_come || may_have_left).then_some(Self {
            own,
            now,
            period,
            may_have_come,
            may_have_left,
            has_come: false,
            has_left: false,
        })
    }

    /// Takes in the program as one `other` L3 has it.
    pub(super) fn consider(&mut self, other: &Program) {
        if self.may_have_come && has_class(other) && !has_class(self.own) {
            (self.own.knowledge, self.own.is_stale) = (other.knowledge, true);
            self.has_come = true;
        }
        // It stays here until the other L3 has taken over what is known.
        let is_there = other.activity.silence(self.now) < self.period;
        self.has_left |=
            self.may_have_left && is_there && (has_class(other) || !has_class(self.own));
    }

    /// Writes what the program has brought.
    pub(crate) fn save_knowledge(&self, to: &mut Writer<'_>) {
        self.own.knowledge.save(to);
    }

    /// Has it bring that again.
    #[inline]
    pub(crate) fn load_knowledge(&mut self, from: &mut Reader<'_>) -> Option<()> {
        (self.own.knowledge, self.own.is_stale) = (Saved::load(from)?, true);
        Some(())
    }
}

fn has_class(program: &Program) -> bool {
    program.knowledge.is_measured() || program.knowledge.fixed.is_some()
}
