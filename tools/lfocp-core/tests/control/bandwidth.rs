// SPDX-License-Identifier: GPL-2.0

//! What busy memory costs programs, and the limits that even that out.

use fastrand::Rng;
use lfocp_core::{
    control::{
        Buffer, Experiment, Geometry, Latency, LimitReason, Limiter, ProgramId, Settings, Stopwatch,
    },
    policy::{Priority, Slowdown, Weight},
};

use crate::{
    bench::{Bench, FIRST, SECOND, SKYLAKE, THIRD},
    memory::{CAPS, COARSE},
    server::{Behaviour, LIGHT, STREAMING},
};

/// Waits for each of its misses, in any partition.
pub const WAITER: Behaviour = Behaviour {
    streamed: 15.0,
    penalty: 190.0,
    ..STREAMING
};

pub const fn hog(threads: u32) -> Behaviour {
    Behaviour {
        streamed: 60.0,
        base: 0.3,
        threads: threads as f64,
        ..STREAMING
    }
}

fn start_on(geometry: Geometry, limiter: Option<Limiter>, behaviours: &[Behaviour]) -> Bench {
    let mut bench = Bench::running_on(geometry, behaviours);
    bench.load = Some(1.0);
    limiter
        .into_iter()
        .for_each(|it| bench.controller.set_limiter(it));
    bench
}

fn start(limiter: Option<Limiter>, behaviours: &[Behaviour]) -> Bench {
    start_on(SKYLAKE, limiter, behaviours)
}

/// Each program's true slowdown over the next few seconds.
fn slowdowns(bench: &mut Bench) -> Vec<f64> {
    let speeds = |bench: &mut Bench, seconds| {
        bench.processes.iter_mut().for_each(|it| it.done = 0.0);
        bench.run_seconds(seconds);
        Vec::from_iter(bench.processes.iter().map(|it| it.done / seconds as f64))
    };
    let together = speeds(bench, 4);
    let alone = |behaviour| speeds(&mut start(None, &[behaviour]), 1)[0];
    let slowdown =
        |(process, speed): (&crate::server::Process, f64)| alone(process.behaviour) / speed;
    bench.processes.iter().zip(together).map(slowdown).collect()
}

fn worst(slowdowns: &[f64]) -> f64 {
    slowdowns.iter().copied().fold(1.0, f64::max)
}

fn is_limited(bench: &Bench, id: ProgramId) -> bool {
    bench
        .controller
        .row(id)
        .is_some_and(|row| row.limit.is_some())
}

fn reason(bench: &Bench) -> LimitReason {
    bench.controller.summary().limit_reason
}

fn limited(limiter: Limiter, behaviours: &[Behaviour]) -> Bench {
    let mut bench = start(Some(limiter), behaviours);
    bench.run_until(|bench| reason(bench) == LimitReason::Fairer);
    bench
}

#[track_caller]
fn assert_reported(bench: &Bench, truth: &[f64], factor: f64) {
    for (index, truth) in truth.iter().enumerate() {
        let shown = bench.controller.row(ProgramId(index)).unwrap().slowdown;
        let shown = f64::from(shown.unwrap().milli()) / 1000.0;
        assert!(
            (shown / truth).max(truth / shown) < factor,
            "{index}: {shown} for {truth}"
        );
    }
}

/// Runs for some `seconds`, in none of whose milliseconds any of these `processes` may be limited.
#[track_caller]
fn assert_never_limited(bench: &mut Bench, processes: std::ops::Range<usize>, seconds: u32) {
    for _ in 0..seconds * 1000 {
        bench.step();
        assert!(bench.processes[processes.clone()]
            .iter()
            .all(|it| it.limit.is_none()));
    }
}

#[test]
fn without_the_switch_the_loss_is_reported_and_nobody_is_limited() {
    let mut bench = start(None, &[LIGHT, WAITER]);
    bench.run_seconds(5);
    assert!(!bench.controller.summary().memory.unwrap().1);
    bench.start(hog(16));
    assert_never_limited(&mut bench, 0..3, 10);
    let truth = slowdowns(&mut bench);
    assert!(truth[1] > 2.0, "{truth:?}");
    assert_reported(&bench, &truth, 1.15);
    let summary = bench.controller.summary();
    let (latency, is_saturated) = summary.memory.unwrap();
    assert!(is_saturated && latency > Slowdown::from_milli(2000));
    assert_eq!(summary.limit_reason, LimitReason::Off);
}

