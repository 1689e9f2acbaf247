// SPDX-License-Identifier: GPL-2.0

//! When a program is sampled again, and when it is not.

use lfocp_core::policy::{Class, Slowdown};

use crate::bench::{sampling, Behaviour, Bench, FIRST, LIGHT, SENSITIVE, STREAMING};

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
fn false_alarms_of_two_kinds_back_off_too_and_hide_nothing_worse() {
    let mild: Behaviour = |ways| if ways == 11 { (1.8, 12.0) } else { LIGHT(ways) };
    let severe: Behaviour = |ways| if ways == 11 { (1.2, 12.0) } else { LIGHT(ways) };
    let mut bench = Bench::running(&[mild]);
    for behaviour in [mild, severe].repeat(15) {
        bench.running[0].1 = behaviour;
        bench.run_seconds(1);
    }
    let sweeps = bench.controller.statistics().sweeps;
    assert!(sweeps <= 6, "{sweeps} sweeps");
    bench.running[0].1 = STREAMING;
    bench.run_seconds(1);
    assert_eq!(bench.class(FIRST), Class::Streaming);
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
fn an_unlikely_class_from_an_erratic_sweep_is_doubted() {
    // A burst of other code, with few misses, falls on the first size of its first sweep.
    let bursting: Behaviour = |ways| if ways == 1 { (1.9, 3.0) } else { (1.0, 3.0) };
    let mut bench = Bench::running(&[bursting]);
    bench.run_until(|bench| bench.class(FIRST) == Class::Light);
    let curves = bench.controller.application(FIRST).unwrap().curves();
    assert_eq!(curves.noise(), Slowdown::from_milli(1900));
    bench.running[0].1 = |ways| (0.9 + 0.05 * f64::from(ways), 3.0);
    bench.run_until(|bench| bench.class(FIRST) == Class::Sensitive);
}

#[test]
fn a_light_program_that_slows_down_at_the_same_miss_rate_is_sampled_again() {
    // Its first sweep sees it fill fresh memory, which misses often and at little cost.
    let starting: Behaviour = |_| (1.85, 5.0);
    let working: Behaviour = |ways| (0.4 + 0.02 * f64::from(ways), 4.5 - 0.05 * f64::from(ways));
    let mut bench = Bench::running(&[starting]);
    bench.run_until(|bench| bench.class(FIRST) == Class::Light);
    bench.running[0].1 = working;
    bench.run_until(|bench| bench.class(FIRST) == Class::Sensitive);
}

#[test]
fn a_light_program_that_slows_down_without_misses_is_left_alone() {
    let mut bench = Bench::running(&[LIGHT]);
    bench.run_until(|bench| bench.class(FIRST) == Class::Light);
    bench.running[0].1 = |_| (0.5, 0.1);
    bench.run_seconds(5);
    assert_eq!(bench.controller.statistics().sweeps, 1);
}

#[test]
fn a_light_phase_in_mid_sweep_hides_no_other_class() {
    // In the whole cache, which it shares with a streamer, it keeps only a way.
    let crowded: Behaviour = |ways| SENSITIVE(if ways == 11 { 1 } else { ways });
    for (behaviour, class) in [(crowded, Class::Sensitive), (STREAMING, Class::Streaming)] {
        for sizes in 0..=4 {
            let mut bench = Bench::running(&[behaviour, STREAMING]);
            bench.run_until(|bench| bench.sizes().len() == sizes);
            bench.running[0].1 = LIGHT;
            bench.run_until(|bench| bench.class(FIRST) != Class::Unknown);
            bench.running[0].1 = behaviour;
            bench.run_seconds(2);
            assert_eq!(bench.class(FIRST), class, "after {sizes} sizes");
        }
    }
}

#[test]
fn a_squeezed_light_program_is_sampled_ever_less() {
    let small: Behaviour = |ways| match ways {
        1 | 11 => (1.0, 2.5),
        _ => (2.0, 0.01),
    };
    let mut bench = Bench::running(&[small]);
    bench.run_seconds(30);
    assert_eq!(
        (bench.class(FIRST), bench.controller.statistics().sweeps),
        (Class::Light, 5)
    );
}

#[test]
fn two_surprising_windows_are_enough() {
    let mut bench = Bench::running(&[|_| (1.9, 7.0)]);
    bench.run_seconds(2);
    let windows = |bench: &Bench| bench.controller.statistics().windows;
    let began = windows(&bench);
    bench.running[0].1 = |_| (1.9, 11.0);
    bench.run_until(sampling);
    assert!(windows(&bench) - began <= 3);
}

#[test]
fn one_window_of_heavy_misses_is_believed_only_once() {
    // Too small to lift the running average over any threshold.
    let spike: Behaviour = |_| (1.95, 12.0);
    let mut bench = Bench::running(&[LIGHT]);
    for _ in 0..3 {
        bench.run_seconds(2);
        let windows = |bench: &Bench| bench.controller.statistics().windows;
        for behaviour in [LIGHT, spike] {
            let began = windows(&bench);
            bench.running[0].1 = behaviour;
            bench.run_until(|bench| windows(bench) > began);
        }
        bench.running[0].1 = LIGHT;
    }
    bench.run_seconds(2);
    assert_eq!(bench.controller.statistics().phase_changes, 1);
}
