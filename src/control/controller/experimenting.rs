// SPDX-License-Identifier: GPL-2.0

//! Experiments: the plan is taken out of force for a moment, or only worked out.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{allowance::Allowance, Experiment, Nanos, Program},
    policy::{Fixed, Priority, Slowdown, WayMask, Ways, Zones},
};

/// The logarithms of the seconds between which a lifetime is looked for, and how often that range
/// is halved. It is then known to 0.2%.
const LIFETIMES: [Fixed; 2] = [Fixed::from_milli(-20_000), Fixed::from_milli(12_000)];
const BISECTIONS: u32 = 14;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Holds it in an `experiment` from `now` on, or with `None` lets it go. A round must follow.
    pub fn set_experiment(&mut self, experiment: Option<Experiment>, now: Nanos) {
        if experiment == self.experiment {
            return;
        }
        if self.is_frozen() {
            self.thawed = now;
        }
        // The policy that follows a survey does not pay for its sweeps.
        if self.is_surveying() {
            self.allowance = Allowance::default();
        }
        let was_lifted = self.is_lifted();
        (self.experiment, self.is_urgent) = (experiment, true);
        if self.is_frozen() || self.is_lifted() != was_lifted {
            self.abort_sweep();
            self.abort_scan();
        }
        for program in self.slots.iter_mut().flatten() {
            (program.predicted, program.contrast) = Default::default();
        }
    }

    /// The experiment that it is held in. One that may not partition has none.
    pub fn experiment(&self) -> Option<Experiment> {
        self.settings.policy.and(self.experiment)
    }

    pub(super) fn is_surveying(&self) -> bool {
        self.experiment() == Some(Experiment::Survey)
    }

    pub(super) fn is_lifted(&self) -> bool {
        self.experiment().is_some_and(Experiment::lifts_plan)
    }

    pub(super) fn is_frozen(&self) -> bool {
        self.experiment().is_some_and(Experiment::freezes)
    }

    /// Whether a window that `began` then can be learned from.
    pub(super) fn learns_since(&self, began: Nanos) -> bool {
        !self.is_frozen() && began >= self.thawed
    }

    /// The zones outside sweeps.
    pub(super) fn zones_in_force(&self) -> Zones {
        if self.is_lifted() {
            return Zones::undivided(&self.geometry.cache());
        }
        self.zones
    }

    /// Works out each program's slowdown if the plan and the zones were put in force.
    pub(super) fn predict(&mut self) {
        for program in self.slots.iter_mut().flatten() {
            program.predicted = program.contrast.slowdown().or(program.slowdown());
        }
        let mut done = WayMask::default();
        for id in self.ids() {
            let room = self.program(id).and_then(|program| self.room_of(program));
            // Partitions are disjoint.
            let Some(room) = room.filter(|room| room.intersection(done).is_empty()) else {
                continue;
            };
            done = WayMask::new(done.bits() | room.bits());
            let lifetime = self.lifetime_in(room);
            for id in self.ids() {
                let predicted = self
                    .program(id)
                    .filter(|program| self.room_of(program) == Some(room))
                    .and_then(|program| slowdown_for(program, lifetime));
                if let Some(program) = self.program_mut(id).filter(|_| predicted.is_some()) {
                    program.predicted = predicted;
                }
            }
        }
    }

    /// The ways that a busy program would share with others, unless it would be left as it is.
    fn room_of(&self, program: &Program) -> Option<WayMask> {
        let room = match program.priority {
            Priority::Protect => self.zones.reserved(),
            _ => self.planned_placement(program).0?,
        };
        (program.activity.is_busy() && !room.is_empty()).then_some(room)
    }

    /// The lifetime at which the programs of this `room` fill it.
    fn lifetime_in(&self, room: WayMask) -> Fixed {
        // As for the planner, lines that fall unevenly on the sets cost a quarter of a way.
        let waste = self
            .geometry
            .part_of(Ways::ONE)
            .times(Fixed::HALF.squared());
        let capacity = self.geometry.part_of(room.ways()).minus(waste);
        let [mut low, mut high] = LIFETIMES;
        for _ in 0..BISECTIONS {
            let middle = low.towards(high, Fixed::HALF);
            let held = self
                .busy()
                .filter(|program| self.room_of(program) == Some(room))
                .filter_map(|program| program.knowledge.estimate.curves.fine())
                .map(|curves| curves.size_for(middle).exp())
                .fold(Fixed::ZERO, Fixed::plus);
            if held > capacity {
                high = middle;
            } else {
                low = middle;
            }
        }
        low
    }
}

fn slowdown_for(program: &Program, lifetime: Fixed) -> Option<Slowdown> {
    let (present, curves) = program.slowdown().zip(program.curves().fine())?;
    let expected = curves.slowdown_at(curves.size_for(lifetime));
    Some(program.contrast.correct(expected, present))
}
