// SPDX-License-Identifier: GPL-2.0

//! What the controller tells of its work.

use super::{AppId, Nanos, Point};
use crate::policy::Class;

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
        /// Whether it got to the end, and so gave a class.
        complete: bool,
        /// How long it took.
        duration: Nanos,
    },
    /// A program has been silent for so long that its id is free again.
    Forgotten(AppId),
}

/// Running totals since the controller began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// Programs that were taken in.
    pub admitted: u64,
    /// Ticks that found a program for which there was no room.
    pub turned_away: u64,
    /// Fairness-mode windows.
    pub windows: u64,
    /// Sweeps that gave a class.
    pub sweeps: u64,
    /// Sweeps that ended early, because their program stopped running here.
    pub sweeps_aborted: u64,
    /// Programs that were sent to be sampled again.
    pub phase_changes: u64,
    /// Plans made.
    pub plans: u64,
    /// The time spent in sweeps that have ended.
    pub sampling_time: Nanos,
}

pub(super) fn count(total: &mut u64) {
    *total = total.saturating_add(1);
}
