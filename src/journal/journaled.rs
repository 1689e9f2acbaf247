// SPDX-License-Identifier: GPL-2.0

//! A controller that can be changed only in ways that a tape can tell of.

use core::ops::Deref;

use super::{
    entry::Entry,
    tape::{Naming, Tape},
    witness::Witness,
    Decision, Memory, Sketch,
};
use crate::{
    codec::{Reader, Saved},
    control::{
        Controller, Counts, Event, Experiment, Fragment, Gauge, Geometry, Host, Identity, Inquiry,
        Latency, Limiter, Nanos, Program, ProgramId, Rmid, Settings, Urgency,
    },
    policy::{self, Cell, Class, Plan, Priority},
};

type Slots<M> = <M as Memory>::Table<Option<Program>>;

/// The memory of a [`Journaled`]. It is allocated first, as the kernel's stack has no room for both
/// a controller and the allocator.
pub struct Tables<M: Memory> {
    slots: Slots<M>,
    witness: Witness<M>,
}

impl<M: Memory> Tables<M> {
    /// Allocates so many `slots`, for an L3 whose ways begin at the hardware's `first_way`.
    pub fn new(slots: usize, first_way: u32) -> Option<Self> {
        Some(Self {
            slots: M::table(slots, || None)?,
            witness: Witness::new(slots, first_way)?,
        })
    }
}

/// A [`Controller`] with its journal. The methods that have its names do as its own do.
pub struct Journaled<M: Memory> {
    controller: Controller<Slots<M>>,
    witness: Witness<M>,
    tape: Option<Tape<M>>,
}

impl<M: Memory> Deref for Journaled<M> {
    type Target = Controller<Slots<M>>;

    fn deref(&self) -> &Self::Target {
        &self.controller
    }
}

impl<M: Memory> Journaled<M> {
    /// Makes an idle one.
    #[inline(always)] // A frame of its own would hold one more copy of the controller.
    pub fn new(
        geometry: Geometry,
        settings: Settings,
        tables: Tables<M>,
        omits_prefetches: bool,
    ) -> Self {
        let mut controller = Controller::new(geometry, settings, tables.slots);
        controller.set_omits_prefetches(omits_prefetches);
        Self {
            controller,
            witness: tables.witness,
            tape: None,
        }
    }

    /// See [`Controller::set_limiter`]. A tape has it as part of the state that it begins with.
    pub fn set_limiter(&mut self, limiter: Limiter) {
        self.tape = None;
        self.controller.set_limiter(limiter);
    }

    /// Makes the one that a tape began with.
    pub(super) fn load(from: &mut Reader<'_>) -> Option<Self> {
        let controller = Controller::load(from, |slots| M::table(slots, || None))?;
        Some(Self {
            witness: Witness::load(from, controller.ids().count())?,
            controller,
            tape: None,
        })
    }

    /// Ends a piece of the tape, which [`Self::fetched`] then has. If there is no tape, or it has run
    /// out of room, a new one begins. Fails for lack of memory. It may sleep.
    pub fn record(&mut self, naming: Naming, now: Nanos) -> Option<()> {
        let mut old = self.tape.take().filter(|tape| tape.naming == naming);
        if old.as_mut().is_some_and(|tape| tape.fetch(now)) {
            self.tape = old;
            return Some(());
        }
        let counts = [self.ids().count(), self.programs().count()];
        let mut new = Tape::new(naming, counts, now, |to| {
            self.controller.save(to);
            self.witness.save(to);
        })?;
        if let Some(old) = old {
            new.follow(old);
        }
        self.tape = Some(new);
        Some(())
    }

    /// The piece that [`Self::record`] last ended.
    pub fn fetched(&self) -> &[u8] {
        self.tape.as_ref().map_or(&[], Tape::fetched)
    }

    /// Throws the tape away. It may sleep.
    pub fn stop_recording(&mut self) {
        self.tape = None;
    }