#[test]
fn memory_that_has_never_been_idle_is_found_saturated_and_its_cost_is_not_overstated() {
    let mut bench = start(None, &[hog(16), WAITER]);
    bench.run_seconds(5);
    let truth = slowdowns(&mut bench)[1];
    let shown = bench
        .controller
        .row(SECOND)
        .unwrap()
        .memory_slowdown
        .unwrap();
    assert!(
        (0.7 * truth..truth).contains(&(f64::from(shown.milli()) / 1000.0)),
        "{shown} {truth}"
    );
    assert!(bench.controller.summary().memory.unwrap().1);
}

#[test]
fn the_slowdowns_become_even_with_any_hog_on_either_hardware() {
    for limiter in [COARSE, CAPS] {
        for threads in [12, 14, 16, 24] {
            let programs = [hog(threads), WAITER, LIGHT];
            let mut bench = start(Some(limiter), &programs);
            bench.noise = 0.02;
            bench.run_seconds(8);
            let (truth, without) = (
                slowdowns(&mut bench),
                slowdowns(&mut start(None, &programs)),
            );
            let context = format!("{threads} on {limiter:?}: {truth:?}, not {without:?}");
            assert!(
                worst(&truth[..2]) / truth[0].min(truth[1]) < 1.15,
                "{context}"
            );
            assert!(worst(&truth) < 0.9 * worst(&without), "{context}");
            assert!(
                is_limited(&bench, FIRST) && !is_limited(&bench, SECOND),
                "{context}"
            );
            assert_reported(&bench, &truth, 1.15);
        }
    }
}

#[test]
fn streams_that_slow_each_other_are_not_taken_for_one_that_slows_itself() {
    let mut programs = vec![hog(1); 16];
    programs.push(WAITER);
    let mut bench = start(Some(CAPS), &programs);
    bench.run_seconds(20);
    let truth = slowdowns(&mut bench);
    assert!(
        truth[0] > 2.0 && worst(&truth) / truth[0].min(truth[16]) < 1.15,
        "{truth:?}"
    );
    assert_reported(&bench, &truth, 1.2);
}

#[test]
fn with_memory_to_spare_no_limit_is_even_tried() {
    let mut bench = start(Some(COARSE), &[hog(3), WAITER, LIGHT]);
    assert_never_limited(&mut bench, 0..3, 20);
    assert_eq!(reason(&bench), LimitReason::Spare);
}

#[test]
fn memory_that_cannot_be_timed_is_not_said_to_have_room() {
    let mut bench = start(Some(COARSE), &[hog(16), WAITER]);
    bench.load = None;
    assert_never_limited(&mut bench, 0..2, 5);
    assert_eq!(reason(&bench), LimitReason::Unmeasured);
    assert_eq!(bench.controller.summary().memory, None);
}

#[test]
fn no_limit_is_tried_if_nobody_suffers() {
    let mut bench = start(
        Some(COARSE),
        &[
            hog(16),
            Behaviour {
                reads: 0.0,
                ..LIGHT
            },
        ],
    );
    assert_never_limited(&mut bench, 0..2, 20);
    assert_eq!(reason(&bench), LimitReason::NoGain);
}

#[test]
fn a_limit_is_lifted_within_a_few_periods_when_it_stops_helping() {
    let changes: [fn(&mut Bench); 4] = [
        |bench| bench.processes[1].behaviour = LIGHT,
        |bench| bench.processes[1].behaviour.duty = 0.0,
        |bench| bench.processes[0].behaviour.threads = 3.0,
        |bench| {
            _ = bench.controller.retire(SECOND);
            bench.forget_last();
        },
    ];
    for (index, change) in changes.iter().enumerate() {
        let mut bench = limited(COARSE, &[hog(16), WAITER]);
        bench.run_seconds(5);
        change(&mut bench);
        let deadline = bench.now.plus(Settings::DEFAULT.period().times(7));
        bench.run_until(|bench| !is_limited(bench, FIRST) && !bench.controller.is_scanning());
        assert!(
            bench.now <= deadline && bench.processes[0].limit.is_none(),
            "{index}"
        );
    }
}

