// SPDX-License-Identifier: GPL-2.0

//! `lfocpd` beside other users of resctrl: their groups, their ids and their lock.

use std::fs::{self, File};

use anyhow::{ensure, Context, Result};
use rustix::{
    fs::{flock, FlockOperation},
    process::Signal,
};
use tap::Background;
use vcpu::Fact;

use super::{
    daemon::{in_resctrl, neighbours_and_then, start},
    machines::needing,
};
use crate::rig::{
    daemon, eventually,
    kernel_log::KernelLog,
    module::Module,
    programs::{self, Trio},
    resctrl::{self, ROOT},
    server,
};

/// The names of a thread's control group and of its monitor group.
fn groups_of(pid: u32) -> Result<[String; 2]> {
    let text = fs::read_to_string(format!("/proc/{pid}/cpu_resctrl_groups"))?;
    let (control, monitor) = text.trim_end().split_once("\nmon:").context(text.clone())?;
    Ok([control.trim_start_matches("res:").into(), monitor.into()])
}

fn can_move_monitor_groups() -> Result<bool> {
    Ok(!fs::read_to_string("/proc/sys/kernel/osrelease")?.starts_with("6.1."))
}

fn stop(mut module: Module) -> Result<()> {
    let status = module
        .0
        .as_mut()
        .context("it is the module")?
        .stop(Signal::TERM)?;
    ensure!(status.success(), "lfocpd failed");
    assert_eq!(in_resctrl("find . -name 'lfocpd-*'")?, "");
    Ok(())
}

pub fn a_monitor_group_in_the_root_goes_along_or_its_program_is_unmanaged() -> Result<()> {
    let trio = Trio::start()?;
    let pid = trio.streaming.pid();
    let setup = format!("mkdir mon_groups/agent; echo {pid} >mon_groups/agent/tasks");
    let (_mount, module) = neighbours_and_then(&setup, "")?;
    let inode = in_resctrl("stat -c %i mon_groups/agent")?;
    if can_move_monitor_groups()? {
        eventually(|| {
            let [_, row, _] = trio.await_partitioned(&module)?;
            ensure!(row.number("OCCUPANCY_KB")? > 0.0 && module.count("unmanaged")? == 0);
            Ok(())
        })?;
        assert_eq!(groups_of(pid)?[1], "agent");
    } else {
        module.await_stat("pids_unmanaged", &pid.to_string())?;
        module.await_stat("unmanaged_fixed_monitor", "1")?;
    }
    stop(module)?;
    assert_eq!(groups_of(pid)?, ["/", "agent"]);
    assert_eq!(in_resctrl("stat -c %i mon_groups/agent")?, inode);
    Ok(())
}

pub fn a_monitor_group_made_inside_outlives_the_daemon() -> Result<()> {
    let (_mount, module) = neighbours_and_then(":", "")?;
    let (trio, mut log) = (Trio::start()?, KernelLog::follow()?);
    let pid = trio.streaming.pid();
    eventually(|| {
        trio.await_partitioned(&module)?;
        in_resctrl(&format!(
            "flock . sh -ec 'cd $(sed -n s/^res://p /proc/{pid}/cpu_resctrl_groups | grep lfocpd)/mon_groups
             mkdir agent; echo {pid} >agent/tasks'"
        ))
    })?;
    module.await_growth("windows", 20)?;
    stop(module)?;
    assert_eq!(groups_of(pid)?, ["/", "agent"]);
    if !can_move_monitor_groups()? {
        log.expect(&["monitor group agent", "counts start from zero"])?;
    }
    server::ensure_masks_pristine()
}

pub fn pqos_is_named_and_max_groups_leaves_room() -> Result<()> {
    let (_mount, module) = neighbours_and_then("pqos --iface=os -s >/dev/null", "max_groups=2")?;
    module.await_stat("state", "degraded")?;
    let reason = module.stat("reason")?;
    ensure!(
        reason.contains("COS1, ") && reason.contains("pqos"),
        "{reason}"
    );

    in_resctrl("rmdir COS*")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    assert_eq!(in_resctrl("echo lfocpd-*")?, "lfocpd-0 lfocpd-1");
    stop(module)
}

