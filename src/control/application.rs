// SPDX-License-Identifier: GPL-2.0

//! What the controller knows of one program.

use core::{mem, num::NonZeroU64};

use super::{
    activity::Activity,
    counts::best_ipc,
    phase::{Finding, Footprint, Watch},
    Counts, Fragment, Nanos, Rates, Rmid, Settings,
};
use crate::policy::{Class, Curves, Program, Slowdown, WayMask};

/// A program's place in its controller. It is given out again once the program has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AppId(pub usize);

/// How a program is shown to people.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    /// Its process, or for a cgroup the one that was last seen running.
    pub pid: u32,
    /// That process's name, padded with NULs.
    pub name: [u8; 16],
    /// The id of its cgroup, if all of that counts as one program.
    pub cgroup: Option<NonZeroU64>,
}

/// Where a program is on its way to a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It runs too little, and has no partition.
    Idle,
    /// It is too new to be sampled.
    WarmingUp,
    /// It is on the sampling list.
    Waiting,
    /// It has the sampling partition.
    Sampling,
    /// It has a class, and is watched for a change of phase.
    Classified,
    /// An operator chose its class.
    Fixed,
}

impl Status {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::WarmingUp => "warmup",
            Self::Waiting => "waiting",
            Self::Sampling => "sampling",
            Self::Classified => "classified",
            Self::Fixed => "fixed",
        }
    }
}

/// One program on one L3.
#[derive(Clone, Copy, Debug)]
pub struct Application {
    identity: Identity,
    threads: u32,
    /// One bit for each thread seen in this window, by its id. It counts a cgroup's threads.
    threads_seen: u64,
    window: Counts,
    windows: u32,
    latest: Option<Rates>,
    finding: Finding,
    fixed: Option<Class>,
    watch: Watch,
    pub(super) activity: Activity,
    pub(super) rmid: Option<Rmid>,
    pub(super) occupancy: Option<u64>,
    /// Its number on the sampling list, which is served from the lowest.
    pub(super) ticket: Option<u64>,
    /// Sweeps in a row that it has not finished.
    pub(super) failed_sweeps: u32,
    /// Its partition in the current plan, or no ways if it came later.
    pub(super) planned: WayMask,
    /// Its index among the programs of the plan that is being made.
    pub(super) surveyed: Option<usize>,
}

impl Application {
    pub(super) fn new(identity: Identity, now: Nanos) -> Self {
        Self {
            identity,
            threads: 1,
            threads_seen: 0,
            window: Counts::default(),
            windows: 0,
            latest: None,
            finding: Finding::default(),
            fixed: None,
            watch: Watch::default(),
            activity: Activity::new(now),
            rmid: None,
            occupancy: None,
            ticket: None,
            failed_sweeps: 0,
            planned: WayMask::default(),
            surveyed: None,
        }
    }

    /// Who it is.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// How many threads it has. For a cgroup this is an estimate, of those that run.
    pub fn threads(&self) -> u32 {
        self.threads
    }

    /// The class that it is planned for.
    pub fn class(&self) -> Class {
        self.fixed.unwrap_or(self.finding.class)
    }

    /// What its last complete sweep measured.
    pub fn curves(&self) -> &Curves {
        &self.finding.curves
    }

    /// How it did in its last fairness-mode window.
    pub fn latest(&self) -> Option<Rates> {
        self.latest
    }

    /// The bytes of cache that it filled at the end of its last window.
    pub fn occupancy(&self) -> Option<u64> {
        self.occupancy
    }

    /// The id that its lines are tagged with, if one was free.
    pub fn rmid(&self) -> Option<Rmid> {
        self.rmid
    }

    /// Its speed in its last window, against the best of its last sweep.
    pub fn slowdown(&self) -> Option<Slowdown> {
        let latest = self.latest.filter(|_| !self.curves().is_empty())?;
        Some(Slowdown::of(best_ipc(self.curves()), latest.ipc).max(Slowdown::ONE))
    }

    pub(super) fn status(&self) -> Status {
        if !self.activity.is_busy() {
            Status::Idle
        } else if self.ticket.is_some() {
            Status::Waiting
        } else if self.fixed.is_some() {
            Status::Fixed
        } else if self.finding.class == Class::Unknown {
            Status::WarmingUp
        } else {
            Status::Classified
        }
    }

    /// What of it a plan depends on, apart from its curves.
    pub(super) fn stake(&self) -> Option<(Class, bool)> {
        self.activity
            .is_busy()
            .then(|| (self.class(), self.threads > 1))
    }

    pub(super) fn describe(&self, program: &mut Program) {
        program.class = self.class();
        program.curves = self.finding.curves;
        program.threads = self.threads;
        program.current = self.planned;
    }

    pub(super) fn seen(&mut self, fragment: &Fragment, now: Nanos) {
        self.identity = fragment.identity;
        self.activity.seen(now, fragment.slept);
        if self.identity.cgroup.is_some() {
            self.threads_seen |= 1u64.wrapping_shl(fragment.thread);
            self.threads = self.threads.max(self.threads_seen.count_ones());
        } else {
            self.threads = fragment.threads;
        }
    }

    /// Adds to the current fairness-mode window, and returns whether that closed it.
    pub(super) fn collect(&mut self, counts: Counts, now: Nanos, settings: &Settings) -> bool {
        self.window.accumulate(counts);
        if !settings.fills(self.window.instructions, settings.window_instructions) {
            return false;
        }
        let window = mem::take(&mut self.window);
        self.activity
            .close_window(now, window.instructions, settings);
        if self.identity.cgroup.is_some() {
            self.threads = mem::take(&mut self.threads_seen).count_ones();
        }
        self.windows = self.windows.saturating_add(1);
        self.latest = window.rates();
        true
    }

    /// Whether it has warmed up and still lacks curves that its class needs.
    pub(super) fn needs_first_sweep(&self, settings: &Settings) -> bool {
        self.windows >= settings.warmup_windows
            && self.finding.class == Class::Unknown
            && matches!(self.fixed, None | Some(Class::Sensitive))
    }

    /// Judges the window that has just closed, in which the program filled `holds`.
    pub(super) fn has_changed_phase(&mut self, holds: Footprint, settings: &Settings) -> bool {
        let Some(rates) = self.latest else {
            return false;
        };
        self.watch.record(rates);
        self.fixed.is_none() && self.watch.check(&self.finding, holds, settings)
    }

    /// A fixed class should outlast any silence. A cgroup has no exit, so it cannot be kept.
    pub(super) fn is_fixed_process(&self) -> bool {
        self.fixed.is_some() && self.identity.cgroup.is_none()
    }

    pub(super) fn fix(&mut self, class: Option<Class>) {
        self.fixed = class;
    }

    /// Takes in the end of a sweep of its own, which gave `finding` if it was complete.
    pub(super) fn swept(&mut self, finding: Option<Finding>, now: Nanos, settings: &Settings) {
        self.window = Counts::default();
        self.activity.restart_window(now);
        match finding {
            Some(finding) => {
                self.watch
                    .restart(finding.class == self.finding.class, settings);
                self.finding = finding;
                self.failed_sweeps = 0;
                self.ticket = None;
            }
            None => self.failed_sweeps = self.failed_sweeps.saturating_add(1),
        }
    }
}
