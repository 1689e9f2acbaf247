// SPDX-License-Identifier: GPL-2.0

//! Too few monitoring ids, and too few slots.

use lfocp_core::{
    control::{AbortReason, Geometry, Identity, ProgramId, Settings, Status},
    policy::Class,
};

use crate::bench::{sampling, Bench, FIRST, SKYLAKE};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

#[test]
fn an_id_that_comes_late_is_trusted_only_when_it_counts_nearly_all_lines() {
    let mut bench = Bench::running(&[SENSITIVE, STREAMING]);
    bench.run_seconds(5);
    let slowdown_in_one_way = |bench: &Bench| {
        let curves = bench.program(FIRST).curves();
        curves.slowdown(lfocp_core::policy::Ways::ONE).milli()
    };
    let before = slowdown_in_one_way(&bench);
    bench.untagged = Some((0, None));
    bench.run_seconds(2);

    // Its data fits, so its lines get the new tag only slowly.
    for part in [0.01, 0.03, 0.1, 0.3, 1.0] {
        bench.untagged = Some((0, Some(part)));
        bench.run_seconds(2);
        assert_eq!(
            bench.program(FIRST).occupancy().is_some(),
            part == 1.0,
            "{part}"
        );
        assert_eq!(bench.class(FIRST), Class::Sensitive);
        assert!(
            slowdown_in_one_way(&bench).abs_diff(before) < before / 10,
            "{part}"
        );
    }
}

#[test]
fn a_sweep_starts_again_if_its_subject_loses_its_id() {
    let mut bench = Bench::running(&[SENSITIVE, STREAMING]);
    bench.run_until(|bench| sampling(bench) && bench.controller.is_subject(FIRST));
    bench.untagged = Some((0, None));
    bench.run_until(|bench| bench.class(FIRST) != Class::Unknown);
    assert_eq!(
        bench.controller.summary().aborted,
        Some(AbortReason::Reconfigured)
    );
    assert_eq!(bench.class(FIRST), Class::Sensitive);
}

#[test]
fn with_no_id_a_victim_is_freed_of_a_stream_whose_prefetches_are_not_counted() {
    let stream = Behaviour {
        counted: 1.0 / 64.0,
        ..STREAMING
    };
    for data in [0.2, 0.35, 0.5, 0.7] {
        for reads in [5.0, 15.0, 40.0, 100.0] {
            let victim = Behaviour {
                data,
                reads,
                ..SENSITIVE
            };
            let mut bench = Bench::running_on(
                Geometry {
                    rmids: 0,
                    ..SKYLAKE
                },
                &[victim, stream, LIGHT],
            );
            bench.controller.set_omits_prefetches(true);
            bench.run_seconds(8);
            let mut work = 0.0;
            for _ in 0..8000 {
                bench.step();
                work += 1.0 / bench.processes[0].slowdown();
            }
            let slowdown = 8000.0 / work;
            assert_eq!(bench.class(FIRST), Class::Sensitive, "{victim:?}");
            assert!(slowdown < 1.2, "{slowdown} for {victim:?}");
        }
    }
}

#[test]
fn busy_programs_with_no_id_are_counted() {
    let idle = Behaviour {
        duty: 1e-3,
        ..LIGHT
    };
    for (rmids, without_id) in [(0, 0), (2, 2), (256, 0)] {
        let mut bench =
            Bench::running_on(Geometry { rmids, ..SKYLAKE }, &[LIGHT, LIGHT, LIGHT, idle]);
        bench.run_seconds(2);
        let summary = bench.controller.summary();
        assert_eq!((summary.busy, summary.without_id), (3, without_id));
    }
}

#[test]
fn programs_with_no_slot_are_counted_for_as_long_as_they_ask() {
    let mut bench = Bench::new(SKYLAKE, Settings::DEFAULT, 1);
    bench.start(LIGHT);
    for (asking, seconds) in [(300, 3), (2, 5), (0, 5)] {
        for _ in 0..seconds {
            for pid in 100..100 + asking {
                let (identity, now) = (
                    Identity {
                        pid,
                        ..Identity::default()
                    },
                    bench.now,
                );
                assert!(bench
                    .controller
                    .admit(identity, now, &mut |_| None)
                    .is_none());
            }
            bench.run_seconds(1);
        }
        assert_eq!(bench.controller.summary().without_room, asking as usize);
    }
}

#[test]
fn a_subject_with_no_id_is_not_taken_for_work_that_cannot_be_confined() {
    // Slow streams share a sweep with their victims, and come too late for an id.
    for (rmids, streamed) in [(2, 1.0), (2, 2.0), (3, 1.0), (3, 2.0)] {
        for data in [0.25, 0.4, 0.7] {
            for reads in [1.0, 2.0, 5.0, 40.0] {
                let victim = Behaviour {
                    data,
                    reads,
                    ..SENSITIVE
                };
                let stream = Behaviour {
                    streamed,
                    ..STREAMING
                };
                let mix = [victim, victim, victim, stream];
                let mut bench = Bench::running_on(Geometry { rmids, ..SKYLAKE }, &mix);
                for _ in 0..4000 {
                    bench.step();
                    let is_unclear = |id| bench.status(ProgramId(id)) == Status::Unclear;
                    assert!(!(0..mix.len()).any(is_unclear), "{rmids} ids for {mix:?}");
                }
            }
        }
    }
}
