// SPDX-License-Identifier: GPL-2.0

//! Servers of every shape.

use super::{
    caches::Kind,
    kernel::{put, Features},
    rig::{trio, Rig, Shape, GENOA, SMALL},
};
use crate::resctrl::vacate;
use anyhow::ensure;

fn is_fair_on_384_cpus(features: Features) {
    let shape = Shape {
        l3s: 24,
        cpus_per_l3: 16,
        nodes_per_l3: 1,
    };
    let mut rig = Rig::new(shape, features);
    let (mut judged, mut services) = (Vec::new(), Vec::new());
    for first in (0..384).step_by(16) {
        judged.extend(trio(&mut rig, first));
        judged.push(rig.spawn(Kind::Sensitive, first + 3));
        let busy = (4..16).map(|cpu| (Kind::Light, first + cpu));
        let asleep = (0..68).map(|n| (Kind::Sleeping, first + n % 16));
        services.push(rig.spawn_in("/", &Vec::from_iter(busy.chain(asleep))));
    }
    assert!(rig.threads.len() > 2000);
    rig.run_ms(200);
    assert!(
        judged
            .iter()
            .filter(|&&pid| rig.slowdown(pid) > 1.4)
            .count()
            == 48
    );

    rig.start("");
    rig.run_until(|rig| {
        rig.ensure_fair(&judged)?;
        let rows = rig.rows();
        for (&tid, thread) in &rig.threads {
            let row = &rows[&thread.pid];
            ensure!(
                row["MASK"] == format!("{:x}", rig.mask(tid)),
                "{tid} of {row:?}"
            );
        }
        // Where each program needs several ids, there are too few for all.
        for pid in judged
            .iter()
            .filter(|pid| features.has_rename || rows[pid]["OCCUPANCY_KB"] != "-")
        {
            let shown: f64 = rows[pid]["OCCUPANCY_KB"].parse()?;
            ensure!(
                (shown - rig.held_kb(*pid)).abs() < 256.0,
                "{} for {:?}",
                rig.held_kb(*pid),
                rows[pid]
            );
        }
        rig.ensure_fair(&services)
    });
    assert_eq!(
        ["repairs", "unmanaged"].map(|name| rig.statistic(name)),
        ["0", "0"]
    );
    assert!(rig.kernel().removed == 0 || !features.has_rename);

    rig.driver = None;
    vacate(&rig.resctrl()).unwrap();
    let kernel = rig.kernel();
    assert!(kernel.groups.len() == 1 && kernel.members.values().all(String::is_empty));
}

#[test]
fn it_is_fair_on_384_cpus_and_24_l3s_with_2000_threads() {
    is_fair_on_384_cpus(GENOA);
}

#[test]
fn so_it_is_where_monitor_groups_cannot_be_moved() {
    is_fair_on_384_cpus(Features {
        has_rename: false,
        ..GENOA
    });
}

#[test]
fn arms_ids_belong_to_their_control_group() {
    let features = Features {
        clos_ids: 40,
        rmids: 80,
        ids_per_control: Some(2),
        ..GENOA
    };
    let mut rig = Rig::new(SMALL, features);
    let pids = [trio(&mut rig, 0), trio(&mut rig, 8)].concat();
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    assert!(rig
        .statistic("no_occupancy")
        .contains("too few monitoring ids"));
}

#[test]
fn any_number_of_nodes_can_share_an_l3_and_seven_groups() {
    for (nodes_per_l3, clos_ids, caches) in [(3, 15, 3), (4, 15, 4), (3, 8, 3), (4, 8, 1)] {
        let shape = Shape {
            l3s: 1,
            cpus_per_l3: 12,
            nodes_per_l3,
        };
        let mut rig = Rig::new(shape, Features { clos_ids, ..GENOA });
        let firsts = (0..12).step_by(12 / nodes_per_l3);
        let pids = Vec::from_iter(firsts.flat_map(|first| trio(&mut rig, first)));
        rig.start("");
        rig.run_until(|rig| rig.ensure_fair(&pids));
        let mut llcs = String::new();
        rig.driver.unwrap().write_llcs(&mut llcs).unwrap();
        assert_eq!(llcs.lines().count(), caches);
    }
}

