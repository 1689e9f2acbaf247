// SPDX-License-Identifier: GPL-2.0

//! The module's controller in closed loop.

use crate::fixtures::{assert_close, cache, masks, policy};
use lfocp_core::policy::{Cache, Policy, Ways};
use lfocp_eval::{
    model::{self, Score},
    simulation::{self, Control, Failure, Outcome, Scenario, Setup, Unfit},
    Profile,
};
use std::collections::BTreeSet;

const STEADY: Scenario = Scenario {
    seconds: 8.0,
    phased: 0.0,
    phase_seconds: 2.0,
    noise: 0.0,
    seed: 1,
};

/// A sensitive, a streaming and a light program.
fn programs() -> [Profile; 3] {
    [
        Profile::new(
            "sensitive",
            &[0.6, 0.7, 0.8, 1.0, 1.0, 1.0],
            &[9.0, 7.0, 4.0, 0.1, 0.1, 0.1],
        ),
        Profile::new("streaming", &[1.0; 6], &[30.0; 6]),
        Profile::new("light", &[1.5; 6], &[0.1; 6]),
    ]
}

fn run(policy: Option<Policy>, scenario: Scenario) -> Outcome {
    let programs = programs();
    simulation::run(
        policy,
        &programs.each_ref(),
        &[&programs[1]],
        &cache(6),
        &scenario,
    )
    .unwrap()
}

#[test]
fn a_steady_run_comes_close_to_the_static_plan() {
    let programs = programs();
    let mix = programs.each_ref();
    for (name, policy) in [("stock", None), ("lfoc+", Some(Policy::LfocPlus))] {
        let predicted = model::slowdowns(&mix, &masks(name, &mix, &cache(6)));
        assert_close(&run(policy, STEADY).slowdowns, &predicted, 0.04);
    }
}

#[test]
fn steady_programs_are_left_alone_once_they_are_known() {
    let outcome = run(Some(Policy::LfocPlus), STEADY);
    assert!((0.9..1.0).contains(&outcome.class_accuracy), "{outcome:?}");
    assert!(outcome.sweeps >= 2 && outcome.sampling_seconds > 0.0);
    let seconds = STEADY.seconds + 60.0;
    let longer = run(Some(Policy::LfocPlus), Scenario { seconds, ..STEADY });
    // The paper's sampling takes 0.36% of the time.
    let later = longer.sampling_seconds - outcome.sampling_seconds;
    assert!(later < 60.0 * 0.0036, "{longer:?}");
}

#[test]
fn the_controller_follows_long_phases_and_gains_in_short_ones() {
    let short = Scenario {
        phased: 1.0,
        noise: 0.005,
        ..STEADY
    };
    // A change is believed after two seconds, which is a tenth of one of these.
    let long = Scenario {
        seconds: 80.0,
        phase_seconds: 20.0,
        ..short
    };
    let unfairness = |outcome: &Outcome| Score::of(&outcome.slowdowns).unfairness;
    for policy in [Policy::LfocPlus, Policy::Refined] {
        let outcomes = [short, long].map(|scenario| run(Some(policy), scenario));
        assert!(outcomes[1].class_accuracy > 0.9, "{outcomes:?}");
        for (outcome, scenario) in outcomes.iter().zip([short, long]) {
            assert!(
                unfairness(outcome) < unfairness(&run(None, scenario)),
                "{outcome:?}"
            );
        }
    }
}

#[test]
fn the_seed_decides_the_run() {
    let noisy = |seed| {
        run(
            Some(Policy::LfocPlus),
            Scenario {
                seconds: 3.0,
                phased: 1.0,
                noise: 0.02,
                seed,
                ..STEADY
            },
        )
    };
    assert_eq!(noisy(1), noisy(1));
    assert_ne!(noisy(1), noisy(2));
}

/// Gives `test` the three programs, each of which acts as the streaming one in every other phase.
fn with_phases(test: impl Fn(Setup<'_>)) {
    let programs = programs();
    test(Setup {
        mix: &programs.each_ref(),
        repertoire: &[&programs[1]],
        cache: &cache(6),
        scenario: Scenario {
            phased: 1.0,
            noise: 0.01,
            ..STEADY
        },
    });
}

#[test]
fn samples_leave_the_run_as_it_is_and_add_up_to_it() {
    with_phases(|setup| {
        let control = Control::ClosedLoop(Policy::LfocPlus);
        let trace = setup.run(control, Some(0.3071)).unwrap();
        let outcome = run(Some(Policy::LfocPlus), setup.scenario);
        assert_eq!(trace.slowdowns, outcome.slowdowns);
        // Intervals end within steps, and the last is a short one.
        assert_eq!(trace.samples.len(), 27);

        let (mut last, mut alone) = (0.0, [0.0; 3]);
        for sample in &trace.samples {
            for (alone, reading) in alone.iter_mut().zip(&sample.readings) {
                *alone += (sample.seconds - last) / reading.slowdown;
            }
            // The streaming program runs as fast with any share.
            assert_close(&[sample.readings[1].slowdown], &[1.0], 1e-9);
            last = sample.seconds;
        }
        assert_close(&alone.map(|alone| 8.0 / alone), &trace.slowdowns, 1e-9);
    });
}

#[test]
fn an_ideal_run_plans_each_period_for_the_phases_of_the_moment() {
    with_phases(|setup| {
        let control = Control::Ideal(policy("optimal"));
        let samples = setup.run(control, Some(0.5)).unwrap().samples;
        let mut plans = BTreeSet::new();
        for pair in samples.windows(2) {
            let phases = Vec::from_iter(pair[0].readings.iter().map(|reading| reading.phase));
            let plan = Vec::from_iter(pair[1].readings.iter().map(|reading| reading.mask));
            assert_eq!(plan, masks("optimal", &phases, setup.cache));
            plans.insert(plan);
        }
        assert!(plans.len() > 1, "{plans:?}");
    });
}

#[test]
fn a_plan_that_breaks_the_limits_later_ends_the_run() {
    let [_, streaming, _] = programs();
    let sensitive = Profile::new("convex", &[0.4, 0.6, 0.75, 0.86, 0.94, 1.0], &[5.0; 6]);
    // Two that are alike get half each, until one of them changes.
    let setup = Setup {
        mix: &[&sensitive, &sensitive],
        repertoire: &[&streaming],
        cache: &Cache {
            min_ways: Ways::new(3),
            ..cache(6)
        },
        scenario: Scenario {
            phased: 1.0,
            ..STEADY
        },
    };
    let control = Control::Ideal(policy("ucp-slowdown"));
    setup.check(control).unwrap();
    let failure = setup.run(control, None).unwrap_err();
    assert!(matches!(failure, Failure::NoPlanAt(1.0.., _)), "{failure}");
}

#[test]
fn what_the_server_cannot_run_is_refused() {
    assert_eq!(simulation::check(20, &cache(4)), Ok(()));
    assert_eq!(
        simulation::check(21, &cache(4)),
        Err(Unfit::TooManyPrograms(21))
    );
    assert_eq!(simulation::check(2, &cache(3)), Err(Unfit::CacheTooSmall));
}