#[test]
fn a_limit_is_taken_neither_for_a_change_of_phase_nor_for_harm() {
    let mut bench = start(Some(COARSE), &[hog(16), LIGHT]);
    bench.run_seconds(10);
    bench.start(WAITER);
    bench.run_until(|bench| is_limited(bench, FIRST));
    bench.run_seconds(20);
    let statistics = bench.controller.statistics();
    assert_eq!(
        (statistics.phase_changes, statistics.plans_withdrawn),
        (0, 0)
    );
}

#[test]
fn a_limited_program_keeps_its_class_through_scans_and_slices() {
    for limiter in [COARSE, CAPS] {
        let mut bench = limited(limiter, &[hog(16), WAITER]);
        let (clos, before) = (
            bench.controller.clos(FIRST),
            bench.controller.statistics().scans,
        );
        for _ in 0..5000 {
            bench.step();
            assert_eq!(bench.controller.clos(FIRST), clos);
        }
        assert!(bench.controller.statistics().scans > before);
    }
}

#[test]
fn sweeps_change_neither_the_balance_nor_anybodys_phase() {
    let mut bench = limited(COARSE, &[hog(16), WAITER, LIGHT]);
    bench.run_seconds(5);
    let mut hogs_work = |are_swept: bool| {
        bench.processes[0].done = 0.0;
        for step in 0..8000 {
            if are_swept && step % 2000 == 0 {
                bench.controller.resample(SECOND);
            }
            bench.step();
        }
        bench.processes[0].done
    };
    let change = hogs_work(false) / hogs_work(true);
    assert!((0.96..1.04).contains(&change), "{change}");
    assert_eq!(bench.controller.statistics().phase_changes, 0);
}

#[test]
fn one_quiet_moment_of_the_hogs_does_not_lift_its_limit() {
    let mut bench = limited(COARSE, &[hog(16), WAITER]);
    bench.run_seconds(5);
    bench.run_until(|bench| bench.controller.is_scanning());
    bench.processes[0].behaviour.threads = 1.0;
    bench.run_until(|bench| !bench.controller.is_scanning());
    bench.processes[0].behaviour.threads = 16.0;
    for _ in 0..3000 {
        bench.step();
        assert!(is_limited(&bench, FIRST));
    }
}

#[test]
fn a_weight_moves_the_balance() {
    let extra_times = |heavy: ProgramId| {
        let mut bench = start(Some(CAPS), &[hog(16), WAITER]);
        _ = bench
            .controller
            .set_priority(heavy, Priority::Weight(Weight::new(200).unwrap()));
        bench.run_seconds(10);
        let truth = slowdowns(&mut bench);
        (truth[0] - 1.0) / (truth[1] - 1.0)
    };
    let [with_hog, with_waiter] = [FIRST, SECOND].map(extra_times);
    assert!(
        (0.35..0.7).contains(&with_hog) && with_waiter > 1.4,
        "{with_hog} {with_waiter}"
    );
}

#[test]
fn a_batch_program_is_limited_first() {
    let mut bench = start(Some(CAPS), &[hog(5), hog(12), WAITER]);
    _ = bench.controller.set_priority(SECOND, Priority::Batch);
    bench.run_seconds(10);
    let truth = slowdowns(&mut bench);
    assert!(
        is_limited(&bench, SECOND) && !is_limited(&bench, FIRST),
        "{truth:?}"
    );
    assert!(
        truth[1] > 2.0 && truth[0] < 1.3 && truth[2] < 1.4,
        "{truth:?}"
    );
}

#[test]
fn a_protected_program_is_never_limited() {
    let mut bench = limited(COARSE, &[hog(16), WAITER, hog(1)]);
    _ = bench.controller.set_priority(FIRST, Priority::Protect);
    assert!(!bench.controller.is_limited(bench.controller.clos(FIRST)));
    bench.round();
    assert_never_limited(&mut bench, 0..1, 20);
}

