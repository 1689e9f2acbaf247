// SPDX-License-Identifier: GPL-2.0

//! Runs a controller on a tape, and holds its decisions against those that the tape has.

use core::convert::Infallible;

use super::{
    entry::{Entry, STATE_VERSION},
    rounding::{Clock, Last},
    Decision, Journaled, Memory,
};
use crate::{
    codec::{Reader, Saved},
    control::{Controller, Fragment, Host, Inquiry, Latency, Nanos, ProgramId, Rmid},
    policy::{self, Cell},
};

/// What a replay comes upon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    /// The tape begins, or begins afresh after a gap.
    Began,
    /// The controller has decided as the tape says.
    Replayed(Decision),
    /// It has decided otherwise, or has asked for other readings. It is stopped, since what follows
    /// on the tape came of other masks.
    Diverged,
    /// The tape is from a release whose state this one cannot take up.
    OtherRelease,
    /// The tape has this decision, and no controller is running.
    Recorded(Decision),
}

/// The bytes are no tape that this release can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unreadable;

/// The replay of one L3's tape.
pub struct Replay<M: Memory> {
    clock: Clock,
    run: Option<Run<M>>,
}

/// A controller that has so far done as the tape says.
struct Run<M: Memory> {
    controller: Journaled<M>,
    lasts: M::Table<Last>,
    programs: M::Table<policy::Program>,
    cells: M::Table<Cell>,
}

impl<M: Memory> Default for Replay<M> {
    fn default() -> Self {
        Self {
            clock: Clock::default(),
            run: None,
        }
    }
}

impl<M: Memory> Replay<M> {
    /// The controller, if it is running.
    pub fn controller(&self) -> Option<&Journaled<M>> {
        self.run.as_ref().map(|run| &run.controller)
    }

    /// The time that it has got to.
    pub fn now(&self) -> Nanos {
        self.clock.now()
    }

    /// Goes through the next `piece` of the tape. `tell` hears each finding, with its time.
    pub fn play(
        &mut self,
        piece: &[u8],
        tell: &mut impl FnMut(Nanos, Finding),
    ) -> Result<(), Unreadable> {
        let mut rest = Reader(piece);
        while !rest.0.is_empty() {
            let (entry, mut attached) = read(&mut rest).ok_or(Unreadable)?;
            if let Entry::Began(version, step) = entry {
                *self = Self::default();
                tell(self.clock.advance(step), Finding::Began);
                if version == STATE_VERSION {
                    self.run = Some(Run::load(&mut attached).ok_or(Unreadable)?);
                } else {
                    tell(self.clock.now(), Finding::OtherRelease);
                }
                continue;
            }

            let mut before = self.clock;
            self.clock.advance(entry.step());
            if let Some(run) = &mut self.run {
                let began = match entry {
                    Entry::Round(step, _) => before.advance(step),
                    _ => self.clock.now(),
                };
                let tape = (&mut rest, &mut self.clock);
                if run.call((entry, attached), began, tape, tell).is_some() {
                    continue;
                }
                self.run = None;
                tell(self.clock.now(), Finding::Diverged);
            }
            if let Entry::Decided(decision) = entry {
                tell(self.clock.now(), Finding::Recorded(decision));
            }
        }
        Ok(())
    }
}

/// Takes an entry, with its attachment or no bytes.
#[inline]
fn read<'a>(from: &mut Reader<'a>) -> Option<(Entry, Reader<'a>)> {
    let entry = Entry::load(from)?;
    if entry.has_attachment() {
        return Some((entry, from.attachment()?));
    }
    Some((entry, Reader(&[])))
}

