// SPDX-License-Identifier: GPL-2.0

//! When to sweep, whom, and with which ways.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        sweep::{Probe, Stage, Step, Sweep, MAX_SUBJECTS},
        Nanos, Program, ProgramId,
    },
    policy::{Class, Fixed, Loan, Priority, Slowdown, WayMask, Ways, Zones},
};

/// More than any other sweep is worth.
const REQUESTED: Fixed = Fixed::from_milli(3000);
/// Others join a sweep if theirs is worth this part of the first's, or this much in any case.
const JOINING_PART: Fixed = Fixed::from_milli(300);
const JOINING_WORTH: Fixed = Fixed::from_milli(30);
/// A plan gives a victim up to so many fair shares, so a sweep should too.
const FAIR_SHARES: Fixed = Fixed::from_milli(12_000);
/// The fewest of the paper's ways that are lent, so that several can grow in them.
const LEAST_LENT: Ways = Ways::new(5);
/// The part of the longest sweep for which a subject needs its lines to stay, at most.
const LONGEST_LIFETIME: Fixed = Fixed::from_milli(150);
/// A sweep's first windows last at least this part of the time in which the cache is refilled, and
/// this long, since each wakes the driver.
const LEAST_UNIT_OF_LIFETIME: Fixed = Fixed::from_milli(150);
const LEAST_UNIT: Nanos = Nanos::from_millis(1);
/// The periods in which a protected program may be only filling its reserve.
const FILLING_PERIODS: u64 = 4;

