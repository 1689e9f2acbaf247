// SPDX-License-Identifier: GPL-2.0

//! What a controller asks of the machine in a round.

use super::{Controller, Event, Inquiry, Latency, Nanos, Program, ProgramId, Rmid};
use crate::policy::Plan;

/// The driver's side of [`Controller::round`], for a controller whose slots are an `S`.
pub trait Host<S> {
    /// Why the machine could not be reached.
    type Error;

    /// The time.
    fn now(&self) -> Nanos;

    /// Reports all that has been run by each program that [is due](Controller::is_due) at `now`.
    /// A driver that calls [`Controller::conclude`] has done that itself.
    fn collect(&mut self, _controller: &mut Controller<S>, _now: Nanos) -> Result<(), Self::Error> {
        Ok(())
    }

    /// The bytes that the program `id` holds under `rmid`, or that are left under an `rmid` that
    /// it may be given.
    fn occupancy(&mut self, id: ProgramId, rmid: Rmid) -> Option<u64>;

    /// Times a read from this L3's memory, with a [`Stopwatch`](super::Stopwatch).
    fn latency(&mut self) -> Option<Latency> {
        None
    }

    /// Puts the [partitions](Controller::partitions) and each program's [class of
    /// service](Controller::clos) in force. If it returns false, it will do so later, and then call
    /// [`Controller::enforced`].
    fn enforce(&mut self, controller: &Controller<S>) -> Result<bool, Self::Error>;

    /// Takes note of something that has happened.
    fn notify(&mut self, _event: Event) {}

    /// Takes note of a new plan for so many programs.
    fn planned(&mut self, _plan: &Plan, _programs: usize) {}

    /// Shows `visit` the program `id` as each other L3 of this size has it.
    fn visit_elsewhere(&mut self, _id: ProgramId, _visit: &mut dyn FnMut(&Program)) {}

    /// Answers an `inquiry` about the program `id`. Only a host that records or replays has reason
    /// to do this itself.
    fn inquire(&mut self, id: ProgramId, inquiry: &mut Inquiry<'_>) {
        self.visit_elsewhere(id, &mut |other| inquiry.consider(other));
    }
}
