// SPDX-License-Identifier: GPL-2.0

//! Writes entries into a buffer, which a tool fetches piece by piece.

use core::mem;

use super::{
    entry::{Entry, Step, STATE_VERSION},
    rounding::{Clock, Last},
    Memory,
};
use crate::{
    codec::{Saved, Writer},
    control::{Counts, Fragment, Nanos, ProgramId},
};

/// The room in a piece: for five seconds of 200 busy CPUs, and for the state of each program.
const BYTES: usize = 512 << 10;
const BYTES_PER_PROGRAM: usize = 6 << 10;
/// A tape that is not fetched for this long has lost its tool.
const PATIENCE: Nanos = Nanos::from_millis(10_000);

/// Whether a tape has the names of processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    /// It has.
    Names,
    /// They never leave the manager.
    Anonymous,
}

/// Some whole calls.
struct Piece<M: Memory> {
    buffer: M::Table<u8>,
    len: usize,
}

impl<M: Memory> Piece<M> {
    fn new(capacity: usize) -> Option<Self> {
        let buffer = M::table(capacity, || 0)?;
        Some(Self { buffer, len: 0 })
    }
}

/// Its methods write an input, and return that as the controller is to have it.
pub(super) struct Tape<M: Memory> {
    pub(super) naming: Naming,
    piece: Piece<M>,
    /// The piece before, which the tool may be reading.
    fetched: Piece<M>,
    /// With the call that is under way. Once that is past the buffer, the tape has stopped.
    written: usize,
    fetched_at: Nanos,
    clock: Clock,
    programs: M::Table<Last>,
}

impl<M: Memory> Tape<M> {
    /// Begins one, for a controller with so many `slots` and `programs`, whose state `save` writes.
    pub(super) fn new(
        naming: Naming,
        [slots, programs]: [usize; 2],
        now: Nanos,
        save: impl FnOnce(&mut Writer<'_>),
    ) -> Option<Self> {
        let capacity = BYTES.saturating_add(BYTES_PER_PROGRAM.saturating_mul(programs));
        let mut this = Self {
            naming,
            piece: Piece::new(capacity)?,
            fetched: Piece::new(capacity)?,
            written: 0,
            fetched_at: now,
            clock: Clock::default(),
            programs: M::table(slots, Last::default)?,
        };
        this.at(now, |step| Entry::Began(STATE_VERSION, step));
        this.attach(save);
        Some(this)
    }

    /// Keeps the last call, or stops before it if it did not fit. Returns whether more may follow.
    pub(super) fn commit(&mut self) -> bool {
        let has_room = self.written <= self.piece.buffer.len();
        if has_room {
            self.piece.len = self.written;
        }
        has_room
    }

    /// Begins a new piece, and returns whether that follows the last without a gap.
    pub(super) fn fetch(&mut self, now: Nanos) -> bool {
        let has_room = self.commit();
        mem::swap(&mut self.piece, &mut self.fetched);
        (self.piece.len, self.written, self.fetched_at) = (0, 0, now);
        has_room
    }

    pub(super) fn fetched(&self) -> &[u8] {
        let Piece { buffer, len } = &self.fetched;
        buffer.get(..*len).unwrap_or_default()
    }

    /// Keeps the last piece of an `old` tape for the tool.
    pub(super) fn follow(&mut self, old: Self) {
        self.fetched = old.fetched;
    }

    pub(super) fn is_abandoned(&self, now: Nanos) -> bool {
        now.since(self.fetched_at) > PATIENCE
    }

    pub(super) fn write(&mut self, entry: Entry) {
        entry.save(&mut self.writer());
    }

    pub(super) fn attach(&mut self, write: impl FnOnce(&mut Writer<'_>)) {
        self.writer().attach(write);
    }

    /// Writes an entry that has a `time`.
    pub(super) fn at(&mut self, time: Nanos, entry: impl FnOnce(Step) -> Entry) -> Nanos {
        let step = self.clock.step_to(time);
        self.write(entry(step));
        self.clock.advance(step)
    }

    /// The last time that it has.
    pub(super) fn now(&self) -> Nanos {
        self.clock.now()
    }

    pub(super) fn round(&mut self, began: Nanos, collected: Nanos) -> Nanos {
        let first = self.clock.step_to(began);
        let began = self.clock.advance(first);
        self.at(collected, |second| Entry::Round(first, second));
        began
    }

    pub(super) fn observe(&mut self, id: ProgramId, fragment: &mut Fragment, now: &mut Nanos) {
        let Some(last) = self.programs.get_mut(id.0) else {
            return;
        };
        let (before, deltas) = (last.who, last.deltas_to(fragment.counts));
        (last.who, fragment.counts) = (*fragment, last.advance(deltas));
        if (before.identity, before.threads) != (fragment.identity, fragment.threads) {
            self.write(Entry::Process(id, fragment.identity, fragment.threads));
        }
        if before.thread != fragment.thread {
            let delta = fragment.thread.wrapping_sub(before.thread) as i32;
            self.write(Entry::Thread(id, delta));
        }
        let report = if fragment.slept {
            Entry::Slept
        } else {
            Entry::Ran
        };
        *now = self.at(*now, |step| report(id, step, deltas));
    }

    pub(super) fn charge(
        &mut self,
        id: ProgramId,
        counts: &mut Counts,
        slept: bool,
        now: &mut Nanos,
    ) {
        let Some(last) = self.programs.get_mut(id.0) else {
            return;
        };
        let deltas = last.deltas_to(*counts);
        *counts = last.advance(deltas);
        *now = self.at(*now, |step| Entry::Charge(id, step, deltas, slept));
    }

    /// Writes a reading that was taken for the program `id`, or for one that is being admitted.
    pub(super) fn occupancy(&mut self, id: Option<ProgramId>, bytes: Option<u64>) -> Option<u64> {
        let Some(bytes) = bytes else {
            self.write(Entry::NoOccupancy);
            return None;
        };
        let mut fresh = Last::default();
        let last = id.and_then(|id| self.programs.get_mut(id.0));
        let code = &mut last.unwrap_or(&mut fresh).occupancy;
        let delta = code.delta_to(bytes);
        let rounded = code.advance(delta);
        self.write(Entry::Occupancy(delta));
        Some(rounded)
    }

    fn writer(&mut self) -> Writer<'_> {
        Writer {
            buffer: &mut self.piece.buffer,
            len: &mut self.written,
            is_anonymous: self.naming == Naming::Anonymous,
        }
    }
}
