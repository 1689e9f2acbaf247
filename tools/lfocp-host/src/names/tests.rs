// SPDX-License-Identifier: GPL-2.0

use super::*;
use rustix::fs::{mknodat, FileType, Mode, CWD};
use std::fs;

const ALLOCATION: &str = "9c1f0b7e-52aa-4d0c-b3e1-000000000001";

/// In all texts, `<N>` stands for a container's id.
fn with_ids(text: &str) -> String {
    let replace = |text: String, n| text.replace(&format!("<{n}>"), &format!("{n}a").repeat(32));
    (1..=9).fold(text.to_owned(), replace)
}

fn machine(files: &[(&str, &str)]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (file, text) in files {
        let path = root.path().join(with_ids(file));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, with_ids(text)).unwrap();
    }
    root
}

fn name(root: &Path, path: &str) -> Option<Name> {
    Names::on(root).of(&with_ids(path))
}

#[test]
fn each_kind_is_found_and_answers_to_its_ids() {
    let root = machine(&[
        ("var/log/pods/shop_web-0_6f-1c/web/0.log", ""),
        (
            "var/lib/docker/containers/<1>/config.v2.json",
            r#"{"ID":"<1>","Config":{"Name":"x"},"Name":"/redis"}"#,
        ),
        (
            "etc/docker/daemon.json",
            r#"{"data-root":"/srv/docker","debug":true}"#,
        ),
        (
            "srv/docker/containers/<2>/config.v2.json",
            r#"{"Name":"/moved"}"#,
        ),
        (
            "var/lib/containers/storage/overlay-containers/containers.json",
            r#"[{"id":"<9>"},{"id":"<3>","names":["db"]}]"#,
        ),
        (
            "var/lib/containers/storage/overlay-containers/volatile-containers.json",
            r#"[{"id":"<4>","names":["once"]}]"#,
        ),
        (
            "run/containerd/io.containerd.runtime.v2.task/default/<5>/config.json",
            r#"{"annotations":{"nerdctl/name":"nerd"}}"#,
        ),
        (
            "etc/pve/qemu-server/101.conf",
            "#name: no\ncores: 2\nname: mail\n\n[old]\nname: was\n",
        ),
        (
            "etc/pve/qemu-server/102.conf",
            "cores: 2\n\n[PENDING]\nname: soon\n",
        ),
        ("etc/pve/lxc/103.conf", "hostname: dns\n"),
    ]);
    let allocation = format!("/nomad.slice/share.slice/{ALLOCATION}.*");
    for (path, shown, alias) in [
        ("/kubepods/burstable/pod6f-1c", "shop/web-0", "web-0"),
        (
            "/kubepods.slice/kubepods-pod6f_1c.slice",
            "shop/web-0",
            "pod:shop/web-0",
        ),
        (
            "/system.slice/containerd.service/kubepods-pod6f_1c.*",
            "shop/web-0",
            "web-0",
        ),
        ("/system.slice/docker-<1>.scope", "redis", "1a1a1a1a1a1a"),
        ("/docker/<2>", "moved", "container:moved"),
        ("/machine.slice/libpod-<3>.scope", "db", "<3>"),
        ("/libpod_parent/libpod-<4>", "once", "once"),
        ("/system.slice/nerdctl-<5>.scope", "nerd", "nerd"),
        (
            "/lxc.payload.project_web",
            "project_web",
            "container:project_web",
        ),
        ("/qemu.slice/101.scope", "mail", "101"),
        ("/qemu.slice/102.scope", "guest:102", "102"),
        ("/lxc/103", "dns", "guest:103"),
        (
            r"/machine.slice/machine-qemu\x2d12\x2dweb\x2d1.scope",
            "web-1",
            "guest:web-1",
        ),
        ("/machine/qemu-1-web.libvirt-qemu", "web", "web"),
        (
            r"/machine.slice/machine-qemu\x2dtools.scope",
            "qemu-tools",
            "qemu-tools",
        ),
        ("/machine.slice/systemd-nspawn@sid.service", "sid", "sid"),
        ("/system.slice/slurmstepd.scope/job_41", "job:41", "41"),
        (
            "/system.slice/slurmstepd.scope/sEKNKTV3WPV500",
            "sEKNKTV3WPV500",
            "job:sEKNKTV3WPV500",
        ),
        (&allocation, ALLOCATION, "9c1f0b7e"),
    ] {
        let found = name(root.path(), path).expect(path);
        assert_eq!(found.text, shown);
        assert!(
            found.answers_to(shown) && found.answers_to(&with_ids(alias)),
            "{found:?}"
        );
        assert!(!found.answers_to("") && !found.answers_to("1"), "{found:?}");
    }

    let part = name(root.path(), "/kubepods/pod6f-1c/sidecar").unwrap();
    let json =
        serde_json::json!({"name": "shop/web-0/sidecar", "namespace": "shop", "pod": "web-0"});
    assert_eq!(serde_json::to_value(&part).unwrap(), json);
    assert!(!part.answers_to("web-0"));
}

