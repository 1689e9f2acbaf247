// SPDX-License-Identifier: GPL-2.0

//! A tape has all that a controller saw, in little room.

use fastrand::Rng;
use lfocp_core::{
    control::{Experiment, Geometry, Settings},
    journal::{Finding, Naming, Replay},
    policy::{Class, Policy, Priority},
    Heap,
};
use lfocp_eval::recording::{Description, Program, Writer};

use crate::bandwidth::{hog, WAITER};
use crate::bench::SKYLAKE;
use crate::crowd::draw_program;
use crate::memory::COARSE;
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};
use crate::taped::{replay, Taped, NAME};

/// Does one of the things that a driver or an operator can do.
fn meddle(taped: &mut Taped, rng: &mut Rng) {
    let index = rng.usize(..taped.server.tracked.len());
    let (now, controller) = (taped.server.now, &mut taped.controller);
    match (rng.u8(..16), taped.server.tracked[index].1) {
        (0, Some(id)) => controller.fix_class(
            id,
            rng.choice([None, Some(Class::Streaming)]).unwrap(),
            &mut |_| (),
        ),
        (1, Some(id)) => controller.resample(id),
        (2, Some(id)) => {
            let priorities = [
                Priority::Protect,
                Priority::Batch,
                Priority::NORMAL,
                Priority::NORMAL,
            ];
            _ = controller.set_priority(id, rng.choice(priorities).unwrap());
        }
        (3, _) => controller.configure(Settings {
            policy: rng
                .choice([None, Some(Policy::Refined), Some(Policy::LfocPlus)])
                .unwrap(),
            ..Settings::DEFAULT
        }),
        (4, _) => controller.set_clos_ids(rng.u32(3..=16)),
        (5, _) => {
            let experiments = [Experiment::Survey, Experiment::Off, Experiment::Refill];
            controller.set_experiment(rng.choice(experiments), now);
        }
        (6..9, _) => controller.set_experiment(None, now),
        (9, _) => taped.server.processes[index].behaviour = draw_program(rng, 6),
        (10, _) => taped.server.processes[index].behaviour.duty = 0.3,
        (11, _) => {
            taped.kill(index);
            taped.start(draw_program(rng, 6));
        }
        _ => return,
    }
    taped.round();
}

/// Records some seconds of a busy server, from a moment that the `seed` chooses.
fn record(seed: u64, naming: Naming, fetches: usize) -> (Taped, Vec<Vec<u8>>) {
    let rng = &mut Rng::with_seed(seed);
    let rmids = rng.choice([0, 4, 256]).unwrap();
    let mut taped = Taped::new(Geometry { rmids, ..SKYLAKE }, 7, seed);
    (0..rng.usize(3..9)).for_each(|_| taped.start(draw_program(rng, 6)));
    for _ in 0..rng.usize(..8) {
        taped.run_ms(rng.u32(..700));
        meddle(&mut taped, rng);
    }
    taped.decisions.clear();
    let mut pieces = vec![taped.fetch(naming)];
    for _ in 0..fetches {
        meddle(&mut taped, rng);
        taped.run_ms(rng.u32(..900));
        pieces.push(taped.fetch(naming));
    }
    (taped, pieces)
}

#[test]
fn a_replay_reaches_the_same_decisions_and_the_same_state_from_any_moment() {
    let mut decisions = 0;
    for seed in 0..60 {
        let (taped, pieces) = record(seed, Naming::Names, 30);
        let (replay, findings) = replay(&pieces);
        let replayed = taped
            .decisions
            .iter()
            .map(|&decision| Finding::Replayed(decision));
        assert!(
            findings
                .iter()
                .copied()
                .eq([Finding::Began].into_iter().chain(replayed)),
            "{seed}"
        );

        let state = |controller: &lfocp_core::journal::Journaled<Heap>| {
            format!(
                "{:?}",
                (
                    Vec::from_iter(controller.programs()),
                    controller.statistics(),
                    controller.partitions()
                )
            )
        };
        assert!(
            state(replay.controller().unwrap()) == state(&taped.controller),
            "{seed}"
        );
        decisions += taped.decisions.len();
    }
    assert!(decisions > 2000, "{decisions}");
}

