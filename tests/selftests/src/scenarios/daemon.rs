// SPDX-License-Identifier: GPL-2.0

//! What only `lfocpd` has: neighbours in resctrl, signals, a file and a socket.

use std::fs::{self, File};

use anyhow::{ensure, Context, Result};
use rustix::{
    fs::{flock, FlockOperation},
    process::Signal,
};
use tap::shell;

use super::fairness::{confine_one_beside_three, ensure_legal};
use crate::rig::{
    daemon::{self, Daemon},
    eventually,
    module::Module,
    programs::{self, Trio},
    resctrl::{self, ROOT},
    server,
};

pub(super) fn start(parameters: &str) -> Result<Module> {
    tap::skip_unless(daemon::is_under_test(), "needs SELFTEST_DAEMON")?;
    Module::load(parameters)
}

pub(super) fn in_resctrl(script: &str) -> Result<String> {
    shell(&format!("cd {ROOT}; {script}"))
}

/// Fails unless `script` fails and says `words`. Returns all that it said.
pub(super) fn refused(script: &str, words: &str) -> Result<String> {
    let output = shell(&format!("! {script} 2>&1"))?;
    ensure!(output.contains(words), "{output}");
    Ok(output)
}

pub(super) fn neighbours_and_then(script: &str, parameters: &str) -> Result<(impl Drop, Module)> {
    tap::skip_unless(daemon::is_under_test(), "needs SELFTEST_DAEMON")?;
    let mount = resctrl::mount()?;
    in_resctrl(script)?;
    Ok((mount, Module::load(parameters)?))
}

pub fn it_leaves_other_groups_their_threads_and_their_ways() -> Result<()> {
    const STATE: &str =
        "find . -type d -not -path '*mon_data*'; cat schemata vip/schemata vip/mode vip/tasks";
    let guest = programs::start(server::cpu(1)?, &programs::streaming()?)?;
    let (full, pid) = (server::full_mask()?, guest.pid());
    let setup = format!(
        "echo L3:0={:x} >schemata; mkdir vip mon_groups/watched; echo L3:0=3 >vip/schemata
         echo exclusive >vip/mode; echo {pid} >vip/tasks",
        full & !3
    );
    let (_mount, module) = neighbours_and_then(&setup, "enabled=0")?;
    let before = in_resctrl(STATE)?;
    module.set("enabled", 1)?;

    let streaming = programs::start(server::cpu(2)?, &programs::streaming()?)?;
    let sensitive = programs::start(server::cpu(3)?, &programs::sensitive()?)?;
    eventually(|| {
        let rows = module.await_classes([
            (streaming.pid(), "streaming"),
            (sensitive.pid(), "sensitive"),
        ])?;
        ensure!(rows[0].mask() ^ rows[1].mask() == full & !3, "{rows:?}");
        ensure!(server::mask_in_use(server::cpu(2)?)? == rows[0].mask());
        Ok(())
    })?;
    ensure!(module.row(pid).is_err() && server::mask_in_use(server::cpu(1)?)? == 3);

    // A thread that another tool takes is not taken back.
    let take = format!(
        "echo {0} >tasks; echo {0} >mon_groups/watched/tasks",
        streaming.pid()
    );
    in_resctrl(&format!("flock . sh -ec '{take}'"))?;
    module.set("policy", "monitor")?;
    module.await_growth("windows", 10)?;
    assert_eq!(
        in_resctrl("cat mon_groups/watched/tasks")?,
        streaming.pid().to_string()
    );
    drop(module);
    assert_eq!(in_resctrl(STATE)?, before);
    Ok(())
}

pub fn it_makes_do_with_the_groups_that_are_left() -> Result<()> {
    let fill = "n=0; while mkdir other-$n 2>/dev/null; do n=$((n + 1)); done";
    let (_mount, module) = neighbours_and_then(fill, "policy=lfoc")?;
    module.await_stat("state", "degraded")?;
    ensure!(module.stat("reason")?.contains("too few"));

    in_resctrl("rmdir other-0 other-1")?;
    let _programs = confine_one_beside_three(&module, |rows| {
        ensure_legal(rows)?;
        ensure!(
            server::mask_in_use(server::cpu(3)?)? == rows[3].mask(),
            "{rows:?}"
        );
        Ok(())
    })?;
    assert_eq!(module.stat("state")?, "running");
    Ok(())
}

