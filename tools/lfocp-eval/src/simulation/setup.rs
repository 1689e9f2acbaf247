// SPDX-License-Identifier: GPL-2.0

//! One mix on the simulated server, and the ways to run it.

use super::{
    check,
    driver::Driver,
    ideal,
    process::Process,
    seconds,
    series::{Recorder, Sample},
    server::Server,
    Scenario, Unfit, CORES,
};
use crate::{policies::Refusal, MissingColumn, Policy, Profile};
use lfocp_core::{
    control::{Nanos, Settings},
    policy::{self as core, Cache},
};

/// What sets the masks.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Control {
    /// Nothing: all programs share the cache.
    Unpartitioned,
    /// The module's controller, which must learn the programs from their counters.
    ClosedLoop(core::Policy),
    /// A plan each [period](super::PERIOD) from the true profiles of the current phases. It pays for
    /// no sweeps and sees no noise, so it cannot be compared with the closed loop.
    Ideal(Policy),
}

/// How well the controller got to know the programs, and at what cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Learning {
    /// The part of the time in which a program had the class of its phase, warm-up included.
    pub class_accuracy: f64,
    /// How many sweeps ended.
    pub sweeps: u64,
    /// How long they took in all.
    pub sampling_seconds: f64,
}

/// What came of a run, under any control.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace<'a> {
    /// For each program, the length of the run over the time that its work would take alone.
    pub slowdowns: Vec<f64>,
    /// Only the closed loop learns.
    pub learning: Option<Learning>,
    /// One for each interval, if they were asked for.
    pub samples: Vec<Sample<'a>>,
}

/// Why a mix cannot run under some control.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The server cannot run it.
    #[error(transparent)]
    Unfit(#[from] Unfit),
    /// The policy has no plan for it.
    #[error(transparent)]
    NoPlan(Refusal),
    /// Nor for a profile that a program takes on later.
    #[error("{0}, or run with no phases")]
    NoPlanForPhase(MissingColumn),
    /// Nor for the phases that meet after so many seconds, which only the run can tell.
    #[error("for the phases at {0} s, {1}")]
    NoPlanAt(f64, Refusal),
}

/// A mix, and all else that is the same under every control.
#[derive(Clone, Copy, Debug)]
pub struct Setup<'a> {
    /// At least one program.
    pub mix: &'a [&'a Profile],
    /// What their other phases are drawn from.
    pub repertoire: &'a [&'a Profile],
    /// The cache that they share.
    pub cache: &'a Cache,
    /// What happens to them.
    pub scenario: Scenario,
}

impl<'a> Setup<'a> {
    /// Checks, at no cost, that the mix is not too large nor the cache too small.
    pub fn check_size(&self, control: Control) -> Result<(), Failure> {
        let programs = self.mix.len();
        if programs > CORES {
            return Err(Unfit::TooManyPrograms(programs).into());
        }
        match control {
            Control::Unpartitioned => Ok(()),
            Control::ClosedLoop(_) => Ok(check(programs, self.cache)?),
            Control::Ideal(policy) => {
                (policy.check_size(programs, self.cache)).map_err(Failure::NoPlan)
            }
        }
    }

    /// Checks all that can be known before the run, at the cost of one plan.
    pub fn check(&self, control: Control) -> Result<(), Failure> {
        self.check_size(control)?;
        match control {
            Control::Ideal(policy) => ideal::check(policy, &self.processes(), self.cache),
            _ => Ok(()),
        }
    }

    /// Runs the mix, and takes a sample every `interval` seconds if that is given.
    pub fn run(&self, control: Control, interval: Option<f64>) -> Result<Trace<'a>, Failure> {
        self.check_size(control)?;
        let mut recorder = self.recorder(interval);
        let (server, learning) = match control {
            Control::ClosedLoop(policy) => {
                let (server, learning) = self.close_loop(Some(policy), &mut recorder);
                (server, Some(learning))
            }
            // With the module only watching, as in `simulation::run`, wherever it would load.
            Control::Unpartitioned if check(self.mix.len(), self.cache).is_ok() => {
                (self.close_loop(None, &mut recorder).0, None)
            }
            Control::Unpartitioned => (self.run_ideally(Policy::Stock, &mut recorder)?, None),
            Control::Ideal(policy) => (self.run_ideally(policy, &mut recorder)?, None),
        };
        Ok(Trace {
            slowdowns: self.slowdowns(&server),
            learning,
            samples: recorder.samples,
        })
    }

    pub(super) fn close_loop(
        &self,
        policy: Option<core::Policy>,
        recorder: &mut Recorder<'a>,
    ) -> (Server<'a>, Learning) {
        let settings = Settings {
            policy,
            ..Settings::DEFAULT
        };
        let mut server = Server::new(self.processes(), self.cache, settings.tick_instructions());
        let mut driver = Driver::new(server.geometry(), settings, self.mix.len());

        let end = self.end();
        let mut rightly_classed = 0;
        while server.now() < end {
            let began = server.now();
            let right = driver.rightly_classed(&server);
            server.run_until_tick(driver.next_round().map_or(end, |round| round.min(end)));
            rightly_classed += right as u64 * server.now().since(began).get();
            recorder.observe(&server, |core| {
                policy.map(|_| driver.believed(core).unwrap_or_default())
            });
            driver.react(&mut server);
        }

        let statistics = driver.statistics();
        let learning = Learning {
            class_accuracy: rightly_classed as f64 / end.times(self.mix.len() as u64).get() as f64,
            sweeps: statistics.sweeps + statistics.sweeps_aborted,
            sampling_seconds: seconds(statistics.sampling_time),
        };
        (server, learning)
    }

    fn run_ideally(
        &self,
        policy: Policy,
        recorder: &mut Recorder<'a>,
    ) -> Result<Server<'a>, Failure> {
        // Nothing reads the counters, so they must never overflow.
        let mut server = Server::new(self.processes(), self.cache, u64::MAX);
        ideal::run(policy, &mut server, self.cache, self.end(), recorder)?;
        Ok(server)
    }

    pub(super) fn recorder(&self, interval: Option<f64>) -> Recorder<'a> {
        let nanos = |seconds: f64| Nanos::new(((seconds * 1e9).round() as u64).max(1000));
        Recorder::new(interval.map(nanos), self.end(), self.mix.len())
    }

    pub(super) fn slowdowns(&self, server: &Server<'_>) -> Vec<f64> {
        let slowdown = |process: &Process<'_>| seconds(self.end()) / process.seconds_alone();
        server.processes().iter().map(slowdown).collect()
    }

    fn processes(&self) -> Vec<Process<'a>> {
        let start = |(core, &profile): (u64, &&'a Profile)| {
            Process::new(core, profile, self.repertoire, self.cache, &self.scenario)
        };
        (0..).zip(self.mix).map(start).collect()
    }

    fn end(&self) -> Nanos {
        Nanos::new((self.scenario.seconds * 1e9) as u64).max(Nanos::new(1))
    }
}
