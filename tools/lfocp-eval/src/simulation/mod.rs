// SPDX-License-Identifier: GPL-2.0

//! Runs the module's controller in closed loop, on a server that is simulated from profiles.
//!
//! The controller learns of the programs only what their counters tell it, and the programs run as
//! fast as the cache that it leaves them allows. Other policies have no controller, and run in the
//! [ideal](Control::Ideal) way.

mod driver;
mod ideal;
mod process;
mod series;
mod server;
mod setup;

pub use series::{Reading, Sample};
pub use setup::{Control, Failure, Learning, Setup, Trace};

use crate::Profile;
use lfocp_core::{
    control::{Nanos, Settings},
    policy::{Cache, Policy},
};

/// The cores of the server. Each program has one to itself.
pub const CORES: usize = 20;
/// How often an ideal run plans: as often as the module does.
pub const PERIOD: Nanos = Nanos::from_millis(Settings::DEFAULT.period_ms);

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
    let setup = Setup {
        mix,
        repertoire,
        cache,
        scenario: *scenario,
    };
    let (server, learning) = setup.close_loop(policy, &mut setup.recorder(None));
    Ok(Outcome {
        slowdowns: setup.slowdowns(&server),
        class_accuracy: learning.class_accuracy,
        sweeps: learning.sweeps,
        sampling_seconds: learning.sampling_seconds,
    })
}

fn seconds(time: Nanos) -> f64 {
    time.get() as f64 / 1e9
}
