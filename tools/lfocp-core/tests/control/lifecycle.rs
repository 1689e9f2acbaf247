// SPDX-License-Identifier: GPL-2.0

//! A program's way from admission to a partition, and out again.

use std::collections::BTreeSet;

use lfocp_core::{
    control::{
        AppId, Application, Clos, Counts, Event, Geometry, Identity, Mode, Nanos, ProgramId,
        Settings, Status, Urgency,
    },
    policy::Class,
};

use crate::bench::{sampling, Bench, FIRST, SECOND, SKYLAKE, WAY_BYTES};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

fn windows(bench: &Bench) -> u64 {
    bench.controller.statistics().windows
}

#[test]
fn a_program_is_sampled_after_three_windows() {
    let mut bench = Bench::running(&[STREAMING]);
    bench.run_until(|bench| windows(bench) == 2);
    assert_eq!(bench.status(FIRST), Status::WarmingUp);
    bench.run_until(sampling);
    assert_eq!(
        (windows(&bench), bench.status(FIRST)),
        (3, Status::Sampling)
    );
    assert_eq!(bench.mask(FIRST).bits(), 1);
}

#[test]
fn a_newcomer_has_all_the_ways_until_it_is_measured() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_seconds(2);
    assert_eq!(bench.ways(FIRST), 1);
    let newcomer = bench.start(SENSITIVE);
    while bench.class(newcomer) == Class::Unknown {
        assert!(sampling(&bench) || bench.controller.clos(newcomer) == Clos::DEFAULT);
        assert!(bench.now.millis() < 10_000);
        bench.step();
    }
    bench.run_until(|bench| !sampling(bench) && bench.ways(newcomer) < 11);
    assert_ne!(bench.mask(newcomer), bench.mask(FIRST));
}

#[test]
fn a_plan_follows_the_first_sweeps_at_once_and_then_stands() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_until(|bench| {
        ![FIRST, SECOND]
            .map(|id| bench.class(id))
            .contains(&Class::Unknown)
    });
    assert_eq!([bench.ways(FIRST), bench.ways(SECOND)], [1, 10]);

    bench.run_seconds(2);
    let before = *bench.controller.statistics();
    bench.run_seconds(20);
    let after = bench.controller.statistics();
    assert_eq!(after.plans, before.plans);
    // One that cannot teach much comes only after a long rest.
    assert!(after.sweeps <= before.sweeps + 1, "{after:?}");
}

#[test]
fn a_sweep_ends_when_its_program_exits() {
    let mut bench = Bench::running(&[STREAMING]);
    bench.run_until(sampling);
    assert_eq!(bench.controller.retire(FIRST), Urgency::Now);
    let successor = bench.start(LIGHT);
    assert_eq!((successor, bench.status(successor)), (FIRST, Status::Idle));
    bench.round();
    assert!(!bench.is_partitioned());
    assert_eq!(bench.controller.statistics().sweeps_aborted, 1);
}

#[test]
fn a_silent_program_loses_its_sweep_then_its_ways_then_its_slot() {
    let mut bench = Bench::running(&[STREAMING]);
    bench.run_until(sampling);
    bench.processes[0].behaviour.duty = 0.0;
    let stopped = bench.now;
    bench.run_until(|bench| !sampling(bench));
    assert!(bench.now.since(stopped) < Nanos::from_millis(150));
    bench.run_until(|bench| bench.controller.mode() == Mode::Idle);
    bench.run_until(|bench| bench.events.contains(&Event::Forgotten(FIRST)));
    assert_eq!(bench.controller.next_advance(), None);
    assert_eq!(bench.controller.statistics().sweeps_aborted, 1);
}

#[test]
fn programs_that_start_together_are_swept_several_at_once_and_none_twice_before_all_once() {
    let mut bench = Bench::running(&[STREAMING; 40]);
    let is_known = |bench: &Bench| (0..40).all(|id| bench.class(ProgramId(id)) != Class::Unknown);
    let mut most_at_once = 0;
    while !is_known(&bench) {
        assert!(bench.now.millis() < 1000);
        bench.step();
        let swept = (0..40).filter(|&id| bench.status(ProgramId(id)) == Status::Sampling);
        most_at_once = swept.count().max(most_at_once);
    }
    let started = bench.events.iter().filter_map(|event| match event {
        Event::SweepStarted { pid } => Some(*pid),
        _ => None,
    });
    assert_eq!(BTreeSet::from_iter(started.take(40)).len(), 40);
    assert!(most_at_once > 2);
}

