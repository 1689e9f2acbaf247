// SPDX-License-Identifier: GPL-2.0

//! Curves, and the classes that they give.

use crate::fixtures::{cache, curves};
use lfocp_core::policy::{Class, Curves, Ipc, Mpkc, Slowdown, Thresholds, Ways};

fn class(ways: u32, points: &[(u32, u32, u32)]) -> Class {
    curves(points).classify(&cache(ways), &Thresholds::PAPER)
}

#[test]
fn gaps_are_interpolated_and_the_last_point_holds() {
    let curves = curves(&[(6, 1000, 1), (2, 2000, 9)]);
    let sizes = [1, 2, 3, 5, 6, 32].map(Ways::new);
    assert_eq!(
        sizes.map(|it| curves.slowdown(it).milli()),
        [2250, 2000, 1750, 1250, 1000, 1000]
    );
    assert_eq!(
        sizes.map(|it| curves.mpkc(it).milli()),
        [9000, 9000, 7000, 3000, 1000, 1000]
    );
    assert_eq!(curves.measured(Ways::new(3)), None);
    assert_eq!(
        curves.measured(Ways::new(2)).unwrap().1,
        Mpkc::from_milli(9000)
    );
}

#[test]
fn a_new_measurement_replaces_the_old() {
    let twice = curves(&[(1, 1500, 4), (2, 500, 1), (2, 1000, 2)]);
    assert_eq!(twice, curves(&[(1, 1500, 4), (2, 1000, 2)]));
}

#[test]
fn nothing_measured_is_unknown() {
    let mut curves = Curves::default();
    curves.record(Ways::new(0), Ipc::from_milli(1), Mpkc::from_milli(1));
    assert!(curves.is_empty());
    assert_eq!(curves.slowdown(Ways::ONE), Slowdown::ONE);
    assert_eq!(class(11, &[]), Class::Unknown);
}

#[test]
fn classes_change_exactly_at_the_thresholds() {
    assert_eq!(
        class(11, &[(1, 1059, 10), (2, 1030, 10), (3, 1000, 9)]),
        Class::Streaming
    );
    assert_eq!(
        class(11, &[(1, 1060, 10), (2, 1030, 10), (3, 1000, 9)]),
        Class::Light
    );
    assert_eq!(
        class(11, &[(1, 1059, 10), (2, 1031, 10), (3, 1000, 9)]),
        Class::Light
    );
    assert_eq!(
        class(11, &[(1, 1500, 5), (2, 1050, 1), (3, 1000, 0)]),
        Class::Sensitive
    );
    assert_eq!(
        class(11, &[(1, 1500, 5), (2, 1049, 1), (3, 1000, 0)]),
        Class::Light
    );
}

#[test]
fn sensitivity_goes_by_the_part_of_the_cache() {
    let needs_four_ways = [(1, 1600, 9), (4, 1000, 0)];
    assert_eq!(class(11, &needs_four_ways), Class::Sensitive);
    assert_eq!(class(20, &needs_four_ways), Class::Light);
}

#[test]
fn the_critical_size_is_the_first_below_the_threshold() {
    let critical = |points| curves(points).critical_size(&Thresholds::PAPER).get();
    assert_eq!(
        critical(&[(1, 1400, 9), (3, 1050, 2), (4, 1049, 1), (9, 1000, 0)]),
        4
    );
    assert_eq!(critical(&[(1, 1400, 9), (5, 1000, 0)]), 5);
    assert_eq!(critical(&[]), 1);
}
