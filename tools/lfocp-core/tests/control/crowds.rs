// SPDX-License-Identifier: GPL-2.0

//! A full socket, on which most programs hold less than a way.

use fastrand::Rng;
use lfocp_core::{
    control::{Geometry, ProgramId},
    policy::{Class, Policy},
};

use crate::bench::{sampling, Bench, SKYLAKE};
use crate::crowd::Crowd;
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

const LEARNING_MS: u32 = 10_000;
const SCORED_MS: u32 = 20_000;

/// The unfairness of the crowd that `seed` draws.
fn unfairness(seed: u64, policy: Option<Policy>) -> f64 {
    let mut rng = Rng::with_seed(seed);
    let count = rng.usize(16..=48);
    let mut crowd = Crowd::draw(rng, count, policy);
    (0..LEARNING_MS).for_each(|_| crowd.step());
    let mut alone_ms = vec![0.0; count];
    for _ in 0..SCORED_MS {
        crowd.step();
        for (alone, process) in alone_ms.iter_mut().zip(&crowd.bench.processes) {
            *alone += process.slowdown().recip();
        }
    }
    alone_ms.sort_by(f64::total_cmp);
    alone_ms[count - 1] / alone_ms[0]
}

#[test]
fn no_crowd_with_noise_and_phases_is_harmed_and_most_gain() {
    let mut cuts = Vec::new();
    for seed in 0..12 {
        let unmanaged = unfairness(seed, None);
        for policy in [Policy::LfocPlus, Policy::Refined] {
            let cut = 1.0 - unfairness(seed, Some(policy)) / unmanaged;
            assert!(cut >= -0.02, "seed {seed} under {policy:?}: {cut}");
            cuts.push(cut);
        }
    }
    cuts.sort_by(f64::total_cmp);
    assert!(cuts[cuts.len() / 2] > 0.15, "{cuts:?}");
}

#[test]
fn noise_in_their_curves_does_not_set_like_victims_apart() {
    let victim = Behaviour {
        data: 0.06,
        penalty: 175.0,
        ..SENSITIVE
    };
    let programs = [[victim; 16].as_slice(), &[STREAMING; 8]].concat();
    let mut spreads = Vec::new();
    for seed in 0..8 {
        let (mut bench, mut rng) = (Bench::running(&programs), Rng::with_seed(seed));
        let mut alone_ms = [0.0; 16];
        for ms in 0..LEARNING_MS {
            for (alone, process) in alone_ms.iter_mut().zip(&mut bench.processes) {
                if rng.u8(..30) == 0 {
                    process.behaviour.reads = victim.reads * (0.5 + rng.f64());
                }
                if ms >= LEARNING_MS / 2 {
                    *alone += process.slowdown().recip();
                }
            }
            bench.step();
        }
        alone_ms.sort_by(f64::total_cmp);
        spreads.push(alone_ms[15] / alone_ms[0]);
    }
    // Plans that believe every difference between the curves leave them about 1.4 times apart.
    assert!(spreads.iter().sum::<f64>() / 8.0 < 1.2, "{spreads:?}");
}

#[test]
fn lfoc_plus_gives_victims_partitions_of_their_own_only_if_they_can_have_two_ways_each() {
    let victim = Behaviour {
        data: 0.2,
        ..SENSITIVE
    };
    let partitions = |victims: usize| {
        let mut bench = Bench::running(&[vec![victim; victims], vec![STREAMING; 4]].concat());
        bench.run_seconds(10);
        bench.run_until(|bench| !sampling(bench));
        bench.controller.partitions().iter().count()
    };
    assert!(partitions(5) > 2);
    assert_eq!(partitions(8), 2);
}

#[test]
fn among_256_the_victims_are_found_first_and_nobody_waits_confined() {
    const VICTIMS: [usize; 4] = [40, 130, 201, 255];
    let victim = Behaviour {
        data: 0.02,
        reads: 6.0,
        ..SENSITIVE
    };
    let behaviour = |index| match index % 2 {
        _ if VICTIMS.contains(&index) => victim,
        0 => STREAMING,
        _ => Behaviour {
            streamed: 0.2,
            reads: 0.0,
            ..LIGHT
        },
    };
    let geometry = Geometry {
        bytes: 11 * (16 << 20),
        rmids: 1024,
        ..SKYLAKE
    };
    let mut bench = Bench::running_on(geometry, &Vec::from_iter((0..256).map(behaviour)));
    let unknown = |bench: &Bench| {
        Vec::from_iter(
            (0..256)
                .map(ProgramId)
                .filter(|&id| bench.class(id) == Class::Unknown),
        )
    };
    while (VICTIMS.iter()).any(|&id| bench.class(ProgramId(id)) != Class::Sensitive) {
        assert!(bench.now.millis() < 10_000);
        bench.step();
    }
    assert!(unknown(&bench).len() > 128, "{}", unknown(&bench).len());

    let (mut checked, mut latecomer) = (0, None);
    loop {
        let mut waiting = unknown(&bench);
        waiting.extend(latecomer.filter(|&id| bench.class(id) == Class::Unknown));
        if waiting.is_empty() && latecomer.is_some() {
            break;
        }
        assert!(bench.now.millis() < 60_000);
        if bench.is_partitioned() && !sampling(&bench) {
            assert!(waiting.iter().all(|&id| bench.ways(id) == 11));
            checked += waiting.len();
            latecomer = latecomer.or_else(|| Some(bench.start(victim)));
        }
        bench.step();
    }
    assert!(checked > 0);
    bench.run_seconds(5);
    assert!(VICTIMS
        .iter()
        .all(|&id| bench.processes[id].slowdown() < 1.1));
}
