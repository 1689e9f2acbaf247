// SPDX-License-Identifier: GPL-2.0

//! When a program is sampled again, and when it is not.

use lfocp_core::{control::Settings, policy::Class};

use crate::bench::{sampling, Bench, FIRST, SECOND, THIRD};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

const CLASSES: [(Behaviour, Class); 3] = [
    (LIGHT, Class::Light),
    (STREAMING, Class::Streaming),
    (SENSITIVE, Class::Sensitive),
];

fn beside_others(behaviour: Behaviour) -> Bench {
    // Until a program's old lines are evicted, nothing shows whether it still uses them.
    let evicting = Behaviour {
        data: 1.2,
        ..SENSITIVE
    };
    let mut bench = Bench::running(&[behaviour, STREAMING, evicting]);
    bench.run_seconds(3);
    bench
}

#[test]
fn every_change_of_class_is_noticed_and_so_is_the_return() {
    for (one, first) in CLASSES {
        for (other, second) in CLASSES.into_iter().filter(|it| it.1 != first) {
            let mut bench = beside_others(one);
            for (behaviour, class) in [(other, second), (one, first)].repeat(4) {
                bench.processes[0].behaviour = behaviour;
                bench.run_seconds(4);
                assert_eq!(bench.class(FIRST), class, "{first:?} and {second:?}");
            }
        }
    }
}

#[test]
fn a_long_start_up_does_not_fix_a_class() {
    for (start_up, _) in CLASSES {
        for (behaviour, class) in CLASSES {
            let mut bench = beside_others(start_up);
            bench.run_seconds(60);
            bench.processes[0].behaviour = behaviour;
            bench.run_seconds(4);
            assert_eq!(bench.class(FIRST), class, "after {start_up:?}");
        }
    }
}

#[test]
fn a_sensitive_program_that_turns_light_gives_its_ways_back() {
    // With this, nothing changes but that it no longer needs what it holds. Only a sweep shows that.
    let unchanged = Behaviour {
        base: SENSITIVE.base,
        ..LIGHT
    };
    for (light, data, seconds) in [(LIGHT, 0.5, 5), (unchanged, 0.5, 60), (unchanged, 0.25, 60)] {
        let mut bench = beside_others(Behaviour { data, ..SENSITIVE });
        bench.run_seconds(10);
        assert!(bench.ways(THIRD) < 8);
        bench.processes[0].behaviour = light;
        let began = bench.now;
        bench.run_until(|it| {
            it.class(FIRST) == Class::Light && !sampling(it) && it.ways(FIRST) == 1
        });
        assert!(bench.ways(THIRD) >= 9);
        let taken = bench.now.since(began).millis();
        assert!(
            taken <= 1000 * seconds,
            "{taken} ms: {light:?} after {data}"
        );
    }
}

#[test]
fn quick_phases_are_pooled_and_the_plan_stands() {
    let mut bench = Bench::running(&[SENSITIVE, STREAMING]);
    let mut confined = 0;
    for turn in 0..300 {
        bench.processes[0].behaviour = [SENSITIVE, LIGHT, SENSITIVE][turn % 3];
        (0..200).for_each(|_| bench.step());
        confined += u32::from(bench.ways(SECOND) == 1);
    }
    assert_eq!(bench.class(FIRST), Class::Sensitive);
    assert!(confined > 280, "{confined}");
    assert!(bench.controller.statistics().phase_changes <= 1);
}

#[test]
fn fewer_misses_that_each_cost_more_are_a_change_at_any_size() {
    let random = Behaviour {
        reads: 10.0,
        penalty: 200.0,
        ..SENSITIVE
    };
    let mut bench = beside_others(STREAMING);
    bench.start(STREAMING);
    bench.run_seconds(3);
    bench.processes[0].behaviour = random;
    bench.run_seconds(4);
    assert_eq!(bench.class(FIRST), Class::Sensitive);
}

#[test]
fn lines_that_nobody_evicts_do_not_keep_a_program_from_being_light() {
    let mut bench = Bench::running(&[STREAMING]);
    bench.run_seconds(2);
    let sweeps = bench.sweeps();
    bench.processes[0].behaviour = LIGHT;
    bench.run_seconds(3);
    assert_eq!((bench.class(FIRST), bench.sweeps()), (Class::Light, sweeps));
}