    /// The programs that have been busy, as they were after the last round.
    pub fn sketches(&self) -> impl Iterator<Item = Sketch> + '_ {
        self.witness.sketches().map(|(id, sketch)| Sketch {
            slowdown: self.controller.slowdown(id),
            ..sketch
        })
    }

    /// See [`Controller::admit`].
    pub fn admit(
        &mut self,
        identity: Identity,
        mut now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Option<ProgramId> {
        let mut tape = begin_call(&mut self.tape);
        if let Some(tape) = &mut tape {
            now = tape.at(now, |step| Entry::Admit(step, identity));
        }
        let mut gauge = |rmid| reading(&mut tape, None, gauge.occupancy(rmid));
        self.controller.admit(identity, now, &mut gauge)
    }

    /// See [`Controller::retire`].
    pub fn retire(&mut self, id: ProgramId) -> Urgency {
        self.write(Entry::Retire(id));
        self.witness.ended(id);
        self.controller.retire(id)
    }

    /// See [`Controller::observe`].
    pub fn observe(
        &mut self,
        id: ProgramId,
        fragment: &Fragment,
        mut now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Urgency {
        let (mut tape, mut fragment) = (begin_call(&mut self.tape), *fragment);
        if let Some(tape) = &mut tape {
            tape.observe(id, &mut fragment, &mut now);
        }
        let mut gauge = |rmid| reading(&mut tape, Some(id), gauge.occupancy(rmid));
        self.controller.observe(id, &fragment, now, &mut gauge)
    }

    /// See [`Controller::charge`].
    pub fn charge(
        &mut self,
        id: ProgramId,
        mut counts: Counts,
        slept: bool,
        mut now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Urgency {
        let mut tape = begin_call(&mut self.tape);
        if let Some(tape) = &mut tape {
            tape.charge(id, &mut counts, slept, &mut now);
        }
        let mut gauge = |rmid| reading(&mut tape, Some(id), gauge.occupancy(rmid));
        self.controller.charge(id, counts, slept, now, &mut gauge)
    }

    /// See [`Controller::set_priority`].
    pub fn set_priority(&mut self, id: ProgramId, priority: Priority) -> Urgency {
        // Drivers tell it with every report.
        if self.program(id).map(Program::priority) != Some(priority) {
            self.write(Entry::Priority(id, priority));
        }
        self.controller.set_priority(id, priority)
    }

    /// See [`Controller::fix_class`].
    pub fn fix_class(
        &mut self,
        id: ProgramId,
        class: Option<Class>,
        report: &mut impl FnMut(Event),
    ) {
        self.write(Entry::FixClass(id, class));
        self.controller.fix_class(id, class, report);
    }

    /// See [`Controller::resample`].
    pub fn resample(&mut self, id: ProgramId) {
        self.write(Entry::Resample(id));
        self.controller.resample(id);
    }

    /// See [`Controller::configure`].
    pub fn configure(&mut self, settings: Settings) {
        if let Some(tape) = begin_call(&mut self.tape) {
            tape.write(Entry::Configure);
            tape.attach(|to| settings.save(to));
        }
        self.controller.configure(settings);
    }

    /// See [`Controller::set_clos_ids`].
    pub fn set_clos_ids(&mut self, clos_ids: u32) {
        self.write(Entry::ClosIds(clos_ids));
        self.controller.set_clos_ids(clos_ids);
    }

    /// See [`Controller::set_experiment`].
    pub fn set_experiment(&mut self, experiment: Option<Experiment>, mut now: Nanos) {
        if let Some(tape) = begin_call(&mut self.tape) {
            now = tape.at(now, |step| Entry::Experiment(step, experiment));
        }
        self.controller.set_experiment(experiment, now);
    }

    /// See [`Controller::enforced`].
    pub fn enforced(&mut self, mut now: Nanos) {
        if let Some(tape) = begin_call(&mut self.tape) {
            now = tape.at(now, Entry::Enforced);
        }
        self.controller.enforced(now);
    }

    /// Does as [`Controller::conclude`], and then has `tell` hear the decisions. It may sleep.
    pub fn conclude<H: Host<Slots<M>>>(
        &mut self,
        mut began: Nanos,
        host: &mut H,
        (programs, cells): (&mut [policy::Program], &mut [Cell]),
        mut tell: impl FnMut(&mut H, Decision),
    ) -> Result<(), H::Error> {
        self.tape.take_if(|tape| tape.is_abandoned(began));
        let mut relay = Relay {
            tape: begin_call(&mut self.tape),
            has_enforced: false,
            host,
        };
        if let Some(tape) = &mut relay.tape {
            began = tape.round(began, relay.host.now());
        }
        let outcome = self.controller.conclude(began, &mut relay, programs, cells);
        // The other rounds are the steps of a sweep, and must not cost more in a crowd.
        if relay.has_enforced || self.witness.has_news() {
            self.witness.look(&self.controller, &mut |decision| {
                if let Some(tape) = &mut relay.tape {
                    tape.write(Entry::Decided(decision));
                }
                tell(relay.host, decision);
            });
        }
        outcome
    }

    fn write(&mut self, call: Entry) {
        if let Some(tape) = begin_call(&mut self.tape) {
            tape.write(call);
        }
    }
}

/// Returns the tape, if there is one and it has not run out of room.
fn begin_call<M: Memory>(tape: &mut Option<Tape<M>>) -> Option<&mut Tape<M>> {
    let tape = tape.as_mut()?;
    tape.commit().then_some(tape)
}

fn reading<M: Memory>(
    tape: &mut Option<&mut Tape<M>>,
    id: Option<ProgramId>,
    bytes: Option<u64>,
) -> Option<u64> {
    match tape {
        Some(tape) => tape.occupancy(id, bytes),
        None => bytes,
    }
}

/// Stands between the controller and its `host` in a round, and tapes the answers.
struct Relay<'a, M: Memory, H> {
    host: &'a mut H,
    tape: Option<&'a mut Tape<M>>,
    has_enforced: bool,
}

impl<M: Memory, H: Host<Slots<M>>> Host<Slots<M>> for Relay<'_, M, H> {
    type Error = H::Error;

    /// On a tape, the clock stands still from the reports until the masks are in force.
    fn now(&self) -> Nanos {
        match &self.tape {
            Some(tape) => tape.now(),
            None => self.host.now(),
        }
    }

    fn occupancy(&mut self, id: ProgramId, rmid: Rmid) -> Option<u64> {
        reading(&mut self.tape, Some(id), self.host.occupancy(id, rmid))
    }

    fn latency(&mut self) -> Option<Latency> {
        let latency = self.host.latency();
        if let Some(tape) = &mut self.tape {
            tape.write(Entry::Latency(latency));
        }
        latency
    }

    fn enforce(&mut self, controller: &Controller<Slots<M>>) -> Result<bool, H::Error> {
        self.has_enforced = true;
        let is_in_force = self.host.enforce(controller)?;
        if let Some(tape) = self.tape.as_mut().filter(|_| is_in_force) {
            tape.at(self.host.now(), Entry::InForce);
        }
        Ok(is_in_force)
    }

    fn notify(&mut self, event: Event) {
        self.host.notify(event);
    }

    fn planned(&mut self, plan: &Plan, programs: usize) {
        self.host.planned(plan, programs);
    }

    fn inquire(&mut self, id: ProgramId, inquiry: &mut Inquiry<'_>) {
        self.host.inquire(id, inquiry);
        let Some(tape) = &mut self.tape else {
            return;
        };
        if inquiry.has_come {
            tape.write(Entry::Came(id));
            tape.attach(|to| inquiry.save_knowledge(to));
        }
        if inquiry.has_left {
            tape.write(Entry::Left(id));
        }
    }
}
