// SPDX-License-Identifier: GPL-2.0

//! The format of a tape: a run of entries, each a call to the controller or what followed in it.
//!
//! Stored recordings depend on this, so entries may be added but never changed. What depends on the
//! release is in an *attachment* after its entry, which a later release can pass over.

use super::Decision;
use crate::{
    codec::saved,
    control::{Experiment, Identity, Latency, ProgramId},
    policy::{Class, Priority},
};

/// The layout of the attachments. Raise it with any change to what the controller has `saved!`.
pub(super) const STATE_VERSION: u32 = 2;

/// A time, as ticks since the last on the tape.
pub(super) type Step = i64;
/// Instructions, cycles and misses, as the changes in their codes since the program's last report.
pub(super) type Deltas = [i32; 3];

#[derive(Clone, Copy)]
pub(super) enum Entry {
    /// The tape begins afresh, with the state of this version attached. Its step is from zero.
    Began(u32, Step),
    Admit(Step, Identity),
    Retire(ProgramId),
    /// Who is behind a program's next reports: its process, with so many threads.
    Process(ProgramId, Identity, u32),
    /// And its thread, as the change since the last.
    Thread(ProgramId, i32),
    /// A report of a program that is running, and of one that has slept meanwhile.
    Ran(ProgramId, Step, Deltas),
    Slept(ProgramId, Step, Deltas),
    /// A report of one that is not running, and whether it has slept.
    Charge(ProgramId, Step, Deltas, bool),
    Priority(ProgramId, Priority),
    FixClass(ProgramId, Option<Class>),
    Resample(ProgramId),
    /// The settings are attached.
    Configure,
    ClosIds(u32),
    Experiment(Step, Option<Experiment>),
    Enforced(Step),
    /// When it began, and when its reports had been collected.
    Round(Step, Step),

    // What the machine answered in the last call, and what came of it.
    /// The change in the code of the program's occupancy.
    Occupancy(i32),
    NoOccupancy,
    /// What the program has brought from another L3 is attached.
    Came(ProgramId),
    Left(ProgramId),
    Latency(Option<Latency>),
    InForce(Step),
    Decided(Decision),
}

saved! { enum Entry {
    0 => Ran(id, step, deltas), 1 => Occupancy(delta), 2 => Slept(id, step, deltas),
    3 => Charge(id, step, deltas, slept), 4 => Thread(id, delta), 5 => Round(began, collected),
    6 => InForce(step), 7 => NoOccupancy, 8 => Process(id, identity, threads),
    9 => Began(version, step), 10 => Admit(step, identity), 11 => Retire(id),
    12 => Priority(id, priority), 13 => FixClass(id, class), 14 => Resample(id), 15 => Configure,
    16 => ClosIds(count), 17 => Experiment(step, experiment), 18 => Enforced(step), 19 => Came(id),
    20 => Left(id), 21 => Decided(decision), 22 => Latency(latency),
}}

impl Entry {
    pub(super) fn has_attachment(&self) -> bool {
        matches!(self, Self::Began(..) | Self::Configure | Self::Came(_))
    }

    /// How far it moves the tape's clock.
    pub(super) fn step(&self) -> Step {
        match *self {
            Self::Round(began, collected) => began.wrapping_add(collected),
            Self::Began(_, step)
            | Self::Admit(step, _)
            | Self::Ran(_, step, _)
            | Self::Slept(_, step, _)
            | Self::Charge(_, step, ..)
            | Self::Experiment(step, _)
            | Self::Enforced(step)
            | Self::InForce(step) => step,
            _ => 0,
        }
    }
}
