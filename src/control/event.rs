// SPDX-License-Identifier: GPL-2.0

//! What the controller tells of its work.

use super::{Nanos, Point, ProgramId};
use crate::{codec::saved, policy::Class};

/// Something that has happened in [`Controller::advance`](super::Controller::advance).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A program has a new class.
    ClassChanged {
        /// The program.
        pid: u32,
        /// Its old class.
        from: Class,
        /// Its new class.
        to: Class,
    },
    /// A program has the sampling partition.
    SweepStarted {
        /// The program.
        pid: u32,
    },
    /// A sweep has measured one size.
    SweepPoint {
        /// The program.
        pid: u32,
        /// The measurement.
        point: Point,
    },
    /// A sweep has given the cache back.
    SweepEnded {
        /// The program.
        pid: u32,
        /// Whether it got to the end, and was not aborted.
        complete: bool,
        /// How long it took.
        duration: Nanos,
    },
    /// A program has been silent for so long that its id is free again.
    Forgotten(ProgramId),
}

/// Running totals since the controller began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// Programs that were taken in.
    pub admitted: u64,
    /// Ticks that found a program for which there was no room.
    pub turned_away: u64,
    /// Windows outside sweeps.
    pub windows: u64,
    /// Sweeps that got to the end.
    pub sweeps: u64,
    /// Sweeps that ended early, for an [`AbortReason`](super::AbortReason).
    pub sweeps_aborted: u64,
    /// Lasting changes, after which a program was learned afresh.
    pub phase_changes: u64,
    /// Plans made.
    pub plans: u64,
    /// Plans that turned out less fair than no partitioning.
    pub plans_withdrawn: u64,
    /// The time spent in sweeps that have ended.
    pub sampling_time: Nanos,
    /// Scans for limits on memory bandwidth that got to the end.
    pub scans: u64,
}

saved! { Statistics {
    admitted, turned_away, windows, sweeps, sweeps_aborted, phase_changes, plans, plans_withdrawn,
    sampling_time, scans,
}}

pub(super) fn count(total: &mut u64) {
    *total = total.saturating_add(1);
}