/// The programs whose sweeps are worth most, the best first.
type Ranking = [(Fixed, ProgramId); 3 * MAX_SUBJECTS];

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    pub(super) fn start_sweep(&mut self) -> Option<()> {
        self.next_sweep = None;
        self.settings.policy.filter(|_| self.sweep.is_none())?;
        let ranking = self.rank();
        let [(worth, id), ..] = ranking;
        let leader = self.program(id).filter(|_| worth > Fixed::ZERO)?;
        let start = self.allowance.next(worth, &self.settings);
        if start > self.now && worth < REQUESTED {
            self.next_sweep = Some(start);
            return None;
        }

        let (cache, mut zones) = (self.geometry.cache(), self.zones);
        let (squeezed, lent) = if leader.priority == Priority::Protect {
            zones = self.zones_without(id);
            (
                Some(self.loan(&zones, Stage::Squeezed, Ways::default())),
                None,
            )
        } else {
            let wanted = self.wanted_by(leader).of(cache.ways.get().into()) as u32;
            let ways = Ways::new(wanted.saturating_add(1)).max(cache.scale(LEAST_LENT));
            let squeezes = leader.knowledge.needs_squeeze(&self.settings) || leader.is_requested;
            let squeezed = self.loan(&zones, Stage::Squeezed, cache.scale(Ways::ONE));
            (
                squeezes.then_some(squeezed),
                Some(self.loan(&zones, Stage::Lent, ways)),
            )
        };
        let shortest = self.settings.sampling_window_instructions.into();
        let lifetime = Nanos::new(self.crowd.lifetime.exp_times(1_000_000_000).into());
        let unit = leader.knowledge.model.usual.time_for(shortest);
        let unit = unit.max(lifetime.part(LEAST_UNIT_OF_LIFETIME));
        let room = lent.filter(|_| squeezed.is_none()).unwrap_or_default();
        self.sweep = Some(Sweep {
            subjects: self.enlist(&ranking, self.geometry.part_of(room.subjects.ways())),
            zones,
            squeezed,
            lent,
            unit: unit
                .min(self.settings.sweep_limit().over(16))
                .max(LEAST_UNIT),
            stage: Stage::Before,
            // The first window is the one that was open.
            step: Step::Measuring(self.now),
            began: self.now,
            windows: 0,
            spent: Nanos::default(),
        });
        Some(())
    }

    fn rank(&self) -> Ranking {
        let worst = self.busy().filter_map(Program::weighted_slowdown).max();
        let (is_contended, has_room) = (self.is_contended(), self.has_room_to_sweep());
        let mut ranking = [(Fixed::ZERO, ProgramId(0)); 3 * MAX_SUBJECTS];
        for (id, program) in self.programs() {
            let (knowledge, settings) = (&program.knowledge, &self.settings);
            let is_wanted = match program.priority {
                // If it keeps missing with all that can be reserved, it may only be streaming.
                Priority::Protect => {
                    let has_filled =
                        self.now.since(program.admitted) > settings.period().times(FILLING_PERIODS);
                    !has_room && has_filled && program.latest.mpkc() >= settings.sweep_stop_mpkc
                }
                Priority::Weight(_) => {
                    has_room && matches!(knowledge.fixed, None | Some(Class::Sensitive))
                }
                Priority::Batch => false,
            };
            let worth = if !knowledge.is_warm() || !program.activity.is_current(self.now, settings)
            {
                continue;
            } else if program.is_requested && has_room {
                REQUESTED
            } else if is_contended && is_wanted {
                let lead = worst.zip(program.weighted_slowdown());
                knowledge.worth(
                    lead.map_or(Slowdown::ONE, |(worst, own)| worst.over(own)),
                    settings,
                )
            } else {
                continue;
            };
            let rank = ranking.partition_point(|&(better, _)| better >= worth);
            if let Some(lower @ [_, ..]) = ranking.get_mut(rank..) {
                if let Some(last) = lower.last_mut() {
                    *last = (worth, id);
                }
                lower.rotate_right(1);
            }
        }
        ranking
    }

    /// Takes the first of `ranking`, and as many more as can grow beside it in `room`.
    fn enlist(
        &mut self,
        ranking: &Ranking,
        room: Fixed,
    ) -> [Option<(ProgramId, u32)>; MAX_SUBJECTS] {
        let [(most, first), ..] = *ranking;
        let least = most.times(JOINING_PART).min(JOINING_WORTH);
        let longest = self.settings.sweep_limit().part(LONGEST_LIFETIME);
        let mut subjects = [None; MAX_SUBJECTS];
        let mut seats = subjects.iter_mut();
        // They divide the room by their misses, so lines must stay as long as the slowest needs.
        let (mut all_misses, mut lifetime, mut all_held) = (0u64, Nanos::default(), Fixed::ZERO);
        for &(_, id) in ranking.iter().take_while(|&&(worth, _)| worth > least) {
            let Some(program) = self.program(id) else {
                break;
            };
            let wanted = self.wanted_by(program);
            let own = program.knowledge.model.usual.misses_a_second();
            let needed = Nanos::from_millis(1000)
                .times(wanted.of(self.geometry.lines()))
                .over(own);
            let needed = needed.min(longest).max(lifetime);
            let (misses, held) = (
                all_misses.saturating_add(own),
                all_held.plus(program.holding.part),
            );
            // They miss less as they grow, so they fill only about half of this.
            let filled = Fixed::ratio(
                needed.times(misses).get() / 1_000_000_000,
                self.geometry.lines(),
            );
            let fits =
                filled.times(Fixed::HALF) < room && held.plus(held.times(Fixed::HALF)) < room;
            let is_plain = program.priority != Priority::Protect
                && !program.knowledge.needs_squeeze(&self.settings);
            if id != first && !(fits && is_plain) {
                continue;
            }
            (all_misses, lifetime, all_held) = (misses, needed, held);
            let Some((program, seat)) = self.program_mut(id).zip(seats.next()) else {
                break;
            };
            let knowledge = &mut program.knowledge;
            if program.is_requested {
                knowledge.model.start(knowledge.model.usual);
                knowledge.outdate(false);
            }
            let variance = knowledge.model.variance(knowledge.estimate.range);
            knowledge.model.begin_sweep();
            program.probe = Some(Probe {
                wanted,
                variance,
                ..Probe::default()
            });
            *seat = Some((id, program.identity.pid));
        }
        subjects
    }

    /// The part of the cache that a sweep should let the program hold.
    fn wanted_by(&self, program: &Program) -> Fixed {
        let likely = self.crowd.fair_share().times(FAIR_SHARES);
        program
            .knowledge
            .estimate
            .wanted
            .exp()
            .max(likely)
            .min(Fixed::ONE)
    }

    /// The masks with which the subjects have up to so many `ways` in a `stage`.
    fn loan(&self, zones: &Zones, stage: Stage, ways: Ways) -> Loan {
        let penned = self.busy().filter(|program| self.is_penned(program, stage));
        let pen = self.pen_for(penned).unwrap_or_default();
        let planned_pen = self
            .applied_layout()
            .map_or(WayMask::default(), |layout| layout.pen);
        Loan::new(&self.geometry.cache(), zones, ways, pen, planned_pen)
    }
}