#[test]
fn a_thread_that_migrates_finds_the_ways_of_its_kind() {
    let mut rig = Rig::new(Shape { l3s: 4, ..SMALL }, GENOA);
    let job = rig.spawn_in("/jobs", &[(Kind::Streaming, 0)]);
    let streamer = rig.spawn(Kind::Streaming, 1);
    let ordinary = rig.spawn(Kind::Light, 2);
    rig.spawn(Kind::Sensitive, 3);
    // The third L3 has a victim alone, and the fourth nothing.
    let gold = rig.spawn_in("/gold", &[(Kind::Sensitive, 11)]);
    rig.spawn(Kind::Sensitive, 19);
    rig.start("priorities=/gold:protect,/jobs:batch");
    rig.run_until(|rig| rig.ensure_fair(&[streamer, ordinary]));

    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..60 {
        for (pid, cpu) in [(job, 0), (streamer, 1), (ordinary, 2)] {
            let (from, to) = (rig.threads[&pid].cpu / 8, rng.usize(..4));
            rig.threads.get_mut(&pid).unwrap().cpu = 8 * to + cpu;
            let mask = rig.mask(pid);
            // The protected program has at least the lowest two ways.
            assert!(to != 1 || mask & 3 == 0, "{mask:x} from L3 {from}");
            if pid == job && from != to && to >= 2 {
                assert!(mask.count_ones() <= 13, "{mask:x} from L3 {from}");
            }
        }
        rig.run_ms(rng.u32(50..900));
        assert_eq!(rig.mask(gold), 0xffff);
    }
}

#[test]
fn a_thread_that_hardly_runs_on_another_l3_keeps_off_its_reserved_ways() {
    let mut rig = Rig::new(SMALL, GENOA);
    let job = rig.spawn_in("/jobs", &[(Kind::Streaming, 0), (Kind::Sleeping, 8)]);
    rig.spawn_in("/gold", &[(Kind::Sensitive, 9)]);
    rig.start("priorities=/gold:protect,/jobs:batch");
    rig.run_ms(2000);
    for _ in 0..50 {
        rig.run_ms(100);
        assert_eq!(rig.mask(job + 1) & 3, 0);
    }
}

#[test]
fn a_streamer_is_confined_on_an_l3_that_it_has_never_run_on() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids @ [streamer, _, victim] = trio(&mut rig, 0);
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    let ways_there = |pid| rig.kernel().association(pid, 2).1.count_ones();
    assert_eq!([ways_there(streamer), ways_there(victim)], [1, 16]);
}

#[test]
fn threads_keep_the_roots_limits_when_those_change() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids = trio(&mut rig, 0);
    rig.kernel().write("schemata", "MB:0=64\n").unwrap();
    rig.start("");
    let limits = |rig: &Rig| {
        pids.map(|pid| {
            [("MB", 0), ("MB", 2), ("SMBA", 0)]
                .map(|(name, l3)| rig.kernel().limit(pid, name, l3).to_owned())
        })
    };
    for _ in 0..1500 {
        rig.run_ms(4);
        assert_eq!(limits(&rig), [["64", "2048", "2048"]; 3]);
    }
    rig.ensure_fair(&pids).unwrap();

    rig.kernel().write("schemata", "MB:0=128;2=32\n").unwrap();
    rig.kernel().write("schemata", "SMBA:0=8\n").unwrap();
    rig.run_ms(1000);
    assert_eq!(limits(&rig), [["128", "32", "8"]; 3]);
    rig.ensure_fair(&pids).unwrap();
}

#[test]
fn its_groups_leave_the_bandwidth_counters_to_others() {
    let mut rig = Rig::new(
        SMALL,
        Features {
            assigns_counters: true,
            ..GENOA
        },
    );
    let pids = trio(&mut rig, 0);
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    let kernel = rig.kernel();
    assert!(kernel.groups.len() > 6);
    assert!(kernel
        .groups
        .iter()
        .all(|(name, group)| group.has_counters == name.is_empty()));
}

#[test]
fn an_l3_that_returns_is_learned_afresh_and_the_others_are_not() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids = [trio(&mut rig, 0), trio(&mut rig, 8)].concat();
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    rig.blink(1);
    rig.run_until(|rig| {
        ensure!(rig.statistic("admitted") == "9");
        ensure!(rig
            .rows()
            .get(&pids[5])
            .is_some_and(|row| row["OCCUPANCY_KB"].len() == 4));
        rig.ensure_fair(&pids)
    });
}

#[test]
fn its_counters_keep_out_of_guests_that_have_the_pmu() {
    let mut rig = Rig::new(SMALL, GENOA);
    rig.start("");
    assert!(rig.counts_in_guests());
    put(
        rig.root()
            .join("sys/module/kvm_amd/parameters/enable_mediated_pmu"),
        "Y\n",
    );
    rig.run_ms(1000);
    assert!(!rig.counts_in_guests());
    assert_eq!(rig.statistic("guests"), "unmeasured");
}