#[test]
fn programs_that_keep_coming_leave_most_of_the_time_to_plans() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    let mut sampling_after = |seconds| {
        for _ in 0..seconds {
            let id = bench.start(SENSITIVE);
            bench.run_seconds(1);
            _ = bench.controller.retire(id);
            bench.forget_last();
        }
        bench.controller.statistics().sampling_time
    };
    let burst = sampling_after(100);
    let later = sampling_after(100).since(burst);
    assert!(
        (2_000..4_000).contains(&later.millis()),
        "{burst:?} {later:?}"
    );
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
    for _ in 0..2000 {
        assert!(!bench.is_partitioned());
        bench.step();
    }
    let rates = bench.program(FIRST).latest().unwrap();
    assert_eq!(rates.mpkc.milli(), 37_500);
}

#[test]
fn a_fixed_class_outlasts_phases_and_silence() {
    let mut bench = Bench::running(&[STREAMING]);
    bench
        .controller
        .fix_class(FIRST, Some(Class::Light), &mut |_| ());
    bench.run_seconds(2);
    bench.processes[0].behaviour.duty = 0.0;
    bench.run_seconds(60);
    assert_eq!((bench.class(FIRST), bench.sizes()), (Class::Light, vec![]));
    assert_eq!(bench.controller.next_advance(), None);
}

#[test]
fn short_lived_processes_are_confined_only_if_they_keep_coming() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE]);
    bench.run_seconds(2);
    let jobs = bench.start_as(Identity::SHORT_LIVED, STREAMING);
    for duty in [1.0, 0.0, 0.0, 0.0, 0.0].repeat(4) {
        bench.processes[2].behaviour = Behaviour { duty, ..STREAMING };
        (0..400).for_each(|_| bench.step());
        assert_eq!(bench.controller.clos(jobs), Clos::DEFAULT);
    }
    bench.processes[2].behaviour = STREAMING;
    bench.run_seconds(3);
    assert_eq!((bench.class(jobs), bench.ways(jobs)), (Class::Streaming, 1));
}

#[test]
fn past_the_last_slot_programs_are_counted_and_turned_away() {
    let mut bench = Bench::new(SKYLAKE, Settings::DEFAULT, 1);
    bench.start(LIGHT);
    let now = bench.now;
    assert_eq!(
        bench
            .controller
            .admit(Identity::default(), now, &mut |_| None),
        None
    );
    assert_eq!(bench.controller.statistics().turned_away, 1);
}

#[test]
fn an_rmid_is_reused_only_when_it_has_drained() {
    let geometry = Geometry {
        rmids: 2,
        ..SKYLAKE
    };
    let mut bench = Bench::running_on(geometry, &[LIGHT, LIGHT]);
    let rmid = |bench: &Bench, id| bench.program(id).rmid().map(|rmid| rmid.get());
    assert_eq!((rmid(&bench, FIRST), rmid(&bench, SECOND)), (Some(1), None));

    let _ = bench.controller.retire(FIRST);
    let window = Counts {
        instructions: Settings::DEFAULT.window_instructions.into(),
        ..Counts::default()
    };
    for (left, expected) in [(Some(WAY_BYTES), None), (None, None), (Some(64), Some(1))] {
        let now = bench.now;
        _ = (bench.controller).charge(SECOND, window, false, now, &mut |_| left);
        assert_eq!(rmid(&bench, SECOND), expected);
    }
}

#[test]
fn the_first_releases_names_still_work() {
    let mut bench = Bench::running(&[LIGHT]);
    let program: &Application = bench.controller.application(AppId(0)).unwrap();
    assert_eq!(program.identity().pid, 1);
    assert_eq!(bench.controller.applications().count(), 1);
    assert!(bench.controller.survey(&mut []).is_none());
}
