// SPDX-License-Identifier: GPL-2.0

//! When a sweep comes, what it measures, and what it leaves to the others.

use lfocp_core::{
    control::{AbortReason, Geometry, Nanos, ProgramId, Settings, Status},
    policy::Class,
};

use crate::bench::{sampling, Bench, FIRST, SECOND, SKYLAKE};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

#[test]
fn a_program_is_squeezed_only_if_it_holds_much_and_a_light_one_needs_no_sweep() {
    let first_sweep = |behaviour, streamers| {
        let mut bench = Bench::running(&[vec![behaviour], vec![STREAMING; streamers]].concat());
        for id in (1..=streamers).map(ProgramId) {
            (bench.controller).fix_class(id, Some(Class::Streaming), &mut |_| ());
        }
        bench.run_until(|it| it.class(FIRST) != Class::Unknown);
        (bench.sizes(), bench.class(FIRST))
    };
    let computing = Behaviour {
        reads: 0.0,
        ..LIGHT
    };
    assert_eq!(first_sweep(computing, 1), (vec![], Class::Light));
    assert_eq!(first_sweep(STREAMING, 1), (vec![1, 8], Class::Streaming));
    assert_eq!(first_sweep(SENSITIVE, 5), (vec![8], Class::Sensitive));
}

#[test]
fn with_nothing_to_gain_nothing_is_swept_or_partitioned() {
    let fitting = Behaviour {
        data: 0.3,
        ..SENSITIVE
    };
    let mut bench = Bench::running(&[fitting, fitting, LIGHT]);
    for _ in 0..10_000 {
        bench.step();
        assert!(!bench.is_partitioned());
    }
    assert_eq!(bench.sweeps(), 0);
    assert!(bench.program(FIRST).slowdown().unwrap().milli() < 1020);

    bench.start(STREAMING);
    bench.run_seconds(3);
    assert_eq!(bench.class(FIRST), Class::Sensitive);
}

#[test]
fn one_window_of_misses_is_no_reason_to_sweep() {
    // It misses too often to be light unseen, and too seldom to fill this cache.
    let modest = Behaviour {
        streamed: 0.4,
        penalty: 0.0,
        ..LIGHT
    };
    let geometry = Geometry {
        bytes: 100 * SKYLAKE.bytes,
        ..SKYLAKE
    };
    let mut bench = Bench::running_on(geometry, &[modest, LIGHT]);
    bench.run_seconds(3);
    bench.processes[0].behaviour.streamed = 300.0;
    bench.step();
    bench.processes[0].behaviour = modest;
    bench.run_seconds(2);
    assert_eq!(bench.sweeps(), 0);
}

#[test]
fn a_plan_waits_for_contention() {
    // Beside the outsider they are slower, but miss under 3 times in 1000 cycles.
    let [mild, milder] = [(0.45, 3.0), (0.3, 2.8)].map(|(data, reads)| Behaviour {
        data,
        reads,
        ..SENSITIVE
    });
    let mut bench = Bench::running(&[mild, milder, LIGHT, STREAMING]);
    bench.run_seconds(5);
    assert_eq!(
        [FIRST, SECOND].map(|it| bench.class(it)),
        [Class::Sensitive; 2]
    );
    let _ = bench.controller.retire(ProgramId(3));
    bench.forget_last();
    bench.start_untracked(STREAMING);
    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.run_seconds(3);
    bench.controller.configure(Settings::DEFAULT);
    for _ in 0..3000 {
        bench.step();
        assert!(!bench.is_partitioned());
    }
    bench.start(STREAMING);
    bench.run_until(|it| it.is_partitioned() && !sampling(it));
}

#[test]
fn streamers_stay_confined_while_ways_are_lent_to_others() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_seconds(2);
    let newcomer = bench.start(SENSITIVE);
    bench.run_until(|bench| bench.status(newcomer) == Status::Sampling && bench.ways(newcomer) > 1);
    while sampling(&bench) {
        let masks = [FIRST, SECOND, newcomer].map(|id| bench.mask(id).bits());
        assert_eq!((masks[0], masks[1] ^ masks[2]), (0x001, 0x7fe));
        bench.step();
    }
}

