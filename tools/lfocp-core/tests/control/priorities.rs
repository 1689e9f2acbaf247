// SPDX-License-Identifier: GPL-2.0

//! Protected, batch and weighted programs.

use lfocp_core::{
    control::{Clos, ProgramId, Settings, Status},
    policy::{Class, Policy, Priority, Weight},
};

use crate::bench::{Bench, FIRST, SECOND, SKYLAKE};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

const POLICIES: [Policy; 3] = [Policy::Lfoc, Policy::LfocPlus, Policy::Refined];
const SMALL: Behaviour = Behaviour {
    data: 0.1,
    ..SENSITIVE
};

/// The first of `mix` has the `priority`.
fn ranked(policy: Policy, priority: Priority, mix: &[Behaviour]) -> Bench {
    let mut bench = Bench::running(mix);
    bench.controller.configure(Settings {
        policy: Some(policy),
        ..Settings::DEFAULT
    });
    _ = bench.controller.set_priority(FIRST, priority);
    bench
}

fn reserved(bench: &Bench) -> u32 {
    bench.controller.zones().reserved().ways().get()
}

#[test]
fn a_protected_program_is_never_confined_and_has_its_ways_to_itself() {
    for policy in POLICIES {
        let mut bench = ranked(policy, Priority::Protect, &[SMALL, STREAMING, SENSITIVE]);
        bench.controller.resample(FIRST);
        for _ in 0..30_000 {
            bench.step();
            assert_eq!(bench.controller.clos(FIRST), Clos::DEFAULT);
            let reserved = bench.controller.zones().reserved();
            for other in [SECOND, ProgramId(2)] {
                assert!(bench.mask(other).intersection(reserved).is_empty());
            }
        }
        assert!(bench.processes[0].slowdown() < 1.02);
        assert!((2..=5).contains(&reserved(&bench)), "{}", reserved(&bench));
        // The others are still told apart, in what is left.
        assert_eq!(
            (bench.class(SECOND), bench.ways(SECOND)),
            (Class::Streaming, 1)
        );
    }
}

#[test]
fn the_reserve_grows_at_once_outlasts_a_sleep_and_goes_with_its_program() {
    let mut bench = ranked(Policy::LfocPlus, Priority::Protect, &[LIGHT, STREAMING]);
    bench.run_seconds(10);
    assert!((1..=2).contains(&reserved(&bench)));
    bench.processes[0].behaviour = SENSITIVE;
    let changed = bench.now;
    bench.run_until(|bench| reserved(bench) == 9);
    assert!(bench.now.since(changed) < Settings::DEFAULT.period());

    bench.run_seconds(2);
    bench.processes[0].behaviour.duty = 0.0;
    bench.run_seconds(60);
    assert_eq!(
        (bench.status(FIRST), reserved(&bench)),
        (Status::Protected, 9)
    );
    _ = bench.controller.retire(FIRST);
    bench.run_until(|bench| !bench.is_partitioned());
}

#[test]
fn protected_programs_that_do_not_fit_share_all_that_can_be_reserved() {
    let mut bench = ranked(Policy::LfocPlus, Priority::Protect, &[SENSITIVE; 4]);
    _ = bench.controller.set_priority(SECOND, Priority::Protect);
    _ = bench.controller.set_priority(ProgramId(2), Priority::Batch);
    bench.run_seconds(5);
    let masks = [0, 1, 2, 3].map(|id| bench.mask(ProgramId(id)).bits());
    assert_eq!(masks, [0x7ff, 0x7ff, 0x100, 0x600]);
}

#[test]
fn a_batch_program_has_what_nobody_else_can_use() {
    let flat = Behaviour {
        streamed: 0.4,
        penalty: 20.0,
        ..LIGHT
    };
    for policy in POLICIES {
        let ways_beside = |other: &[Behaviour]| {
            let mut bench = ranked(policy, Priority::Batch, &[&[SENSITIVE], other].concat());
            bench.run_seconds(30);
            assert_eq!(bench.status(FIRST), Status::Batch);
            assert!(bench.processes[1..].iter().all(|it| it.slowdown() < 1.1));
            bench.ways(FIRST)
        };
        assert_eq!(ways_beside(&[]), 11);
        assert_eq!(ways_beside(&[LIGHT]), 9);
        assert_eq!(ways_beside(&[STREAMING]), 9);
        assert!(ways_beside(&[flat]) >= 6);
        assert!((4..=8).contains(&ways_beside(&[SMALL])));
        assert!(ways_beside(&[SENSITIVE]) <= 2);
    }
}

#[test]
fn twice_the_weight_suffers_half_the_extra_time() {
    let large = Behaviour {
        data: 0.9,
        ..SENSITIVE
    };
    for policy in POLICIES {
        let heavy = Priority::Weight(Weight::new(200).unwrap());
        let mut bench = ranked(policy, heavy, &[large, large, STREAMING]);
        bench.run_seconds(20);
        let [heavy, normal] = [0, 1].map(|it| bench.processes[it].slowdown() - 1.0);
        // One way more or less makes it 0.3 or 0.7.
        assert!(
            (0.35..0.65).contains(&(heavy / normal)),
            "{policy:?}: {heavy} and {normal}"
        );
    }
}

#[test]
fn monitor_never_partitions_whatever_the_priorities() {
    let mut bench = ranked(Policy::LfocPlus, Priority::Protect, &[SENSITIVE, STREAMING]);
    bench.run_until(Bench::is_partitioned);
    bench.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    bench.round();
    assert_eq!(
        (bench.is_partitioned(), bench.mask(SECOND)),
        (false, SKYLAKE.whole())
    );
}

#[test]
fn a_protected_program_that_streams_gets_less_than_one_that_gains() {
    let reserved_for = |behaviour| {
        let mut bench = ranked(Policy::LfocPlus, Priority::Protect, &[behaviour, SENSITIVE]);
        bench.start(STREAMING);
        for _ in 0..20_000 {
            bench.step();
            assert_eq!(bench.controller.clos(FIRST), Clos::DEFAULT);
        }
        reserved(&bench)
    };
    let large = Behaviour {
        data: 1.2,
        ..SENSITIVE
    };
    assert!(reserved_for(STREAMING) <= 1);
    assert_eq!(reserved_for(large), 9);
}
