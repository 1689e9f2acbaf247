// SPDX-License-Identifier: GPL-2.0

//! Counting only some of a program's stints.

use lfocp_core::control::{Counts, Stints};

/// Runs the `pattern` of lengths and misses again and again, with a report after each hundred times.
/// Returns the part of the stints that was counted, and the reported counts over the true ones.
fn sample(pattern: &[(u64, u64)]) -> (f64, [f64; 2]) {
    let (mut stints, mut counted) = (Stints::default(), 0);
    let (mut reported, mut truth) = (Counts::default(), Counts::default());
    for _ in 0..400 {
        for &(length, misses) in pattern.iter().cycle().take(100 * pattern.len()) {
            let counts = Counts {
                instructions: length,
                cycles: length,
                misses,
            };
            let is_counted = stints.picks_next();
            stints.add(length, is_counted.then_some(counts));
            truth.accumulate(counts);
            counted += usize::from(is_counted);
        }
        reported.accumulate(stints.take());
    }
    let ratios = [
        reported.instructions as f64 / truth.instructions as f64,
        reported.misses as f64 / truth.misses as f64,
    ];
    (counted as f64 / (40_000 * pattern.len()) as f64, ratios)
}

#[test]
fn long_stints_are_all_counted_even_among_short_ones() {
    assert_eq!(sample(&[(70_000, 9)]), (1.0, [1.0; 2]));
    assert_eq!(
        sample(&[(2000, 1), (2000, 1), (900_000, 500)]),
        (1.0, [1.0; 2])
    );
}

#[test]
fn few_short_stints_are_counted_and_no_pattern_fools_the_totals() {
    let every_sixteenth = [[(4096, 0); 15].as_slice(), &[(4096, 64)]].concat();
    let patterns = [
        &[(4000, 5)][..],
        &[(100, 1)],
        &[(2000, 0), (6000, 30)],
        &[(1000, 9), (1000, 9), (1000, 9), (20_000, 20)],
        &every_sixteenth,
    ];
    for pattern in patterns {
        let (counted, ratios) = sample(pattern);
        assert!(counted < 0.1, "{pattern:?}: {counted}");
        assert!(
            ratios.iter().all(|it| (0.8..1.2).contains(it)),
            "{pattern:?}: {ratios:?}"
        );
    }
}

#[test]
fn time_that_no_counts_stand_for_waits_for_some() {
    let mut stints = Stints::default();
    stints.add(9000, None);
    assert_eq!(stints.take(), Counts::default());
    let counts = Counts {
        misses: 7,
        ..Counts::default()
    };
    stints.add(1000, Some(counts));
    assert_eq!(stints.take().misses, 70);
}