#[test]
fn nor_through_its_sibling() {
    let with_smt = Limiter {
        siblings_share: true,
        ..COARSE
    };
    let mut bench = limited(with_smt, &[hog(16), WAITER, LIGHT]);
    _ = bench.controller.set_priority(THIRD, Priority::Protect);
    bench.round();
    assert_never_limited(&mut bench, 0..3, 10);
    assert_eq!(reason(&bench), LimitReason::Protected);

    let mut without_smt = start(Some(COARSE), &[hog(16), WAITER]);
    _ = without_smt
        .controller
        .set_priority(SECOND, Priority::Protect);
    without_smt.run_until(|bench| is_limited(bench, FIRST));
}

#[test]
fn an_experiment_lifts_the_limits_for_a_while_and_monitor_for_good() {
    let mut bench = limited(COARSE, &[hog(16), WAITER]);
    let now = bench.now;
    bench.controller.set_experiment(Some(Experiment::Off), now);
    bench.round();
    assert_never_limited(&mut bench, 0..2, 2);
    let now = bench.now;
    bench
        .controller
        .set_experiment(Some(Experiment::Refill), now);
    bench.round();
    assert!(is_limited(&bench, FIRST) && bench.processes[0].limit.is_some());

    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.round();
    assert_never_limited(&mut bench, 0..2, 5);
    assert_eq!(reason(&bench), LimitReason::Monitor);
}

#[test]
fn only_classes_that_have_a_limit_and_no_partition_are_limited() {
    for seed in 0..12 {
        let rng = &mut Rng::with_seed(seed);
        let (clos_ids, classes) = (rng.u32(3..=8), rng.u32(1..=7));
        let limiter = Limiter {
            classes,
            ..rng.choice([COARSE, CAPS]).unwrap()
        };
        let programs = [hog(8), hog(8), hog(4), WAITER, crate::server::SENSITIVE];
        let mut bench = start_on(
            Geometry {
                clos_ids,
                ..SKYLAKE
            },
            Some(limiter),
            &programs,
        );
        bench.noise = 0.3;
        for _ in 0..8000 {
            if rng.u16(..1000) == 0 {
                let priority = Priority::from_bits(rng.choice([0, 50, 100, u16::MAX]).unwrap());
                _ = bench
                    .controller
                    .set_priority(ProgramId(rng.usize(..5)), priority);
            }
            bench.step();
            let partitions = bench.controller.partitions();
            for (clos, mask, _) in partitions.limited() {
                assert!(
                    (1..clos_ids.min(classes + 1)).contains(&clos.get()),
                    "seed {seed}"
                );
                assert!(
                    partitions.iter().all(|(holder, _)| holder != clos),
                    "seed {seed}"
                );
                let is_a_partitions = partitions.iter().any(|(_, own)| own == mask);
                assert!(is_a_partitions || mask == SKYLAKE.whole(), "seed {seed}");
            }
            for id in (0..5).map(ProgramId).filter(|&id| is_limited(&bench, id)) {
                let clos = bench.controller.clos(id);
                assert!(bench.controller.is_limited(clos), "seed {seed}");
            }
        }
        assert!(bench.controller.statistics().scans > 0, "seed {seed}");
    }
}

/// Its first read of a line after a flush takes 30 cycles and one of these, and the next 30.
struct Lines(Vec<u32>, std::cell::Cell<Option<u32>>);

impl Buffer for Lines {
    fn bytes(&self) -> usize {
        Stopwatch::BYTES
    }

    fn flush(&self, offset: usize) {
        self.1.set(Some(self.0[offset / 64 % self.0.len()]));
    }

    fn time_read(&self, _: usize) -> u32 {
        30 + self.1.take().unwrap_or(0)
    }
}

#[test]
fn a_timing_leaves_out_hits_interrupts_and_its_own_time() {
    let time = |reads: &[u32], khz| {
        let timing = Stopwatch::default().time(&Lines(reads.into(), None.into()));
        timing.unwrap().latency(khz)
    };
    let expected = Latency {
        cycles: 200,
        nanos: 100,
    };
    assert_eq!(
        time(&[20, 20, 20, 20, 200, 200, 200, 9000], 2_000_000),
        Some(expected)
    );
    assert_eq!(time(&[20, 20, 20, 20, 20, 20, 20, 200], 2_000_000), None);
    assert_eq!(time(&[200], 0), None);
}
