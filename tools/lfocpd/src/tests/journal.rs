// SPDX-License-Identifier: GPL-2.0

//! Recordings and experiments.

use super::{
    caches::Kind,
    rig::{trio, Rig, GENOA, SMALL},
};
use lfocp_core::{
    control::{Booking, Experiment},
    journal::{Change, Finding, Naming, Replay},
    policy::{Class, Policy},
    Heap,
};
use std::collections::BTreeMap;

#[test]
fn a_replay_follows_programs_with_threads_that_come_go_and_change_l3() {
    let mut rig = Rig::new(SMALL, GENOA);
    let [stream, _, victim] = trio(&mut rig, 0);
    rig.spawn_in(
        "/",
        &[
            (Kind::Streaming, 8),
            (Kind::Sleeping, 3),
            (Kind::Streaming, 9),
        ],
    );
    rig.start("");
    rig.run_ms(1500);
    rig.driver_mut().decisions.clear();

    let (mut replays, mut replayed) = (BTreeMap::<u32, Replay<Heap>>::new(), Vec::new());
    for step in 0..40 {
        rig.driver_mut().record(Some(Naming::Names)).unwrap();
        let mut table = String::new();
        rig.driver_mut().write_recording(&mut table).unwrap();
        let mut pieces = BTreeMap::<u32, Vec<u8>>::new();
        for (llc, row) in table.lines().filter_map(|line| line.split_once(' ')) {
            let bytes = (0..row.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&row[at..at + 2], 16).unwrap());
            pieces
                .entry(llc.parse().unwrap())
                .or_default()
                .extend(bytes);
        }
        for (llc, piece) in pieces {
            let outcome = replays
                .entry(llc)
                .or_default()
                .play(&piece, &mut |_, finding| match finding {
                    Finding::Replayed(decision) => replayed.push((llc, decision)),
                    other => assert_eq!((step, other), (1, Finding::Began)),
                });
            outcome.unwrap();
        }
        match step {
            20 => rig.threads.get_mut(&victim).unwrap().cpu = 10,
            25 => rig.kill(stream),
            39 => break,
            _ => {}
        }
        rig.run_ms(500);
    }

    let mut decided = std::mem::take(&mut rig.driver_mut().decisions);
    [&mut decided, &mut replayed].map(|decisions| decisions.sort_by_key(|&(llc, _)| llc));
    assert_eq!(replayed, decided);
    // It has brought its class along, with no sweep there.
    let moved = decided.iter().filter(|(llc, decision)| {
        *llc == 2
            && decision
                .program
                .is_some_and(|program| program.identity.pid == victim)
    });
    let moved = Vec::from_iter(
        moved.map(|(_, decision)| (decision.change, decision.program.unwrap().class)),
    );
    assert!(
        matches!(
            moved[..],
            [
                (Change::Arrived, _),
                (Change::Class(_), Class::Sensitive),
                ..
            ]
        ),
        "{moved:?}"
    );
}

#[test]
fn an_experiment_under_monitor_lapses_and_leaves_no_group() {
    for has_rename in [true, false] {
        let mut rig = Rig::new(
            SMALL,
            super::kernel::Features {
                has_rename,
                ..GENOA
            },
        );
        let pids = trio(&mut rig, 0);
        rig.start("policy=monitor");
        rig.run_ms(2000);
        let controls = |rig: &Rig| rig.resctrl().census().unwrap().controls.len();
        assert_eq!(controls(&rig), 0);

        for _ in 0..10 {
            let booking = Booking::new((Experiment::On, Policy::LfocPlus), rig.now());
            rig.driver_mut().book(Some(booking));
            rig.run_ms(1000);
        }
        rig.run_ms(900);
        assert!(rig.mask(pids[0]) != 0xffff && controls(&rig) > 0);
        assert_eq!(rig.statistic("experiment"), "on");

        rig.run_ms(120);
        assert_eq!(pids.map(|pid| rig.mask(pid)), [0xffff; 3]);
        assert_eq!(rig.statistic("experiment"), "-");
        rig.run_until(|rig| {
            anyhow::ensure!(controls(rig) == 0, "{} groups are left", controls(rig));
            Ok(())
        });
        assert_eq!(
            (rig.trouble(), rig.statistic("repairs")),
            (None, "0".into())
        );
    }
}
