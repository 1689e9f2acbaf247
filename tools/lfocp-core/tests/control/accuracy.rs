// SPDX-License-Identifier: GPL-2.0

//! On random curves, noise and phases, the classes are right and little time goes on sweeps.

use fastrand::Rng;
use lfocp_core::{
    control::{Geometry, ProgramId},
    policy::Class,
};

use crate::bench::{Bench, SKYLAKE};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

/// A behaviour that is clear of the thresholds, with its class.
fn draw(rng: &mut Rng) -> (Behaviour, Class) {
    let kind = rng.u8(..3);
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.f64());
    match kind {
        0 => {
            let base = between(0.3, 1.0);
            (Behaviour { base, ..LIGHT }, Class::Light)
        }
        1 => {
            let behaviour = Behaviour {
                streamed: between(8.0, 50.0),
                penalty: between(5.0, 100.0),
                ..STREAMING
            };
            (behaviour, Class::Streaming)
        }
        _ => {
            let behaviour = Behaviour {
                data: between(0.35, 1.2),
                reads: between(5.0, 30.0),
                streamed: between(0.01, 1.0),
                penalty: between(60.0, 200.0),
                ..SENSITIVE
            };
            (behaviour, Class::Sensitive)
        }
    }
}

#[test]
fn classes_are_right_and_the_steady_state_has_few_sweeps() {
    const LEARNING: usize = 4;
    const JUDGED: usize = 4;
    const PHASE_SECONDS: u64 = 4;
    const STEADY_SECONDS: u64 = 20;
    let (mut right, mut judged, mut sampling_ms, mut total_ms) = (0, 0, 0, 0);
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let geometry = Geometry {
            bytes: 11 * (rng.u64(1..=8) << 20),
            ..SKYLAKE
        };
        let phases = Vec::from_iter((0..rng.usize(2..7)).map(|_| {
            let first = draw(rng);
            [first, if rng.u8(..3) == 0 { draw(rng) } else { first }]
        }));
        let mut bench = Bench::new(geometry, lfocp_core::control::Settings::DEFAULT, 8);
        phases.iter().for_each(|it| _ = bench.start(it[0].0));
        bench.start(STREAMING);
        bench.noise = 0.3 * rng.f64();

        for turn in 0..LEARNING + JUDGED {
            for (process, phases) in bench.processes.iter_mut().zip(&phases) {
                process.behaviour = phases[turn % 2].0;
            }
            bench.run_seconds(PHASE_SECONDS);
            for (index, phases) in phases.iter().enumerate().filter(|_| turn >= LEARNING) {
                judged += 1;
                right += u32::from(bench.class(ProgramId(index)) == phases[turn % 2].1);
            }
        }

        bench.run_seconds(PHASE_SECONDS);
        sampling_ms += bench.sampling_time_in(STEADY_SECONDS).millis();
        total_ms += 1000 * STEADY_SECONDS;
    }
    assert!(right * 100 >= judged * 97, "{right} of {judged} were right");
    assert!(
        sampling_ms * 10_000 <= total_ms * 36,
        "{sampling_ms} ms of {total_ms}"
    );
}
