// SPDX-License-Identifier: GPL-2.0

//! The kernel's fractions and logarithms, against floats.

use fastrand::Rng;
use lfocp_core::policy::Fixed;

fn float(value: Fixed) -> f64 {
    const SCALE: u64 = 1 << 24;
    (value.of(SCALE) as f64 - value.negated().of(SCALE) as f64) / SCALE as f64
}

#[test]
fn logarithms_are_right_to_four_decimals() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..10_000 {
        let count = (rng.u64(..) >> rng.u32(..64)).max(1);
        let error = float(Fixed::log_of(count)) - (count as f64).ln();
        assert!(error.abs() < 2e-4, "{count}: {error}");
    }
}

#[test]
fn powers_are_right_to_five_digits() {
    for milli in -6000..8000 {
        let found = f64::from(Fixed::from_milli(milli).exp_times(1_000_000));
        let expected = 1e6 * (f64::from(milli) / 1000.0).exp();
        assert!((found - expected).abs() < 1.0 + expected * 2e-5, "{milli}");
    }
}

#[test]
fn ratios_of_huge_counts_keep_their_precision() {
    let mut rng = Rng::with_seed(2);
    for _ in 0..10_000 {
        let whole = (rng.u64(..) >> rng.u32(..60)).max(1);
        let part = rng.u64(..=whole);
        let error = float(Fixed::ratio(part, whole)) - part as f64 / whole as f64;
        assert!(error.abs() < 1e-6, "{part} of {whole}");
    }
}

#[test]
fn what_does_not_fit_saturates() {
    let most = Fixed::from_milli(i32::MAX);
    assert_eq!(float(most).round(), 128.0);
    let tiny = Fixed::ratio(1, 1 << 24);
    let results = [most.plus(most), most.squared(), most.over(tiny), most.exp()];
    assert_eq!(results, [most; 4]);
    assert_eq!(Fixed::ratio(u64::MAX, 1), most);
    assert_eq!(most.exp_times(u32::MAX), u32::MAX);
    assert_eq!(most.negated().exp_times(u32::MAX), 0);
    assert_eq!(
        [Fixed::ratio(1, 0), most.over(Fixed::ZERO)],
        [Fixed::ZERO; 2]
    );
}
