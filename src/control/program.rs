// SPDX-License-Identifier: GPL-2.0

//! One program on one L3.

use core::mem;

use super::{
    activity::Activity,
    brake::Brake,
    contrast::Contrast,
    holding::Holding,
    knowledge::{Knowledge, Progress},
    math::scale,
    sweep::{Probe, Stage, Sweep},
    window::{Sample, Total, Window},
    AbortReason, ClassReason, Counts, Fragment, Identity, Nanos, Rates, Rmid, Settings, Status,
};
use crate::{
    codec::saved,
    policy::{self, Class, Curves, Fixed, Priority, Slowdown, WayMask, Weight},
};

/// One program on one L3.
#[derive(Clone, Copy, Debug, Default)]
pub struct Program {
    pub(super) identity: Identity,
    pub(super) priority: Priority,
    threads: u32,
    /// One bit for each thread seen in this window, by its id. It counts a group's threads.
    threads_seen: u64,
    pub(super) admitted: Nanos,
    pub(super) activity: Activity,
    /// All that it has done here.
    pub(super) total: Counts,
    pub(super) window: Window,
    /// Its last window outside its sweeps.
    pub(super) latest: Total,
    pub(super) holding: Holding,
    pub(super) knowledge: Knowledge,
    /// How often it has changed for good.
    pub(super) phase_changes: u32,
    /// Whether its estimate should be made again.
    pub(super) is_stale: bool,
    /// Whether an operator has asked for a sweep, and what one has seen if it is its subject.
    pub(super) is_requested: bool,
    pub(super) probe: Option<Probe>,
    /// Why its last sweep was aborted, if it was.
    pub(super) aborted: Option<AbortReason>,
    /// Its partition in the latest plan, or no ways if it is not in that.
    pub(super) planned: WayMask,
    /// In a survey, its slowdown if that plan were in force, and what its sweeps have shown.
    pub(super) predicted: Option<Slowdown>,
    pub(super) contrast: Contrast,
    /// How it did before a plan last moved it, and when that was.
    pub(super) unmoved: Option<(Sample, Nanos)>,
    /// Its index among the programs of the plan that is being made.
    pub(super) index: Option<usize>,
    pub(super) brake: Brake,
}

saved! { Program {
    identity, priority, threads, threads_seen, admitted, activity, total, window, latest, holding,
    knowledge, phase_changes, is_stale, is_requested, probe, aborted, planned, predicted, contrast,
    unmoved, index, brake,
}}

impl Program {
    pub(super) fn new(identity: Identity, now: Nanos) -> Self {
        Self {
            identity,
            threads: 1,
            admitted: now,
            activity: Activity::new(now),
            window: Window::new(now),
            ..Self::default()
        }
    }

    /// Who it is.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// How much it matters to the operator.
    pub fn priority(&self) -> Priority {
        self.priority
    }

    /// How many threads it has. For a group of processes this is an estimate, of those that run.
    pub fn threads(&self) -> u32 {
        self.threads
    }

    /// The class that it is planned for.
    pub fn class(&self) -> Class {
        (self.knowledge.fixed).unwrap_or(self.knowledge.estimate.reason.class())
    }

    /// Why it has that class.
    pub fn class_reason(&self) -> ClassReason {
        (self.knowledge.fixed).map_or(self.knowledge.estimate.reason, |_| ClassReason::Fixed)
    }

    /// How it is expected to do with each number of ways.
    pub fn curves(&self) -> &Curves {
        match self.knowledge.estimate.reason.class() {
            Class::Unknown => &Curves::EMPTY,
            _ => &self.knowledge.estimate.curves,
        }
    }

    /// How its threads did together in its last window outside a sweep.
    pub fn latest(&self) -> Option<Rates> {
        self.latest.counts.rates()
    }

    /// The bytes of cache that it filled at the end of its last window.
    pub fn occupancy(&self) -> Option<u64> {
        self.holding.bytes
    }

    /// The id that its lines are tagged with, if one was free.
    pub fn rmid(&self) -> Option<Rmid> {
        self.holding.rmid
    }

    /// Its speed with the whole cache over that with what it has lately held, if that is known.
    /// A [`Row`](super::Row) has its loss to busy memory too.
    pub fn slowdown(&self) -> Option<Slowdown> {
        self.knowledge.slowdown()
    }

    /// What a plan evens out, as it was when its estimate was made.
    pub(super) fn weighted_slowdown(&self) -> Option<Slowdown> {
        let knowledge = &self.knowledge;
        let slowdown = knowledge
            .is_measured()
            .then_some(knowledge.estimate.slowdown)?;
        Some(self.priority.weight()?.apply(slowdown))
    }

    pub(super) fn status(&self, expects_sweeps: bool) -> Status {
        match (self.priority, self.knowledge.progress) {
            (Priority::Protect, _) => Status::Protected,
            _ if !self.activity.is_busy() => Status::Idle,
            (Priority::Batch, _) => Status::Batch,
            _ if self.is_requested => Status::Waiting,
            _ if self.knowledge.fixed.is_some() => Status::Fixed,
            (_, Progress::WarmingUp) => Status::WarmingUp,
            _ if expects_sweeps && self.knowledge.awaits_sweep() => Status::Waiting,
            _ if self.class() != Class::Unknown => Status::Classified,
            (_, Progress::CrowdedOut) => Status::Unclear,
            _ => Status::Uncontended,
        }
    }