#[test]
fn an_anonymous_tape_has_no_name_and_the_same_decisions() {
    let has_name = |pieces: &[Vec<u8>]| pieces.concat().windows(8).any(|bytes| bytes == &NAME[..8]);
    let ((_, named), (taped, anonymous)) = (
        record(1, Naming::Names, 30),
        record(1, Naming::Anonymous, 30),
    );
    assert!(has_name(&named) && !has_name(&anonymous));

    let (_, findings) = replay(&anonymous);
    let nameless = taped.decisions.into_iter().map(|mut decision| {
        decision
            .program
            .iter_mut()
            .for_each(|program| program.identity.name = [0; 16]);
        Finding::Replayed(decision)
    });
    assert!(findings[1..].iter().copied().eq(nameless));
}

#[test]
fn a_controller_that_departs_from_the_tape_is_found_out_and_the_decisions_are_still_listed() {
    let mut taped = Taped::new(SKYLAKE, 4, 1);
    [SENSITIVE, STREAMING, LIGHT]
        .into_iter()
        .for_each(|behaviour| taped.start(behaviour));
    taped.fetch(Naming::Names);
    let mut pieces = vec![taped.fetch(Naming::Names)];
    taped.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    let lost = taped.fetch(Naming::Names);
    taped.run_ms(3000);
    pieces.push(taped.fetch(Naming::Names));

    let (replay, findings) = replay(&pieces);
    assert!(!lost.is_empty() && replay.controller().is_none());
    assert!(findings.contains(&Finding::Diverged));
    let listed = findings.iter().filter_map(|finding| match finding {
        Finding::Replayed(decision) | Finding::Recorded(decision) => Some(decision),
        _ => None,
    });
    assert!(listed.eq(&taped.decisions));
}

#[test]
fn scans_and_their_limits_are_told_and_replayed() {
    let mut taped = Taped::new(SKYLAKE, 4, 1);
    taped.controller.set_limiter(COARSE);
    taped.server.load = Some(1.0);
    [hog(16), WAITER].into_iter().for_each(|it| taped.start(it));
    let mut pieces = vec![taped.fetch(Naming::Names)];
    for second in 0..12 {
        if second == 8 {
            taped.server.processes[0].behaviour.threads = 2.0;
        }
        taped.run_ms(1000);
        pieces.push(taped.fetch(Naming::Names));
    }
    let mut told = Vec::from_iter(taped.decisions.iter().map(|it| it.change.names()));
    told.retain(|(kind, _)| ["memory", "limit"].contains(kind));
    told.dedup();
    let expected = [
        ("memory", "saturated"),
        ("limit", "fairer"),
        ("memory", "spare"),
        ("limit", "spare"),
    ];
    assert_eq!(told, expected);
    let replayed = taped.decisions.iter().map(|&it| Finding::Replayed(it));
    assert!(replay(&pieces).1[1..].iter().copied().eq(replayed));
}

#[test]
fn the_decisions_of_a_release_with_another_state_are_listed() {
    let (taped, mut pieces) = record(2, Naming::Names, 10);
    // The version follows the first entry's tag.
    pieces[1][1] += 1;
    let (_, findings) = replay(&pieces);
    assert_eq!(findings[..2], [Finding::Began, Finding::OtherRelease]);
    let recorded = taped
        .decisions
        .iter()
        .map(|&decision| Finding::Recorded(decision));
    assert!(findings.len() > 10 && findings[2..].iter().copied().eq(recorded));
}

#[test]
fn a_tape_that_runs_out_of_room_or_loses_its_tool_begins_afresh() {
    let mut taped = Taped::new(SKYLAKE, 4, 1);
    [SENSITIVE, STREAMING]
        .into_iter()
        .for_each(|behaviour| taped.start(behaviour));
    let mut pieces = vec![taped.fetch(Naming::Names)];
    taped.run_ms(2000);
    (0..300_000).for_each(|_| taped.controller.enforced(taped.server.now));
    for pause in [1000, 1000, 11_000, 1000] {
        taped.run_ms(pause);
        pieces.push(taped.fetch(Naming::Names));
    }
    assert!(pieces[3].is_empty());
    let (replay, findings) = replay(&pieces);
    assert_eq!(
        findings
            .iter()
            .filter(|&&finding| finding == Finding::Began)
            .count(),
        3
    );
    assert!(!findings.contains(&Finding::Diverged));
    assert!(replay
        .controller()
        .unwrap()
        .sketches()
        .eq(taped.controller.sketches()));
}

