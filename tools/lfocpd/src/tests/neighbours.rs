// SPDX-License-Identifier: GPL-2.0

//! Other tools that take ids, groups and threads.

use super::{
    caches::Kind,
    kernel::{put, Features},
    rig::{trio, Rig, GENOA, SMALL},
};
use crate::resctrl::vacate;
use anyhow::ensure;

const OLD: Features = Features {
    has_rename: false,
    ..GENOA
};

/// Another tool puts a thread in its monitor group `name`, in the thread's control group.
fn watch(rig: &Rig, pid: u32, name: &str) {
    let mut kernel = rig.kernel();
    let control = kernel.members[&pid]
        .split("mon_groups")
        .next()
        .unwrap()
        .trim_end_matches('/')
        .to_owned();
    let group = format!("{control}/mon_groups/{name}");
    let group = group.trim_start_matches('/');
    let _ = kernel.mkdir(group);
    kernel.settle(pid, group);
}

fn group_of(rig: &Rig, pid: u32) -> String {
    rig.kernel().members[&pid].clone()
}

fn await_unmanaged(rig: &mut Rig, obstacle: &str, pids: &[u32]) {
    rig.run_until(|rig| {
        let counts =
            ["unmanaged", &format!("unmanaged_{obstacle}")].map(|name| rig.statistic(name));
        ensure!(counts.iter().all(|count| *count == pids.len().to_string()));
        ensure!(pids
            .iter()
            .all(|pid| !rig.rows().contains_key(pid) && rig.mask(*pid) == 0xffff));
        Ok(())
    });
    assert_eq!(
        rig.statistic("pids_unmanaged"),
        Vec::from_iter(pids.iter().map(u32::to_string)).join(",")
    );
}

#[test]
fn the_classes_are_right_with_however_few_ids() {
    for features in [GENOA, OLD] {
        for free in 2..12 {
            let mut rig = Rig::new(
                SMALL,
                Features {
                    rmids: 16,
                    ..features
                },
            );
            for n in 0..15 - free {
                rig.kernel()
                    .mkdir(&format!("mon_groups/other-{n}"))
                    .unwrap();
            }
            let mut pids = trio(&mut rig, 0).to_vec();
            pids.push(rig.spawn(Kind::Sensitive, 3));
            rig.start("");
            for _ in 0..200 {
                rig.run_ms(100);
                let rows = rig.rows();
                let is_penned = |pid| rows.get(pid).is_some_and(|row| row["CLASS"] == "streaming");
                assert!(
                    !pids[2..].iter().any(is_penned) && rig.trouble().is_none(),
                    "{free}: {rows:?}"
                );
            }
            rig.run_until(|rig| rig.ensure_fair(&pids));
            assert!(
                free > 7 || rig.statistic("no_occupancy").contains("too few"),
                "{free}"
            );
        }
    }
}

#[test]
fn churn_and_restarts_put_no_id_in_limbo() {
    for features in [GENOA, OLD] {
        let mut rig = Rig::new(
            SMALL,
            Features {
                rmids: 64,
                ..features
            },
        );
        let pids = trio(&mut rig, 0);
        for _ in 0..3 {
            rig.start("");
            for _ in 0..30 {
                let job = rig.spawn(Kind::Streaming, 3);
                rig.run_ms(1100);
                rig.kill(job);
            }
            rig.run_until(|rig| rig.ensure_fair(&pids));
            assert_eq!(rig.statistic("no_occupancy"), "-");
        }
        let kernel = rig.kernel();
        assert!(
            kernel.removed == 0 && kernel.made < 30,
            "{} and {}",
            kernel.made,
            kernel.removed
        );
    }
}

#[test]
fn it_is_degraded_for_as_long_as_the_ids_are_in_limbo() {
    let mut rig = Rig::new(SMALL, Features { rmids: 5, ..GENOA });
    for n in 0..4 {
        let job = rig.spawn(Kind::Sensitive, 8);
        watch(&rig, job, &n.to_string());
        rig.run_ms(20);
        rig.kill(job);
        rig.kernel().rmdir(&format!("mon_groups/{n}")).unwrap();
    }
    let pids = trio(&mut rig, 0);
    rig.start("");
    rig.run_ms(2000);
    for _ in 0..40 {
        rig.run_ms(250);
        assert!(rig
            .trouble()
            .unwrap()
            .contains("wait for their lines to leave the cache"));
    }
    assert_eq!(rig.statistic("unmanaged_fault"), "3");
    rig.spawn(Kind::Streaming, 8);
    rig.run_until(|rig| rig.ensure_fair(&pids));
}

#[test]
fn its_monitor_groups_give_up_their_ids_for_control_groups() {
    let mut rig = Rig::new(SMALL, Features { rmids: 5, ..GENOA });
    let pids = [0, 1, 2].map(|cpu| rig.spawn(Kind::Light, cpu));
    rig.start("policy=monitor");
    rig.run_ms(2000);
    rig.kernel().mkdir("mon_groups/other").unwrap();
    rig.start("");
    rig.run_ms(1000);
    assert!(rig.trouble().is_some());
    rig.run_until(|rig| rig.ensure_fair(&pids));
}

#[test]
fn it_takes_no_more_control_groups_than_it_may() {
    let mut rig = Rig::new(SMALL, GENOA);
    let mut pids = trio(&mut rig, 0).to_vec();
    pids.extend([3, 4].map(|cpu| rig.spawn(Kind::Sensitive, cpu)));
    let controls = |rig: &Rig| {
        rig.kernel()
            .groups
            .keys()
            .filter(|name| !name.contains("mon_groups"))
            .count()
            - 1
    };
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    assert!(controls(&rig) > 2);
    rig.start("max_groups=2");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    assert_eq!(controls(&rig), 2);
}

