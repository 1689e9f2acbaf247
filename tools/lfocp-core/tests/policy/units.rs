// SPDX-License-Identifier: GPL-2.0

//! Ways, masks and rates.

use crate::fixtures::cache;
use lfocp_core::policy::{Ipc, Mpkc, Slowdown, WayMask, Ways};

#[test]
fn spans_stop_at_the_widest_cache() {
    let span = |first, ways| WayMask::span(first, Ways::new(ways)).bits();
    assert_eq!(span(2, 3), 0b11100);
    assert_eq!(span(5, 0), 0);
    assert_eq!(span(0, 99), u32::MAX);
    assert_eq!(span(30, 4), 0xc000_0000);
    assert_eq!(span(32, 1), 0);
}

#[test]
fn only_an_unbroken_run_is_contiguous() {
    let contiguous = [1, 0b110, u32::MAX, 0, 0b101].map(|it| WayMask::new(it).is_contiguous());
    assert_eq!(contiguous, [true, true, true, false, false]);
}

#[test]
fn rates_round_and_saturate() {
    assert_eq!(Ipc::of(2, 3), Some(Ipc::from_milli(667)));
    assert_eq!(Mpkc::of(25, 2000), Some(Mpkc::from_milli(12_500)));
    assert_eq!(Ipc::of(u64::MAX, u64::MAX / 2), Some(Ipc::from_milli(2000)));
    assert_eq!(Mpkc::of(u64::MAX, 1), Some(Mpkc::from_milli(u32::MAX)));
    assert_eq!(Ipc::of(1, 0), None);
}

#[test]
fn thousandths_print_as_decimals() {
    assert_eq!(Slowdown::from_milli(1034).to_string(), "1.034");
    assert_eq!(format!("{:7}", Mpkc::from_milli(12_005)), " 12.005");
}

#[test]
fn the_papers_sizes_scale_with_the_cache() {
    let scaled = |ways| [1, 2].map(|paper| cache(ways).scale(Ways::new(paper)).get());
    assert_eq!(
        [4, 11, 16, 20].map(scaled),
        [[1, 1], [1, 2], [1, 3], [2, 4]]
    );
}
