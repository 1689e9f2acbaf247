// SPDX-License-Identifier: GPL-2.0

//! Runs the module's planner once on each mix, for `scripts/bench-planner` to count instructions.
//!
//! Usage: `plan-once POLICY PROFILES WORKLOADS`. It prints the size of each mix.

use lfocp_core::policy::{self, Cache, Cell, Plan, Program, Scratch, Tuning};
use lfocp_eval::{
    input::{Profiles, Source, Workloads},
    Policy,
};
use std::{env, error::Error, hint::black_box, path::Path};

/// The one function that is counted.
#[inline(never)]
fn counted(
    policy: policy::Policy,
    cache: &Cache,
    programs: &mut [Program],
    scratch: &mut Scratch<'_>,
) -> Plan {
    policy::plan(policy, cache, black_box(&Tuning::PAPER), programs, scratch)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [policy, profiles, workloads] = arguments.as_slice() else {
        return Err("usage: plan-once POLICY PROFILES WORKLOADS".into());
    };
    let Some(policy) = Policy::named(policy).and_then(Policy::in_module) else {
        return Err("the policy must be lfoc, lfoc+ or refined".into());
    };
    let profiles = Profiles::parse(&Source::open(Path::new(profiles))?)?;
    let workloads = Workloads::parse(&Source::open(Path::new(workloads))?, &profiles)?;
    let cache = profiles.cache();
    let mut cells = vec![Cell::default(); Scratch::CELLS];
    let scratch = &mut Scratch::new(&mut cells);

    for mix in workloads.mixes {
        let mut programs: Vec<_> = mix.programs.iter().map(|it| it.program(&cache)).collect();
        // As in the module's steady state, the programs hold the ways of the last plan.
        let last = policy::plan(policy, &cache, &Tuning::PAPER, &mut programs, scratch);
        for program in &mut programs {
            program.current = last.masks()[program.cluster];
        }
        black_box(counted(policy, &cache, &mut programs, scratch));
        println!("{}", programs.len());
    }
    Ok(())
}
