// SPDX-License-Identifier: GPL-2.0

//! The class that a program gets, on servers that break the paper's assumptions.

use lfocp_core::{
    control::{ClassReason, Geometry, Settings, Status},
    policy::{Class, Mpkc, WayMask, Ways},
};

use crate::bench::{sampling, Bench, FIRST, SECOND, SKYLAKE, WAY_BYTES};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

/// The class of the first of `mix`, which is followed by a streaming and a sensitive program.
fn class_on(geometry: Geometry, behaviour: Behaviour) -> Class {
    let mut bench = Bench::running_on(geometry, &[behaviour, STREAMING, SENSITIVE]);
    bench.run_seconds(8);
    bench.class(FIRST)
}

#[test]
fn the_defaults_suit_ways_from_1_to_30_mb_with_occupancy_or_without() {
    let slow = Behaviour {
        reads: 3.0,
        ..SENSITIVE
    };
    for (ways, megabytes, rmids) in [(16, 1, 256), (11, 3, 0), (15, 7, 256), (16, 30, 256)] {
        let geometry = Geometry {
            bytes: u64::from(ways) * (megabytes << 20),
            ways: Ways::new(ways),
            io_shared: WayMask::default(),
            rmids,
            ..SKYLAKE
        };
        assert_eq!(
            [LIGHT, STREAMING, SENSITIVE, slow].map(|it| class_on(geometry, it)),
            [
                Class::Light,
                Class::Streaming,
                Class::Sensitive,
                Class::Sensitive
            ],
            "{geometry:?}"
        );
    }
}

#[test]
fn without_occupancy_a_few_hits_in_a_sweep_do_not_make_a_streamer_sensitive() {
    let geometry = Geometry {
        rmids: 0,
        ..SKYLAKE
    };
    for delay in 0..20 {
        let mut bench = Bench::running_on(geometry, &[STREAMING]);
        bench.run_until(|it| sampling(it) && it.ways(FIRST) > 1);
        (0..delay).for_each(|_| bench.step());
        bench.processes[0].behaviour.streamed *= 0.5;
        bench.step();
        bench.processes[0].behaviour = STREAMING;
        bench.run_seconds(1);
        assert_eq!(bench.class(FIRST), Class::Streaming, "after {delay} ms");
    }
}

#[test]
fn one_that_read_much_at_its_start_is_light_without_occupancy_until_it_misses() {
    let geometry = Geometry {
        rmids: 0,
        ..SKYLAKE
    };
    let mut bench = Bench::running_on(geometry, &[SENSITIVE]);
    bench.run_seconds(3);
    assert_eq!(bench.class(FIRST), Class::Light);

    bench.start(STREAMING);
    bench.run_until(|bench| bench.class(FIRST) == Class::Sensitive);
    bench.run_seconds(2);
    let sweeps = bench.sweeps();
    bench.run_seconds(10);
    assert_eq!(
        (bench.class(FIRST), bench.sweeps()),
        (Class::Sensitive, sweeps)
    );
}

#[test]
fn a_victim_that_needs_less_than_a_way_is_sensitive_and_kept_from_the_streamers() {
    for data in [0.02, 0.04, 0.07] {
        let small = Behaviour { data, ..SENSITIVE };
        let mut bench = Bench::running(&[&[small][..], &[STREAMING; 12]].concat());
        bench.run_seconds(10);
        assert_eq!(bench.class(FIRST), Class::Sensitive, "with {data}");
        assert!(bench
            .mask(FIRST)
            .intersection(bench.mask(SECOND))
            .is_empty());
        assert!(bench.processes[0].slowdown() < 1.01);

        let (bytes, slowdown) = bench.controller.row(FIRST).unwrap().judged.unwrap();
        assert!(bytes < WAY_BYTES && slowdown.milli() > 1200);
        assert_eq!(bench.controller.statistics().sweeps_aborted, 0);
    }
}

#[test]
fn a_program_whose_data_just_fits_is_shown_as_unharmed() {
    for data in [0.05, 0.07, 0.1, 0.15, 0.25, 0.5] {
        let mut bench = Bench::running(&[Behaviour { data, ..SENSITIVE }, STREAMING, STREAMING]);
        bench.run_seconds(10);
        let shown = bench.program(FIRST).slowdown().unwrap().milli();
        assert!(shown < 1030, "{shown} with {data}");
    }
}

#[test]
fn a_program_that_takes_without_gaining_is_streaming_at_any_miss_rate() {
    let waiting = Behaviour {
        streamed: 1.0,
        penalty: 200.0,
        ..STREAMING
    };
    let uncounted = Behaviour {
        counted: 0.002,
        ..STREAMING
    };
    for aggressor in [waiting, uncounted] {
        let mut bench = Bench::running(&[aggressor, SENSITIVE]);
        bench.run_seconds(4);
        assert!(bench.program(FIRST).latest().unwrap().mpkc < Mpkc::from_milli(1500));
        assert_eq!(
            (bench.class(FIRST), bench.ways(FIRST)),
            (Class::Streaming, 1)
        );
    }
}

