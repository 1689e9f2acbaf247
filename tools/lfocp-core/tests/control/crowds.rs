// SPDX-License-Identifier: GPL-2.0

//! A full socket, on which most programs hold less than a way.

use fastrand::Rng;
use lfocp_core::{
    control::{Geometry, ProgramId, Settings},
    policy::{Class, Policy},
};

use crate::bench::{sampling, Bench, SKYLAKE};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

const LEARNING_MS: u32 = 10_000;
const SCORED_MS: u32 = 20_000;

/// A program among so many, of any class or on the edge of one.
fn draw(rng: &mut Rng, programs: usize) -> Behaviour {
    let kind = rng.u8(..3);
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.f64());
    let base = between(0.3, 1.0);
    match kind {
        0 => Behaviour {
            reads: between(0.02, 1.0),
            data: between(0.1, 1.0) / programs as f64,
            base,
            ..LIGHT
        },
        1 => Behaviour {
            streamed: between(2.0, 40.0),
            penalty: between(5.0, 60.0),
            base,
            ..STREAMING
        },
        _ => Behaviour {
            data: between(0.5, 6.0) / programs as f64,
            reads: between(1.0, 15.0),
            streamed: between(0.01, 1.0),
            penalty: between(40.0, 150.0),
            base,
            ..SENSITIVE
        },
    }
}

/// The unfairness of the crowd that `seed` draws. Its phases are the same under any `policy`.
fn unfairness(seed: u64, policy: Option<Policy>) -> f64 {
    let rng = &mut Rng::with_seed(seed);
    let count = rng.usize(16..=48);
    let programs = Vec::from_iter((0..count).map(|_| draw(rng, count)));
    // Two in three have phases, in which they read up to this many times more or less.
    let swings = Vec::from_iter((0..count).map(|_| [1.0, 1.5, 3.0f64][rng.usize(..3)]));
    let geometry = Geometry {
        bytes: 11 * (rng.u64(2..=16) << 20),
        ..SKYLAKE
    };
    let settings = Settings {
        policy,
        ..Settings::DEFAULT
    };
    let mut bench = Bench::new(geometry, settings, count);
    programs.iter().for_each(|&it| _ = bench.start(it));
    bench.noise = 0.3 * rng.f64();

    let mut alone_ms = vec![0.0; count];
    for ms in 0..LEARNING_MS + SCORED_MS {
        for (index, process) in bench.processes.iter_mut().enumerate() {
            // A phase lasts for a fifth of a second on average.
            if rng.u8(..200) == 0 {
                let factor = swings[index].powf(2.0 * rng.f64() - 1.0);
                process.behaviour.reads = programs[index].reads * factor;
                process.behaviour.streamed = programs[index].streamed * factor;
            }
            if ms >= LEARNING_MS {
                alone_ms[index] += process.slowdown().recip();
            }
        }
        bench.step();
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

    let mut checked = 0;
    while let waiting @ [_, ..] = unknown(&bench).as_slice() {
        assert!(bench.now.millis() < 60_000);
        if bench.is_partitioned() && !sampling(&bench) {
            assert!(waiting.iter().all(|&id| bench.ways(id) == 11));
            checked += 1;
        }
        bench.step();
    }
    assert!(checked > 0);
    bench.run_seconds(5);
    assert!(VICTIMS
        .iter()
        .all(|&id| bench.processes[id].slowdown() < 1.1));
}
