// SPDX-License-Identifier: GPL-2.0

//! The latest decisions on all the L3s. It has a fixed size, and outlasts the controllers.

use core::{mem, num::NonZeroU64};

use super::{Change, Decision, Memory};
use crate::{control::Nanos, grouping::siblings};

/// Sweeps are frequent and seldom matter, so they have a ring of their own and push out no other.
const DECISIONS: usize = 16_384;
const SWEEPS: usize = 4096;
/// The groups whose paths are kept, since a cgroup may be gone when its history is read.
const GROUPS: usize = 512;

/// What a history holds.
#[derive(Clone, Copy, Debug)]
pub enum Happening {
    /// A decision on the L3 with this id.
    Decision(u32, Decision),
    /// The manager has gone over to the state of this name.
    State(&'static str),
}

impl Happening {
    /// The id of the cgroup of the group that it is about.
    pub fn cgroup(&self) -> Option<NonZeroU64> {
        match self {
            Self::Decision(_, decision) => decision.program?.identity.cgroup,
            Self::State(_) => None,
        }
    }
}

/// The start of a cgroup's path.
#[derive(Clone, Copy)]
pub struct GroupPath([u8; 256]);

impl GroupPath {
    /// Joins a cgroup's `names`, from the top down.
    pub fn new<'a>(names: impl Iterator<Item = &'a [u8]>) -> Self {
        Self::with_ending(names, [].iter())
    }

    /// That of the group of [`siblings`] which has the cgroup with these `names` in it.
    pub fn of_siblings<'a>(names: impl Iterator<Item = &'a [u8]> + Clone) -> Self {
        let parents = names.clone().take(names.clone().count().saturating_sub(1));
        let stem = siblings::stem(names.last().unwrap_or_default());
        Self::with_ending(parents, stem.iter().chain(siblings::ENDING))
    }

    fn with_ending<'a>(
        names: impl Iterator<Item = &'a [u8]>,
        ending: impl Iterator<Item = &'a u8>,
    ) -> Self {
        let mut this = Self([0; 256]);
        let bytes = names.flat_map(|name| name.iter().chain(&[0])).chain(ending);
        for (place, &byte) in this.0.iter_mut().zip(bytes) {
            *place = byte;
        }
        this
    }

    /// Takes it apart again.
    pub fn names(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let names = self.0.split(|&byte| byte == 0);
        names.filter(|name| !name.is_empty())
    }
}

/// The last values that were pushed. Each has the number of those before it.
struct Ring<M: Memory, T> {
    slots: M::Table<Option<T>>,
    pushed: usize,
}

impl<M: Memory, T: Copy> Ring<M, T> {
    fn new(length: usize) -> Option<Self> {
        let slots = M::table(length, || None)?;
        Some(Self { slots, pushed: 0 })
    }

    fn push(&mut self, value: T) {
        let index = self.pushed.checked_rem(self.slots.len());
        if let Some(slot) = index.and_then(|index| self.slots.get_mut(index)) {
            *slot = Some(value);
        }
        self.pushed = self.pushed.saturating_add(1);
    }

    /// The first that is left from `number` on, with its number.
    fn from(&self, number: usize) -> Option<(usize, T)> {
        let number = number.max(self.pushed.saturating_sub(self.slots.len()));
        let slot = self.slots.get(number.checked_rem(self.slots.len())?)?;
        Some((number, slot.filter(|_| number < self.pushed)?))
    }
}

/// A happening, with its time since 1970 and its place among all.
#[derive(Clone, Copy)]
struct Dated {
    order: usize,
    time: Nanos,
    happening: Happening,
}

/// How far a reader has got. It stays valid as the history goes on.
#[derive(Default)]
pub struct Cursor {
    decisions: usize,
    sweeps: usize,
}

/// The latest happenings. Times count from 1970.
pub struct History<M: Memory> {
    decisions: Ring<M, Dated>,
    sweeps: Ring<M, Dated>,
    groups: Ring<M, (NonZeroU64, GroupPath)>,
    state: &'static str,
}

impl<M: Memory> History<M> {
    /// Makes an empty one, if there is memory for it.
    pub fn new() -> Option<Self> {
        Some(Self {
            decisions: Ring::new(DECISIONS)?,
            sweeps: Ring::new(SWEEPS)?,
            groups: Ring::new(GROUPS)?,
            state: "",
        })
    }

    /// Adds a `decision` on the L3 `llc`. It asks `path_of` for a group that has arrived.
    pub fn add(
        &mut self,
        time: Nanos,
        (llc, decision): (u32, Decision),
        path_of: impl FnOnce(NonZeroU64) -> Option<GroupPath>,
    ) {
        let dated = self.date(time, Happening::Decision(llc, decision));
        let is_new =
            |&id: &NonZeroU64| decision.change == Change::Arrived && self.path(id).is_none();
        let group = dated.happening.cgroup().filter(is_new);
        if let Some(named) = group.and_then(|id| Some((id, path_of(id)?))) {
            self.groups.push(named);
        }
        match decision.change {
            Change::Sweep(_) => self.sweeps.push(dated),
            _ => self.decisions.push(dated),
        }
    }

    /// Adds the manager's `state`, if that has changed.
    pub fn set_state(&mut self, time: Nanos, state: &'static str) {
        if mem::replace(&mut self.state, state) != state {
            let dated = self.date(time, Happening::State(state));
            self.decisions.push(dated);
        }
    }

    /// Returns the oldest happening that the `cursor` has not passed, and passes it.
    pub fn next(&self, cursor: &mut Cursor) -> Option<(Nanos, Happening)> {
        let candidates = [
            (self.decisions.from(cursor.decisions), &mut cursor.decisions),
            (self.sweeps.from(cursor.sweeps), &mut cursor.sweeps),
        ];
        let ((number, dated), place) = candidates
            .into_iter()
            .filter_map(|(next, place)| Some((next?, place)))
            .min_by_key(|((_, dated), _)| dated.order)?;
        *place = number.saturating_add(1);
        Some((dated.time, dated.happening))
    }

    /// The path that the cgroup `id` had when its group arrived, if that is still known.
    pub fn path(&self, id: NonZeroU64) -> Option<&GroupPath> {
        let mut groups = self.groups.slots.iter().flatten();
        groups.find_map(|(known, path)| (*known == id).then_some(path))
    }

    fn date(&self, time: Nanos, happening: Happening) -> Dated {
        Dated {
            order: self.decisions.pushed.saturating_add(self.sweeps.pushed),
            time,
            happening,
        }
    }
}
