// SPDX-License-Identifier: GPL-2.0

//! The policies, against brute force, each other, and cases that can be worked out by hand.

use crate::brute_force::brute_force;
use crate::fixtures::{assert_close, cache, masks, parse, policy, random_profile, score, CLEAN};
use fastrand::Rng;
use lfocp_core::policy::{Cache, WayMask, Ways};
use lfocp_eval::{policies::Refusal, Profile};

/// Calls `check` on seeded mixes, in which some programs appear more than once.
fn for_random_mixes(count: u64, programs: usize, ways: u32, check: impl Fn(&[&Profile], &Cache)) {
    for seed in 0..count {
        let rng = &mut Rng::with_seed(seed);
        let ways = rng.u32(3..=ways);
        let pool: Vec<_> = (0..programs).map(|_| random_profile(rng, ways)).collect();
        let mix: Vec<_> = (0..rng.usize(1..=programs))
            .map(|_| rng.choice(&pool).unwrap())
            .collect();
        println!("seed {seed}");
        check(&mix, &cache(ways));
    }
}

#[test]
fn the_exact_policies_match_brute_force() {
    for_random_mixes(60, 6, 6, |mix, cache| {
        for (name, largest_cluster) in [("optimal", usize::MAX), ("best-2c", 2)] {
            let (found, best) = (
                score(name, mix, cache),
                brute_force(mix, cache.ways.get(), largest_cluster),
            );
            assert_close(
                &[found.unfairness, found.stp],
                &[best.unfairness, best.stp],
                1e-9,
            );
        }
    });
}

#[test]
fn refined_is_never_less_fair_than_lfoc_plus_or_no_partitioning() {
    for_random_mixes(150, 20, 20, |mix, cache| {
        let unfairness = |name| score(name, mix, cache).unfairness;
        assert!(unfairness("refined") <= unfairness("lfoc+") + 1e-9);
        // The module rounds IPC to thousandths, so it cannot tell closer plans apart.
        assert!(unfairness("refined") <= unfairness("stock") + 1e-3);
    });
}

#[test]
fn disjoint_policies_use_each_way_once() {
    for_random_mixes(25, 7, 32, |mix, cache| {
        for name in ["ucp-slowdown", "kpart", "best-2c", "optimal"] {
            if policy(name).check_size(mix.len(), cache).is_ok() {
                let allocation = policy(name).allocate(mix, cache).unwrap();
                let ways = allocation.masks().iter().map(|mask| mask.ways().get());
                let union = allocation
                    .masks()
                    .iter()
                    .fold(0, |all, mask| all | mask.bits());
                assert_eq!(ways.sum::<u32>(), cache.ways.get(), "{name}");
                assert_eq!(WayMask::new(union), WayMask::span(0, cache.ways), "{name}");
            }
        }
    });
}

#[test]
fn kpart_joins_the_programs_that_lose_nothing_by_it() {
    let steady = Profile::new("steady", &[1.0; 3], &[20.0; 3]);
    let hungry = Profile::new("hungry", &[1.0, 2.0, 2.0], &[9.0, 1.0, 1.0]);
    let found = masks("kpart", &[&steady, &hungry, &steady], &cache(3));
    assert_eq!(found, [0b001, 0b110, 0b001].map(WayMask::new));
}

/// Plans for 20 ways and programs with flat curves, given as `ipc,llcmpki,llcrpki,stalls_l2_miss`.
fn masks_of_flat(name: &str, programs: &[&str]) -> Vec<u32> {
    let mut text = "BENCH,NR_WAYS,ipc,llcmpki,llcrpki,stalls_l2_miss\n".to_owned();
    for (program, values) in ('a'..).zip(programs) {
        text.extend((1..=20).map(|ways| format!("{program},{ways},{values}\n")));
    }
    let profiles = parse(text).unwrap();
    let mix: Vec<_> = profiles.iter().collect();
    masks(name, &mix, &profiles.cache())
        .iter()
        .map(|mask| mask.bits())
        .collect()
}

#[test]
fn dunn_nests_masks_that_grow_exponentially_with_stalls() {
    let stalls = [
        "1,1,1,0.79",
        "1,1,1,0",
        "1,1,1,0.39",
        "1,1,1,0.81",
        "1,1,1,0.41",
        "1,1,1,0",
    ];
    // Half the highest stalls earn the square root of 19 ways, plus one.
    assert_eq!(
        masks_of_flat("dunn", &stalls),
        [0xfffff, 0x3, 0x1f, 0xfffff, 0x1f, 0x3]
    );
    assert_eq!(masks_of_flat("dunn", &["1,1,1,0"; 3]), [0xfffff; 3]);
}

#[test]
fn cpa_favours_a_critical_program_and_isolates_a_squanderer() {
    let (critical, squanderer, bully) = ("0.9,8,20,0", "0.9,8,8,0", "0.4,50,90,0");
    let mix = [&[critical, squanderer, bully], &["2,0.1,2,0"; 6][..]].concat();
    assert_eq!(
        masks_of_flat("cpa", &mix)[..4],
        [0xfff00, 0x3, 0x3ff, 0x3ff]
    );
}

#[test]
fn a_policy_says_why_it_has_no_plan() {
    let profiles = parse(CLEAN).unwrap();
    let refusal = |name, count, cache: Cache| {
        policy(name)
            .allocate(&vec![profiles.get("solver").unwrap(); count], &cache)
            .unwrap_err()
    };
    assert!(matches!(
        refusal("optimal", 17, cache(3)),
        Refusal::TooManyPrograms { limit: 16, .. }
    ));
    assert!(matches!(
        refusal("best-2c", 7, cache(3)),
        Refusal::TooManyPrograms { limit: 6, .. }
    ));
    assert!(matches!(
        refusal("ucp-slowdown", 4, cache(3)),
        Refusal::TooManyPrograms { limit: 3, .. }
    ));
    assert!(refusal("dunn", 2, cache(3))
        .to_string()
        .contains("`stalls_l2_miss`"));
    let wide = Cache {
        min_ways: Ways::new(2),
        ..cache(3)
    };
    assert!(matches!(
        refusal("ucp-slowdown", 2, wide),
        Refusal::BreaksHardwareLimits
    ));
}
