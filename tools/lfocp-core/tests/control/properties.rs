// SPDX-License-Identifier: GPL-2.0

//! Whatever happens, in whatever order: no panic, only legal masks, and every sweep ends.

use std::collections::BTreeSet;

use fastrand::Rng;
use lfocp_core::{
    control::{Clos, Counts, Fragment, Geometry, Identity, Mode, Nanos, ProgramId, Settings},
    policy::{Class, Mpkc, Policy, Priority, WayMask, Ways},
};

use crate::{bench::Bench, server::STREAMING};

const SLOTS: usize = 12;

/// Extreme as often as ordinary.
fn number(rng: &mut Rng, ordinary: u64) -> u64 {
    match rng.u8(..16) {
        0 => 0,
        1 => u64::MAX - rng.u64(..3),
        2 => rng.u64(..) >> rng.u32(..64),
        _ => rng.u64(ordinary / 2..=ordinary * 2),
    }
}

fn geometry(rng: &mut Rng) -> Geometry {
    let ways = rng.u32(4..=32);
    Geometry {
        bytes: number(rng, 30 << 20),
        ways: Ways::new(ways),
        min_ways: Ways::new(rng.u32(1..=2)),
        io_shared: WayMask::span(ways - 2, Ways::new(rng.u32(..=2))),
        clos_ids: rng.u32(3..=16),
        rmids: rng.choice([0, 1, 2, 5, 144, 4096]).unwrap(),
    }
}

fn settings(rng: &mut Rng) -> Settings {
    let policies = [Policy::Lfoc, Policy::LfocPlus, Policy::Refined];
    let policy = rng.choice(policies).filter(|_| rng.u8(..8) > 0);
    let mut small = |ordinary| number(rng, ordinary) as u32;
    Settings {
        policy,
        period_ms: small(100),
        window_instructions: small(2000),
        sampling_window_instructions: small(1000),
        warmup_windows: small(1),
        settle_windows: small(2).min(100),
        history_windows: small(2),
        low_mpkc_percent: small(30),
        sweep_stop_mpkc: Mpkc::from_milli(small(200)),
        ..Settings::DEFAULT
    }
}

fn fragment(rng: &mut Rng) -> Fragment {
    let before = Counts {
        instructions: number(rng, 5),
        cycles: number(rng, 5),
        misses: number(rng, 5),
    };
    let after = Counts {
        instructions: before.instructions.wrapping_add(number(rng, 1500)),
        cycles: before.cycles.wrapping_add(number(rng, 1500)),
        misses: before.misses.wrapping_add(number(rng, 15)),
    };
    Fragment {
        identity: Identity {
            cgroup: rng.u64(..2).try_into().ok(),
            ..Identity::default()
        },
        thread: rng.u32(..),
        threads: number(rng, 1) as u32,
        counts: after.since(before),
        slept: rng.u8(..8) == 0,
    }
}

fn happen(bench: &mut Bench, rng: &mut Rng) {
    let id = ProgramId(rng.usize(..=SLOTS));
    let occupancy = rng.bool().then(|| number(rng, 1 << 20) >> rng.u32(..8));
    let (now, controller) = (bench.now, &mut bench.controller);
    match rng.u16(..1000) {
        0 => controller.configure(settings(rng)),
        1 => bench.now = now.plus(Nanos::new(rng.u64(..1 << 36))),
        2..5 => _ = controller.retire(id),
        5 => controller.resample(id),
        6 => {
            let class = rng.choice([
                None,
                Some(Class::Light),
                Some(Class::Streaming),
                Some(Class::Sensitive),
            ]);
            controller.fix_class(id, class.unwrap(), &mut |_| ());
        }
        7..30 => _ = controller.admit(Identity::default(), now, &mut |_| occupancy),
        200..250 => _ = controller.close_window(id, now, &mut |_| occupancy),
        30..200 => {
            bench.now = bench.now.plus(Nanos::new(rng.u64(..1_000_000)));
            bench.round();
        }
        _ => _ = controller.observe(id, &fragment(rng), now, &mut |_| occupancy),
    }
}

