// SPDX-License-Identifier: GPL-2.0

//! What a sweep measures, and what it makes of it.

use lfocp_core::{
    control::Settings,
    policy::{Class, Ways},
};

use crate::bench::{sampling, Behaviour, Bench, FIRST, LIGHT, SENSITIVE, STREAMING, WAY_BYTES};

/// The sizes that a sweep of `behaviour` measures, and the class that it finds.
fn sweep(behaviour: Behaviour) -> (Vec<u32>, Class) {
    let mut bench = Bench::running(&[behaviour]);
    bench.run_until(|bench| bench.class(FIRST) != Class::Unknown);
    (bench.sizes(), bench.class(FIRST))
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
