// SPDX-License-Identifier: GPL-2.0

//! One simulated program: its phases, its progress and its performance counters.

use super::Scenario;
use crate::Profile;
use lfocp_core::{
    control::Counts,
    policy::{Cache, Class},
};
use rand::{rngs::SmallRng, seq::IndexedRandom, Rng, SeedableRng};
use rand_distr::StandardNormal;

/// The clock of the paper's server.
const CYCLES_PER_SECOND: f64 = 2e9;

/// How a program acts for a while.
#[derive(Clone, Copy)]
struct Phase<'a> {
    profile: &'a Profile,
    class: Class,
    best_ipc: f64,
}

impl<'a> Phase<'a> {
    fn new(profile: &'a Profile, cache: &Cache) -> Self {
        Self {
            profile,
            class: profile.class(cache),
            best_ipc: profile.ipc.values().iter().copied().fold(0.0, f64::max),
        }
    }
}

/// Events since the last report.
#[derive(Default)]
struct Counters {
    instructions: f64,
    cycles: f64,
    misses: f64,
}

pub(super) struct Process<'a> {
    /// The current phase, and the next.
    phases: [Phase<'a>; 2],
    /// When the current phase ends, on the clock of `seconds_alone`.
    phase_end: f64,
    seconds_alone: f64,
    last_speed: f64,
    scenario: Scenario,
    /// Apart from `noise`, so that how often it reports does not change its phases.
    script: SmallRng,
    noise: SmallRng,
    counters: Counters,
    /// The instructions since its counter last overflowed.
    pub(super) since_tick: f64,
    /// The ways' worth of the cache that it holds.
    pub(super) held: f64,
}

impl<'a> Process<'a> {
    pub(super) fn new(
        core: u64,
        profile: &'a Profile,
        repertoire: &[&'a Profile],
        cache: &Cache,
        scenario: &Scenario,
    ) -> Self {
        let mut script = SmallRng::seed_from_u64(scenario.seed.rotate_left(8) ^ core);
        let phased = script.random::<f64>() < scenario.phased;
        let other = repertoire.choose(&mut script).filter(|_| phased);
        let mut process = Self {
            phases: [profile, other.unwrap_or(&profile)].map(|it| Phase::new(it, cache)),
            phase_end: 0.0,
            seconds_alone: 0.0,
            last_speed: 0.0,
            scenario: *scenario,
            noise: SmallRng::from_rng(&mut script),
            script,
            counters: Counters::default(),
            since_tick: 0.0,
            held: 0.0,
        };
        process.schedule_phase_end();
        process
    }

    pub(super) fn profile(&self) -> &'a Profile {
        self.phases[0].profile
    }

    pub(super) fn next_profile(&self) -> &'a Profile {
        self.phases[1].profile
    }

    /// Returns the class that a perfect sweep would give it now.
    pub(super) fn class(&self) -> Class {
        self.phases[0].class
    }

    /// Returns how long its work so far would have taken with the whole cache.
    pub(super) fn seconds_alone(&self) -> f64 {
        self.seconds_alone
    }

    /// Returns its speed in its last step, against that with the whole cache.
    pub(super) fn last_speed(&self) -> f64 {
        self.last_speed
    }

    pub(super) fn instructions_per_second(&self) -> f64 {
        self.phases[0].best_ipc * self.speed() * CYCLES_PER_SECOND
    }

    /// Runs for `seconds` with what it holds, and returns its misses.
    pub(super) fn run(&mut self, seconds: f64) -> f64 {
        let (speed, cycles) = (self.speed(), seconds * CYCLES_PER_SECOND);
        let instructions = self.phases[0].best_ipc * speed * cycles;
        let misses = self.profile().mpkc.at(self.held) * cycles / 1000.0;
        self.counters.instructions += instructions;
        self.counters.cycles += cycles;
        self.counters.misses += misses;
        self.since_tick += instructions;
        self.seconds_alone += seconds * speed;
        self.last_speed = speed;
        misses
    }

    /// Moves on to the next phase if it is time to, and tells whether it did.
    pub(super) fn change_phase(&mut self) -> bool {
        let due = self.seconds_alone >= self.phase_end;
        if due {
            self.phases.reverse();
            self.schedule_phase_end();
        }
        due
    }

    /// Reads its counters, with noise, and resets them.
    pub(super) fn take_counts(&mut self) -> Counts {
        let counters = std::mem::take(&mut self.counters);
        let mut noisy = |count: f64| {
            let error = self.scenario.noise * self.noise.sample::<f64, _>(StandardNormal);
            (count * (1.0 + error)).round() as u64
        };
        Counts {
            instructions: counters.instructions.round() as u64,
            cycles: noisy(counters.cycles),
            misses: noisy(counters.misses),
        }
    }

    fn speed(&self) -> f64 {
        // A noisy curve dips below one where it is extended, but no program beats its own best.
        self.profile().slowdown.at(self.held).max(1.0).recip()
    }

    fn schedule_phase_end(&mut self) {
        self.phase_end += self.scenario.phase_seconds * self.script.random_range(0.5..1.5);
    }
}