fn assert_legal(bench: &Bench, geometry: &Geometry) {
    let partitions = bench.controller.partitions();
    let top_alone = WayMask::span(geometry.ways.get() - 1, Ways::ONE);
    let reserved = bench.controller.zones().reserved().bits();
    let mut taken = 0;
    for (clos, mask) in partitions.iter() {
        assert!((1..geometry.clos_ids).contains(&clos.get()));
        assert!(
            mask.is_contiguous() && mask.ways() >= geometry.min_ways && mask != top_alone,
            "{partitions:?}"
        );
        assert_eq!(taken & mask.bits(), 0);
        taken |= mask.bits();
    }
    assert_eq!(taken & reserved, 0);
    assert!(
        taken == 0 || taken | reserved == geometry.whole().bits(),
        "{partitions:?}"
    );
    assert_eq!(partitions.mask(Clos::DEFAULT), geometry.whole());

    let mut rmids = BTreeSet::new();
    for (id, program) in bench.controller.programs() {
        let clos = bench.controller.clos(id);
        assert!(clos == Clos::DEFAULT || partitions.iter().any(|(holder, _)| holder == clos));
        if let Some(rmid) = program.rmid() {
            assert!((1..geometry.rmids).contains(&rmid.get()) && rmids.insert(rmid));
        }
    }
}

#[test]
fn any_history_gives_legal_masks_and_ends_with_the_cache_whole() {
    let (mut sweeps, mut plans) = (0, 0);
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let geometry = geometry(rng);
        let mut bench = Bench::new(geometry, settings(rng), SLOTS);
        for _ in 0..3000 {
            happen(&mut bench, rng);
            assert_legal(&bench, &geometry);
        }

        // All the programs now fall silent, and only the timer runs.
        bench.round();
        for rounds in 0.. {
            let Some(due) = bench.controller.next_advance() else {
                break;
            };
            assert!(rounds < 1000, "seed {seed} never comes to rest");
            bench.now = bench.now.max(due);
            bench.round();
        }
        assert!(
            matches!(bench.controller.mode(), Mode::Idle | Mode::Monitor),
            "seed {seed}"
        );
        sweeps += bench.controller.statistics().sweeps;
        plans += bench.controller.statistics().plans;
    }
    assert!(
        sweeps > 300 && plans > 300,
        "only {sweeps} sweeps and {plans} plans were tried"
    );
}

#[test]
fn any_history_of_priorities_gives_legal_masks_and_never_confines_the_protected() {
    let mut divided = 0;
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let geometry = geometry(rng);
        let mut bench = Bench::new(geometry, settings(rng), SLOTS);
        for _ in 0..3000 {
            happen(&mut bench, rng);
            if rng.u8(..32) == 0 {
                let bits = rng.choice([0, 1, 100, 100, 10_000, u16::MAX]).unwrap();
                let id = ProgramId(rng.usize(..=SLOTS));
                _ = bench.controller.set_priority(id, Priority::from_bits(bits));
            }
            assert_legal(&bench, &geometry);
            let controller = &bench.controller;
            let reserved = controller.zones().reserved();
            for (id, program) in controller.programs() {
                let mask = bench.mask(id);
                match program.priority() {
                    Priority::Protect => assert_eq!(mask, geometry.whole()),
                    _ => assert!(mask.intersection(reserved).is_empty(), "seed {seed}"),
                }
            }
            divided += usize::from(controller.zones().is_divided());
        }
    }
    assert!(divided > 100_000, "{divided}");
}

#[test]
fn a_sweep_of_any_program_ends_in_its_time() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let geometry = geometry(rng);
        let mut bench = Bench::running_on(geometry, &[STREAMING]);
        bench.run_until(|bench| bench.controller.mode() == Mode::Sampling);
        let deadline = bench.now.plus(Settings::DEFAULT.period().times(2));
        while bench.sweeps() == 0 {
            assert!(bench.now < deadline, "seed {seed}: {:?}", bench.events);
            let behaviour = &mut bench.processes[0].behaviour;
            behaviour.base = rng.choice([0.3, 1.0, 1.0, 1.01, 30.0]).unwrap();
            behaviour.streamed = rng.choice([0.3, 0.3, 1.0, 40.0]).unwrap();
            bench.processes[0].lines.fill(rng.f64());
            bench.step();
            assert_legal(&bench, &geometry);
        }
    }
}
