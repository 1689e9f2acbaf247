// SPDX-License-Identifier: GPL-2.0

//! The schedule and the intervals of `lfocpctl evaluate`.

use fastrand::Rng;
use lfocp_eval::experiment::{Comparison, Pair, Sample, Schedule};
use std::time::Duration;

/// A program's speed in each block, with no partitioning: it drifts, wanders and now and then jumps.
fn speeds(rng: &mut Rng, blocks: usize) -> Vec<f64> {
    let (drift, noise, jumps) = (0.04 * rng.f64(), 0.02 + 0.4 * rng.f64(), 0.3 * rng.f64());
    let mut level = 1.0;
    let mut speed = |block: usize| {
        if rng.f64() < jumps {
            level = 0.5 + 1.5 * rng.f64();
        }
        level * (drift * block as f64 + noise * (rng.f64() - 0.5)).exp()
    };
    (0..blocks).map(&mut speed).collect()
}

fn compare(seed: u64, gain: f64) -> Comparison {
    let rng = &mut Rng::with_seed(seed);
    let schedule = Schedule::draw(Duration::from_secs_f64(2.0 + 4.0 * rng.f64()), seed).unwrap();
    let speeds = speeds(rng, 2 * schedule.on_first.len());
    // It sleeps for part of each block.
    let mut sample = |speed: f64| {
        let span = 1e6 * (1.0 + rng.f64());
        Sample {
            amount: speed * span,
            span,
        }
    };
    let pairs = schedule
        .on_first
        .iter()
        .zip(speeds.chunks(2))
        .map(|(&on_first, two)| Pair {
            on: sample(gain * two[usize::from(!on_first)]),
            off: sample(two[usize::from(on_first)]),
        });
    Comparison::of(pairs).unwrap()
}

#[test]
fn about_nineteen_intervals_in_twenty_hold_the_truth() {
    for gain in [1.0, 0.8, 2.5] {
        let holds = |&seed: &u64| {
            let comparison = compare(seed, gain);
            (comparison.low..=comparison.high).contains(&gain)
        };
        let held = (0..4000).filter(holds).count();
        assert!((3720..3980).contains(&held), "{held} of 4000 for {gain}");
    }
}

#[test]
fn the_order_is_balanced_and_differs_by_seed_and_the_blocks_fill_the_time() {
    let draw = |seconds: f64, seed| Schedule::draw(Duration::from_secs_f64(seconds), seed);
    for seconds in [2.0, 7.0, 60.0, 3600.0] {
        let schedule = draw(seconds, 1).unwrap();
        let (pairs, block) = (schedule.on_first.len(), schedule.refill + schedule.measured);
        assert_eq!(
            schedule.on_first.iter().filter(|&&is_on| is_on).count(),
            pairs.div_ceil(2)
        );
        assert!(
            (2.0 * pairs as f64 * block.as_secs_f64() - seconds).abs() < 1e-3,
            "{seconds}"
        );
    }
    assert_ne!(
        draw(60.0, 1).unwrap().on_first,
        draw(60.0, 2).unwrap().on_first
    );
    let refusal = draw(1.9, 1).err().unwrap().to_string();
    assert!(
        refusal.contains("too short") && refusal.contains("--seconds 2 "),
        "{refusal}"
    );
}

#[test]
fn there_is_no_interval_from_under_five_whole_pairs() {
    let whole = Pair {
        off: Sample {
            amount: 1.0,
            span: 1.0,
        },
        on: Sample {
            amount: 2.0,
            span: 1.0,
        },
    };
    let half = Pair {
        on: Sample::default(),
        ..whole
    };
    assert!(Comparison::of([whole, whole, whole, whole, half]).is_none());
    let exact = Comparison::of([whole; 5]).unwrap();
    assert!(exact.ratio == 2.0 && exact.low < 2.0 && exact.high < 2.02);
}
