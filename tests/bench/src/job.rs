// SPDX-License-Identifier: GPL-2.0

//! What the host asks of the guest, and what comes back. Both travel as JSON.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::trace::Trace;

/// The file in which a program with [`Gauge::Progress`] reports, as its shell knows it.
pub const PROGRESS_FILE: &str = "$PROGRESS";

/// A policy with this in front is run by the daemon.
pub const DAEMON: &str = "lfocpd:";

/// One with this at its end has `bandwidth=on`.
pub const LIMITS: &str = "_limits";

/// Holds the programs that are measured.
pub const CGROUP: &str = "programs";

/// The cgroup of a run's program, which is a unit.
pub fn cgroup_of(number: usize) -> String {
    format!("{CGROUP}/{number}.service")
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Program {
    pub name: String,
    /// A command for `sh`. The shell is replaced by it.
    pub command: String,
    /// The CPUs that it keeps busy.
    pub threads: usize,
    pub gauge: Gauge,
    /// Whether it changes its behaviour for long enough to change its class.
    pub has_phases: bool,
    /// Whether an operator who knows it would call it one: it fills the cache, and gains little.
    #[serde(skip)]
    pub is_aggressor: bool,
}

/// How a program's speed is measured.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Gauge {
    /// By the time that it takes over the same user instructions as when alone.
    SameWork,
    /// By its user instructions in a second, since one stretch of it is like another.
    Steady,
    /// By each thread's own report of its work and its time on a CPU.
    Progress,
    /// By the requests that its benchmark client, on the last of its CPUs, completes in a second.
    Client(Service),
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub enum Service {
    Redis,
    Postgres,
}

/// The options of the virtual server, besides its number of CPUs.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Hardware {
    pub smt: bool,
    pub way_kb: Option<u32>,
    pub is_amd: bool,
}

impl Hardware {
    /// Those of the virtual Genoa, or else of the Skylake.
    pub fn ways(self) -> u32 {
        if self.is_amd {
            16
        } else {
            11
        }
    }
}

/// What shares out the cache.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub enum Manager {
    #[default]
    None,
    /// resctrl confines everything to this many ways, from an empty cache on.
    Ways(u32),
    /// resctrl gives each program its mask.
    Fixed(Vec<u32>),
    Module {
        policy: String,
        parameters: String,
    },
}

/// The parts of a run, in seconds.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Schedule {
    /// The programs set themselves up. Then the manager starts.
    pub start: f64,
    /// The manager learns, and the cache adjusts.
    pub settling: f64,
    /// How much longer that may go on, until the manager has settled.
    pub patience: f64,
    /// The steady state, in which speeds are measured.
    pub span: f64,
}

impl Schedule {
    /// The most that it can take.
    pub fn seconds(&self) -> f64 {
        self.start + self.settling + self.patience + self.span
    }
}

/// Programs to run side by side. The first core is left to the recorder.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Run {
    pub hardware: Hardware,
    pub programs: Vec<Program>,
    /// The programs share this many CPUs, in place of each having its own.
    pub shared_cpus: Option<usize>,
    pub manager: Manager,
    pub schedule: Schedule,
    /// Draws the order and the times at which the programs and the manager start.
    pub seed: Option<u64>,
    /// Note the class that the manager gives each program, as time goes by.
    pub follows_classes: bool,
    /// Hold the last program back until the steady state.
    pub last_is_late: bool,
    /// Go on past the schedule until every program has done this much work.
    pub work: f64,
}

impl Run {
    /// All the `runs` with the first of the `seeds`, then with the second, and so on.
    pub fn seeded(runs: &[Self], seeds: &[u64]) -> Vec<Self> {
        let seeded = |&seed: &u64| {
            runs.iter().map(move |run| Self {
                seed: Some(seed),
                ..run.clone()
            })
        };
        seeds.iter().flat_map(seeded).collect()
    }

    /// The CPUs of each program.
    pub fn placement(&self) -> Vec<Range<usize>> {
        let mut next = 1 + usize::from(self.hardware.smt);
        let place = |program: &Program| match self.shared_cpus {
            Some(cpus) => next..next + cpus,
            None => {
                next += program.threads;
                next - program.threads..next
            }
        };
        self.programs.iter().map(place).collect()
    }

    /// The CPUs that the virtual server needs for it.
    pub fn cpus(&self) -> usize {
        let used = self.placement().last().map_or(1, |cpus| cpus.end);
        used.next_multiple_of(1 + usize::from(self.hardware.smt))
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = Vec::from_iter(self.programs.iter().map(|it| it.name.as_str()));
        write!(f, "{:.50}", names.join(" "))?;
        match &self.manager {
            Manager::None => Ok(()),
            Manager::Ways(ways) => write!(f, " in {ways} ways"),
            Manager::Fixed(_) => write!(f, " in a fixed partition"),
            Manager::Module { policy, parameters } if parameters.contains("bandwidth=on") => {
                write!(f, " under {policy}{LIMITS}")
            }
            Manager::Module { policy, .. } => write!(f, " under {policy}"),
        }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Recording {
    pub programs: Vec<Observation>,
    /// `None` unless the module or the daemon was the manager.
    pub learning: Option<Learning>,
    /// The module's tracepoints, and its table at the end.
    pub log: String,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Learning {
    /// Whether it settled in the time that it had, and how long it was learning before the steady state.
    pub has_settled: bool,
    pub seconds: f64,
    /// The part of the steady state that it spent in sweeps.
    pub sampling: f64,
}

/// One program in one run.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Observation {
    pub trace: Trace,
    pub performance: Performance,
    /// The module's sweeps of it, over the whole run.
    pub sweeps: usize,
}

/// How a program did in the steady state, by its [`Gauge`].
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Performance {
    /// Work in a second: of each thread if they report apart, and otherwise of the whole.
    pub speeds: Vec<f64>,
    /// The 99th percentile of a service's latency.
    pub p99_ms: Option<f64>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::programs;

    #[test]
    fn programs_get_cpus_off_the_recorders_core() {
        let mut run = Run {
            programs: programs::named(&["pigz", "bc"]).unwrap(),
            ..Run::default()
        };
        assert_eq!((run.placement(), run.cpus()), (vec![1..3, 3..4], 4));
        run.hardware.smt = true;
        assert_eq!((run.placement(), run.cpus()), (vec![2..4, 4..5], 6));
        run.shared_cpus = Some(2);
        assert_eq!((run.placement(), run.cpus()), (vec![2..4, 2..4], 4));
    }
}
