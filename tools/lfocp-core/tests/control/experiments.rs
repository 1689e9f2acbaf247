// SPDX-License-Identifier: GPL-2.0

//! Surveys, and plans that are taken out of force for a moment.

use fastrand::Rng;
use lfocp_core::{
    control::{Clos, Experiment, MaskReason, ProgramId, Settings},
    policy::{Priority, Slowdown},
};

use crate::bench::{sampling, Bench, FIRST, SECOND};
use crate::crowd::Crowd;
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

const MIX: [Behaviour; 4] = [SENSITIVE, STREAMING, STREAMING, LIGHT];

fn hold(bench: &mut Bench, experiment: Option<Experiment>) {
    let now = bench.now;
    bench.controller.set_experiment(experiment, now);
    bench.round();
}

fn number(slowdown: Option<Slowdown>) -> f64 {
    f64::from(slowdown.unwrap().milli()) / 1000.0
}

fn is_near(reported: f64, truth: f64) -> bool {
    (reported / truth - 1.0).abs() <= 0.2
}

/// Each program's slowdown over some seconds, by the work that it does.
fn true_slowdowns(crowd: &mut Crowd, seconds: u32) -> Vec<f64> {
    let mut speeds = vec![0.0; crowd.bench.processes.len()];
    for _ in 0..seconds * 1000 {
        crowd.step();
        for (speed, process) in speeds.iter_mut().zip(&crowd.bench.processes) {
            *speed += 1.0 / process.slowdown();
        }
    }
    Vec::from_iter(speeds.iter().map(|speed| f64::from(seconds * 1000) / speed))
}

#[test]
fn a_survey_finds_the_slowdowns_with_and_without_the_plan() {
    let (mut programs, mut right, mut foreseen) = (0, 0, 0);
    for seed in 0..48 {
        let count = 3 + seed as usize % 12;
        let mut crowd = Crowd::draw(Rng::with_seed(seed), count, Settings::DEFAULT.policy);
        hold(&mut crowd.bench, Some(Experiment::Survey));
        // As for `lfocpctl survey`, the last figures count.
        let mut found = vec![None; count];
        for _ in 0..30 {
            true_slowdowns(&mut crowd, 1);
            for (index, figures) in found.iter_mut().enumerate() {
                let row = crowd.bench.controller.row(ProgramId(index)).unwrap();
                *figures = row.slowdown.zip(row.predicted).or(*figures);
            }
        }

        let mut unmanaged = Crowd::draw(Rng::with_seed(seed), count, None);
        true_slowdowns(&mut unmanaged, 2);
        let without = true_slowdowns(&mut unmanaged, 28);
        hold(&mut crowd.bench, None);
        true_slowdowns(&mut crowd, 2);
        let with = true_slowdowns(&mut crowd, 8);
        for (index, figures) in found.into_iter().enumerate() {
            let (slowdown, predicted) = figures.unzip();
            let (slowdown, predicted) = (number(slowdown), number(predicted));
            programs += 1;
            right += u32::from(is_near(slowdown, without[index]));
            foreseen += u32::from(is_near(predicted, with[index]));
        }
    }
    println!("of {programs}, {right} were found and {foreseen} predicted");
    assert!(right * 100 >= programs * 98, "{right} of {programs}");
    assert!(foreseen * 100 >= programs * 95, "{foreseen} of {programs}");
}

/// After a few sweeps its curves are still far too flat, but that error goes with its misses.
#[test]
fn a_short_survey_foresees_that_a_steep_victim_recovers() {
    for data in [0.3, 0.6, 0.85] {
        let victim = Behaviour {
            data,
            reads: 60.0,
            ..SENSITIVE
        };
        let fast_stream = Behaviour {
            penalty: 2.0,
            ..STREAMING
        };
        let mut bench = Bench::running(&[victim, fast_stream]);
        hold(&mut bench, Some(Experiment::Survey));
        bench.run_seconds(2);
        let predicted = number(bench.controller.row(FIRST).unwrap().predicted);

        hold(&mut bench, None);
        bench.run_seconds(5);
        let truth = bench.processes[0].slowdown();
        assert!(is_near(predicted, truth), "{data}: {predicted} for {truth}");
    }
}

