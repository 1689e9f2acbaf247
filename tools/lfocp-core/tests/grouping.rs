// SPDX-License-Identifier: GPL-2.0

//! Tests of `src/grouping`.

use fastrand::Rng;
use lfocp_core::{
    grouping::{
        siblings, Flaw, GroupBy, Grouping, Membership, Patterns, Priorities, Rules, MAX_ENTRIES,
        MAX_TEXT_BYTES,
    },
    policy::Priority,
};

const ID: &str = "9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08";
const UUID: &str = "9c1f0b7e-52aa-4d0c-b3e1-000000000001";

fn membership(path: &str, scope: u8, group_by: GroupBy, priorities: &str) -> Membership {
    let names = path
        .split('/')
        .filter(|it| !it.is_empty())
        .map(str::as_bytes);
    let priorities = Priorities::parse(priorities.as_bytes()).unwrap();
    Membership::of(names, scope, group_by, &priorities)
}

/// In `path`, a `|` follows the unit if there is one, and two if that takes in its siblings.
#[track_caller]
fn assert_unit(path: &str, scope: u8) {
    let path = path.replace("UUID", UUID).replace("ID", ID);
    let level = |(unit, rest): (&str, &str)| match unit.matches('/').count() as u8 {
        level if rest.starts_with('|') => Grouping::Siblings(level),
        level => Grouping::All(level),
    };
    let expected = path.split_once('|').map_or(Grouping::Separate, level);
    let found = membership(&path.replace('|', ""), scope, GroupBy::Unit, "");
    assert_eq!(found.grouping, expected, "{path}");
}

#[test]
fn each_runtimes_layout_gives_its_unit() {
    for path in [
        "/kubepods/pod6f1c-2d3e|/ID",
        "/kubepods/burstable/pod6f1c-2d3e|/ID",
        "/kubelet/kubepods/besteffort/pod0a4b|/crio-ID",
        "/kubepods.slice/kubepods-pod6f1c_2d3e.slice|/cri-containerd-ID.scope",
        "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod6f_2d.slice|/crio-ID.scope",
        "/k.slice/k-kubepods.slice/k-kubepods-besteffort.slice/k-kubepods-besteffort-pod6f.slice|",
        "/system.slice/docker-ID.scope|",
        "/docker/ID|/init",
        "/tenants/ID|",
        "/machine.slice/libpod-ID.scope|/container",
        "/machine.slice/machine-libpod_pod_ID.slice/libpod-ID.scope|",
        "/libpod_parent/libpod-ID|",
        "/user.slice/user-1000.slice/user@1000.service/user.slice/libpod-ID.scope|/container",
        r"/machine.slice/machine-qemu\x2d1\x2dweb.scope|/libvirt/vcpu0",
        "/machine/qemu-1-web.libvirt-qemu|/emulator",
        "/system.slice/system-postgresql.slice/postgresql@17-main.service|",
        "/a.slice/a-b.slice/a-b-c.slice/a-b-c-d.slice/job.service|/payload",
        "/lxc.payload.web|/system.slice/nginx.service",
        "/lxc.payload.project_web-1|",
        "/user.slice/user-7.slice/user@7.service/app.slice/lxc-web-0.scope/lxc.payload.web|/init.scope",
        "/lxc/web|",
        "/lxc/101|/ns/system.slice/nginx.service",
        "/qemu.slice/101.scope|",
        "/system.slice/slurmstepd.scope/job_41|/step_0/user/task_0",
        "/system.slice/node7_slurmstepd.scope/job_41|/step_batch/slurm",
        "/hpc.slice/slurmstepd.scope/sEKNKTV3WPV500|/step_0/user/task_0",
        "/nomad.slice/share.slice/UUID.web.scope||",
        "/nomad.slice/reserve.slice/UUID.db.v2.scope||/inner",
        "/nomad.slice/UUID.web.scope||",
        "/machine.slice/systemd-nspawn@sid.service|/payload/init.scope",
        "/machine.slice/machine-sid.scope|/payload",
        "/machine.slice/sid.scope|/payload/system.slice/cron.service",
        "/system.slice/kubepods-burstable-pod6f_1c.slice:cri-containerd:ID||",
        "/system.slice/containerd.service/kubepods-pod6f_1c.slice:cri-containerd:ID||/inner",
        "/system.slice/k3s-agent.service/k-kubepods-besteffort-pod6f.slice:cri-containerd:ID||",
        "/system.slice/containerd.service|",
        "/system.slice/containerd.service|/shims/kubepods/pod1",
    ] {
        assert_unit(path, 0);
    }
}

#[test]
fn logins_and_what_only_holds_units_stay_separate() {
    for path in [
        "/",
        "/init.scope",
        "/kubepods/burstable",
        "/kubepods.slice/kubepods-burstable.slice",
        "/lxc.monitor.web",
        "/lxc.monitor/101",
        "/qemu.slice/helper.scope",
        "/docker/buildkit",
        "/system.slice/slurmstepd.scope/system",
        "/system.slice/slurmstepd.scope/slurmd",
        "/nomad.slice/share.slice",
        "/podcast/burstable/pod1",
        "/user.slice/user-1000.slice/session-3.scope",
        "/user.slice/user-1000.slice/session-3.scope/kubepods/pod1",
        "/user.slice/user-1000.slice/user@1000.service/app.slice/vte-spawn-1.scope",
    ] {
        assert_unit(path, 0);
    }
}

