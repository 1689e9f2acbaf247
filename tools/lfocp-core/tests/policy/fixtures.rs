// SPDX-License-Identifier: GPL-2.0

//! Caches and programs to plan for.

use lfocp_core::policy::{
    plan, Cache, Cell, Class, Curves, Ipc, Mpkc, Plan, Policy, Program, Scratch, Tuning, WayMask,
    Ways,
};

pub const POLICIES: [Policy; 3] = [Policy::Lfoc, Policy::LfocPlus, Policy::Refined];

pub fn cache(ways: u32) -> Cache {
    Cache {
        ways: Ways::new(ways),
        min_ways: Ways::ONE,
        max_clusters: 16,
        io_shared: WayMask::default(),
    }
}

/// Makes curves from points of ways, slowdown in thousandths, and whole misses.
pub fn curves(points: &[(u32, u32, u32)]) -> Curves {
    let mut curves = Curves::default();
    for &(ways, slowdown, mpkc) in points {
        let ipc = Ipc::from_milli(100_000_000 / slowdown);
        curves.record(Ways::new(ways), ipc, Mpkc::from_milli(mpkc * 1000));
    }
    curves
}

pub fn program(class: Class, points: &[(u32, u32, u32)]) -> Program {
    Program {
        class,
        curves: curves(points),
        threads: 1,
        ..Program::default()
    }
}

/// A sensitive program that speeds up steadily from `slowdown` until it has `needs` ways.
pub fn sensitive(slowdown: u32, needs: u32) -> Program {
    program(Class::Sensitive, &[(1, slowdown, 8), (needs, 1000, 0)])
}

pub fn streaming() -> Program {
    program(Class::Streaming, &[(1, 1000, 30)])
}

pub fn light() -> Program {
    program(Class::Light, &[(1, 1000, 0)])
}

pub fn plan_with(policy: Policy, cache: &Cache, tuning: &Tuning, programs: &mut [Program]) -> Plan {
    let mut cells = vec![Cell::default(); programs.len()];
    plan(
        policy,
        cache,
        tuning,
        programs,
        &mut Scratch::new(&mut cells),
    )
}

/// Plans with the paper's constants, applies the plan, and returns each program's mask.
pub fn apply(policy: Policy, cache: &Cache, programs: &mut [Program]) -> Vec<u32> {
    let plan = plan_with(policy, cache, &Tuning::PAPER, programs);
    for program in programs.iter_mut() {
        program.current = plan.masks()[program.cluster];
    }
    programs.iter().map(|it| it.current.bits()).collect()
}

pub fn widths(masks: &[u32]) -> Vec<u32> {
    masks.iter().map(|mask| mask.count_ones()).collect()
}