pub fn it_carries_on_when_its_groups_are_deleted() -> Result<()> {
    let module = start("")?;
    let trio = Trio::start()?;
    for groups in ["lfocpd-*/mon_groups/*", "lfocpd-*"] {
        trio.await_partitioned(&module)?;
        eventually(|| in_resctrl(&format!("rmdir {groups}")))?;
        eventually(|| {
            let [_, _, row] = trio.await_partitioned(&module)?;
            let groups =
                fs::read_to_string(format!("/proc/{}/cpu_resctrl_groups", trio.sensitive.pid()))?;
            ensure!(
                groups.contains("mon:lfocpd-") && row.number("OCCUPANCY_KB")? > 0.0,
                "{groups}"
            );
            Ok(())
        })?;
    }
    module.await_stat("state", "running")?;
    module.unload()
}

pub fn it_changes_nothing_while_another_tool_has_the_lock() -> Result<()> {
    let module = start("")?;
    let lock = File::open(ROOT)?;
    flock(&lock, FlockOperation::LockShared)?;
    let before = in_resctrl("find . -name 'lfocpd*'")?;
    let trio = Trio::start()?;
    module.await_stat("state", "degraded")?;
    ensure!(module.stat("reason")?.contains("locked"));
    module.await_growth("windows", 20)?;
    assert_eq!(in_resctrl("find . -name 'lfocpd*'")?, before);
    drop(lock);
    trio.await_partitioned(&module)?;
    module.unload()
}

pub fn what_a_killed_one_left_is_cleaned_up() -> Result<()> {
    let trio = Trio::start()?;
    for cleans_up in [
        || Module::load("")?.unload(),
        || shell("lfocpd --clean").map(drop),
    ] {
        let mut module = start("")?;
        trio.await_partitioned(&module)?;
        module
            .0
            .as_mut()
            .context("it is the module")?
            .stop(Signal::KILL)?;
        in_resctrl("ls -d lfocpd-*")?;
        cleans_up()?;
        ensure!(
            !fs::exists(format!("{ROOT}/info"))?,
            "resctrl is still mounted"
        );
        server::ensure_pristine()?;
    }
    Ok(())
}

pub fn only_root_runs_or_asks_it_and_only_one_runs() -> Result<()> {
    const AS_NOBODY: &str = "setpriv --reuid=65534 --regid=65534 --clear-groups";
    let module = start("")?;
    refused("lfocpd", "another lfocpd is running")?;
    refused("lfocpd --clean", "another lfocpd is running")?;
    refused(&format!("{AS_NOBODY} lfocpd"), "sudo")?;
    assert_eq!(shell("stat -c %a:%u /run/lfocpd/socket")?, "700:0");
    module.unload()?;

    refused("lfocpd period_ms=1", "from 10 to 60000")?;
    refused("lfocpd cgroup=/nowhere", "does not exist")?;
    let reason = refused("setpriv --bounding-set=-sys_admin lfocpd", "CAP_SYS_ADMIN")?;
    shell(reason.split('`').nth(1).context("there is no command")?)?;
    drop(Module::load("")?);
    shell(&format!("umount {ROOT}")).map(drop)
}

pub fn a_hang_up_has_it_read_its_file_again() -> Result<()> {
    tap::skip_unless(daemon::is_under_test(), "needs SELFTEST_DAEMON")?;
    const FILE: &str = "/tmp/lfocpd.conf";
    fs::write(FILE, "policy=lfoc\nperiod_ms=30\n")?;
    let daemon = Daemon::start(&format!("--config {FILE} period_ms=40"))?;
    let (pid, module) = (daemon.pid(), Module(Some(daemon)));
    for (text, expected) in [
        ("policy=refined", "refined"),
        ("policy=lfoc\nbroken", "refined"),
    ] {
        fs::write(FILE, text)?;
        programs::signal(pid, Signal::HUP)?;
        // The first answer may come before the signal is seen.
        module.get("policy")?;
        assert_eq!(
            [module.get("policy")?, module.get("period_ms")?],
            [expected, "40"]
        );
    }
    module.unload()
}

pub fn without_l3_allocation_it_names_the_boot_option() -> Result<()> {
    let is_hidden = !fs::read_to_string("/proc/cmdline")?.contains("l3cat");
    tap::skip_unless(
        daemon::is_under_test() && is_hidden,
        "needs a Skylake without rdt=l3cat",
    )?;
    refused("lfocpd", "boot with rdt=l3cat")?;
    ensure!(
        !fs::exists(format!("{ROOT}/info"))?,
        "resctrl is still mounted"
    );
    Ok(())
}