#[test]
fn no_name_gets_a_tenant_out_of_its_unit() {
    let inner = [
        "kubepods/pod1",
        "a.service",
        "session-1.scope",
        "docker/ID",
        "user-1.slice/user@1.service",
        "job_1",
        "kubepods-pod1.slice:cri-containerd:ID",
        "containerd.service/kubepods-pod1.slice:cri-containerd:ID",
        "nomad.slice/UUID.web.scope",
    ];
    for unit in [
        "/system.slice/ci.service",
        "/kubepods/pod1",
        "/docker/ID",
        "/pool/lxc.payload.x_slurmstepd.scope",
        "/docker/containerd.service",
    ] {
        for inner in inner {
            assert_unit(&format!("{unit}|/{inner}"), 0);
            assert_unit(&format!("{unit}|{}", format!("/{inner}").repeat(300)), 1);
        }
    }
}

#[test]
fn a_user_cannot_join_anothers_group_of_siblings() {
    let home = "/user.slice/user-7.slice/user@7.service";
    assert_unit(&format!("{home}/nomad.slice/UUID.web.scope|"), 0);
    assert_unit(&format!("{home}/kubepods-pod1.slice:cri-containerd:ID|"), 0);
}

#[test]
fn siblings_share_an_id_that_no_cgroup_and_no_other_group_has() {
    let id = |parent, name: &str| siblings::id(parent, name.as_bytes());
    assert_eq!(id(7, "a.web.scope"), id(7, "a.db.scope"));
    assert_eq!(id(7, "a.web.scope"), id(7, "a.*"));
    let all = (0..100_000).map(|number| id(number % 10, &format!("pod{}.slice", number / 10)));
    let all = std::collections::BTreeSet::from_iter(all);
    assert_eq!(all.len(), 100_000);
    assert!(all
        .iter()
        .all(|&id| siblings::is_id(id) && id.get() < 1 << 53));
}

fn with_rules(
    path: &str,
    units: &str,
    priorities: &str,
    granted: Option<(u8, Priority)>,
) -> String {
    let rules = Rules {
        scope: 0,
        group_by: GroupBy::Unit,
        units: &Patterns::parse(units).unwrap(),
        priorities: &Priorities::parse(priorities.as_bytes()).unwrap(),
    };
    let found = rules.apply(path.split('/').skip(1).map(str::as_bytes), granted);
    format!("{:?} {}", found.grouping, found.priority)
}

#[test]
fn a_described_layout_comes_before_the_known_ones() {
    let units = "/tenants/*, /system.slice/ci.service/job-*.scope";
    for (path, expected) in [
        ("/tenants/a/b.service", "All(2) 100"),
        ("/tenants", "Separate 100"),
        ("/other/tenants/a", "Separate 100"),
        ("/system.slice/ci.service/job-1.scope/inner", "All(3) 100"),
        ("/system.slice/ci.service/job-1.slice", "All(2) 100"),
    ] {
        assert_eq!(with_rules(path, units, "", None), expected, "{path}");
    }
}

#[test]
fn a_star_gives_a_priority_to_whole_groups_of_siblings() {
    let pod = "/system.slice/kubepods-burstable-pod1";
    let path = format!("{pod}.slice:cri-containerd:7/inner");
    for (priorities, expected) in [
        ("/system.slice:7".into(), "Siblings(2) 7"),
        (
            "/system.slice/kubepods-*:7,/system.slice/kubepods-burstable-*:8".into(),
            "Siblings(2) 8",
        ),
        (
            format!("{pod}.*:protect,/system.slice/*:7,/system.slice:8"),
            "Siblings(2) protect",
        ),
        (
            format!("{pod}1.*:protect,/*/kubepods-*:7"),
            "Siblings(2) 100",
        ),
        (
            format!("{pod}.slice:cri-containerd:7:batch,{pod}.*:7"),
            "All(2) batch",
        ),
        (
            format!("{pod}.slice:cri-containerd:*:batch"),
            "All(2) batch",
        ),
        (
            format!("{pod}.slice:cri-containerd:7/in*:batch"),
            "All(3) batch",
        ),
    ] {
        assert_eq!(
            with_rules(&path, "", &priorities, None),
            expected,
            "{priorities}"
        );
    }
}

#[test]
fn what_is_granted_to_a_pod_yields_only_to_an_entry_for_that_pod() {
    for (priorities, expected) in [
        ("", "All(2) batch"),
        ("/kubepods:200", "All(2) batch"),
        ("/kubepods/pod1:200", "All(2) 200"),
        ("/kubepods/pod1/web:200", "All(3) 200"),
    ] {
        let found = with_rules(
            "/kubepods/pod1/web",
            "",
            priorities,
            Some((2, Priority::Batch)),
        );
        assert_eq!(found, expected, "{priorities}");
    }
}