#[test]
fn no_bytes_make_a_replay_panic() {
    let (rng, mut refused) = (&mut Rng::with_seed(1), 0);
    let tapes = [3, 4, 5].map(|seed| record(seed, Naming::Names, 4).1.concat());
    for _ in 0..3000 {
        let mut bytes = tapes[rng.usize(..tapes.len())].clone();
        for _ in 0..rng.usize(1..4) {
            let index = rng.usize(..bytes.len());
            // Most such changes leave a number the same length, so that all that follows is read.
            bytes[index] ^= rng.u8(..) & rng.choice([0x7f, 0x7f, 0xff]).unwrap();
        }
        refused += u32::from(
            Replay::<Heap>::default()
                .play(&bytes, &mut |_, _| ())
                .is_err(),
        );
    }
    assert!((300..2700).contains(&refused), "{refused}");
}

#[test]
fn an_hour_of_64_programs_takes_under_50_mb() {
    const SECONDS: u64 = 30;
    let rng = &mut Rng::with_seed(1);
    let mut taped = Taped::new(
        Geometry {
            bytes: 11 << 23,
            ..SKYLAKE
        },
        256,
        1,
    );
    for _ in 0..64 {
        let behaviour = draw_program(rng, 64);
        taped.start(Behaviour {
            base: behaviour.base * 0.8,
            ..behaviour
        });
    }
    taped.run_ms(20_000);
    let instructions = |taped: &Taped| -> u64 {
        let rows = taped
            .controller
            .programs()
            .filter_map(|(id, _)| taped.controller.row(id));
        rows.map(|row| row.total.instructions).sum()
    };

    let mut writer = Writer::begin(Vec::new(), &Description::default()).unwrap();
    taped.fetch(Naming::Names);
    let (state, before) = (taped.fetch(Naming::Names), instructions(&taped));
    taped.decisions.clear();
    for _ in 0..2 * SECONDS {
        taped.run_ms(500);
        writer
            .tapes([(0, &taped.fetch(Naming::Names)[..])])
            .unwrap();
    }
    // These are written once a minute, so this is twice too often.
    let programs = taped.controller.programs().map(|(_, program)| {
        let point = |ways| {
            let (ipc, mpkc) = program
                .curves()
                .measured(lfocp_core::policy::Ways::new(ways))?;
            Some((
                ways,
                f64::from(ipc.milli()) / 1e3,
                f64::from(mpkc.milli()) / 1e3,
            ))
        };
        Program {
            llc: 0,
            pid: program.identity().pid,
            cgroup_id: None,
            name: "confidential".into(),
            curve: (1..=11).filter_map(point).collect(),
            has_ended: false,
        }
    });
    writer.programs(&Vec::from_iter(programs)).unwrap();

    let hourly = writer.end().unwrap() * 3600 / SECONDS + state.len() as u64;
    let pace = (instructions(&taped) - before) / 64 / SECONDS;
    println!(
        "{hourly} bytes an hour, at {pace} instructions a second each; {} decisions",
        taped.decisions.len()
    );
    assert!(
        pace > 2_500_000_000 && hourly < 50_000_000,
        "{hourly} at {pace}"
    );
}

#[test]
fn rounding_for_the_tape_leaves_a_programs_speed_as_it_is() {
    let totals = [false, true].map(|is_recorded| {
        let mut taped = Taped::new(SKYLAKE, 1, 1);
        taped.start(LIGHT);
        if is_recorded {
            taped.fetch(Naming::Names);
        }
        taped.run_ms(9000);
        let total = taped
            .controller
            .row(taped.server.tracked[0].1.unwrap())
            .unwrap()
            .total;
        total.instructions as f64 / total.cycles as f64
    });
    assert!(
        totals[0] != totals[1] && (totals[0] / totals[1] - 1.0).abs() < 0.003,
        "{totals:?}"
    );
}
