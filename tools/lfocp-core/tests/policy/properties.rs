// SPDX-License-Identifier: GPL-2.0

//! What holds for every plan, checked on seeded random inputs that include absurd ones.

use std::array;

use crate::fixtures::{plan_with, POLICIES};
use fastrand::Rng;
use lfocp_core::policy::{
    Cache, Cell, Class, Curves, FineCurves, Fixed, Ipc, Mpkc, Plan, Policy, Program, Review,
    Scratch, Slowdown, Tuning, WayMask, Ways, KNOTS, MAX_PROGRAMS,
};

const CASES: u64 = 600;

struct Case {
    cache: Cache,
    tuning: Tuning,
    programs: Vec<Program>,
}

impl Case {
    fn new(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let ways = if rng.bool() { 11 } else { rng.u32(1..=32) };
        let cache = Cache {
            ways: Ways::new(ways),
            min_ways: Ways::new(rng.choice([0, 1, 1, 1, 2, 3]).unwrap()),
            max_clusters: rng.choice([0, 2, 3, 4, 16, 16, u32::MAX]).unwrap(),
            io_shared: WayMask::span(
                rng.choice([0, ways.saturating_sub(2), 32]).unwrap(),
                Ways::new(2),
            ),
        };
        let tuning = if rng.u8(..4) > 0 {
            Tuning::PAPER
        } else {
            tuning(rng)
        };
        let count = if seed % 200 == 0 {
            MAX_PROGRAMS
        } else {
            rng.usize(0..24)
        };
        let programs = (0..count).map(|_| program(rng, ways)).collect();
        Self {
            cache,
            tuning,
            programs,
        }
    }

    fn plan(&mut self, policy: Policy) -> Plan {
        plan_with(policy, &self.cache, &self.tuning, &mut self.programs)
    }

    fn clusters(&self) -> Vec<usize> {
        self.programs.iter().map(|it| it.cluster).collect()
    }
}

/// Returns a number below `usual`, or now and then an extreme one.
fn number(rng: &mut Rng, usual: u32) -> u32 {
    match rng.u8(..40) {
        0 => 0,
        1 => u32::MAX,
        _ => rng.u32(..usual),
    }
}

fn tuning(rng: &mut Rng) -> Tuning {
    Tuning {
        streaming_ways: Ways::new(number(rng, 4)),
        streamers_per_way: number(rng, 4),
        light_per_gap: number(rng, 4),
        max_streaming_ways: Ways::new(number(rng, 14)),
        multithreaded_streaming_ways: Ways::new(number(rng, 14).max(2)),
        merge_streaming: rng.bool(),
        transfer_limit: Slowdown::from_milli(number(rng, 500)),
    }
}

fn program(rng: &mut Rng, ways: u32) -> Program {
    let classes = [
        Class::Unknown,
        Class::Light,
        Class::Streaming,
        Class::Sensitive,
        Class::Sensitive,
    ];
    let (noisy, misses) = (rng.u8(..4) == 0, rng.choice([0, 3000, 40_000]).unwrap());
    let (need, mut curves) = (rng.u32(1..=ways), Curves::default());
    for size in [1, rng.u32(1..=ways), rng.u32(1..=ways)] {
        let (ipc, mpkc) = if noisy {
            (number(rng, 3000), number(rng, 50_000))
        } else {
            (1000 + 700 * size.min(need) / need, misses / size)
        };
        curves.record(
            Ways::new(size),
            Ipc::from_milli(ipc),
            Mpkc::from_milli(mpkc),
        );
    }
    Program {
        class: rng.choice(classes).unwrap(),
        curves,
        threads: if rng.u8(..8) == 0 { number(rng, 9) } else { 1 },
        current: WayMask::new(rng.u32(..) >> rng.u32(..32)),
        cluster: rng.usize(..),
    }
}

fn for_each_plan(check: impl Fn(&mut Case, Policy, Plan, &str)) {
    for seed in 0..CASES {
        for policy in POLICIES {
            let mut case = Case::new(seed);
            let plan = case.plan(policy);
            check(
                &mut case,
                policy,
                plan,
                &format!("seed {seed}, {policy:?}: {:x?}", plan.masks()),
            );
        }
    }
}

