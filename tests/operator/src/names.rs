// SPDX-License-Identifier: GPL-2.0

//! The names of pods, containers, guests and jobs, with either manager.

use crate::{
    lfocpctl::{contains, fails, find, json, text},
    proof::Manager,
    scene::DEADLINE,
};
use anyhow::{ensure, Result};
use std::{
    fs,
    path::{Path, PathBuf},
};
use tap::{eventually, shell, Background};

/// A program in a cgroup, with the file that names it. Dropping it removes all three.
struct Tenant {
    program: Option<Background>,
    cgroup: String,
    file: PathBuf,
}

impl Tenant {
    fn start(cpu: usize, cgroup: &str, (file, content): (&str, &str)) -> Result<Self> {
        let (cgroup, file) = (format!("/sys/fs/cgroup{cgroup}"), PathBuf::from(file));
        fs::create_dir_all(&cgroup)?;
        fs::create_dir_all(file.parent().unwrap_or(Path::new("/")))?;
        fs::write(&file, content)?;
        let script = format!("echo 0 >{cgroup}/cgroup.procs; exec taskset -c {cpu} workload loop");
        let program = Some(Background::start(&script)?);
        Ok(Self {
            program,
            cgroup,
            file,
        })
    }

    fn start_pod(cpu: usize, name: &str, uid: usize) -> Result<Self> {
        let log = format!("/var/log/pods/shop_{name}_{uid}/0.log");
        Self::start(cpu, &format!("/kubepods/pod{uid}"), (&log, ""))
    }
}

impl Drop for Tenant {
    fn drop(&mut self) {
        self.program = None;
        // What stays does no later test any harm.
        let _ = eventually(DEADLINE, || Ok(fs::remove_dir(&self.cgroup)?));
        let _ = fs::remove_file(&self.file);
        let _ = self.file.parent().map(fs::remove_dir);
    }
}

pub fn each_kind_has_its_name_in_every_command() -> Result<()> {
    const ODD: &str = r#"shop/a",b="\x0a7\x200\x1b[2J"#;
    let _manager = Manager::start("group_by=unit")?;
    let id = "5e".repeat(32);
    let docker = format!("/var/lib/docker/containers/{id}/config.v2.json");
    let _tenants = [
        Tenant::start_pod(1, "a\",b=\"\n7 0\x1b[2J", 1)?,
        Tenant::start(
            2,
            &format!("/docker/{id}"),
            (&docker, r#"{"Name":"/redis"}"#),
        )?,
        Tenant::start(
            3,
            "/qemu.slice/4000101.scope",
            ("/etc/pve/qemu-server/4000101.conf", "name: mail\n"),
        )?,
        Tenant::start(3, "/slurmstepd.scope/job_4000041", ("/tmp/slurm/none", ""))?,
    ];
    let names = [ODD, "redis", "mail", "job:4000041"];
    eventually(DEADLINE, || {
        let status = json("status")?;
        for name in names {
            ensure!(
                find(&status["programs"], "name", name)?["class"] == "light",
                "{status}"
            );
        }
        Ok(())
    })?;
    for command in ["status", "history", "survey --seconds 0.1 2>/dev/null"] {
        contains(&text(command)?, &names)?;
    }
    let odd_labels = r#"namespace="shop",pod="a\",b=\"\\x0a7\\x200\\x1b[2J"}"#;
    contains(
        &text("metrics")?,
        &[
            odd_labels,
            r#"name="redis""#,
            r#"name="mail""#,
            r#"name="job:4000041""#,
        ],
    )?;

    for (word, name) in [
        (ODD, ODD),
        ("5e5e5e5e5e5e", "redis"),
        ("4000101", "mail"),
        ("4000041", names[3]),
    ] {
        ensure!(text(&format!("explain '{word}'"))?.starts_with(&format!("{name} (PID ")));
        let events = &json(&format!("history '{word}'"))?["events"];
        ensure!(find(events, "kind", "arrival")?["name"] == name, "{events}");
        shell(&format!(
            "lfocpctl set 'set_class={word} streaming' 'resample={word}'"
        ))?;
        ensure!(json(&format!("explain '{word}'"))?[0]["why_class"] == "fixed");
    }
    fails("lfocpctl explain shop/none", "is called shop/none")?;
    fails("lfocpctl set resample=shop/none", "is called shop/none")
}

pub fn the_series_are_bounded_while_pods_come_and_go() -> Result<()> {
    let _manager = Manager::start("group_by=unit cgroup=/kubepods wait_for_cgroup=1")?;
    let _listener = Background::start("exec lfocpctl metrics --listen 127.0.0.1:9757 2>/dev/null")?;
    shell("busybox ip link set lo up")?;
    let await_only = |name: &str| {
        eventually(DEADLINE, || {
            let metrics = shell("busybox wget -qO- http://127.0.0.1:9757/metrics")?;
            let series = Vec::from_iter(
                metrics
                    .lines()
                    .filter(|line| line.starts_with("lfocp_program_")),
            );
            let is_its = |line: &&str| line.contains(&format!(r#"pod="{name}""#));
            ensure!(
                (1..=12).contains(&series.len()) && series.iter().all(is_its),
                "{metrics}"
            );
            Ok(())
        })
    };
    for round in 0..3 {
        for uid in 100 * round..100 * round + 10 {
            let _pod = Tenant::start_pod(1, "brief", uid)?;
            eventually(DEADLINE, || text(&format!("explain /kubepods/pod{uid}")))?;
        }
        let name = format!("web-{round}");
        let _pod = Tenant::start_pod(1, &name, 1000 + round)?;
        await_only(&name)?;
    }
    Ok(())
}
