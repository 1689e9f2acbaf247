// SPDX-License-Identifier: GPL-2.0

//! What a scan makes of each stage: whom to limit, and how tightly.
//!
//! It aims for what plans do, the lowest weighted slowdown of the worst off. A tighter limit slows
//! some programs and speeds up the rest, so that is where the worst of the two kinds are even. Each
//! priority's heavy users get one level, the lowest priority first.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    control::{
        brake::{Level, Seen, SLICES},
        math::scale,
        memory::Exposure,
        model::most_slowdown,
        scan::{Bracket, Scan, Stage},
        window::Total,
        Counts, Nanos, Program, ProgramId,
    },
    policy::{Fixed, Mpkc, Outlook, Priority, Slowdown, Weight},
};

/// The factor by which a first limit must be fairer than none, since it costs throughput. Slowdowns
/// within it count as even.
const WORTHWHILE: Slowdown = Slowdown::from_milli(1050);
/// A program has run in a stage if it had so many cycles.
const LEAST_CYCLES: u64 = 100_000;
/// One whose misses have changed by more than this logarithm is in another phase.
const SAME_MISSES: Fixed = Fixed::from_milli(150);
/// A priority's programs are left alone if they make under one part in so many of the traffic.
const NOTABLE_PARTS: u64 = 16;
/// Heavy users are alone together if they make at most one part in so many of it.
const ALONE_PARTS: u64 = 6;
/// The periods after which the heavy users are held back again, and the most stages for that.
const ALONE_PERIODS: u64 = 64;
const MOST_ALONE_STAGES: u32 = 8;
/// No further priority is searched after so many stages.
const MOST_STAGES: u32 = 32;
/// Plans give these two priorities zones. Here they count as weights.
const BATCH_WEIGHT: u16 = 10;
const PROTECT_WEIGHT: u16 = 1000;

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Takes in what was measured in the `scan`'s stage. Returns the next, with its steps set.
    pub(super) fn end_stage_of(&mut self, scan: &Scan) -> Option<Stage> {
        match scan.stage {
            Stage::Free if self.obstacle_to_limits().is_some() => return None,
            Stage::Free => self.take_baseline(),
            _ => self.learn_exposures(scan),
        }
        if let Stage::Search(priority, bracket) = scan.stage {
            return self.search(scan, priority, bracket);
        }
        self.estimate_losses(scan);
        if !self.may_gain() {
            None
        } else if scan.stages <= MOST_ALONE_STAGES && self.hold_back() {
            Some(Stage::Alone)
        } else {
            self.begin_search(None)
        }
    }

    fn seen(&self) -> impl Iterator<Item = (&Program, &Seen)> + Clone {
        let programs = self.used_slots().iter().flatten();
        programs.filter_map(|program| Some((program, program.brake.seen.as_ref()?)))
    }

    /// Replaces what has been seen of each program by what `revise` makes of it.
    fn revise_seen(&mut self, revise: impl Fn(&Self, &Program, Seen) -> Seen) {
        for id in self.ids() {
            let revised = |program: &Program| Some(revise(self, program, program.brake.seen?));
            let seen = self.program(id).and_then(revised);
            if let Some(program) = self.program_mut(id) {
                program.brake.seen = seen;
            }
        }
    }

    /// The lines that the program would fill in a second with nobody limited.
    fn traffic(&self, program: &Program) -> u64 {
        let fills = self.fills_a_second(program, &program.knowledge.model.usual);
        let measured = program
            .brake
            .measured
            .filter(|_| self.bandwidth.has_limits());
        measured.map_or(fills, |(_, pace)| pace.of(fills))
    }

    /// The sum of that, over the programs that `are_counted`.
    fn traffic_of(&self, are_counted: impl Fn(&Program) -> bool) -> u64 {
        let counted = self.seen().filter(|(program, _)| are_counted(program));
        counted.fold(0, |sum, (program, _)| {
            sum.saturating_add(self.traffic(program))
        })
    }

    fn take_baseline(&mut self) {
        let all = self.traffic_of(|_| true);
        self.revise_seen(|_, program, seen| {
            let has_run = seen.counts.cycles >= LEAST_CYCLES;
            let counts = if has_run {
                seen.counts
            } else {
                program.knowledge.model.usual.counts
            };
            // Its estimate may be of the size that it had before the last plan.
            let most = most_slowdown(Mpkc::of(counts.misses, counts.cycles).unwrap_or_default());
            let cache = program.slowdown().unwrap_or(Slowdown::ONE).min(most);
            Seen {
                free: counts,
                cache: cache.log().exp(),
                pace: Fixed::ONE,
                ..seen
            }
        });
        let mut last = None;
        while let Some(priority) = self.priority_after(last, |_| true) {
            self.find_heavy_users(priority, all);
            last = Some(priority);
        }
    }

    /// Works out what busy memory costs each program with nobody limited, by what is known now.
    fn estimate_losses(&mut self, scan: &Scan) {
        let (free, all) = (
            self.bandwidth.memory.with(scan.free),
            self.traffic_of(|_| true),
        );
        self.revise_seen(|this, program, seen| {
            let factor =
                this.memory_factor(program, seen.free, &free, [this.traffic(program), all]);
            Seen {
                memory: factor.unwrap_or(Fixed::ONE),
                ..seen
            }
        });
    }

    /// The lowest priority above the `last` that may be limited and has a program that `counts`.
    fn priority_after(
        &self,
        last: Option<Priority>,
        counts: fn(&Seen) -> bool,
    ) -> Option<Priority> {
        let last = last.map(Priority::to_bits);
        let priorities = self
            .seen()
            .filter(|(_, seen)| counts(seen))
            .map(|(it, _)| it.priority);
        priorities
            .filter(|&priority| priority != Priority::Protect && Some(priority.to_bits()) > last)
            .min_by_key(|priority| priority.to_bits())
    }

    /// A heavy user makes at least half as much traffic as the one behind its priority's average read.
    fn find_heavy_users(&mut self, priority: Priority, all: u64) {
        let sum = self.traffic_of(|program| program.priority == priority);
        if sum < all / NOTABLE_PARTS {
            return;
        }
        let own = self
            .seen()
            .filter(|(program, _)| program.priority == priority);
        let typical = own.fold(0u64, |typical, (program, _)| {
            let traffic = self.traffic(program);
            typical.saturating_add(scale(traffic, traffic, sum))
        });
        self.revise_seen(|this, program, mut seen| {
            seen.is_heavy |= program.priority == priority && this.traffic(program) > typical / 2;
            seen
        });
    }

    /// The highest weighted slowdown among the programs that have a `pace`.
    fn worst(&self, pace: impl Fn(&Program, &Seen) -> Option<Fixed>) -> Slowdown {
        let slowdowns = self.seen().filter_map(|(program, seen)| {
            let factor = seen.cache.times(seen.memory).times(pace(program, seen)?);
            let slowdown = Slowdown::from_log(factor.log().max(Fixed::ZERO));
            Some(weight_of(program.priority).apply(slowdown))
        });
        slowdowns.max().unwrap_or(Slowdown::ONE)
    }

    /// Whether the worst off would gain by idle memory, of those that a limit could be for.
    fn may_gain(&self) -> bool {
        let Some(lowest) = self.priority_after(None, |seen| seen.is_heavy) else {
            return false;
        };
        let now = self.worst(|program, seen| {
            (!seen.is_heavy || program.priority != lowest).then_some(Fixed::ONE)
        });
        let at_best = self.worst(|_, seen| Some(Fixed::ONE.over(seen.memory)));
        now.over(at_best) >= least_gain(self.bandwidth.has_limits())
    }

    /// Holds back all heavy users if that is due, or else all but a few whose own speed is not
    /// known. Fails if there are none.
    fn hold_back(&mut self) -> bool {
        let (now, age) = (self.now, self.settings.period().times(ALONE_PERIODS));
        let is_due = |last: Option<Nanos>| last.is_none_or(|then| now.since(then) > age);
        let tightest = self.bandwidth.limiter.map_or(0, |limiter| limiter.steps());
        self.each_seen(|seen| seen.step = if seen.is_heavy { tightest } else { 0 });
        if is_due(self.bandwidth.was_idle) {
            self.bandwidth.was_idle = Some(now);
            return true;
        } else if self.seen().filter(|(_, seen)| seen.is_heavy).count() < 2 {
            return false;
        }
        let (most, mut party) = (self.traffic_of(|_| true) / ALONE_PARTS, None);
        for id in self.ids() {
            let traffic = self.program(id).map_or(0, |program| self.traffic(program));
            let Some(brake) = self.program_mut(id).map(|program| &mut program.brake) else {
                continue;
            };
            let Some(seen) = brake.seen.as_mut().filter(|seen| seen.is_heavy) else {
                continue;
            };
            let larger = traffic.saturating_add(party.unwrap_or(0));
            if is_due(brake.was_alone) && (party.is_none() || larger <= most) {
                (seen.step, brake.was_alone, party) = (0, Some(now), Some(larger));
            }
        }
        party.is_some()
    }

    /// The part of the free latency that this stage's limits have taken away.
    fn relief(&self, scan: &Scan) -> Fixed {
        let latencies = self.bandwidth.memory.latency.zip(scan.free);
        let left = latencies.map(|(now, free)| Fixed::ratio(now.cycles.into(), free.cycles.into()));
        Fixed::ONE
            .minus(left.unwrap_or(Fixed::ONE))
            .max(Fixed::ZERO)
    }

    fn learn_exposures(&mut self, scan: &Scan) {
        let relief = self.relief(scan);
        for id in self.ids() {
            let evidence = self.evidence(id).zip(scan.free);
            if let Some((((free, pace), latency), program)) = evidence.zip(self.program_mut(id)) {
                let gained = Fixed::ONE.minus(pace);
                program
                    .brake
                    .exposure
                    .learn((free, latency), relief, gained);
            }
        }
    }

    /// What a program that is not limited ran in the first stage, and its pace in this one.
    fn evidence(&self, id: ProgramId) -> Option<(Counts, Fixed)> {
        let program = self.program(id)?;
        let seen = program.brake.seen.filter(|seen| seen.step == 0)?;
        Some((
            self.with_prefetches(program, seen.free),
            measured_pace(&seen)?,
        ))
    }

    /// The program's pace in this stage.
    fn pace(&self, program: &Program, seen: &Seen, scan: &Scan) -> Fixed {
        if seen.step > 0 && seen.counts.cycles >= LEAST_CYCLES {
            // A limit sets the time of a miss, whichever phase the program is in.
            let log = |counts: Counts| Fixed::log_ratio(counts.cycles, counts.misses);
            return log(seen.counts).minus(log(seen.free)).exp();
        }
        let Some(latency) = scan.free.filter(|_| seen.step == 0) else {
            return seen.loose;
        };
        let (free, relief) = (self.with_prefetches(program, seen.free), self.relief(scan));
        let if_waiting = |waiting: Fixed| Fixed::ONE.minus(waiting.times(relief));
        let Some(pace) = measured_pace(seen) else {
            return if_waiting(program.brake.exposure.waiting(free, latency));
        };
        // Any other change is its own doing.
        let pace = pace.max(if_waiting(Exposure::most_waiting(free, latency)));
        let is_exposed = self.bandwidth.limiter.is_some_and(|it| it.siblings_share);
        if is_exposed {
            pace
        } else {
            pace.min(Fixed::ONE)
        }
    }

    /// Turns to the heavy users of the next priority after the `last`, if there are any.
    fn begin_search(&mut self, last: Option<Priority>) -> Option<Stage> {
        let priority = self.priority_after(last, |seen| seen.is_heavy)?;
        let level = Some(self.level_among(priority)).filter(|&level| level != Level::FREE);
        let steps = self.bandwidth.limiter?.steps();
        self.each_seen(|seen| (seen.loose, seen.tight) = (seen.pace, seen.pace));
        let bracket = Bracket::new(steps, level.map(Level::loosest));
        Some(self.try_step(priority, bracket))
    }

    /// The level that the last scan gave the heavy users of this `priority`.
    fn level_among(&self, priority: Priority) -> Level {
        let own = self
            .seen()
            .filter(|(it, seen)| seen.is_heavy && it.priority == priority);
        let levels = own.map(|(program, _)| program.brake.level);
        levels.max().unwrap_or_default()
    }

    fn try_step(&mut self, priority: Priority, bracket: Bracket) -> Stage {
        self.revise_seen(|_, program, seen| {
            let is_tried = seen.is_heavy && program.priority == priority;
            let step = if is_tried {
                bracket.trying
            } else {
                seen.level.nearest()
            };
            Seen { step, ..seen }
        });
        Stage::Search(priority, bracket)
    }

    fn search(&mut self, scan: &Scan, priority: Priority, mut bracket: Bracket) -> Option<Stage> {
        // None runs faster than it would alone, so one that gains much had lost at least that.
        self.revise_seen(|this, program, mut seen| {
            let least = Fixed::ONE.over(seen.cache.times(this.pace(program, &seen, scan)));
            seen.memory = seen.memory.max(least);
            seen
        });
        let worst_of = |are_slowed: bool| {
            self.worst(|program, seen| {
                let pace = self.pace(program, seen, scan);
                let is_slowed = pace.over(seen.pace).log() > Outlook::MARGIN.log();
                (is_slowed == are_slowed).then_some(pace)
            })
        };
        let (slowed, others) = (worst_of(true), worst_of(false));
        let is_tight = slowed > others.over(WORTHWHILE) || self.bandwidth.memory.has_room();
        let is_even = slowed.over(others).max(others.over(slowed)) < WORTHWHILE;
        let is_loose = is_even || !is_tight;
        self.revise_seen(|this, program, seen| {
            let pace = this.pace(program, &seen, scan);
            Seen {
                loose: if is_loose { pace } else { seen.loose },
                tight: if is_tight { pace } else { seen.tight },
                ..seen
            }
        });
        if bracket.narrow(is_loose, is_tight) {
            return Some(self.try_step(priority, bracket));
        }
        self.settle(priority, bracket);
        let has_time = scan.stages < MOST_STAGES;
        has_time.then(|| self.begin_search(Some(priority)))?
    }

    /// Gives the heavy users of this `priority` the fairest level in the `bracket`, if that helps.
    fn settle(&mut self, priority: Priority, bracket: Bracket) {
        let steps = self.bandwidth.limiter.map_or(0, |limiter| limiter.steps());
        let has_two_ends = bracket.loose < bracket.tight && bracket.tight <= steps;
        let most = if has_two_ends { SLICES } else { 0 };
        let worst = |slices: u32| self.worst(|_, seen| Some(seen.pace_with(slices)));
        let best = (0..=most).min_by_key(|&slices| worst(slices)).unwrap_or(0);
        // The level in force, or else one whole step, is kept to if it is nearly as good.
        let level = self.level_among(priority);
        let present = level.beyond(bracket.loose).filter(|&slices| slices <= most);
        let is_as_good = |&slices: &u32| worst(slices).over(worst(best)) <= Outlook::MARGIN;
        let slices = present
            .into_iter()
            .chain([0, most])
            .find(is_as_good)
            .unwrap_or(best);

        let gain = self.worst(|_, seen| Some(seen.pace)).over(worst(slices));
        if gain < least_gain(level != Level::FREE) {
            return;
        }
        self.revise_seen(|_, program, mut seen| {
            seen.pace = seen.pace_with(slices);
            if seen.is_heavy && program.priority == priority {
                seen.level = Level::new(bracket.loose, slices);
            }
            seen
        });
    }
}

/// A program's pace by its instructions, unless it has hardly run or is in another phase.
fn measured_pace(seen: &Seen) -> Option<Fixed> {
    let sample = |counts: Counts| {
        Total {
            counts,
            ..Total::default()
        }
        .sample()
    };
    let (free, now) = (sample(seen.free), sample(seen.counts));
    let is_alike = now.misses.minus(free.misses).abs() < SAME_MISSES;
    (is_alike && seen.counts.cycles >= LEAST_CYCLES).then(|| now.cycles.minus(free.cycles).exp())
}

/// The factor by which limits must be fairer than none, which is less if they `are_in_force`.
fn least_gain(are_in_force: bool) -> Slowdown {
    if are_in_force {
        Outlook::MARGIN
    } else {
        WORTHWHILE
    }
}

fn weight_of(priority: Priority) -> Weight {
    let percent = match priority {
        Priority::Weight(weight) => return weight,
        Priority::Batch => BATCH_WEIGHT,
        Priority::Protect => PROTECT_WEIGHT,
    };
    Weight::new(percent).unwrap_or(Weight::NORMAL)
}