#[test]
fn a_survey_partitions_only_in_its_sweeps() {
    let mut bench = Bench::running(&MIX);
    _ = bench.controller.set_priority(SECOND, Priority::Batch);
    hold(&mut bench, Some(Experiment::Survey));
    for _ in 0..10_000 {
        bench.step();
        assert!(sampling(&bench) || !bench.is_partitioned());
    }
    let row = bench.controller.row(FIRST).unwrap();
    assert!(number(row.slowdown) > 2.0 && number(row.predicted) < 1.1);
    assert_eq!(bench.controller.standing(), None);
}

#[test]
fn a_survey_measures_a_protected_program_and_never_takes_cache_from_it() {
    for data in [0.1, 0.5, 2.0] {
        let protected = Behaviour { data, ..SENSITIVE };
        let mut bench = Bench::running(&[protected, STREAMING, SENSITIVE]);
        _ = bench.controller.set_priority(FIRST, Priority::Protect);
        let with_policy = *bench.controller.settings();
        bench.controller.configure(Settings {
            policy: None,
            ..with_policy
        });
        bench.run_seconds(3);
        let (held, truth) = (bench.processes[0].held(), bench.processes[0].slowdown());

        bench.controller.configure(with_policy);
        hold(&mut bench, Some(Experiment::Survey));
        for _ in 0..20_000 {
            bench.step();
            assert_eq!(bench.controller.clos(FIRST), Clos::DEFAULT);
            assert!(bench.processes[0].held() > 0.9 * held, "{data}");
        }
        let row = bench.controller.row(FIRST).unwrap();
        let slowdown = number(row.slowdown);
        assert!(is_near(slowdown, truth), "{data}: {slowdown} for {truth}");

        hold(&mut bench, None);
        bench.run_seconds(10);
        let under_plan = bench.processes[0].slowdown();
        assert!(is_near(number(row.predicted), under_plan), "{data}");
    }
}

#[test]
fn the_plan_and_what_is_known_outlast_being_switched_off() {
    let mut bench = Bench::running(&MIX);
    bench.run_seconds(10);
    bench.run_until(|bench| !sampling(bench));
    let (masks, before) = (
        bench.controller.partitions(),
        *bench.controller.statistics(),
    );
    let (curves, slowdown) = (
        *bench.program(FIRST).curves(),
        bench.program(FIRST).slowdown(),
    );

    for _ in 0..3 {
        hold(&mut bench, Some(Experiment::Off));
        bench.run_seconds(5);
        assert!(!bench.is_partitioned() && bench.processes[0].slowdown() > 2.0);
        let row = bench.controller.row(FIRST).unwrap();
        assert_eq!(row.mask_reason, MaskReason::Experiment);

        hold(&mut bench, Some(Experiment::Refill));
        assert_eq!(bench.controller.partitions(), masks);
        bench.run_seconds(1);
    }
    let after = bench.controller.statistics();
    assert_eq!(
        (after.plans, after.sweeps, after.phase_changes),
        (before.plans, before.sweeps, before.phase_changes)
    );
    assert_eq!(bench.program(FIRST).slowdown(), slowdown);
    assert_eq!(
        bench.program(FIRST).curves().useful_size(),
        curves.useful_size()
    );
}

#[test]
fn no_experiment_partitions_without_a_policy() {
    let mut bench = Bench::running(&MIX);
    bench.run_seconds(10);
    hold(&mut bench, Some(Experiment::Refill));
    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.round();
    assert!(!bench.is_partitioned());
}

#[test]
fn monitor_gives_no_slowdown_that_no_sweep_has_measured() {
    let mut bench = Bench::running(&MIX);
    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.run_seconds(10);
    for index in 0..MIX.len() {
        let row = bench.controller.row(ProgramId(index)).unwrap();
        assert_eq!((row.slowdown, row.predicted), (None, None));
    }
}
