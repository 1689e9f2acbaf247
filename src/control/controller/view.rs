// SPDX-License-Identifier: GPL-2.0

//! The controller's state, copied out for people to read.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        sweep::Stage, AbortReason, ClassReason, Counts, Experiment, Identity, Limit, LimitReason,
        MaskReason, Mode, Nanos, Partitions, PlanReason, Program, ProgramId, Rates, Rmid, Standing,
        Statistics, Status,
    },
    policy::{Class, Curves, Priority, Slowdown, WayMask},
};

/// One program. The fields are as [`Program`] has them.
#[expect(missing_docs, reason = "each is described where it comes from")]
pub struct Row {
    pub identity: Identity,
    pub priority: Priority,
    pub class: Class,
    pub curves: Curves,
    pub threads: u32,
    pub rates: Option<Rates>,
    pub occupancy: Option<u64>,
    pub slowdown: Option<Slowdown>,
    pub rmid: Option<Rmid>,
    pub status: Status,
    pub clos: u32,
    pub mask: WayMask,
    pub class_reason: ClassReason,
    pub mask_reason: MaskReason,
    /// Why its last sweep was aborted, if it was.
    pub aborted: Option<AbortReason>,
    /// The bytes with which its class was judged, and its slowdown with those.
    pub judged: Option<(u64, Slowdown)>,
    /// Its slowdown under the plan, which a survey has out of force.
    pub predicted: Option<Slowdown>,
    /// The lines that it fills in a second.
    pub fills: u64,
    /// The factor in its slowdown that comes of busy memory, or of its limit.
    pub memory_slowdown: Option<Slowdown>,
    /// Its limit on memory bandwidth, and the percent of the time for which it is not a step looser.
    pub limit: Option<(Limit, u32)>,
    pub total: Counts,
    /// Only a driver knows this.
    pub reference_thread: Option<u32>,
}

/// One L3 as a whole. The fields are as the [`Controller`] has them.
#[expect(missing_docs, reason = "each is described where it comes from")]
pub struct Summary {
    pub mode: Mode,
    pub standing: Option<Standing>,
    pub programs: usize,
    /// Those that are busy, and the busy ones for which no monitoring id was free.
    pub busy: usize,
    pub without_id: usize,
    /// The programs that have lately found no slot.
    pub without_room: usize,
    pub partitions: Partitions,
    pub reserved: WayMask,
    /// Why its plan last changed, and why the last sweep that was aborted was.
    pub plan_reason: Option<PlanReason>,
    pub aborted: Option<AbortReason>,
    pub experiment: Option<Experiment>,
    /// Memory's latency over that when it is idle, and whether it is saturated, with no limits.
    pub memory: Option<(Slowdown, bool)>,
    pub limit_reason: LimitReason,
    pub statistics: Statistics,
    /// Only a driver knows these three.
    pub mask_writes: u64,
    pub masks_adjusted: u64,
    pub ipis: u64,
}