#[test]
fn a_scope_inside_a_unit_looks_for_units_of_its_own() {
    assert_unit("/system.slice/docker-ID.scope/kubepods/pod1|/ID", 2);
    assert_unit("/system.slice/db.service|/workers", 2);
}

#[test]
fn the_deepest_priority_wins_and_sets_its_part_of_a_group_apart() {
    let priorities = "/a/b.service/c:7, /:batch, /a/:protect ,/a/b.service:100,/x:y:200";
    let find = |path, group_by| {
        let found = membership(path, 0, group_by, priorities);
        (found.grouping, found.priority.to_string())
    };
    for (path, group_by, grouping, priority) in [
        ("/", GroupBy::Child, Grouping::Young(0), "batch"),
        ("/ab", GroupBy::Process, Grouping::Young(0), "batch"),
        (
            "/a/b",
            GroupBy::Process,
            Grouping::SeparateAtOnce,
            "protect",
        ),
        ("/a/b", GroupBy::Child, Grouping::All(1), "protect"),
        (
            "/a/b.service/cd",
            GroupBy::Process,
            Grouping::Separate,
            "100",
        ),
        ("/a/b.service/cd", GroupBy::Unit, Grouping::All(2), "100"),
        ("/a/b.service/c/d", GroupBy::Unit, Grouping::All(3), "7"),
        ("/x:y/z", GroupBy::Process, Grouping::Young(1), "200"),
    ] {
        assert_eq!(find(path, group_by), (grouping, priority.into()), "{path}");
    }
}

#[test]
fn a_malformed_value_is_refused_for_its_own_reason() {
    let many =
        |count, width| Vec::from_iter((0..count).map(|it| format!("/{it:width$}x:1"))).join(",");
    assert!(Priorities::parse(many(MAX_ENTRIES, 2).as_bytes()).is_ok());
    assert!(Priorities::parse(&b" \n"[..]).unwrap().is_empty());
    for (text, entry, flaw) in [
        ("/a", 1, Flaw::NoValue),
        ("/a:1,", 2, Flaw::NoValue),
        ("/a:0", 1, Flaw::BadValue),
        ("/a:10001", 1, Flaw::BadValue),
        ("/a:65636", 1, Flaw::BadValue),
        ("/a:+5", 1, Flaw::BadValue),
        ("/a:", 1, Flaw::BadValue),
        ("/a:protected", 1, Flaw::BadValue),
        (":batch", 1, Flaw::BadPath),
        ("a:batch", 1, Flaw::BadPath),
        ("//:batch", 1, Flaw::BadPath),
        ("/a/../b:batch", 1, Flaw::BadPath),
        ("/a\x1b[2J:batch", 1, Flaw::BadPath),
        ("/sys/fs/cgroup/a:batch", 1, Flaw::MountPoint),
        ("/a:1,/b:1,/a/:2", 3, Flaw::Repeated),
        (&format!("/{}:1", "a".repeat(255)), 1, Flaw::LongPath),
        (&format!("{}:1", "/a".repeat(33)), 1, Flaw::LongPath),
        (&many(MAX_ENTRIES + 1, 2), MAX_ENTRIES + 1, Flaw::TooMuch),
        (&many(30, 195), MAX_TEXT_BYTES / 200 + 1, Flaw::TooMuch),
    ] {
        let found = Priorities::parse(text.as_bytes())
            .err()
            .map(|it| (it.entry, it.flaw));
        assert_eq!(found, Some((entry, flaw)), "{text}");
    }
}

#[test]
fn no_value_panics_and_each_that_is_taken_matches_as_paths_do() {
    let pieces = [
        "/a",
        "/a",
        "/ab",
        "/b",
        "/",
        ":",
        ":1,",
        ":batch,",
        ":protect,",
        " ",
        ".",
        "é",
    ];
    let (rng, mut taken) = (&mut Rng::with_seed(1), 0);
    for _ in 0..100_000 {
        let mut bytes =
            Vec::from_iter((0..rng.usize(..9)).flat_map(|_| rng.choice(pieces).unwrap().bytes()));
        bytes.extend(b":7");
        if rng.u8(..8) == 0 {
            bytes.insert(rng.usize(..=bytes.len()), rng.u8(..));
        }
        if Priorities::parse(&bytes[..]).is_err() {
            continue;
        }
        taken += 1;
        let text = String::from_utf8(bytes).unwrap();
        let path = String::from_iter((0..rng.usize(..4)).map(|_| pieces[rng.usize(..4)]));
        let entries = text.split(',').map(|it| it.rsplit_once(':').unwrap());
        let entries = entries.map(|(it, value)| (it.trim().trim_end_matches('/'), value.trim()));
        let around = entries.filter(|(it, _)| format!("{path}/").starts_with(&format!("{it}/")));
        let deepest = around.max_by_key(|(it, _)| it.len());
        let expected = deepest.and_then(|(_, value)| Priority::parse(value));
        let found = membership(&path, 0, GroupBy::Process, &text).priority;
        assert_eq!(found, expected.unwrap_or_default(), "{path} in {text}");
    }
    assert!(taken > 5000, "{taken}");
}