pub fn a_kept_lock_holds_up_neither_start_nor_exit() -> Result<()> {
    tap::skip_unless(daemon::is_under_test(), "needs SELFTEST_DAEMON")?;
    let _mount = resctrl::mount()?;
    let (lock, mut log) = (File::open(ROOT)?, KernelLog::follow()?);
    let holder = format!("process {} (selftests)", std::process::id());
    flock(&lock, FlockOperation::LockExclusive)?;
    let module = Module::load("")?;
    module.await_stat("state", "degraded")?;
    ensure!(
        module.stat("reason")?.starts_with(&holder),
        "{}",
        module.stat("reason")?
    );

    flock(&lock, FlockOperation::Unlock)?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    drop(trio);
    flock(&lock, FlockOperation::LockExclusive)?;
    programs::signal(
        module.0.as_ref().context("it is the module")?.pid(),
        Signal::TERM,
    )?;
    module.await_stat("reason", "it is stopping, and waits for resctrl's lock")?;
    stop(module)?;
    log.expect(&[&holder, "without the lock"])?;
    server::ensure_masks_pristine()
}

pub fn it_is_degraded_while_a_tool_keeps_resetting_its_masks() -> Result<()> {
    let module = start("period_ms=50")?;
    let (trio, full) = (Trio::start()?, server::full_mask()?);
    trio.await_partitioned(&module)?;
    let tool = Background::start(&format!(
        "while sleep 0.03; do for group in {ROOT}/lfocpd-*; do echo L3:0={full:x} >$group/schemata; done; done"
    ))?;
    module.await_stat("state", "degraded")?;
    // By then it has given the cache back, tried again and found the same.
    let later = module.count("repairs")? + 2;
    eventually(|| {
        assert_eq!(module.stat("state")?, "degraded");
        ensure!(module.count("repairs")? >= later);
        Ok(())
    })?;
    ensure!(module
        .stat("reason")?
        .contains("changes the schemata of lfocpd-"));
    drop(tool);
    module.await_stat("state", "running")?;
    trio.await_partitioned(&module)?;
    module.unload()
}

pub fn its_groups_outlast_programs_and_restarts() -> Result<()> {
    const INODES: &str = "flock . find . -name 'lfocpd-*' -printf '%i\\n'";
    let module = start("")?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    let before = in_resctrl(INODES)?;
    drop(trio);
    module.set("max_programs", 100)?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    let after = in_resctrl(INODES)?;
    ensure!(before.lines().count() >= 6, "{before}");
    ensure!(
        before
            .lines()
            .all(|old| after.lines().any(|new| new == old)),
        "{before}\n\n{after}"
    );
    module.unload()
}

pub fn with_few_ids_the_classes_are_right_and_it_says_so() -> Result<()> {
    needing("--rmids 16", |machine| machine.fact(Fact::Rmids) == 16)?;
    let (_mount, module) = neighbours_and_then(":", "enabled=0")?;
    resctrl::take_ids(15)?;
    in_resctrl("rmdir mon_groups/other-[1-4]")?;
    module.set("enabled", 1)?;
    // Those four are in limbo at first.
    eventually(|| in_resctrl("ls -d lfocpd-2"))?;
    module.await_stat("state", "running")?;
    let mut log = KernelLog::follow()?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    ensure!(module
        .stat("no_occupancy")?
        .contains("too few monitoring ids"));
    assert_eq!(log.lines(), [""; 0]);
    stop(module)
}

pub fn it_leaves_the_assignable_counters_to_others() -> Result<()> {
    const FREE: &str = "flock . cat info/L3_MON/available_mbm_cntrs";
    let (_mount, module) = neighbours_and_then(":", "enabled=0")?;
    tap::skip_unless(
        fs::exists(format!("{ROOT}/mbm_L3_assignments"))?,
        "needs --cpu turin --mbm",
    )?;
    in_resctrl(
        "echo mbm_event >info/L3_MON/mbm_assign_mode; echo 1 >info/L3_MON/mbm_assign_on_mkdir",
    )?;
    let before = in_resctrl(FREE)?;
    module.set("enabled", 1)?;
    let trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    assert_eq!(in_resctrl(FREE)?, before);
    // Any other group takes two.
    in_resctrl("mkdir mon_groups/other")?;
    assert_ne!(in_resctrl(FREE)?, before);
    in_resctrl("echo default >info/L3_MON/mbm_assign_mode")?;
    stop(module)
}
