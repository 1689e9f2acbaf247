// SPDX-License-Identifier: GPL-2.0

//! Each lasting fault leads to `degraded`, which lasts as long as the fault and no longer.

use super::rig::{trio, Rig, GENOA, SMALL};
use anyhow::ensure;
use rustix::io::Errno;
use std::fs;

/// Runs a fair server, and then `upset`s it ten times a second. Returns it once it is degraded for
/// a reason that has these `words`, and has stayed so for half a minute.
fn degraded_by(words: &str, upset: impl Fn(&mut Rig, [u32; 3])) -> (Rig, [u32; 3]) {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids = trio(&mut rig, 0);
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    for tenth in 0..350 {
        upset(&mut rig, pids);
        rig.run_ms(100);
        let trouble = rig.trouble();
        assert!(
            tenth < 50 || trouble.as_ref().is_some_and(|it| it.contains(words)),
            "{tenth}: {trouble:?}"
        );
    }
    (rig, pids)
}

fn recovers((mut rig, pids): (Rig, [u32; 3])) {
    rig.run_until(|rig| {
        ensure!(rig.statistic("unmanaged") == "0");
        rig.ensure_fair(&pids)
    });
}

fn own_controls(rig: &Rig) -> Vec<String> {
    let is_control = |name: &&String| name.starts_with("lfocpd-") && !name.contains('/');
    rig.kernel()
        .groups
        .keys()
        .filter(is_control)
        .cloned()
        .collect()
}

/// With the cache given back, this one does not show.
#[test]
fn a_tool_that_keeps_resetting_the_masks() {
    recovers(degraded_by("changes the schemata of lfocpd-", |rig, _| {
        for group in own_controls(rig) {
            rig.kernel()
                .write(&format!("{group}/schemata"), "L3:0=ffff\n")
                .unwrap();
        }
    }));
}

#[test]
fn a_tool_that_keeps_deleting_the_groups() {
    recovers(degraded_by("deletes lfocpd-", |rig, _| {
        own_controls(rig)
            .iter()
            .for_each(|group| rig.kernel().rmdir(group).unwrap());
    }));
}

#[test]
fn a_tool_that_keeps_moving_a_thread_back_to_the_root() {
    recovers(degraded_by("moves threads", |rig, [streamer, ..]| {
        rig.kernel().settle(streamer, "")
    }));
}

#[test]
fn writes_that_fail() {
    for (file, error, words) in [
        ("schemata", Errno::INVAL, "Overlaps with other group"),
        ("schemata", Errno::ROFS, "read-only"),
        ("schemata", Errno::MFILE, "RLIMIT_NOFILE"),
        ("tasks", Errno::ACCESS, "CAP_DAC_OVERRIDE"),
    ] {
        let (rig, pids) = degraded_by(words, |rig, [streamer, ..]| {
            // It takes a change to find that out.
            if rig.kernel().fault.is_none() {
                rig.kernel().write("schemata", "MB:0=64\n").unwrap();
                rig.kernel().settle(streamer, "");
                rig.kernel().fault = Some((file, error));
            }
        });
        assert_eq!(
            pids.map(|pid| rig.mask(pid)),
            [0xffff; 3],
            "the cache was not given back"
        );
        assert_eq!(rig.statistic("unmanaged_fault"), "3");
        rig.kernel().fault = None;
        recovers((rig, pids));
    }
}

#[test]
fn records_that_are_lost() {
    let (rig, pids) = degraded_by("lost_records", |rig, _| {
        (0..3).for_each(|cpu| rig.lose_records(cpu, true))
    });
    assert_eq!(rig.statistic("unmanaged_unseen"), "3");
    assert_ne!(rig.statistic("lost_records"), "0");
    (0..3).for_each(|cpu| rig.lose_records(cpu, false));
    recovers((rig, pids));
}

#[test]
fn a_process_that_proc_hides_is_unmanaged() {
    let mut rig = Rig::new(SMALL, GENOA);
    let [.., hidden] = trio(&mut rig, 0);
    fs::remove_dir_all(rig.root().join(format!("proc/{hidden}"))).unwrap();
    rig.start("");
    rig.run_ms(3000);
    assert_eq!(rig.statistic("unmanaged_unseen"), "1");
    assert_eq!(rig.statistic("pids_unmanaged"), hidden.to_string());
}

#[test]
fn one_change_is_undone_with_no_alarm() {
    let mut rig = Rig::new(SMALL, GENOA);
    let pids = trio(&mut rig, 0);
    rig.start("");
    rig.run_until(|rig| rig.ensure_fair(&pids));
    own_controls(&rig)
        .iter()
        .for_each(|group| rig.kernel().rmdir(group).unwrap());
    for _ in 0..150 {
        rig.run_ms(100);
        assert_eq!(rig.trouble(), None);
    }
    assert_eq!(rig.statistic("repairs"), "1");
    rig.run_until(|rig| rig.ensure_fair(&pids));
}
