// SPDX-License-Identifier: GPL-2.0

//! Runs a policy that has no controller of its own, by telling it the truth.

use super::{process::Process, seconds, series::Recorder, server::Server, Failure, PERIOD};
use crate::{policies::Refusal, Policy};
use lfocp_core::{control::Nanos, policy::Cache};
use std::collections::{btree_map::Entry, BTreeMap};

/// Fails if `policy` has no plan for the start, or lacks a column of a later phase.
pub(super) fn check(
    policy: Policy,
    processes: &[Process<'_>],
    cache: &Cache,
) -> Result<(), Failure> {
    let mix = Vec::from_iter(processes.iter().map(Process::profile));
    policy.allocate(&mix, cache).map_err(Failure::NoPlan)?;
    for process in processes {
        let alone = policy.allocate(&[process.next_profile()], cache);
        if let Err(Refusal::MissingColumn(missing)) = alone {
            return Err(Failure::NoPlanForPhase(missing));
        }
    }
    Ok(())
}

/// Plans each period from the profiles of the current phases.
pub(super) fn run<'a>(
    policy: Policy,
    server: &mut Server<'a>,
    cache: &Cache,
    end: Nanos,
    recorder: &mut Recorder<'a>,
) -> Result<(), Failure> {
    // Phases come back, and an exact plan can take seconds.
    let mut plans = BTreeMap::new();
    while server.now() < end {
        let mix = Vec::from_iter(server.processes().iter().map(Process::profile));
        let phases = Vec::from_iter(mix.iter().map(|&profile| std::ptr::from_ref(profile)));
        let masks = match plans.entry(phases) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let allocation = policy.allocate(&mix, cache);
                let at = seconds(server.now());
                let allocation = allocation.map_err(|why| Failure::NoPlanAt(at, why))?;
                new.insert(allocation.program_masks())
            }
        };
        server.set_masks(masks.clone());

        let next_plan = server.now().plus(PERIOD).min(end);
        while server.now() < next_plan {
            server.run_until_tick(next_plan);
            recorder.observe(server, |_| None);
        }
    }
    Ok(())
}