#[test]
fn monitor_groups_go_along_with_their_threads_and_come_back() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids = trio(&mut rig, 0);
    watch(&rig, pids[0], "pod-0");
    watch(&rig, pids[2], "pod-2");
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    watch(&rig, pids[1], "pod-1");
    let ids = pids.map(|pid| rig.kernel().association(pid, 0).0);
    rig.run_ms(3000);
    rig.run_until(|rig| {
        ensure!(
            rig.rows()[&pids[2]]["OCCUPANCY_KB"].len() == 4 && rig.statistic("unmanaged") == "0"
        );
        rig.ensure_fair(&pids)
    });

    // Its maker has made another of the same name meanwhile.
    rig.kernel().mkdir("mon_groups/pod-1").unwrap();
    let control = group_of(&rig, pids[1])
        .split('/')
        .next()
        .unwrap()
        .to_owned();
    rig.driver = None;
    vacate(&rig.resctrl()).unwrap();
    let homes = ["pod-0", &format!("pod-1-from-{control}"), "pod-2"]
        .map(|name| format!("mon_groups/{name}"));
    assert_eq!(pids.map(|pid| group_of(&rig, pid)), homes);
    assert_eq!(pids.map(|pid| rig.kernel().association(pid, 0).0), ids);
}

#[test]
fn a_driver_that_may_not_move_them_returns_those_that_were_moved() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids @ [streamer, ..] = trio(&mut rig, 0);
    watch(&rig, streamer, "agent");
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    rig.start("move_monitor_groups=0");
    await_unmanaged(&mut rig, "fixed_monitor", &[streamer]);
    assert_eq!(group_of(&rig, streamer), "mon_groups/agent");
}

#[test]
fn a_program_in_a_group_that_cannot_move_is_unmanaged() {
    for (features, parameters, cpus) in [
        (OLD, "", ""),
        (GENOA, "move_monitor_groups=0", ""),
        (GENOA, "", "7"),
    ] {
        let mut rig = Rig::new(SMALL, features);
        let [streamer, ..] = trio(&mut rig, 0);
        watch(&rig, streamer, "agent");
        put(rig.kernel().path("mon_groups/agent/cpus_list"), cpus);
        rig.start(parameters);
        await_unmanaged(&mut rig, "fixed_monitor", &[streamer]);
        assert_eq!(group_of(&rig, streamer), "mon_groups/agent");
    }
}

#[test]
fn an_old_kernel_loses_no_group_that_is_made_inside_the_daemons() {
    for has_spare_id in [true, false] {
        let mut rig = Rig::new(SMALL, Features { rmids: 32, ..OLD });
        let pids @ [streamer, ..] = trio(&mut rig, 0);
        rig.start("");
        rig.run_until(|rig| rig.ensure_fair(&pids));
        watch(&rig, streamer, "agent");
        let inside = group_of(&rig, streamer);
        await_unmanaged(&mut rig, "fixed_monitor", &[streamer]);

        rig.driver = None;
        let mut n = 0;
        while !has_spare_id && rig.kernel().mkdir(&format!("mon_groups/other-{n}")).is_ok() {
            n += 1;
        }
        vacate(&rig.resctrl()).unwrap();
        let expected = if has_spare_id {
            "mon_groups/agent"
        } else {
            &inside
        };
        assert_eq!(group_of(&rig, streamer), expected);
        assert_eq!(pids.map(|pid| rig.mask(pid)), [0xffff; 3]);
    }
}

#[test]
fn a_group_with_two_busy_programs_is_not_confined_unless_they_are_one() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pod =
        [(Kind::Streaming, 0), (Kind::Light, 1)].map(|thread| rig.spawn_in("/pod", &[thread]));
    rig.spawn(Kind::Sensitive, 2);
    pod.iter().for_each(|&pid| watch(&rig, pid, "pod"));
    rig.start("");
    await_unmanaged(&mut rig, "shared_monitor", &pod);

    rig.start("group_by=child");
    rig.run_until(|rig| {
        ensure!(rig.mask(pod[0]).count_ones() <= 4 && rig.statistic("unmanaged") == "0");
        Ok(())
    });
}

#[test]
fn a_protected_thread_is_never_confined_along_with_its_group() {
    let mut rig = Rig::new(SMALL, GENOA);
    let [streamer, ..] = trio(&mut rig, 0);
    let gold = rig.spawn_in("/gold", &[(Kind::Sleeping, 3)]);
    [streamer, gold]
        .into_iter()
        .for_each(|pid| watch(&rig, pid, "pod"));
    rig.start("priorities=/gold:protect");
    for _ in 0..1000 {
        rig.run_ms(8);
        assert_eq!(rig.mask(gold), 0xffff);
    }
    await_unmanaged(&mut rig, "shared_monitor", &[streamer]);
}

#[test]
fn a_program_that_another_tool_takes_is_unmanaged_until_it_is_given_back() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids @ [streamer, ..] = trio(&mut rig, 0);
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    rig.kernel().mkdir("BE").unwrap();
    rig.kernel().settle(streamer, "BE");
    await_unmanaged(&mut rig, "control_group", &[streamer]);
    assert_eq!(
        (group_of(&rig, streamer), rig.trouble()),
        ("BE".into(), None)
    );

    rig.kernel().rmdir("BE").unwrap();
    rig.run_until(|rig| {
        ensure!(rig.statistic("unmanaged") == "0");
        rig.ensure_fair(&pids)
    });
}

#[test]
fn a_thread_that_is_never_seen_does_not_stay_in_its_groups() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids = trio(&mut rig, 0);
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    let group = group_of(&rig, pids[0]);
    rig.kernel().settle(7, &group);
    rig.run_until(|rig| {
        ensure!(group_of(rig, 7).is_empty());
        Ok(())
    });
}