    /// Whether enough is known of it for it to be confined. Otherwise it is left all the ways.
    pub(super) fn is_known(&self) -> bool {
        match (self.knowledge.fixed, self.knowledge.progress) {
            (Some(_), _) => self.knowledge.estimate.curves.fine().is_some(),
            (_, Progress::Unmeasured) => false,
            (_, Progress::Suffering) => self.class() == Class::Sensitive,
            _ => self.class() != Class::Unknown,
        }
    }

    /// Whether plans are made for it.
    pub(super) fn is_planned(&self) -> bool {
        self.is_known() && self.activity.is_busy() && self.priority.weight().is_some()
    }

    /// Makes it a subject of a sweep, which should let it hold the part of the cache that is `wanted`.
    pub(super) fn join_sweep(&mut self, wanted: Fixed) {
        let knowledge = &mut self.knowledge;
        if self.is_requested {
            knowledge.model.start(knowledge.model.usual);
            knowledge.outdate(false);
        }
        let variance = knowledge.model.variance(knowledge.estimate.range);
        knowledge.model.begin_sweep();
        self.probe = Some(Probe {
            wanted,
            variance,
            ..Probe::default()
        });
    }

    /// Takes in the end of the stage that its `sweep` is at.
    pub(super) fn end_stage(&mut self, sweep: &Sweep) {
        let Some(probe) = &mut self.probe else {
            return;
        };
        probe.is_settled = false;
        let has_contrast = sweep.is_thorough && sweep.stage == Stage::Lent && probe.was_heard;
        let curves = self.knowledge.estimate.curves.fine();
        if let Some(curves) = curves.filter(|_| has_contrast && !probe.before.is_empty()) {
            self.contrast.add(&probe.before, &probe.last, curves);
        }
    }

    /// Takes in the `outcome` of its sweep. That of a complete one is whether it was crowded out.
    pub(super) fn end_sweep(&mut self, outcome: Result<bool, AbortReason>) {
        let (Some(probe), knowledge) = (self.probe.take(), &mut self.knowledge) else {
            return;
        };
        match outcome {
            Ok(was_crowded_out) => knowledge.swept(probe.variance, was_crowded_out),
            Err(AbortReason::Stopped) => {
                knowledge.failures = knowledge.failures.saturating_add(1);
                self.activity.pause();
            }
            Err(_) => {}
        }
        // A sweep that was asked for gets a second chance.
        self.is_requested &= outcome.is_err() && knowledge.failures < 2;
        (self.aborted, self.is_stale) = (outcome.err(), true);
    }

    /// Takes it out of its sweep, if it is in one. The next round sees to the rest.
    pub(super) fn leave_sweep(&mut self, reason: AbortReason) {
        if self.probe.take().is_some() {
            self.aborted = Some(reason);
        }
    }

    /// Whether its threads' reports must be gathered at one moment to make a fair window.
    pub(super) fn is_parallel(&self) -> bool {
        self.threads > 1 || self.identity.is_group()
    }

    /// Whether it outlasts any silence, so that only its driver ends it.
    pub(super) fn is_kept(&self) -> bool {
        let holds_ways = self.priority == Priority::Protect && !self.latest.is_empty();
        (self.knowledge.fixed.is_some() || holds_ways) && !self.is_short_lived()
    }

    pub(super) fn is_short_lived(&self) -> bool {
        self.identity == Identity::SHORT_LIVED
    }

    /// Notices that it has fallen silent.
    pub(super) fn review_activity(&mut self, now: Nanos, settings: &Settings) {
        self.activity.review(now, settings);
        // Short-lived processes must keep coming to be worth a class.
        if self.is_short_lived() && now.since(self.window.began) >= settings.period() {
            self.activity.stop();
            self.knowledge.cool();
        }
    }

    pub(super) fn describe(&self, program: &mut policy::Program) {
        (program.class, program.threads) = (self.class(), self.threads);
        program.curves = self.knowledge.estimate.curves;
        if matches!(self.knowledge.fixed, Some(Class::Light | Class::Streaming)) {
            program.curves.flatten();
        }
        let weight = self.priority.weight().unwrap_or(Weight::NORMAL);
        program.curves.weigh(weight);
    }

    pub(super) fn seen(&mut self, fragment: &Fragment) {
        self.identity = fragment.identity;
        if self.identity.is_group() {
            self.threads_seen |= 1u64.wrapping_shl(fragment.thread);
            self.threads = self.threads.max(self.threads_seen.count_ones());
        } else {
            self.threads = fragment.threads;
        }
    }

    /// Takes in a window from outside its sweeps.
    pub(super) fn observe(&mut self, window: Total, slept: bool, settings: &Settings) {
        self.latest = window;
        self.activity.close_window(&window, slept, settings);
        if self.identity.is_group() {
            self.threads = mem::take(&mut self.threads_seen).count_ones().max(1);
        }
    }

    /// Has its model take in that `window` too.
    pub(super) fn learn(&mut self, window: &Total, settings: &Settings) {
        // The threads of a process run several windows' worth in one. One burst of short-lived
        // processes counts for no more than one.
        let most = if self.is_short_lived() { 1 } else { u64::MAX };
        let windows = scale(window.counts.instructions, 1, settings.tick_instructions());
        self.knowledge
            .observe(window, windows.max(1).min(most), settings);
    }
}
