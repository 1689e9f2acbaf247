// SPDX-License-Identifier: GPL-2.0

//! One block of the experiment.

use super::probe::Probe;
use crate::live::{
    experiment::Hold,
    snapshot::{Snapshot, Unit},
};
use anyhow::Result;
use lfocp_core::control::Experiment;
use lfocp_eval::experiment::{Sample, Schedule};
use std::{collections::BTreeMap, time::Instant};

pub struct Block {
    /// Each program's instructions and cycles on all the L3s, in each half of the measured part.
    pub halves: BTreeMap<Unit, [Sample; 2]>,
    pub probe: Option<f64>,
    pub end: Snapshot,
}

impl Block {
    pub fn run(
        hold: &mut Hold<'_>,
        is_on: bool,
        schedule: &Schedule,
        probe: Option<&Probe<'_>>,
    ) -> Result<Self> {
        let [refilling, measured] = if is_on {
            [Experiment::Refill, Experiment::On]
        } else {
            [Experiment::Off; 2]
        };
        hold.switch(refilling)?;
        hold.wait_until(Instant::now() + schedule.refill)?;

        let began = Instant::now();
        hold.switch(measured)?;
        let start = hold.read()?;
        let running = probe.map(Probe::start).transpose()?;
        hold.wait_until(began + schedule.measured / 2)?;
        let middle = hold.read()?;
        hold.wait_until(began + schedule.measured)?;
        let probe = running.map(|running| running.finish(hold)).transpose()?;
        let end = hold.read()?;

        let mut halves = BTreeMap::<Unit, [Sample; 2]>::new();
        for (half, (earlier, later)) in [(&start, &middle), (&middle, &end)].into_iter().enumerate()
        {
            for program in &later.programs {
                let sum = &mut halves.entry(program.unit()).or_default()[half];
                *sum = sum.and(program.run_since(earlier));
            }
        }
        Ok(Self { halves, probe, end })
    }
}
