// SPDX-License-Identifier: GPL-2.0

//! When to sweep, whom, and with which ways.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        knowledge::Progress,
        sweep::{Stage, Subjects, Sweep, MAX_SUBJECTS},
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
/// A survey takes any program that misses to be slowed by this much, for a few sweeps' sake.
const LEAST_SURVEYED: Fixed = Fixed::from_milli(80);
/// The periods in which a protected program may be only filling its reserve.
const FILLING_PERIODS: u64 = 4;

/// The programs whose sweeps are worth most, the best first.
type Ranking = [(Fixed, ProgramId); 3 * MAX_SUBJECTS];

/// The programs that are to share the lent ways.
#[derive(Clone, Copy, Default)]
struct Party {
    /// In a second. They divide the ways by their misses.
    misses: u64,
    /// How long lines must stay for the slowest of them to grow.
    lifetime: Nanos,
    held: Fixed,
}

impl Party {
    /// Whether they can all grow by half or more in this part of a cache of so many `lines`.
    fn fits(&self, room: Fixed, lines: u64) -> bool {
        let filled = Fixed::ratio(
            self.lifetime.times(self.misses).get() / 1_000_000_000,
            lines,
        );
        // They miss less as they grow, so they fill only about half of that.
        filled.times(Fixed::HALF) < room && self.held.plus(self.held.times(Fixed::HALF)) < room
    }
}

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Starts the sweep that is worth most, or notes when the allowance will let it start.
    pub(super) fn start_sweep(&mut self) {
        self.next_sweep = None;
        if self.settings.policy.is_none() || self.sweep.is_some() || self.is_scanning() {
            return;
        }
        let ranking = self.rank();
        let [(worth, id), ..] = ranking;
        let Some(leader) = self.program(id).filter(|_| worth > Fixed::ZERO) else {
            return;
        };
        let is_thorough = self.needs_thorough_sweep(leader);
        let mut start = self.allowance.next(worth, &self.settings);
        if is_thorough {
            start = start.max(self.allowance.refilled_at);
        }
        if start > self.now && worth < REQUESTED {
            self.next_sweep = Some(start);
            return;
        }

        let mut sweep = Sweep::new(self.zones_in_force(), self.unit_for(leader), self.now);
        let cache = self.geometry.cache();
        let mut room = Fixed::ZERO;
        sweep.is_thorough = is_thorough;
        let is_protected = leader.priority == Priority::Protect;
        if is_protected && !self.is_surveying() {
            sweep.zones = self.zones_without(id);
            sweep.squeezed = Some(self.loan(&sweep.zones, Stage::Squeezed, Ways::default()));
        } else {
            let wanted = self.wanted_by(leader).of(cache.ways.get().into()) as u32;
            let ways = Ways::new(wanted.saturating_add(1)).max(cache.scale(LEAST_LENT));
            let lent = self.loan(&sweep.zones, Stage::Lent, ways);
            sweep.lent = Some(lent);
            let needs_squeeze =
                leader.knowledge.needs_squeeze(&self.settings) || leader.is_requested;
            if needs_squeeze && !is_protected && !is_thorough {
                let one_way = cache.scale(Ways::ONE);
                sweep.squeezed = Some(self.loan(&sweep.zones, Stage::Squeezed, one_way));
            } else if !is_thorough {
                room = self.geometry.part_of(lent.subjects.ways());
            }
        }
        sweep.subjects = self.enlist(&ranking, room);
        self.sweep = Some(sweep);
    }

    /// The length of the first windows of a sweep that this program leads.
    fn unit_for(&self, leader: &Program) -> Nanos {
        let shortest = self.settings.sampling_window_instructions.into();
        let lifetime = Nanos::new(self.crowd.lifetime.exp_times(1_000_000_000).into());
        let unit = leader.knowledge.model.usual.time_for(shortest);
        let unit = unit.max(lifetime.part(LEAST_UNIT_OF_LIFETIME));
        let longest = self.settings.sweep_limit().over(16);
        unit.min(longest).max(LEAST_UNIT)
    }

    fn rank(&self) -> Ranking {
        let worst = self.busy().filter_map(Program::weighted_slowdown).max();
        let (is_contended, has_room) = (self.is_contended(), self.has_room_to_sweep());
        let mut ranking = [(Fixed::ZERO, ProgramId(0)); 3 * MAX_SUBJECTS];
        for (id, program) in self.programs() {
            let (knowledge, settings) = (&program.knowledge, &self.settings);
            let is_ready = knowledge.is_warm() && self.learns_since(program.window.began);
            if !is_ready || !program.activity.is_current(self.now, settings) {
                continue;
            }
            let worth = if program.is_requested && has_room {
                REQUESTED
            } else if self.needs_thorough_sweep(program) {
                thorough_worth(program)
            } else if is_contended && self.is_candidate(program, has_room)
                || self.is_of_survey(program)
            {
                let slowdowns = worst.zip(program.weighted_slowdown());
                let lead = slowdowns.map_or(Slowdown::ONE, |(worst, own)| worst.over(own));
                knowledge.worth(lead, settings)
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

    /// Whether a sweep of the program could change what it gets.
    fn is_candidate(&self, program: &Program, has_room: bool) -> bool {
        match program.priority {
            // If it keeps missing with all that can be reserved, it may only be streaming.
            Priority::Protect => {
                let filling = self.settings.period().times(FILLING_PERIODS);
                let has_filled = self.now.since(program.admitted) > filling;
                !has_room && has_filled && program.latest.mpkc() >= self.settings.sweep_stop_mpkc
            }
            Priority::Weight(_) => {
                has_room && matches!(program.knowledge.fixed, None | Some(Class::Sensitive))
            }
            Priority::Batch => false,
        }
    }

    /// Whether a survey needs the program's curves, whatever would come of them.
    fn is_of_survey(&self, program: &Program) -> bool {
        self.is_surveying() && !program.knowledge.is_sated(&self.settings)
    }

    /// A plan needs only the sizes that it can give, but a survey the speed with all of the cache.
    fn needs_thorough_sweep(&self, program: &Program) -> bool {
        self.is_of_survey(program) && program.knowledge.progress == Progress::Measured
    }

    /// Takes the first of `ranking`, and as many more as can grow beside it in `room`.
    fn enlist(&mut self, ranking: &Ranking, room: Fixed) -> Subjects {
        let [(most, first), ..] = *ranking;
        let least = most.times(JOINING_PART).min(JOINING_WORTH);
        let mut subjects = Subjects::default();
        let mut seats = subjects.iter_mut();
        let mut party = Party::default();
        for &(_, id) in ranking.iter().take_while(|&&(worth, _)| worth > least) {
            let Some(program) = self.program(id) else {
                break;
            };
            let wanted = self.wanted_by(program);
            let larger = self.party_with(party, program, wanted);
            let can_join = larger.fits(room, self.geometry.lines())
                && !self.needs_thorough_sweep(program)
                && program.priority != Priority::Protect
                && !program.knowledge.needs_squeeze(&self.settings);
            if id != first && !can_join {
                continue;
            }
            let Some((program, seat)) = self.program_mut(id).zip(seats.next()) else {
                break;
            };
            program.join_sweep(wanted);
            (*seat, party) = (Some((id, program.identity.pid)), larger);
        }
        subjects
    }

    /// The `party` with one more program, which is to grow to the part of the cache that is `wanted`.
    fn party_with(&self, party: Party, program: &Program, wanted: Fixed) -> Party {
        let misses = self.fills_a_second(program, &program.knowledge.model.usual);
        let lines = wanted.of(self.geometry.lines());
        let needed = Nanos::from_millis(1000).times(lines).over(misses);
        let longest = self.settings.sweep_limit().part(LONGEST_LIFETIME);
        Party {
            misses: party.misses.saturating_add(misses),
            lifetime: party.lifetime.max(needed.min(longest)),
            held: party.held.plus(program.holding.part),
        }
    }

    /// The part of the cache that a sweep should let the program hold.
    fn wanted_by(&self, program: &Program) -> Fixed {
        if self.needs_thorough_sweep(program) {
            return Fixed::ONE;
        }
        let likely = self.crowd.fair_share().times(FAIR_SHARES);
        let wanted = program.knowledge.estimate.wanted.exp();
        wanted.max(likely).min(Fixed::ONE)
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

/// Programs take turns, the slowest most often, and all come after those that await a first sweep.
fn thorough_worth(program: &Program) -> Fixed {
    let slowdown = program.contrast.slowdown().or(program.slowdown());
    let loss = slowdown.map_or(Fixed::ZERO, Slowdown::log);
    let turn = Fixed::ratio(1, u64::from(program.contrast.sweeps).saturating_add(1));
    let worth = loss.max(LEAST_SURVEYED).min(Fixed::HALF).times(turn);
    worth.times(program.knowledge.patience())
}
