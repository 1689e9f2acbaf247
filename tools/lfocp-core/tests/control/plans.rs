// SPDX-License-Identifier: GPL-2.0

//! Plans are held to what they bring.

use lfocp_core::{
    control::{PlanReason, Standing},
    policy::Class,
};

use crate::bench::{Bench, FIRST, SECOND, THIRD};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

#[test]
fn a_plan_that_does_harm_is_withdrawn_and_seldom_tried_again() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE, STREAMING, STREAMING]);
    // No curve shows this, since it costs no misses.
    bench.processes[0].behaviour.cramped = 1.3;
    bench.processes[1].behaviour.penalty = 6.0;
    bench.run_until(|bench| bench.controller.standing() == Some(Standing::Applied));
    bench.run_until(|bench| bench.controller.standing() != Some(Standing::Applied));
    assert!(bench.now.millis() < 3000);
    bench.run_until(|bench| bench.controller.standing() == Some(Standing::Withdrawn));
    assert_eq!(
        bench.controller.summary().plan_reason,
        Some(PlanReason::Harm)
    );
    assert!(!bench.is_partitioned());

    let partitioned = (0..100_000).filter(|_| {
        bench.step();
        bench.is_partitioned()
    });
    assert!((1..6_000).contains(&partitioned.count()));
}

#[test]
fn a_plan_that_helps_is_never_withdrawn() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE, SENSITIVE]);
    bench.noise = 0.2;
    bench.run_seconds(100);
    assert_eq!(bench.controller.statistics().plans_withdrawn, 0);
    assert_eq!(bench.controller.standing(), Some(Standing::Applied));
}

#[test]
fn a_small_program_that_suffers_among_streamers_is_taken_out() {
    let small = Behaviour {
        data: 0.07,
        reads: 6.0,
        ..SENSITIVE
    };
    for others in [
        &[STREAMING, STREAMING][..],
        &[STREAMING, STREAMING, SENSITIVE],
    ] {
        let mut bench = Bench::running(&[&[small], others].concat());
        bench.run_seconds(5);
        assert_eq!(
            (bench.class(FIRST), bench.ways(SECOND)),
            (Class::Sensitive, 1)
        );
        assert_ne!(bench.mask(FIRST), bench.mask(SECOND));
    }
}

#[test]
fn a_confined_program_that_starts_to_miss_is_freed_before_it_is_measured() {
    // The change is to be noticed in each stage of another's sweep.
    for offset in (0..1500).step_by(50) {
        let mut bench = Bench::running(&[LIGHT, STREAMING, SENSITIVE]);
        bench.run_seconds(5);
        assert_eq!(bench.ways(FIRST), 1);
        bench.processes[0].behaviour = SENSITIVE;
        let mut unknown_ms = 0;
        for ms in 0..3000 {
            // A sweep keeps any new plan waiting.
            if ms == offset {
                bench.controller.resample(THIRD);
                bench.round();
            }
            bench.step();
            if bench.class(FIRST) == Class::Unknown {
                assert!(bench.ways(FIRST) > 1);
                unknown_ms += 1;
            }
        }
        assert!(unknown_ms > 0);
    }
}