#[test]
fn a_sensitive_program_that_always_misses_heavily_is_not_taken_to_change() {
    let heavy = Behaviour {
        streamed: 30.0,
        reads: 40.0,
        penalty: 10.0,
        ..SENSITIVE
    };
    let mut bench = beside_others(heavy);
    let sweeps = bench.sweeps();
    bench.run_seconds(30);
    let changes = bench.controller.statistics().phase_changes;
    assert_eq!((bench.class(FIRST), changes), (Class::Sensitive, 0));
    assert!(bench.sweeps() <= sweeps + 1);
}

#[test]
fn a_spike_of_one_window_is_no_phase() {
    let mut bench = Bench::running(&[LIGHT]);
    for _ in 0..5 {
        bench.run_seconds(2);
        for behaviour in [LIGHT, STREAMING] {
            let began = bench.controller.statistics().windows;
            bench.processes[0].behaviour = behaviour;
            bench.run_until(|bench| bench.controller.statistics().windows > began);
        }
        bench.processes[0].behaviour = LIGHT;
    }
    let changes = bench.controller.statistics().phase_changes;
    assert_eq!((changes, bench.sweeps()), (0, 0));
}

#[test]
fn misses_that_go_on_falling_as_a_program_grows_are_no_phase() {
    for data in [0.25, 0.3, 0.35, 0.4] {
        let settled = Behaviour { data, ..SENSITIVE };
        // Its first windows show it with more cache than it needs, and a few cold misses.
        let mut bench = Bench::running(&[Behaviour {
            streamed: 0.3,
            ..settled
        }]);
        bench.processes[0].lines.fill(1.5 * data);
        bench.run_until(|it| it.controller.statistics().windows > 4);
        bench.processes[0].behaviour = settled;
        bench.processes[0].lines.fill(0.3 * data);
        bench.start(STREAMING);
        bench.run_seconds(5);
        let changes = bench.controller.statistics().phase_changes;
        assert_eq!(
            (bench.class(FIRST), changes),
            (Class::Sensitive, 0),
            "with {data}"
        );
    }
}

#[test]
fn a_change_is_believed_once_it_has_lasted_for_the_history() {
    for history_windows in [2, 4, 16] {
        let mut bench = Bench::running(&[STREAMING]);
        let settings = Settings {
            history_windows,
            ..Settings::DEFAULT
        };
        bench.controller.configure(settings);
        bench.run_seconds(2);
        let began = bench.now;
        bench.processes[0].behaviour = LIGHT;
        bench.run_until(|bench| bench.controller.statistics().phase_changes > 0);
        let periods = bench
            .now
            .since(began)
            .get()
            .div_ceil(settings.period().get());
        assert!(
            (0..=1).contains(&(periods - u64::from(history_windows))),
            "{periods}"
        );
    }
}

#[test]
fn a_program_that_never_settles_keeps_its_class_and_is_swept_within_the_allowance() {
    let mut bench = beside_others(STREAMING);
    let before = bench.controller.statistics().sampling_time;
    for step in 0..180 {
        bench.processes[0].behaviour.streamed = 10.0 * 1.7f64.powi(step % 6);
        bench.run_seconds(1);
        assert_eq!(bench.class(FIRST), Class::Streaming, "after {step} s");
    }
    let time = bench.controller.statistics().sampling_time.since(before);
    assert!(time.millis() <= 180_000 / 25, "{time:?}");
}

#[test]
fn a_change_in_mid_sweep_hides_no_class() {
    for (before, _) in &CLASSES[1..] {
        for (after, class) in CLASSES {
            for sizes in 0..=3 {
                let mut bench = beside_others(LIGHT);
                let (earlier, sweeps) = (bench.sizes().len(), bench.sweeps());
                bench.processes[0].behaviour = *before;
                bench.run_until(|it| it.sizes().len() >= earlier + sizes || it.sweeps() > sweeps);
                bench.processes[0].behaviour = after;
                bench.run_seconds(5);
                assert_eq!(bench.class(FIRST), class, "{sizes} sizes of {before:?}");
            }
        }
    }
}
