// SPDX-License-Identifier: GPL-2.0

//! The module's controller in closed loop.

use crate::fixtures::{assert_close, cache, masks};
use lfocp_core::policy::Policy;
use lfocp_eval::{
    model::{self, Score},
    simulation::{self, Outcome, Scenario, Unfit},
    Profile,
};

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

#[test]
fn what_the_server_cannot_run_is_refused() {
    assert_eq!(simulation::check(20, &cache(4)), Ok(()));
    assert_eq!(
        simulation::check(21, &cache(4)),
        Err(Unfit::TooManyPrograms(21))
    );
    assert_eq!(simulation::check(2, &cache(3)), Err(Unfit::CacheTooSmall));
}
