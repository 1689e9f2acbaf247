// SPDX-License-Identifier: GPL-2.0

//! `lfocpd` in a container and beside other tools, and what `lfocpctl` says of that.

use crate::{
    lfocpctl::{contains, fails, find, json, text},
    scene::{Module, DEADLINE},
};
use anyhow::{ensure, Result};
use tap::{eventually, shell, Background};

const LFOCPD: &str =
    "lfocpd window_instructions=5000000 sampling_window_instructions=500000 period_ms=50";
const RESCTRL: &str = "/sys/fs/resctrl";

/// Runs a script when it is dropped.
struct Afterwards(&'static str);

impl Drop for Afterwards {
    fn drop(&mut self) {
        // If this fails, so does a later test.
        let _ = eventually(DEADLINE, || shell(self.0));
    }
}

fn mount_resctrl() -> Result<Afterwards> {
    shell(&format!("mount -t resctrl resctrl {RESCTRL}"))?;
    Ok(Afterwards("umount /sys/fs/resctrl"))
}

/// Returns once the daemon that `script` starts answers. Dropping the result kills it.
fn start(script: &str) -> Result<Background> {
    let daemon = Background::start(script)?;
    eventually(DEADLINE, || text("get max_groups"))?;
    Ok(daemon)
}

/// Fails unless doctor, run by `wrapper` with these `arguments`, has the daemon fail for these `words`.
fn predicts(wrapper: &str, arguments: &str, words: &str) -> Result<()> {
    let output = shell(&format!(
        "{wrapper} lfocpctl doctor --json {arguments} || :"
    ))?;
    let diagnosis: serde_json::Value = serde_json::from_str(&output)?;
    ensure!(diagnosis["daemon"]["verdict"] == "failure", "{diagnosis}");
    contains(
        &find(&diagnosis["daemon_checks"], "verdict", "failure")?.to_string(),
        &[words],
    )
}

pub fn the_daemon_and_doctor_name_the_option_to_set() -> Result<()> {
    let _mounted = mount_resctrl()?;
    let read_only =
        format!(r#"unshare -m sh -c 'mount -o remount,bind,ro {RESCTRL}; exec "$@"' sh"#);
    shell("mkdir /sys/fs/cgroup/box; echo 'policy=lfoc period_ms' >wrong.conf")?;
    let _box = Afterwards("rmdir /sys/fs/cgroup/box");
    let confined = r#"sh -c 'echo 0 >/sys/fs/cgroup/box/cgroup.procs; exec "$@"' sh unshare -C setpriv --bounding-set=-sys_ptrace"#;
    for (wrapper, arguments, words) in [
        ("unshare --pid --fork --mount-proc", "", "--pid=host"),
        ("unshare --map-root-user", "", "--userns=host"),
        (&read_only, "", "read-write"),
        ("prlimit --nofile=30", "", "LimitNOFILE="),
        (confined, "group_by=unit", "--cgroupns=host"),
        ("", "--config wrong.conf", "wrong.conf:1: "),
    ] {
        fails(&format!("{wrapper} timeout 20 lfocpd {arguments}"), words)?;
        predicts(wrapper, arguments, words)?;
    }
    ensure!(
        json("doctor").is_err() && shell(&format!("find {RESCTRL} -name 'lfocpd*'"))?.is_empty()
    );
    // A soft limit is no obstacle.
    let daemon = start(&format!("exec prlimit --nofile=12:200 {LFOCPD}"))?;
    contains(&text("status")?, &["running"])?;
    shell(&format!("prlimit --pid {} --nofile=16:16", daemon.pid()))?;
    eventually(DEADLINE, || {
        fails("timeout 2 lfocpctl status", "(RLIMIT_NOFILE) is 16")
    })?;
    ensure!(shell(&format!("find {RESCTRL} -name 'lfocpd*'"))?.is_empty());
    Ok(())
}

pub fn it_works_in_a_cgroup_namespace_of_its_own() -> Result<()> {
    let _mounted = mount_resctrl()?;
    shell("mkdir /sys/fs/cgroup/box /sys/fs/cgroup/gold")?;
    let _cgroups = Afterwards("rmdir /sys/fs/cgroup/box /sys/fs/cgroup/gold");
    let program =
        Background::start("echo 0 >/sys/fs/cgroup/gold/cgroup.procs; exec workload loop")?;
    let _daemon = start(&format!(
        "echo 0 >/sys/fs/cgroup/box/cgroup.procs
         exec unshare -Cm sh -ec 'umount /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup
         exec {LFOCPD} priorities=/gold:protect'"
    ))?;
    eventually(DEADLINE, || {
        let status = json("status")?;
        ensure!(
            find(&status["programs"], "pid", program.pid())?["priority"] == "protect",
            "{status}"
        );
        Ok(())
    })
}

pub fn a_second_daemon_is_refused_whatever_its_run_directory() -> Result<()> {
    let _mounted = mount_resctrl()?;
    let first = start(&format!("exec {LFOCPD}"))?;
    let apart = r#"unshare -m sh -c 'mount -t tmpfs none /run; exec "$@"' sh"#;
    let holder = format!("stop process {} (lfocpd) first", first.pid());
    for arguments in ["", "enabled=0", "--clean"] {
        fails(&format!("{apart} timeout 20 lfocpd {arguments}"), &holder)?;
    }
    predicts(apart, "", &holder)
}

pub fn doctor_names_who_keeps_the_lock() -> Result<()> {
    let _mounted = mount_resctrl()?;
    let holder = Background::start(&format!("exec flock {RESCTRL} sleep inf"))?;
    eventually(DEADLINE, || {
        predicts("", "", &format!("process {} (flock) keeps", holder.pid()))
    })
}

pub fn both_managers_tell_of_cgroup_v1_and_of_idle_priorities() -> Result<()> {
    const PARAMETERS: &str = "priorities=/docker/db:protect,/later:batch";
    shell(
        "cd /sys/fs; mount -t tmpfs none cgroup; mkdir cgroup/freezer cgroup/unified
         mount -t cgroup2 none cgroup/unified; mount -t cgroup -o freezer none cgroup/freezer
         mkdir -p cgroup/freezer/docker/db",
    )?;
    let _hybrid = Afterwards(
        "cd /sys/fs; rmdir cgroup/freezer/docker/db cgroup/freezer/docker; umount cgroup/* cgroup",
    );
    let said = [
        "The priority for /later matches no cgroup.",
        "/docker/db is only in cgroup v1",
        "systemd.unified_cgroup_hierarchy=1",
    ];
    predicts("", PARAMETERS, said[1])?;

    let module = Module::load(PARAMETERS)?;
    contains(&text("status")?, &said)?;
    contains(
        &text("metrics")?,
        &[
            "\nlfocp_unmatched_priorities 2\n",
            "\nlfocp_cgroup_v1_only 1\n",
        ],
    )?;
    contains(
        &shell("dmesg | grep 'lfocp: ' | tail -n 3")?,
        &["only in cgroup v1"],
    )?;
    drop(module);

    let _mounted = mount_resctrl()?;
    let _daemon = start(&format!("exec {LFOCPD} {PARAMETERS}"))?;
    contains(
        &shell("lfocpctl status || :")?,
        &[&said[..], &["lfocpd: degraded"]].concat(),
    )?;
    text("set priorities=/later:batch")?;
    eventually(DEADLINE, || contains(&text("status")?, &said[..1]))
}

pub fn lfocpctl_says_if_both_managers_are_there() -> Result<()> {
    const BOTH: &str = "the module is loaded and lfocpd is running";
    let daemon = start(&format!("exec {LFOCPD} enabled=0"))?;
    let _module = Module::load("policy=lfoc")?;
    contains(&text("status")?, &["lfocp: running, policy lfoc\n", BOTH])?;
    contains(
        &shell("lfocpctl get policy 2>&1")?,
        &["this goes to the module", "\nlfoc"],
    )?;
    contains(&text("metrics")?, &["\nlfocp_managers 2\n"])?;
    fails("lfocpctl doctor", BOTH)?;
    fails("lfocpctl profile -- true", BOTH)?;
    drop(daemon);
    fails("timeout 20 lfocpd enabled=0", "the module is loaded")
}

pub fn an_unmanaged_program_shows_everywhere() -> Result<()> {
    let _mounted = mount_resctrl()?;
    let program = Background::start("exec taskset -c 1 workload loop")?;
    let pid = program.pid();
    shell(&format!(
        "cd {RESCTRL}; mkdir 'BE\x1b[2J'; echo {pid} | tee BE*/tasks"
    ))?;
    let _daemon = start(&format!("exec {LFOCPD}"))?;
    eventually(DEADLINE, || {
        contains(
            &text("status")?,
            &[
                "1 busy program is unmanaged: another tool",
                &format!(": {pid}."),
            ],
        )
    })?;
    ensure!(json("status")?["unmanaged"]["reasons"]["control_group"] == 1);
    contains(
        &text("metrics")?,
        &["\nlfocp_unmanaged_programs{reason=\"control_group\"} 1\n"],
    )?;
    fails(
        &format!("lfocpctl explain {pid}"),
        r"it is in resctrl's group BE\x1b[2J: ",
    )?;
    contains(
        &text("doctor")?,
        &[r"leaves unmanaged the threads in BE\x1b[2J"],
    )
}
