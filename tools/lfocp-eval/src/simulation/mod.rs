// SPDX-License-Identifier: GPL-2.0

//! Runs the module's controller in closed loop, on a server that is simulated from profiles.
//!
//! The controller learns of the programs only what their counters tell it, and the programs run as
//! fast as the cache that it leaves them allows.

mod driver;
mod process;
mod server;

use crate::Profile;
use driver::Driver;
use lfocp_core::{
    control::{Nanos, Settings},
    policy::{Cache, Policy},
};
use process::Process;
use server::Server;

/// The cores of the server. Each program has one to itself.
pub const CORES: usize = 20;

/// What happens in a run.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    /// How long the run lasts.
    pub seconds: f64,
    /// The chance that a program has phases, in every other of which it acts as another program.
    pub phased: f64,
    /// The mean length of a phase, in seconds of running alone.
    pub phase_seconds: f64,
    /// The standard deviation of each report of cycles and of misses, as a fraction of it.
    pub noise: f64,
    /// Decides the phases and the noise. The phases are the same under every policy.
    pub seed: u64,
}

/// What came of a run.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// For each program, the length of the run over the time that its work would take alone.
    pub slowdowns: Vec<f64>,
    /// The part of the time in which a program had the class of its phase, warm-up included.
    pub class_accuracy: f64,
    /// How many sweeps ended.
    pub sweeps: u64,
    /// How long they took in all.
    pub sampling_seconds: f64,
}

/// Why a mix cannot be simulated.
#[derive(Debug, Eq, PartialEq, thiserror::Error)]
pub enum Unfit {
    /// There are more programs than cores.
    #[error("the mix has {0} programs and the server has a limit of {CORES}, one for each core; use a smaller mix")]
    TooManyPrograms(usize),
    /// The module would refuse to load.
    #[error("sampling needs 4 ways or more, in two clusters of at least the narrowest mask; use a larger cache or looser limits")]
    CacheTooSmall,
}

/// Checks, at no cost, that a mix of this many `programs` can run on `cache`.
pub fn check(programs: usize, cache: &Cache) -> Result<(), Unfit> {
    if programs > CORES {
        Err(Unfit::TooManyPrograms(programs))
    } else if cache.ways.get() < 4 || cache.cluster_limit() < 2 {
        Err(Unfit::CacheTooSmall)
    } else {
        Ok(())
    }
}

/// Runs `mix` under `policy`, or with no partitioning. Other phases are drawn from `repertoire`.
pub fn run(
    policy: Option<Policy>,
    mix: &[&Profile],
    repertoire: &[&Profile],
    cache: &Cache,
    scenario: &Scenario,
) -> Result<Outcome, Unfit> {
    check(mix.len(), cache)?;
    let settings = Settings {
        policy,
        ..Settings::DEFAULT
    };
    let processes = (0..)
        .zip(mix)
        .map(|(core, it)| Process::new(core, it, repertoire, cache, scenario));
    let mut server = Server::new(processes.collect(), cache, settings.tick_instructions());
    let mut driver = Driver::new(server.geometry(), settings, mix.len());

    let end = Nanos::new((scenario.seconds * 1e9) as u64).max(Nanos::new(1));
    let mut rightly_classed = 0;
    while server.now() < end {
        let began = server.now();
        let right = driver.rightly_classed(&server);
        server.run_until_tick(driver.next_round().map_or(end, |round| round.min(end)));
        rightly_classed += right as u64 * server.now().since(began).get();
        driver.react(&mut server);
    }

    let statistics = driver.statistics();
    let seconds = |time: Nanos| time.get() as f64 / 1e9;
    let processes = server.processes().iter();
    Ok(Outcome {
        slowdowns: processes
            .map(|it| seconds(end) / it.seconds_alone())
            .collect(),
        class_accuracy: rightly_classed as f64 / end.times(mix.len() as u64).get() as f64,
        sweeps: statistics.sweeps + statistics.sweeps_aborted,
        sampling_seconds: seconds(statistics.sampling_time),
    })
}
