// SPDX-License-Identifier: GPL-2.0

//! What the host asks of the guest, and what comes back. Both travel as JSON.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::programs::Program;
use crate::trace::Trace;

/// Programs to run side by side, each pinned to CPUs of its own from CPU 1 up.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Run {
    pub programs: Vec<String>,
    /// Hold the last program back for this many seconds.
    pub last_starts_at: f64,
    /// Confine them to this many ways, through resctrl.
    pub ways: Option<u32>,
    pub module: Option<ModuleSetup>,
    /// The run lasts until every program has run for this long,
    pub seconds: f64,
    /// and has done this much work.
    pub work: f64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct ModuleSetup {
    pub policy: String,
    pub parameters: String,
    /// Seconds into the run.
    pub enabled_at: f64,
}

impl Run {
    pub fn of(programs: &[&Program]) -> Self {
        Self {
            programs: programs.iter().map(|it| it.name.into()).collect(),
            ..Self::default()
        }
    }

    pub fn programs(&self) -> Result<Vec<&'static Program>> {
        self.programs.iter().map(|it| Program::named(it)).collect()
    }

    pub fn threads(&self) -> Result<usize> {
        Ok(self.programs()?.iter().map(|it| it.threads).sum())
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.50}", self.programs.join(" "))?;
        match (self.ways, &self.module) {
            (Some(ways), _) => write!(f, " in {ways} ways"),
            (None, Some(module)) => write!(f, " under {}", module.policy),
            (None, None) => Ok(()),
        }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Recording {
    /// One for each program.
    pub traces: Vec<Trace>,
    /// For each program, the length in seconds of each of its sweeps.
    pub sweeps: Vec<Vec<f64>>,
    /// The module's tracepoints, and its table at the end.
    pub log: String,
}

/// A result, to be printed as `name value`.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Figure {
    pub name: String,
    pub value: f64,
}

impl Figure {
    pub fn new(name: impl Into<String>, value: f64) -> Self {
        let name = name.into();
        Self { name, value }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {}",
            self.name,
            (self.value * 1e3).round() / 1e3 + 0.0
        )
    }
}