#[test]
fn a_service_that_mostly_sleeps_is_protected_and_holds_up_nobody() {
    for duty in [0.2, 0.03] {
        let service = Behaviour {
            data: 0.25,
            duty,
            ..SENSITIVE
        };
        let mut bench = Bench::running(&[service, STREAMING, STREAMING]);
        bench.run_seconds(5);
        let time = bench.sampling_time_in(20);
        assert!(
            time < Nanos::from_millis(72),
            "over 0.36%: {time:?} at {duty}"
        );
        assert!(bench.processes[0].slowdown() < 1.05, "at {duty}");
    }
}

#[test]
fn sweeps_of_a_steep_victim_die_down_however_little_it_misses() {
    // With all its data cached, it misses 0.19 to 0.21 MPKC: either side of `sweep_stop_mpkc`.
    for streamed in [0.15, 0.157, 0.16, 0.162, 0.17] {
        for (data, reads) in [(0.3, 60.0), (0.45, 60.0), (0.2, 200.0)] {
            let victim = Behaviour {
                data,
                reads,
                streamed,
                ..SENSITIVE
            };
            let mut bench = Bench::running(&[victim, STREAMING]);
            bench.run_seconds(10);
            let time = bench.sampling_time_in(20);
            assert!(
                time < Nanos::from_millis(72),
                "over 0.36%: {time:?} for {victim:?}"
            );
        }
    }
}

#[test]
fn an_operator_can_have_any_program_swept() {
    let mut bench = Bench::running(&[LIGHT]);
    bench.run_seconds(1);
    bench.controller.resample(ProgramId(0));
    bench.run_seconds(1);
    assert_eq!(
        (bench.sizes(), bench.class(FIRST)),
        (vec![1, 9], Class::Light)
    );
}

#[test]
fn a_sweep_that_was_asked_for_gets_one_more_try_without_contention() {
    let sweeps_after = |interruptions: &[u32]| {
        let mut bench = Bench::running(&[LIGHT]);
        bench.run_seconds(1);
        for stops in interruptions {
            bench.controller.resample(FIRST);
            for _ in 0..*stops {
                bench.run_until(sampling);
                bench.processes[0].behaviour.duty = 0.0;
                bench.run_until(|bench| !sampling(bench));
                bench.processes[0].behaviour = LIGHT;
            }
        }
        bench.run_seconds(3);
        let statistics = bench.controller.statistics();
        (statistics.sweeps_aborted, statistics.sweeps)
    };
    assert_eq!(sweeps_after(&[1]), (1, 1));
    assert_eq!(sweeps_after(&[2]), (2, 0));
    // Each request has its own tries.
    assert_eq!(sweeps_after(&[2, 1]), (3, 1));
}

#[test]
fn a_program_that_keeps_growing_is_waited_for_only_so_long() {
    let time_in_lent_ways = |settle_windows| {
        let slow = Behaviour {
            streamed: 3.0,
            ..STREAMING
        };
        let mut bench = Bench::running(&[slow, STREAMING, STREAMING]);
        bench.controller.configure(Settings {
            settle_windows,
            ..Settings::DEFAULT
        });
        bench.run_until(|bench| bench.status(FIRST) == Status::Sampling && bench.ways(FIRST) > 1);
        let began = bench.now;
        bench.run_until(|bench| !sampling(bench));
        bench.now.since(began)
    };
    assert!(time_in_lent_ways(1).times(4) <= time_in_lent_ways(20));
}

#[test]
fn a_pause_in_a_sweep_leaves_no_debt() {
    let pauses: [fn(&mut Bench); 2] = [
        |stopped| (0..60_000).for_each(|_| stopped.pause()),
        |locked| {
            locked.is_locked = true;
            locked.run_seconds(60);
            locked.is_locked = false;
        },
    ];
    for pause in pauses {
        let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
        bench.run_until(sampling);
        pause(&mut bench);
        let newcomer = bench.start(SENSITIVE);
        bench.run_seconds(2);
        assert_eq!(bench.class(newcomer), Class::Sensitive);
        let summary = bench.controller.summary();
        assert_eq!(summary.aborted, Some(AbortReason::Stalled));
        assert!(summary.statistics.sampling_time < Nanos::from_millis(2000));
    }
}
