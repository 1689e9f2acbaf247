// SPDX-License-Identifier: GPL-2.0

//! One story for each rule of the controller.

use lfocp_core::{
    control::{AppId, Clos, Event, Identity, Mode, Nanos, Settings, Status, Urgency},
    policy::{Class, Ways},
};

use crate::bench::{Behaviour, Bench, LIGHT, SENSITIVE, SKYLAKE, STREAMING, WAY_BYTES};

const FIRST: AppId = AppId(0);
const SECOND: AppId = AppId(1);

fn sampling(bench: &Bench) -> bool {
    bench.controller.mode() == Mode::Sampling
}

/// The sizes that a sweep of `behaviour` measures, and the class that it finds.
fn sweep(behaviour: Behaviour) -> (Vec<u32>, Class) {
    let mut bench = Bench::running(&[behaviour]);
    bench.run_until(|bench| bench.class(FIRST) != Class::Unknown);
    (bench.sizes(), bench.class(FIRST))
}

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
fn sweeps_measure_only_the_sizes_that_tell_something() {
    assert_eq!(sweep(LIGHT), (vec![1], Class::Light));
    assert_eq!(sweep(STREAMING), (vec![1, 2, 4, 9], Class::Streaming));
    assert_eq!(sweep(SENSITIVE), (vec![1, 2, 3, 4, 5], Class::Sensitive));
}

#[test]
fn a_sweep_goes_back_for_a_cliff_that_it_leapt_over() {
    let cliff: Behaviour = |ways| if ways < 7 { (0.8, 30.0) } else { (1.6, 0.0) };
    assert_eq!(sweep(cliff), (vec![1, 2, 4, 9, 5, 6, 7], Class::Sensitive));

    let ramp: Behaviour = |ways| (0.5 + 0.1 * f64::from(ways.clamp(3, 9)), 20.0);
    assert_eq!(sweep(ramp).0, [1, 2, 4, 5, 6, 9, 3]);
}

#[test]
fn a_squeezed_program_is_measured_once_its_old_lines_have_gone() {
    let mut bench = Bench::running(&[SENSITIVE]);
    bench.run_until(sampling);
    for ways_left in [5, 4, 3, 2] {
        bench.report(FIRST, SENSITIVE(5), Some(ways_left * WAY_BYTES));
    }
    assert_eq!(bench.sizes(), []);
    bench.run_until(|bench| bench.class(FIRST) == Class::Sensitive);
    let (ipc, _) = bench
        .controller
        .application(FIRST)
        .unwrap()
        .curves()
        .measured(Ways::ONE)
        .unwrap();
    assert_eq!(ipc.milli(), 700);
}

#[test]
fn old_lines_that_nobody_evicts_do_not_make_a_streamer_sensitive() {
    for lucky_ways in [1, 2, 4] {
        let mut bench = Bench::running(&[STREAMING]);
        bench.run_until(sampling);
        while sampling(&bench) {
            let ways = bench.mask(FIRST).ways().get();
            let rates = if ways == lucky_ways {
                (1.0, 15.0)
            } else {
                STREAMING(ways)
            };
            bench.report(FIRST, rates, Some(11 * WAY_BYTES));
        }
        assert_eq!(bench.class(FIRST), Class::Streaming, "{:?}", bench.sizes());
    }
}

#[test]
fn a_program_that_suffers_with_all_that_it_asked_for_is_sampled_again() {
    let lucky: Behaviour = |ways| {
        if ways == 9 {
            (0.86, 26.0)
        } else {
            STREAMING(ways)
        }
    };
    let mut bench = Bench::running(&[lucky]);
    bench.run_until(|bench| bench.class(FIRST) == Class::Sensitive);
    bench.running[0].1 = STREAMING;
    bench.run_until(|bench| bench.class(FIRST) == Class::Streaming);
}