/// What has been decided of one program. It is cheap enough to take in each round.
pub(crate) struct Account {
    pub(crate) identity: Identity,
    pub(crate) admitted: Nanos,
    pub(crate) is_busy: bool,
    pub(crate) class: Class,
    pub(crate) class_reason: ClassReason,
    /// `None` while a sweep or an experiment has set that aside.
    pub(crate) mask: Option<(WayMask, MaskReason)>,
    /// `None` while an experiment has set that aside.
    pub(crate) limit: Option<Option<Limit>>,
    pub(crate) is_swept: bool,
    pub(crate) aborted: Option<AbortReason>,
    pub(crate) phase_changes: u32,
}

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    pub(crate) fn account(&self, id: ProgramId) -> Option<Account> {
        let program = self.program(id)?;
        let (mask, reason) = self.placement(program);
        let is_set_aside = self.sweep_loan().is_some() || self.is_lifted();
        let is_under_way = self
            .sweep
            .as_ref()
            .is_some_and(|sweep| sweep.stage != Stage::Before);
        Some(Account {
            identity: program.identity,
            admitted: program.admitted,
            is_busy: program.activity.is_busy(),
            class: program.class(),
            class_reason: program.class_reason(),
            mask: (!is_set_aside).then_some((mask.unwrap_or(self.geometry.whole()), reason)),
            limit: (!self.is_lifted()).then(|| self.limit_of(program).map(|(limit, _)| limit)),
            is_swept: is_under_way && program.probe.is_some(),
            aborted: program.aborted,
            phase_changes: program.phase_changes,
        })
    }

    /// The slowdown that users are shown.
    pub(crate) fn slowdown(&self, id: ProgramId) -> Option<Slowdown> {
        let program = self.program(id)?;
        // With no policy nothing is swept, so nothing keeps an estimate true.
        let estimate = self.settings.policy.and(program.slowdown())?;
        let cache = program.contrast.slowdown().unwrap_or(estimate);
        Some(cache.times(self.memory_slowdown(program).unwrap_or(Slowdown::ONE)))
    }

    /// Whether memory is saturated, and why its heavy users are limited or not.
    pub(crate) fn memory_account(&self) -> (bool, LimitReason) {
        (self.bandwidth.memory.is_saturated, self.bandwidth.reason)
    }

    /// What has become of the latest plan, and why that last changed.
    pub(crate) fn plan_account(&self) -> Option<(Standing, PlanReason)> {
        self.standing()
            .zip(self.layout.as_ref().map(|layout| layout.reason))
    }

    /// The program with this id, if it has run a window or is protected.
    pub fn row(&self, id: ProgramId) -> Option<Row> {
        let (program, clos) = (self.program(id)?, self.clos(id));
        let is_shown = program.latest().is_some() || program.priority() == Priority::Protect;
        let judged = program.knowledge.estimate.judged;
        let fine = program
            .curves()
            .fine()
            .filter(|_| program.knowledge.is_measured());
        let slowdown = self.slowdown(id);
        Some(Row {
            status: self.status(id).filter(|_| is_shown)?,
            identity: *program.identity(),
            priority: program.priority(),
            class: program.class(),
            curves: *program.curves(),
            threads: program.threads(),
            rates: program.latest(),
            occupancy: program.occupancy(),
            slowdown,
            rmid: program.rmid(),
            clos: clos.get(),
            mask: self.partitions().mask(clos),
            class_reason: program.class_reason(),
            mask_reason: self.placement(program).1,
            aborted: program.aborted,
            judged: fine.map(|fine| {
                (
                    judged.exp().of(self.geometry.bytes),
                    fine.slowdown_at(judged),
                )
            }),
            predicted: slowdown.and(program.predicted),
            fills: self.fills_a_second(program, &program.knowledge.model.usual),
            memory_slowdown: self.memory_slowdown(program),
            limit: self.limit_of(program),
            total: program.total,
            reference_thread: None,
        })
    }

    /// The ways that only protected programs fill now.
    fn reserved(&self) -> WayMask {
        if self.is_lifted() {
            return WayMask::default();
        }
        self.zones().reserved()
    }

    /// The L3 as a whole.
    pub fn summary(&self) -> Summary {
        let lacks_id = |program: &&Program| self.geometry.rmids > 0 && program.rmid().is_none();
        let memory = self.bandwidth.free_memory();
        Summary {
            mode: self.mode(),
            standing: self.standing(),
            programs: self.programs().count(),
            busy: self.busy().count(),
            without_id: self.busy().filter(lacks_id).count(),
            without_room: self.turned_away.count(),
            partitions: self.partitions(),
            reserved: self.reserved(),
            plan_reason: self.layout.map(|layout| layout.reason),
            aborted: self.aborted,
            experiment: self.experiment(),
            memory: (memory.load())
                .map(|load| (Slowdown::from_log(load.log()), memory.is_saturated)),
            limit_reason: self.bandwidth.reason,
            statistics: self.statistics,
            mask_writes: 0,
            masks_adjusted: 0,
            ipis: 0,
        }
    }
}