fn assert_suits_the_hardware(case: &Case, plan: &Plan, context: &str) {
    let (cache, masks) = (&case.cache, plan.masks());
    let top_alone = WayMask::span(cache.ways.get() - 1, Ways::ONE);
    let mut covered = 0;
    for &mask in masks {
        assert!(mask.is_contiguous(), "{context}");
        assert!(mask.ways() >= cache.min_ways.min(cache.ways), "{context}");
        assert!(mask != top_alone || cache.ways == Ways::ONE, "{context}");
        assert_eq!(covered & mask.bits(), 0, "{context}");
        covered |= mask.bits();
    }
    assert_eq!(covered, WayMask::span(0, cache.ways).bits(), "{context}");
    assert!(
        masks.len() <= cache.max_clusters.max(1) as usize,
        "{context}"
    );
    assert!(plan.newcomers() < masks.len(), "{context}");
    let clusters = case.clusters();
    assert!(clusters.iter().all(|&it| it < masks.len()), "{context}");
    let is_used = |cluster| clusters.contains(&cluster);
    assert!(
        clusters.is_empty() || (0..masks.len()).all(is_used),
        "{context}"
    );
}

#[test]
fn every_plan_suits_the_hardware() {
    for_each_plan(|case, _, plan, context| {
        assert_suits_the_hardware(case, &plan, context);
        for program in &case.programs {
            let ways = plan.masks()[program.cluster].ways();
            match program.class {
                Class::Unknown => assert_eq!(program.cluster, plan.newcomers(), "{context}"),
                Class::Streaming if program.threads > 1 => {
                    assert!(ways >= Ways::new(2).min(case.cache.ways), "{context}");
                }
                _ => {}
            }
        }
    });
}

/// Curves as a running program has them, or now and then absurd ones.
fn fine_curves(rng: &mut Rng, ways: Ways) -> Curves {
    let most = if rng.u8(..20) == 0 { 200_000 } else { 1500 };
    let (slowest, best) = (rng.i32(0..most), Fixed::from_milli(rng.i32(-most..most)));
    let (needed, misses) = (rng.i32(1..=KNOTS as i32), rng.i32(-9000..most - 4000));
    let slowdown = array::from_fn(|knot| {
        Fixed::from_milli(slowest * (needed - 1 - knot as i32).max(0) / needed)
    });
    let misses = slowdown.map(|more: Fixed| more.plus(Fixed::from_milli(misses)));
    let fills = Fixed::from_milli(rng.i32(5000..10_000));
    let (fine, rates) = FineCurves::new(slowdown, Fixed::ZERO, misses, best, fills);
    Curves::of_fine(fine, &rates, best, ways)
}

#[test]
fn every_review_of_running_programs_suits_the_hardware() {
    for (seed, policy) in (0..CASES).zip(POLICIES.into_iter().cycle()) {
        let (mut case, mut rng) = (Case::new(seed), Rng::with_seed(seed));
        for program in &mut case.programs {
            program.curves = fine_curves(&mut rng, case.cache.ways);
        }
        let mut cells = vec![Cell::default(); case.programs.len()];
        // The second period finds the first's plan in force.
        for period in 0..2 {
            let review = Review {
                policy,
                cache: case.cache,
                tuning: case.tuning,
                whole: case.cache.ways,
                seed: period,
            };
            let plan = review.plan(&mut case.programs, &mut Scratch::new(&mut cells));
            let context = format!("seed {seed}, {policy:?}: {:x?}", plan.masks());
            assert_suits_the_hardware(&case, &plan, &context);
            for program in &mut case.programs {
                program.current = plan.masks()[program.cluster];
            }
        }
    }
}

#[test]
fn planning_again_changes_nothing() {
    for_each_plan(|case, policy, plan, context| {
        let clusters = case.clusters();
        for program in &mut case.programs {
            program.current = plan.masks()[program.cluster];
        }
        assert_eq!(case.plan(policy), plan, "{context}");
        assert_eq!(case.clusters(), clusters, "{context}");
    });
}

#[test]
fn lfoc_never_mixes_streaming_and_sensitive_programs() {
    for_each_plan(|case, policy, plan, context| {
        let has = |cluster, class| {
            case.programs
                .iter()
                .any(|it| (it.cluster, it.class) == (cluster, class))
        };
        let mixed = |cluster| has(cluster, Class::Streaming) && has(cluster, Class::Sensitive);
        if policy != Policy::Refined && case.cache.cluster_limit() > 1 {
            assert!(!(0..plan.masks().len()).any(mixed), "{context}");
        }
    });
}