#[test]
fn the_wait_for_a_program_to_settle_is_bounded() {
    let mut bench = Bench::running(&[SENSITIVE]);
    bench.run_until(sampling);
    for window in 0..=Settings::DEFAULT.settle_windows {
        assert_eq!(bench.sizes(), []);
        bench.report(FIRST, (1.0, 2f64.powi(window as i32)), None);
    }
    assert_eq!(bench.sizes(), [1]);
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
fn every_change_of_class_is_noticed() {
    let classes = [
        (LIGHT, Class::Light),
        (STREAMING, Class::Streaming),
        (SENSITIVE, Class::Sensitive),
    ];
    for (before, old) in classes {
        for (after, new) in classes.into_iter().filter(|&(_, class)| class != old) {
            let mut bench = Bench::running(&[before, STREAMING, SENSITIVE]);
            bench.run_seconds(5);
            assert_eq!(bench.class(FIRST), old);
            bench.running[0].1 = after;
            bench.run_seconds(1);
            assert_eq!(bench.class(FIRST), new, "after being {old:?}");
        }
    }
}

#[test]
fn a_sensitive_program_that_always_misses_heavily_is_sampled_once() {
    let heavy: Behaviour = |ways| {
        (
            0.5 + 0.1 * f64::from(ways.min(4)),
            30.0 - 3.0 * f64::from(ways.min(4)),
        )
    };
    let mut bench = Bench::running(&[heavy]);
    bench.run_seconds(30);
    assert_eq!(
        (bench.class(FIRST), bench.controller.statistics().sweeps),
        (Class::Sensitive, 1)
    );
}

#[test]
fn a_program_that_keeps_raising_false_alarms_is_sampled_ever_less() {
    // It misses only outside its sweeps, as a light program among streaming ones may.
    let fickle: Behaviour = |ways| if ways == 11 { (1.0, 12.0) } else { (1.0, 0.1) };
    let mut bench = Bench::running(&[fickle]);
    bench.run_seconds(30);
    assert_eq!(bench.controller.statistics().sweeps, 5);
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

#[test]
fn a_size_is_measured_once_its_misses_have_stopped_falling() {
    let mut bench = Bench::running(&[SENSITIVE]);
    bench.run_until(|bench| bench.sizes() == [1]);
    for mpkc in [1.5, 1.1, 0.8, 0.5] {
        bench.report(FIRST, (1.0, mpkc), Some(WAY_BYTES));
    }
    assert_eq!(bench.sizes(), [1]);
    bench.report(FIRST, (1.0, 0.5), Some(WAY_BYTES));
    assert_eq!(bench.sizes(), [1, 2]);
}

#[test]
fn speed_that_fewer_misses_explain_is_no_new_phase() {
    // A sweep stops two ways short of the whole cache.
    let hungry: Behaviour = |ways| match ways {
        11 => (1.5, 0.0),
        _ => (0.4 + 0.08 * f64::from(ways), 5.5 - 0.4 * f64::from(ways)),
    };
    let mut bench = Bench::running(&[hungry]);
    bench.run_seconds(5);
    assert_eq!(bench.controller.statistics().sweeps, 1);
}

#[test]
fn false_alarms_in_one_class_do_not_delay_the_next() {
    // Faster with the whole cache than its misses can explain.
    let spurting: Behaviour = |ways| match ways {
        11 => (1.8, 0.0),
        _ => SENSITIVE(ways),
    };
    let mut bench = Bench::running(&[spurting]);
    bench.run_until(|bench| bench.controller.statistics().sweeps == 4);
    for (behaviour, class) in [(STREAMING, Class::Streaming), (LIGHT, Class::Light)] {
        bench.running[0].1 = behaviour;
        bench.run_seconds(1);
        assert_eq!(bench.class(FIRST), class);
    }
}

#[test]
fn one_lucky_window_does_not_make_a_streamer_sensitive() {
    let noisy: Behaviour = |ways| match ways {
        2 => (0.856, 28.0),
        _ => STREAMING(ways),
    };
    assert_eq!(sweep(noisy).1, Class::Streaming);
}

#[test]
fn a_program_that_was_still_filling_is_credited_with_the_speed_to_come() {
    let filling = |ways: u32| (0.9 + 0.05 * f64::from(ways), 3.3 - 0.2 * f64::from(ways));
    for (most_ways_held, best) in [(4, 1725), (11, 1350)] {
        let mut bench = Bench::running(&[LIGHT]);
        bench.run_until(sampling);
        while sampling(&bench) {
            let ways = bench.mask(FIRST).ways().get();
            let held = u64::from(ways.min(most_ways_held)) * WAY_BYTES;
            bench.report(FIRST, filling(ways), Some(held));
        }
        let curves = bench.controller.application(FIRST).unwrap().curves();
        let (ipc, _) = curves.measured(Ways::new(9)).unwrap();
        assert!(ipc.milli().abs_diff(best) < 5, "{ipc:?}");
    }
}

#[test]
fn an_unlikely_class_from_an_erratic_sweep_is_doubted() {
    // A burst of other code, with few misses, falls on the first size of its first sweep.
    let bursting: Behaviour = |ways| if ways == 1 { (1.9, 3.0) } else { (1.0, 3.0) };
    let mut bench = Bench::running(&[bursting]);
    bench.run_until(|bench| bench.class(FIRST) == Class::Light);
    bench.running[0].1 = |ways| (0.9 + 0.05 * f64::from(ways), 3.0);
    bench.run_until(|bench| bench.class(FIRST) == Class::Sensitive);
}

#[test]
fn two_surprising_windows_are_enough() {
    let mut bench = Bench::running(&[LIGHT]);
    bench.run_seconds(2);
    let windows = |bench: &Bench| bench.controller.statistics().windows;
    let began = windows(&bench);
    bench.running[0].1 = |_| (1.9, 11.0);
    bench.run_until(sampling);
    assert!(windows(&bench) - began <= 3);
}
