// SPDX-License-Identifier: GPL-2.0

//! A program's way from admission to a partition, and out again.

use lfocp_core::{
    control::{AppId, Clos, Event, Identity, Mode, Nanos, Settings, Status, Urgency},
    policy::Class,
};

use crate::bench::{sampling, Bench, FIRST, LIGHT, SENSITIVE, SKYLAKE, STREAMING, WAY_BYTES};

const SECOND: AppId = AppId(1);

#[test]
fn a_program_is_sampled_after_three_windows() {
    let mut bench = Bench::running(&[LIGHT]);
    (0..29).for_each(|_| bench.tick());
    assert_eq!(bench.controller.status(FIRST), Some(Status::WarmingUp));
    bench.tick();
    assert_eq!(bench.controller.status(FIRST), Some(Status::Sampling));
    assert_eq!(bench.mask(FIRST).bits(), 1);
}

#[test]
fn a_program_is_unpartitioned_until_it_has_run_a_window() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_seconds(2);
    let newcomer = bench.start(LIGHT);
    (0..9).for_each(|_| bench.tick());
    assert_eq!(bench.controller.clos(newcomer), Clos::DEFAULT);
    bench.tick();
    assert_eq!(bench.mask(newcomer), bench.mask(FIRST));
}

#[test]
fn a_plan_follows_the_last_sweep_at_once_and_then_stands() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_until(|bench| bench.controller.statistics().sweeps == 2);
    let masks = [bench.mask(FIRST), bench.mask(SECOND)];
    assert_eq!(masks.map(|mask| mask.ways().get()), [1, 10]);

    let before = *bench.controller.statistics();
    bench.run_seconds(20);
    let after = bench.controller.statistics();
    assert_eq!((after.plans, after.sweeps), (before.plans, before.sweeps));
}

#[test]
fn a_sweep_ends_when_its_program_exits() {
    let mut bench = Bench::running(&[STREAMING]);
    bench.run_until(sampling);
    assert_eq!(bench.controller.retire(FIRST), Urgency::Now);
    let successor = bench.start(LIGHT);
    assert_eq!(
        (successor, bench.controller.status(successor)),
        (FIRST, Some(Status::Idle))
    );
    bench.round();
    assert_eq!(bench.controller.partitions().iter().count(), 0);
    assert_eq!(bench.controller.statistics().sweeps_aborted, 1);
}

#[test]
fn a_silent_program_loses_its_sweep_then_its_ways_then_its_slot() {
    let mut bench = Bench::running(&[STREAMING]);
    bench.run_until(sampling);
    bench.running.clear();
    let stopped = bench.now;
    bench.run_until(|bench| !sampling(bench));
    assert!(bench.now.since(stopped) < Nanos::from_millis(100));
    bench.run_until(|bench| bench.controller.mode() == Mode::Idle);
    bench.run_until(|bench| bench.events.contains(&Event::Forgotten(FIRST)));
    assert_eq!(bench.controller.next_advance(), None);
    assert_eq!(bench.controller.statistics().sweeps_aborted, 1);
}

#[test]
fn a_long_sampling_list_is_served_in_order_and_leaves_room_for_plans() {
    let mut bench = Bench::running(&[STREAMING; 200]);
    bench.run_until(|bench| bench.controller.statistics().sweeps == 200);
    let started = bench.events.iter().filter_map(|event| match event {
        Event::SweepStarted { pid } => Some(*pid),
        _ => None,
    });
    assert!(started.eq(0..200));
    let sampling = bench.controller.statistics().sampling_time;
    assert!(
        sampling.times(3) < bench.now.times(2),
        "{sampling:?} of {:?}",
        bench.now
    );
}

#[test]
fn programs_that_start_together_are_swept_without_a_rest() {
    let mut bench = Bench::running(&[STREAMING; 40]);
    bench.run_until(sampling);
    bench.run_until(|bench| !sampling(bench));
    let statistics = bench.controller.statistics();
    assert_eq!(statistics.sweeps, 40);
    assert!(statistics.sampling_time > Settings::DEFAULT.period());
}

#[test]
fn monitoring_ends_a_sweep_and_partitions_nothing() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_until(sampling);
    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.round();
    for _ in 0..500 {
        assert_eq!(bench.controller.partitions().iter().count(), 0);
        bench.tick();
    }
    assert_eq!(
        bench
            .controller
            .application(FIRST)
            .unwrap()
            .latest()
            .unwrap()
            .mpkc
            .milli(),
        30_000
    );
}

#[test]
fn a_fixed_class_outlasts_phases_and_silence() {
    let mut bench = Bench::running(&[SENSITIVE]);
    bench
        .controller
        .fix_class(FIRST, Some(Class::Light), &mut |_| ());
    bench.run_seconds(2);
    bench.running.clear();
    bench.run_seconds(60);
    assert_eq!((bench.class(FIRST), bench.sizes()), (Class::Light, vec![]));
    assert_eq!(bench.controller.next_advance(), None);
}

#[test]
fn past_the_last_slot_programs_are_counted_and_turned_away() {
    let mut bench = Bench::new(SKYLAKE, Settings::DEFAULT, 1);
    bench.start(LIGHT);
    assert_eq!(
        bench
            .controller
            .admit(Identity::default(), bench.now, &mut |_| None),
        None
    );
    assert_eq!(bench.controller.statistics().turned_away, 1);
}

#[test]
fn an_rmid_is_reused_only_when_it_has_drained() {
    let geometry = lfocp_core::control::Geometry {
        rmids: 2,
        ..SKYLAKE
    };
    let mut bench = Bench::new(
        geometry,
        Settings {
            policy: None,
            ..Settings::DEFAULT
        },
        2,
    );
    let rmid = |bench: &Bench, id| {
        bench
            .controller
            .application(id)
            .unwrap()
            .rmid()
            .map(|rmid| rmid.get())
    };
    let (first, second) = (bench.start(LIGHT), bench.start(LIGHT));
    assert_eq!((rmid(&bench, first), rmid(&bench, second)), (Some(1), None));

    let _ = bench.controller.retire(first);
    for (left, expected) in [(Some(WAY_BYTES), None), (None, None), (Some(64), Some(1))] {
        (0..10).for_each(|_| bench.report(second, LIGHT(1), left));
        assert_eq!(rmid(&bench, second), expected);
    }
}
