// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl evaluate`'s experiment, with the controller in the loop.

use fastrand::Rng;
use lfocp_core::control::{Experiment, ProgramId, Settings};
use lfocp_eval::experiment::{Comparison, Pair, Sample, Schedule};
use std::time::Duration;

use crate::crowd::Crowd;

fn run(crowd: &mut Crowd, experiment: Option<Experiment>, time: Duration) -> Vec<Sample> {
    let totals = |crowd: &Crowd| {
        let ids = (0..crowd.bench.processes.len()).map(ProgramId);
        Vec::from_iter(ids.map(|id| {
            crowd
                .bench
                .controller
                .row(id)
                .map(|row| row.total)
                .unwrap_or_default()
        }))
    };
    let (before, now) = (totals(crowd), crowd.bench.now);
    crowd.bench.controller.set_experiment(experiment, now);
    crowd.bench.round();
    (0..time.as_millis()).for_each(|_| crowd.step());
    crowd.bench.report_all();
    let sample = |(after, before): (lfocp_core::control::Counts, _)| Sample {
        amount: after.since(before).instructions as f64,
        span: after.since(before).cycles as f64,
    };
    totals(crowd).into_iter().zip(before).map(sample).collect()
}

fn evaluate(crowd: &mut Crowd, seconds: u64, seed: u64) -> Vec<Comparison> {
    let schedule = Schedule::draw(Duration::from_secs(seconds), seed).unwrap();
    let mut pairs = vec![Vec::new(); crowd.bench.processes.len()];
    for &on_first in &schedule.on_first {
        let mut block = |is_on| {
            let [refill, measured] = if is_on {
                [Experiment::Refill, Experiment::On]
            } else {
                [Experiment::Off; 2]
            };
            run(crowd, Some(refill), schedule.refill);
            run(crowd, Some(measured), schedule.measured)
        };
        let (first, second) = (block(on_first), block(!on_first));
        let (on, off) = if on_first {
            (first, second)
        } else {
            (second, first)
        };
        for (index, pairs) in pairs.iter_mut().enumerate() {
            pairs.push(Pair {
                off: off[index],
                on: on[index],
            });
        }
    }
    pairs
        .into_iter()
        .map(|pairs| Comparison::of(pairs).unwrap())
        .collect()
}

#[test]
fn with_nothing_to_gain_at_most_one_interval_in_ten_leaves_out_one() {
    let (mut intervals, mut clear) = (0, 0);
    for seed in 0..150 {
        let mut crowd = Crowd::draw(Rng::with_seed(seed), 4, Settings::DEFAULT.policy);
        crowd.take_away_reuse();
        run(&mut crowd, None, Duration::from_secs(2));
        let comparisons = evaluate(&mut crowd, [2, 5, 20][seed as usize % 3], seed);
        intervals += comparisons.len();
        clear += comparisons
            .iter()
            .filter(|comparison| comparison.is_clear())
            .count();
    }
    println!("{clear} of {intervals} intervals leave out 1");
    assert!(clear * 10 <= intervals, "{clear} of {intervals}");
}

#[test]
fn speed_ups_are_those_of_long_runs_with_and_without_the_policy() {
    let (mut programs, mut near, mut gains) = (0, 0, 0);
    for seed in 0..24 {
        let draw = |policy| {
            let mut crowd = Crowd::draw(Rng::with_seed(seed), 3 + seed as usize % 6, policy);
            run(&mut crowd, None, Duration::from_secs(15));
            crowd
        };
        let minute = Duration::from_secs(60);
        let [off, on] =
            [None, Settings::DEFAULT.policy].map(|policy| run(&mut draw(policy), None, minute));
        let comparisons = evaluate(&mut draw(Settings::DEFAULT.policy), 60, seed);
        for (index, comparison) in comparisons.iter().enumerate() {
            let truth = on[index].rate() / off[index].rate();
            programs += 1;
            gains += u32::from(truth > 1.3);
            near += u32::from((comparison.ratio / truth - 1.0).abs() <= 0.15);
        }
    }
    println!("{near} of {programs} speed-ups are within 15%, and {gains} are over 1.3");
    assert!(
        gains >= 10 && near * 100 >= programs * 95,
        "{near} of {programs}"
    );
}
