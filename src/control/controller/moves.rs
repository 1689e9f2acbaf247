// SPDX-License-Identifier: GPL-2.0

//! Programs that move from one L3 to another.

use core::ops::DerefMut;

use super::Controller;
use crate::control::{Event, Host, Inquiry, Program, ProgramId};

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Lets a program that has come from another L3 bring what is known of it, and forgets one that
    /// has left for another.
    pub(super) fn follow_move(&mut self, id: ProgramId, host: &mut impl Host<S>) {
        let period = self.settings.period();
        let Some(own) = self.program_mut(id).filter(|own| !own.is_short_lived()) else {
            return;
        };
        let (pid, from) = (own.identity.pid, own.class());
        let Some(mut inquiry) = Inquiry::new(own, host.now(), period) else {
            return;
        };
        host.inquire(id, &mut inquiry);
        let (has_left, to) = (inquiry.has_left, own.class());
        if to != from {
            host.notify(Event::ClassChanged { pid, from, to });
        }
        if has_left {
            self.forget(id, &mut |event| host.notify(event));
        }
    }
}