impl<M: Memory> Run<M> {
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let controller = Journaled::load(from)?;
        let slots = controller.ids().count();
        Some(Self {
            controller,
            lasts: M::table(slots, Last::default)?,
            programs: M::table(slots, policy::Program::default)?,
            cells: M::table(slots, Cell::default)?,
        })
    }

    /// Makes the call of an entry, which `began` then. Fails if the controller departs from the tape.
    fn call(
        &mut self,
        (entry, mut attached): (Entry, Reader<'_>),
        began: Nanos,
        (rest, clock): (&mut Reader<'_>, &mut Clock),
        tell: &mut impl FnMut(Nanos, Finding),
    ) -> Option<()> {
        let (controller, now) = (&mut self.controller, clock.now());
        let mut answers = Answers {
            rest,
            clock,
            lasts: &mut self.lasts,
            has_all: true,
        };
        // The tape has the rounds that the driver ran, so no urgency matters.
        match entry {
            Entry::Admit(_, identity) => {
                controller.admit(identity, now, &mut |_| answers.reading(None));
            }
            Entry::Retire(id) => _ = controller.retire(id),
            Entry::Process(id, identity, threads) => {
                let who = &mut answers.lasts.get_mut(id.0)?.who;
                (who.identity, who.threads) = (identity, threads);
            }
            Entry::Thread(id, delta) => {
                let who = &mut answers.lasts.get_mut(id.0)?.who;
                who.thread = who.thread.wrapping_add_signed(delta);
            }
            Entry::Ran(id, _, deltas) | Entry::Slept(id, _, deltas) => {
                let last = answers.lasts.get_mut(id.0)?;
                let fragment = Fragment {
                    counts: last.advance(deltas),
                    slept: matches!(entry, Entry::Slept(..)),
                    ..last.who
                };
                _ = controller.observe(id, &fragment, now, &mut |_| answers.reading(Some(id)));
            }
            Entry::Charge(id, _, deltas, slept) => {
                let counts = answers.lasts.get_mut(id.0)?.advance(deltas);
                _ = controller.charge(id, counts, slept, now, &mut |_| answers.reading(Some(id)));
            }
            Entry::Priority(id, priority) => _ = controller.set_priority(id, priority),
            Entry::FixClass(id, class) => controller.fix_class(id, class, &mut |_| ()),
            Entry::Resample(id) => controller.resample(id),
            Entry::Configure => controller.configure(Saved::load(&mut attached)?),
            Entry::ClosIds(count) => controller.set_clos_ids(count),
            Entry::Experiment(_, experiment) => controller.set_experiment(experiment, now),
            Entry::Enforced(_) => controller.enforced(now),
            Entry::Round(..) => {
                let planner = (&mut *self.programs, &mut *self.cells);
                let Ok(()) =
                    controller.conclude(began, &mut answers, planner, |answers, decision| {
                        let is_same =
                            |entry| matches!(entry, Entry::Decided(taped) if taped == decision);
                        answers.has_all = answers.has_all && answers.take_if(is_same).is_some();
                        if answers.has_all {
                            tell(answers.clock.now(), Finding::Replayed(decision));
                        }
                    });
            }
            // The controller has not asked for this.
            Entry::Began(..)
            | Entry::Occupancy(_)
            | Entry::NoOccupancy
            | Entry::Came(_)
            | Entry::Left(_)
            | Entry::Latency(_)
            | Entry::InForce(_)
            | Entry::Decided(_) => return None,
        }
        answers.has_all.then_some(())
    }
}

/// The machine, as the entries after a call have it.
struct Answers<'a, 'tape> {
    rest: &'a mut Reader<'tape>,
    clock: &'a mut Clock,
    lasts: &'a mut [Last],
    /// Whether the tape has had all that the controller has asked for.
    has_all: bool,
}

impl<'tape> Answers<'_, 'tape> {
    /// Takes the next entry if that `is_wanted`.
    #[inline]
    fn take_if(&mut self, is_wanted: impl FnOnce(Entry) -> bool) -> Option<(Entry, Reader<'tape>)> {
        let mut rest = *self.rest;
        let (entry, attached) = read(&mut rest).filter(|&(entry, _)| is_wanted(entry))?;
        *self.rest = rest;
        self.clock.advance(entry.step());
        Some((entry, attached))
    }

    #[inline]
    fn reading(&mut self, id: Option<ProgramId>) -> Option<u64> {
        let answer =
            self.take_if(|entry| matches!(entry, Entry::Occupancy(_) | Entry::NoOccupancy));
        self.has_all &= answer.is_some();
        let (Entry::Occupancy(delta), _) = answer? else {
            return None;
        };
        let mut fresh = Last::default();
        let last = id.and_then(|id| self.lasts.get_mut(id.0));
        Some(last.unwrap_or(&mut fresh).occupancy.advance(delta))
    }
}

impl<S> Host<S> for Answers<'_, '_> {
    type Error = Infallible;

    fn now(&self) -> Nanos {
        self.clock.now()
    }

    fn occupancy(&mut self, id: ProgramId, _: Rmid) -> Option<u64> {
        self.reading(Some(id))
    }

    fn latency(&mut self) -> Option<Latency> {
        let answer = self.take_if(|entry| matches!(entry, Entry::Latency(_)));
        self.has_all &= answer.is_some();
        match answer? {
            (Entry::Latency(latency), _) => latency,
            _ => None,
        }
    }

    fn enforce(&mut self, _: &Controller<S>) -> Result<bool, Infallible> {
        let answer = self.take_if(|entry| matches!(entry, Entry::InForce(_)));
        Ok(answer.is_some())
    }

    fn inquire(&mut self, id: ProgramId, inquiry: &mut Inquiry<'_>) {
        let came = self.take_if(|entry| matches!(entry, Entry::Came(own) if own == id));
        if let Some((_, mut knowledge)) = came {
            self.has_all &= inquiry.load_knowledge(&mut knowledge).is_some();
        }
        let left = self.take_if(|entry| matches!(entry, Entry::Left(own) if own == id));
        inquiry.has_left = left.is_some();
    }
}