#[test]
fn a_faint_stream_that_ends_is_light_again() {
    // Its end is too small a change to be a new phase.
    let faint = Behaviour {
        counted: 0.005,
        penalty: 0.0,
        ..STREAMING
    };
    let mut bench = Bench::running(&[faint, SENSITIVE]);
    bench.run_seconds(4);
    assert_eq!(bench.class(FIRST), Class::Streaming);
    bench.processes[0].behaviour.counted = 0.0;
    bench.run_seconds(4);
    assert_eq!(bench.class(FIRST), Class::Light);
}

#[test]
fn work_that_cannot_be_confined_never_makes_a_sensitive_program_light() {
    for outsiders in [1, 3, 30] {
        let mut bench = Bench::running(&[SENSITIVE]);
        (0..outsiders).for_each(|_| bench.start_untracked(STREAMING));
        for _ in 0..5000 {
            bench.step();
            assert!(matches!(
                bench.class(FIRST),
                Class::Unknown | Class::Sensitive
            ));
        }
        // No sweep can give it more cache, so any figure would be a guess.
        let program = bench.program(FIRST);
        assert_eq!(
            (
                bench.status(FIRST),
                program.class_reason(),
                program.slowdown()
            ),
            (Status::Unclear, ClassReason::CrowdedOut, None)
        );
    }
}

#[test]
fn a_busy_sibling_or_loaded_memory_changes_no_class() {
    let disturbances: [fn(&mut Behaviour, f64); 2] =
        [|it, by| it.base *= by, |it, by| it.penalty *= by];
    let classes = [Class::Light, Class::Streaming, Class::Sensitive];
    for disturb in disturbances {
        // It ends in the middle of each sweep, just as more cache is given, and comes back later.
        let mut bench = Bench::running(&[LIGHT, STREAMING, SENSITIVE]);
        for step in 0..12 {
            let by = if step % 2 == 0 { 1.6 } else { 1.0 / 1.6 };
            bench
                .processes
                .iter_mut()
                .for_each(|it| disturb(&mut it.behaviour, by));
            let (sizes, began) = (bench.sizes().len(), bench.now);
            bench
                .run_until(|it| it.sizes().len() > sizes + 1 || it.now.since(began).millis() > 900);
        }
        bench.run_until(|bench| !sampling(bench));
        let found = Vec::from_iter(bench.controller.programs().map(|(_, it)| it.class()));
        assert_eq!(found, classes);
    }
}

#[test]
fn the_slowdown_that_is_shown_is_the_true_one() {
    let large = Behaviour {
        data: 0.8,
        ..SENSITIVE
    };
    let mut bench = Bench::running(&[SENSITIVE, large, STREAMING]);
    bench.run_seconds(5);
    for (id, process) in [FIRST, SECOND].into_iter().zip(&bench.processes) {
        let shown = f64::from(bench.program(id).slowdown().unwrap().milli()) / 1000.0;
        let truth = process.slowdown();
        assert!((shown / truth).ln().abs() < 0.22, "{shown} for {truth}");
    }
    assert!(bench.processes[1].slowdown() > 1.5);
}

#[test]
fn new_thresholds_give_new_classes_without_a_sweep() {
    let mut bench = Bench::running(&[SENSITIVE, STREAMING]);
    bench.run_seconds(2);
    let mut settings = Settings::DEFAULT;
    settings.thresholds.sensitive = lfocp_core::policy::Slowdown::from_milli(9000);
    assert_eq!(bench.class(FIRST), Class::Sensitive);
    bench.controller.configure(settings);
    bench.round();
    assert!(bench.class(FIRST) != Class::Sensitive && !sampling(&bench));
}

#[test]
fn a_program_that_misses_often_with_the_whole_cache_is_never_light() {
    // It is too slow in one way for the paper's test, and has lost most of its misses in two.
    let behaviour = Behaviour {
        data: 0.15,
        reads: 200.0,
        streamed: 20.0,
        penalty: 1.0,
        ..STREAMING
    };
    let mut bench = Bench::running(&[behaviour, STREAMING]);
    bench.run_seconds(5);
    assert_eq!(bench.program(FIRST).class_reason(), ClassReason::TakesCache);
}

#[test]
fn a_victim_that_mostly_waits_for_misses_has_all_its_slowdown_reported() {
    let victim = Behaviour {
        base: 0.4,
        penalty: 200.0,
        ..SENSITIVE
    };
    let mut bench = Bench::running(&[victim, STREAMING, STREAMING]);
    bench.run_seconds(5);
    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.run_seconds(5);
    let reported = f64::from(bench.program(FIRST).slowdown().unwrap().milli()) / 1000.0;
    let real = bench.processes[0].slowdown();
    // Its curve is extended below the sizes of its sweeps, and errs on the high side there.
    assert!(
        real > 6.0 && (0.8..1.6).contains(&(reported / real)),
        "{reported} for {real}"
    );
}