#[test]
fn where_none_is_found_or_can_be_trusted_there_is_none() {
    let root = machine(&[
        ("var/log/pods/shop_web_1/log", ""),
        ("var/log/pods/stray_2/log", ""),
        (
            "var/lib/docker/containers/<1>/config.v2.json",
            r#"{"Name":"/redis"}"#,
        ),
        (
            "var/lib/docker/containers/<2>/config.v2.json",
            r#"{"Name":"/cut"#,
        ),
        (
            "var/lib/docker/containers/<3>/config.v2.json",
            &format!(r#"{{"Name":"/big"}}{}"#, " ".repeat(16 << 20)),
        ),
        ("var/lib/docker/containers/<4>/fifo", ""),
        (
            "var/lib/docker/containers/<5>/config.v2.json",
            r#"{"Name":"/"}"#,
        ),
    ]);
    let fifo = root
        .path()
        .join(with_ids("var/lib/docker/containers/<4>/config.v2.json"));
    mknodat(CWD, fifo, FileType::Fifo, Mode::RUSR, 0).unwrap();
    for path in [
        "/",
        "/system.slice/redis.service",
        "/kubepods/pod2",
        "/kubepods/pod3",
        "/docker/<2>",
        "/docker/<3>",
        "/docker/<4>",
        "/docker/<5>",
        "/system.slice/ci.service/kubepods/pod1",
        "/user.slice/user-7.slice/user@7.service/kubepods-pod1.slice",
        "/user.slice/user-7.slice/user@7.service/docker-<1>.scope",
    ] {
        assert_eq!(name(root.path(), path), None, "{path}");
    }
}

#[test]
fn no_name_is_more_than_a_word_or_passes_for_something_else() {
    let root = machine(&[
        ("var/log/pods/a\",b=\"c_d\n7 0 light\x1b[2J_1/log", ""),
        (
            "var/lib/docker/containers/<1>/config.v2.json",
            r#"{"Name":"/x\n\u202e\\"}"#,
        ),
        (
            "etc/pve/lxc/100.conf",
            &format!("hostname: {}", "n".repeat(9000)),
        ),
    ]);
    for (path, shown) in [
        ("/kubepods/pod1", r#"a",b="c/d\x0a7\x200\x20light\x1b[2J"#),
        ("/docker/<1>", r"x\x0a\xe2\x80\xae\x5c"),
        ("/lxc/100", &"n".repeat(MAX_NAME_BYTES)),
        ("/lxc.payload.4242", "container:4242"),
        ("/lxc.payload.job:41", "container:job:41"),
        (r"/lxc.payload.a\x20b\xz", r"a\x20b\x5cxz"),
        (
            r"/machine.slice/machine-shop\x2fweb.scope",
            "guest:shop/web",
        ),
    ] {
        assert_eq!(name(root.path(), path).expect(path).text, shown);
    }
}
