// SPDX-License-Identifier: GPL-2.0

//! Which ways each program has, of a sweep's, the plan's and the zones'.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        sweep::Stage, window::Total, Clos, MaskReason, Partitions, Program, ProgramId, Role,
    },
    policy::{Class, Fixed, Priority, WayMask, MAX_WAYS, SIZES},
};

/// A prefetcher stops at the end of a page of 4 KiB.
const LINES_IN_A_PAGE: u64 = 64;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// The masks that should be in force.
    pub fn partitions(&self) -> Partitions {
        self.partitions
    }

    /// The class of service that the program should run in.
    pub fn clos(&self, id: ProgramId) -> Clos {
        let Some(program) = self.program(id) else {
            return Clos::DEFAULT;
        };
        let limited = self.limited_clos(program);
        limited.unwrap_or_else(|| self.unlimited_clos(program))
    }

    /// The same but for a limit on memory bandwidth.
    pub(super) fn unlimited_clos(&self, program: &Program) -> Clos {
        let mask = self.placement(program).0;
        mask.and_then(|mask| self.partitions.holder(mask))
            .unwrap_or(Clos::DEFAULT)
    }

    /// What the program is to an L3 that does not know it yet.
    pub fn role(&self, id: ProgramId) -> Option<Role> {
        let program = self.program(id)?;
        Some(match program.priority {
            Priority::Protect => Role::Protected,
            Priority::Batch => Role::Batch,
            Priority::Weight(_) if self.is_aggressor(program) => Role::Aggressor,
            Priority::Weight(_) => Role::Ordinary,
        })
    }

    /// The ways for a program of this `role` that has just arrived, unless it may have them all.
    /// They need not be a partition.
    pub fn ways_for(&self, role: Role) -> Option<WayMask> {
        self.settings.policy.filter(|_| !self.is_lifted())?;
        match role {
            Role::Protected => None,
            Role::Ordinary => self.commons(),
            Role::Batch if !self.zones.batch().is_empty() => Some(self.zones.batch()),
            Role::Batch | Role::Aggressor => self.narrow_pen().or_else(|| {
                let cache = self.geometry.cache();
                let ways = self.settings.tuning.streaming_width(&cache, 1, false);
                let lowest = self
                    .zones
                    .lift(WayMask::span(0, ways.max(cache.narrowest())));
                Some(lowest.intersection(self.zones.planned()))
            }),
        }
    }

    /// Makes the partitions follow the sweep, the plan and the zones.
    pub(super) fn place(&mut self) {
        self.partitions = match (self.sweep_loan(), self.applied_layout()) {
            (Some(loan), _) => self
                .geometry
                .partitions([loan.pen, loan.subjects, loan.rest]),
            (None, _) if self.is_lifted() => self.geometry.partitions([]),
            (None, Some(layout)) => layout.partitions,
            (None, None) => {
                let masks = self.commons().map(|commons| [commons, self.zones.batch()]);
                self.geometry.partitions(masks.into_iter().flatten())
            }
        };
        self.place_limits();
        if self.busy().any(|program| program.occupancy().is_none()) {
            self.share_out();
        }
    }

    /// The program's ways, if it is confined to any, and why.
    pub(super) fn placement(&self, program: &Program) -> (Option<WayMask>, MaskReason) {
        let is_batch = program.priority == Priority::Batch;
        // Whoever is not confined fills the reserved ways too.
        let must_be_confined = is_batch || !self.zones().reserved().is_empty();
        if self.settings.policy.is_none() && self.partitions.iter().next().is_none() {
            return (None, MaskReason::Monitor);
        } else if self.is_lifted() && self.sweep_loan().is_none() {
            return (None, MaskReason::Experiment);
        } else if program.priority == Priority::Protect {
            return (None, MaskReason::Protected);
        } else if !program.activity.is_busy() && !must_be_confined {
            return (None, MaskReason::Idle);
        }
        if let Some((sweep, loan)) = self.sweep.as_ref().zip(self.sweep_loan()) {
            let is_penned = self.is_penned(program, sweep.stage);
            return match program.probe {
                Some(_) if !loan.subjects.is_empty() => (Some(loan.subjects), MaskReason::Swept),
                None if is_penned && !loan.pen.is_empty() => {
                    (Some(loan.pen), MaskReason::BesideSweep)
                }
                _ => (Some(loan.rest), MaskReason::BesideSweep),
            };
        }
        self.planned_placement(program)
    }

    /// The same by the plan and the zones alone, for a program that is not protected.
    pub(super) fn planned_placement(&self, program: &Program) -> (Option<WayMask>, MaskReason) {
        let is_batch = program.priority == Priority::Batch;
        match self.applied_layout() {
            _ if is_batch && !self.zones.batch().is_empty() => {
                (Some(self.zones.batch()), MaskReason::Batch)
            }
            None if is_batch => (self.commons(), MaskReason::Batch),
            None => (self.commons(), MaskReason::NoPlan),
            Some(layout) if is_batch => (Some(layout.pen), MaskReason::Batch),
            Some(layout) if program.planned.is_empty() || !program.is_known() => {
                (self.widest(&layout.partitions), MaskReason::Unmeasured)
            }
            Some(layout) if program.planned == layout.pen => {
                (Some(layout.pen), MaskReason::Confined)
            }
            Some(_) => (Some(program.planned), MaskReason::Planned),
        }
    }

    /// Whether the program stays confined in this `stage` of others' sweep. The streaming programs
    /// are the ones to evict what a squeezed subject holds.
    pub(super) fn is_penned(&self, program: &Program, stage: Stage) -> bool {
        match program.priority {
            Priority::Weight(_) => self.is_aggressor(program) && stage == Stage::Lent,
            priority => priority == Priority::Batch,
        }
    }

    fn is_aggressor(&self, program: &Program) -> bool {
        let is_confined = self.narrow_pen() == Some(program.planned);
        (program.class() == Class::Streaming || is_confined) && program.is_known()
    }

    /// The most crowded partition of the plan in force, if that is small enough to confine.
    fn narrow_pen(&self) -> Option<WayMask> {
        let pen = self.applied_layout()?.pen;
        let is_narrow = pen.ways().get() <= self.geometry.ways.get() / 4;
        (is_narrow && !pen.is_empty()).then_some(pen)
    }

    /// The most ways that a program outside the plan can have, unless that is the whole cache.
    fn widest(&self, partitions: &Partitions) -> Option<WayMask> {
        let mut widest = WayMask::default();
        for (_, mask) in partitions.iter() {
            if mask != self.zones.batch() && mask.ways() >= widest.ways() {
                widest = mask;
            }
        }
        (self.zones.is_divided() && !widest.is_empty()).then_some(widest)
    }

    /// What programs share while no plan is in force, unless that is the whole cache.
    fn commons(&self) -> Option<WayMask> {
        self.zones.is_divided().then(|| self.zones.planned())
    }

    /// Works out what each program would hold, for those whose occupancy cannot be measured.
    fn share_out(&mut self) {
        let mut totals = [0u64; MAX_WAYS + 1];
        for program in self.busy() {
            let (key, _, fills) = self.claim(program);
            if let Some(total) = totals.get_mut(key) {
                *total = total.saturating_add(fills);
            }
        }
        for id in self.ids() {
            let claim = self.program(id).map(|program| self.claim(program));
            if let Some(((key, room, fills), program)) = claim.zip(self.program_mut(id)) {
                // It grows only as fast as its counted misses, so it claims no more than those.
                let own = program.latest.misses_a_second().max(1);
                let others = totals.get(key).map_or(0, |all| all.saturating_sub(fills));
                let share = room.times(Fixed::ratio(own, own.saturating_add(others)));
                program.holding.share = Some(share.max(SIZES[0].exp()));
            }
        }
    }

    /// A key for the program's partition, that one's part of the cache, and its fills in a second.
    fn claim(&self, program: &Program) -> (usize, Fixed, u64) {
        let mask = self.placement(program).0;
        // Partitions are disjoint, so each is known by its lowest way.
        let key = mask.map_or(MAX_WAYS, |mask| mask.bits().trailing_zeros() as usize);
        let room = mask.map_or(Fixed::ONE, |mask| self.geometry.part_of(mask.ways()));
        (
            key,
            room,
            self.fills_a_second(program, &program.latest).max(1),
        )
    }

    /// The lines that a program fills. Where prefetches are not counted, a stream that shows few misses
    /// is given the most that it can have had, since too few would hide the slowdown of its victims.
    pub(super) fn fills_a_second(&self, program: &Program, windows: &Total) -> u64 {
        let misses = windows.misses_a_second();
        let shows_few = windows.mpkc() < self.settings.low_mpkc();
        if self.omits_prefetches && program.class() == Class::Streaming && shows_few {
            return misses.saturating_mul(LINES_IN_A_PAGE);
        }
        misses
    }
}
