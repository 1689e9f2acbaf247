// SPDX-License-Identifier: GPL-2.0

//! Keeps the cache divided by priority.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{knowledge::Progress, PlanReason, Program, ProgramId},
    policy::{ways_to_hold, Class, Fixed, Needs, Priority, Ways, Zones},
};

/// A protected program loses its reserve only if what it gains by that is known as well as this.
const CERTAIN: Fixed = Fixed::from_milli(60);

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// How the cache is divided by priority.
    pub fn zones(&self) -> &Zones {
        let sweep = self.sweep.as_ref().filter(|sweep| sweep.loan().is_some());
        sweep.map_or(&self.zones, |sweep| &sweep.zones)
    }

    /// Sizes the zones. If they change, the plan for the old ones ends, and so may a sweep.
    pub(super) fn review_zones(&mut self) {
        let mut needs = self
            .settings
            .policy
            .map(|_| self.needs(None))
            .unwrap_or_default();
        let protected = Some(needs.protected).filter(|ways| ways.get() > 0);
        needs.protected = self
            .protected
            .follow(protected, self.now, &self.settings)
            .unwrap_or_default();
        needs.planned = self
            .weighted
            .follow(needs.planned, self.now, &self.settings);
        let zones = Zones::new(&self.geometry.cache(), &needs);
        if zones.reserved() != self.zones.reserved() && !self.is_lifted() {
            self.abort_sweep();
        }
        if zones != self.zones {
            (self.zones, self.layout, self.wanted) = (zones, None, Some(PlanReason::Priorities));
        }
    }

    /// The zones that there would be without the program `id`.
    pub(super) fn zones_without(&self, id: ProgramId) -> Zones {
        Zones::new(&self.geometry.cache(), &self.needs(Some(id)))
    }

    /// Whether this is a protected program that has outgrown what was asked for them all.
    pub(super) fn has_outgrown_reserve(&self, id: ProgramId) -> bool {
        let program = self
            .program(id)
            .filter(|program| program.priority == Priority::Protect);
        program.is_some_and(|program| {
            self.demand(program) > self.geometry.part_of(self.protected.get())
        })
    }

    /// The ways that a plan would confine these `programs` to if they were streaming, if any.
    pub(super) fn pen_for<'a>(&self, programs: impl Iterator<Item = &'a Program>) -> Option<Ways> {
        let (count, threads) = programs.fold((0u32, 0), |(count, threads), program| {
            (count.saturating_add(1), program.threads().max(threads))
        });
        let (tuning, cache) = (&self.settings.tuning, &self.geometry.cache());
        (count > 0).then(|| tuning.streaming_width(cache, count, threads > 1))
    }

    /// The part of the cache that a program can use: what it holds, and what it has lately missed.
    fn demand(&self, program: &Program) -> Fixed {
        let missed = Fixed::ratio(program.latest.counts.misses, self.geometry.lines());
        let wanted = program.holding.part.plus(missed).min(Fixed::ONE);
        let knowledge = &program.knowledge;
        let is_protected = program.priority == Priority::Protect;
        let is_certain = knowledge.progress == Progress::Measured
            && (!is_protected || knowledge.doubt_of_reserve() < CERTAIN);
        let useful = match program.class() {
            Class::Streaming if is_certain || knowledge.fixed.is_some() => Ways::default(),
            // With its reserve out of force, it cannot show what it would grow to.
            Class::Sensitive if is_protected && self.is_surveying() => {
                return wanted.max(self.geometry.part_of(program.curves().useful_size()))
            }
            _ if !is_certain || is_protected || knowledge.is_sated(&self.settings) => {
                return wanted
            }
            // It would fill any zone, but its class and its curve tell how much of that serves it.
            Class::Light => self.geometry.cache().scale(Ways::new(2)),
            _ => program.curves().useful_size(),
        };
        wanted.min(self.geometry.part_of(useful))
    }

    /// What the programs of each priority ask for, but for the one that is `left_out`.
    fn needs(&self, left_out: Option<ProgramId>) -> Needs {
        let demand = |is_chosen: fn(&Program) -> bool| {
            let chosen = self
                .programs()
                .filter(|&(id, program)| is_chosen(program) && Some(id) != left_out);
            let part = chosen
                .map(|(_, program)| self.demand(program))
                .reduce(Fixed::plus)?;
            let ways = ways_to_hold(part.min(Fixed::ONE).over(self.geometry.part_of(Ways::ONE)));
            Some(ways.min(self.geometry.ways))
        };
        let batch = self.pen_for(
            self.busy()
                .filter(|program| program.priority == Priority::Batch),
        );
        let planned = batch.and_then(|_| {
            let streams =
                |program: &&Program| program.is_planned() && program.class() == Class::Streaming;
            let ways = demand(|program| {
                program.priority.weight().is_some() && !program.latest.is_empty()
            })?;
            Some(
                ways.saturating_add(
                    self.pen_for(self.busy().filter(streams))
                        .unwrap_or_default(),
                ),
            )
        });
        Needs {
            protected: demand(|program| program.priority == Priority::Protect).unwrap_or_default(),
            planned,
            batch,
        }
    }
}
