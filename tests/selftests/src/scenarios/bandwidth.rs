// SPDX-License-Identifier: GPL-2.0

//! Memory that one program saturates, and the limits on that program.

use std::{fs, thread, time::Duration};

use anyhow::{ensure, Context, Result};
use rustix::{io::Errno, process::Signal};
use tap::{shell, Background};
use vcpu::{Counter, Cpu, Fact, Machine};

use super::{
    daemon::{in_resctrl, neighbours_and_then, refused, start},
    machines::needing,
};
use crate::rig::{
    cgroup::Cgroup,
    daemon, eventually,
    kernel_log::KernelLog,
    module::Module,
    programs, remedy,
    resctrl::{self, ROOT},
    server,
};

const ON: &str = "bandwidth=on period_ms=50";
const VICTIM_CPU: usize = 2;
const FIRST_HOG_CPU: usize = 3;
const FIRST_DELAY: u64 = 0xd50;

/// A program that waits for each of its misses, and one whose threads stream on all the later CPUs.
struct Scene {
    machine: Machine,
    victim: Background,
    hog: Background,
    /// The victim's instructions in a cycle, before the hog began.
    alone: f64,
}

impl Scene {
    fn start() -> Result<Self> {
        let machine = needing("16 CPUs", |machine| machine.fact(Fact::Cpus) >= 16)?;
        let victim = programs::start(VICTIM_CPU, "random:8M")?;
        await_misses(machine.cpu(VICTIM_CPU)?, 200_000)?;
        let alone = speed(machine.cpu(VICTIM_CPU)?);
        let cpus = FIRST_HOG_CPU..machine.cpus().count();
        let hog = programs::start(
            format!("{}-{}", cpus.start, cpus.end - 1),
            &format!("stream:2M --threads {} --private", cpus.len()),
        )?;
        let this = Self {
            machine,
            victim,
            hog,
            alone,
        };
        eventually(|| this.ensure_slowdown(1.7..))?;
        Ok(this)
    }

    /// The victim's, by the true counts.
    fn slowdown(&self) -> Result<f64> {
        Ok(self.alone / speed(self.machine.cpu(VICTIM_CPU)?))
    }

    fn ensure_slowdown(&self, range: impl std::ops::RangeBounds<f64>) -> Result<()> {
        let slowdown = self.slowdown()?;
        ensure!(range.contains(&slowdown), "the slowdown is {slowdown}");
        Ok(())
    }

    /// Waits until the hog has a limit, in the tables and in the hardware, and the victim none.
    fn await_limited(&self, module: &Module) -> Result<()> {
        eventually(|| {
            let (hog, victim) = (module.row(self.hog.pid())?, module.row(self.victim.pid())?);
            ensure!(
                &hog["LIMIT"] != "-" && &victim["LIMIT"] == "-",
                "{hog:?} {victim:?}"
            );
            let limited = self.machine.cpus().filter(|cpu| cpu.limit().is_some());
            ensure!(limited.count() >= 10, "the hardware has no limit");
            Ok(())
        })
    }
}

fn await_misses(cpu: Cpu, more: u64) -> Result<()> {
    let target = cpu.count(Counter::LlcMisses) + more;
    eventually(|| {
        ensure!(cpu.count(Counter::LlcMisses) >= target, "it hardly misses");
        Ok(())
    })
}

/// Its instructions in a cycle, over two periods.
fn speed(cpu: Cpu) -> f64 {
    let before = cpu.counts();
    thread::sleep(Duration::from_millis(100));
    (cpu.counts() - before).ipc()
}

fn await_llc(module: &Module, column: &str, expected: &str) -> Result<()> {
    eventually(|| {
        let llcs = module.llcs()?;
        ensure!(
            llcs.first().is_some_and(|llc| &llc[column] == expected),
            "{llcs:?}"
        );
        Ok(())
    })
}

fn ensure_reported(scene: &Scene, module: &Module) -> Result<()> {
    let (truth, row) = (scene.slowdown()?, module.row(scene.victim.pid())?);
    let shown = row.number("SLOWDOWN")?;
    ensure!(
        (shown / truth).max(truth / shown) < 1.25,
        "not {truth}: {row:?}"
    );
    Ok(())
}

pub fn the_loss_is_reported_and_then_the_switch_evens_it_out() -> Result<()> {
    let scene = Scene::start()?;
    let module = Module::load("period_ms=50")?;
    let writes = || scene.machine.counts()[Counter::LimitWrites];
    let before = writes();
    await_llc(&module, "MEMORY", "saturated")?;
    eventually(|| ensure_reported(&scene, &module))?;
    scene.ensure_slowdown(1.7..)?;
    // resctrl writes a new group's limits in any case.
    ensure!(
        daemon::is_under_test() || writes() == before,
        "a limit was written"
    );
    server::ensure_limits_pristine()?;

    module.set("bandwidth", "on")?;
    scene.await_limited(&module)?;
    eventually(|| {
        scene
            .ensure_slowdown(..1.5)
            .and_then(|()| ensure_reported(&scene, &module))
    })?;
    let history = module.history()?;
    let is_told = |kind: &str, reason: &str| {
        history
            .iter()
            .any(|row| &row["KIND"] == kind && &row["REASON"] == reason)
    };
    ensure!(
        is_told("memory", "saturated") && is_told("limit", "fairer"),
        "{history:?}"
    );

    programs::signal(scene.victim.pid(), Signal::STOP)?;
    await_llc(&module, "WHY_LIMIT", "no-gain")?;
    eventually(server::ensure_limits_pristine)?;
    programs::signal(scene.victim.pid(), Signal::CONT)?;
    scene.await_limited(&module)?;
    module.unload()
}

pub fn every_way_of_stopping_takes_the_limits_away() -> Result<()> {
    let (scene, module) = (Scene::start()?, Module::load(ON)?);
    for (name, off, on) in [
        ("enabled", "0", "1"),
        ("bandwidth", "off", "on"),
        ("policy", "monitor", "lfoc+"),
    ] {
        scene.await_limited(&module)?;
        module.set(name, off)?;
        eventually(server::ensure_limits_pristine)?;
        module.set(name, on)?;
    }
    scene.await_limited(&module)?;
    drop(server::take_offline(FIRST_HOG_CPU)?);
    scene.await_limited(&module)?;
    module.unload()
}

pub fn it_stands_down_for_a_foreign_limit_and_keeps_only_that() -> Result<()> {
    let (scene, module) = (Scene::start()?, Module::load(ON)?);
    scene.await_limited(&module)?;
    server::write_msr(0, FIRST_DELAY + 7, 50)?;
    module.await_stand_down("bandwidth limit 50")?;
    assert_eq!(
        scene.machine.cpu(0)?.llc().limits(),
        [0, 0, 0, 0, 0, 0, 0, 50]
    );
    drop(scene);
    remedy::obey(&module.stat("reason")?)?;
    module.set("enabled", 1)?;
    module.unload()
}

pub fn limits_are_set_again_after_sleep() -> Result<()> {
    let (scene, module) = (Scene::start()?, Module::load(ON)?);
    scene.await_limited(&module)?;
    // The alarm is in the host's time. If it rings before the guest is asleep, nothing wakes it.
    shell("rtcwake -m mem -s 90")?;
    scene.await_limited(&module)?;
    module.unload()
}

pub fn a_protected_program_is_not_limited_through_its_sibling() -> Result<()> {
    let has_smt = fs::read_to_string("/sys/devices/system/cpu/smt/active")?.trim() == "1";
    tap::skip_unless(has_smt, "needs --smt")?;
    let cgroup = Cgroup::create("/guarded")?;
    let (scene, module) = (Scene::start()?, Module::load(ON)?);
    scene.await_limited(&module)?;
    fs::write(
        "/sys/fs/cgroup/guarded/cgroup.procs",
        scene.victim.pid().to_string(),
    )?;
    module.set("priorities", "/guarded:protect")?;
    await_llc(&module, "WHY_LIMIT", "protected")?;
    eventually(server::ensure_limits_pristine)?;
    let writes = scene.machine.counts()[Counter::LimitWrites];
    module.await_growth("windows", 40)?;
    ensure!(
        scene.machine.counts()[Counter::LimitWrites] == writes,
        "a limit was written"
    );
    drop((scene, cgroup));
    module.unload()
}

pub fn without_mba_the_switch_is_refused() -> Result<()> {
    const CAUSE: &str = "no memory bandwidth allocation";
    needing("a CPU without MBA", |machine| {
        machine.llcs().all(|llc| llc.limits().is_empty())
    })?;
    if daemon::is_under_test() {
        refused("lfocpd bandwidth=on", CAUSE)?;
    } else {
        Module::expect_refusal("bandwidth=on", Errno::NODEV, &[CAUSE])?;
    }
    let module = Module::load("")?;
    ensure!(module.set("bandwidth", "on").is_err() && module.get("bandwidth")? == "0");
    ensure!(module.stat("no_limits")?.contains(CAUSE) && module.stat("state")? == "running");
    module.unload()
}

pub fn the_daemon_keeps_within_the_roots_limit() -> Result<()> {
    let scene = Scene::start()?;
    let (_mount, module) = neighbours_and_then("echo MB:0=50 >schemata", ON)?;
    scene.await_limited(&module)?;
    let all = in_resctrl("grep -h MB: lfocpd-*/schemata")?;
    for cell in all.lines().filter_map(|line| line.split_once('=')) {
        ensure!(cell.1.trim().parse::<u32>()? <= 50, "{all}");
    }
    drop(module);
    let limits = scene.machine.cpu(0)?.llc().limits();
    ensure!(limits.iter().all(|&delay| delay <= 50), "{limits:?}");
    Ok(())
}

pub fn the_limits_of_a_killed_daemon_are_cleaned_up() -> Result<()> {
    let (scene, mut module) = (Scene::start()?, start(ON)?);
    // An open file keeps resctrl mounted, as unmounting would reset every limit.
    let reader = eventually(|| Ok(fs::File::open(format!("{ROOT}/schemata"))?))?;
    scene.await_limited(&module)?;
    module
        .0
        .as_mut()
        .context("it is the module")?
        .stop(Signal::KILL)?;
    shell("lfocpd --clean")?;
    let outcome = server::ensure_limits_pristine();
    drop(reader);
    shell(&format!("umount {ROOT}"))?;
    outcome
}

pub fn under_mba_mbps_the_daemon_shares_only_the_cache_and_says_so() -> Result<()> {
    tap::skip_unless(daemon::is_under_test(), "needs SELFTEST_DAEMON")?;
    let _mount = resctrl::mount_with(c"mba_MBps")?;
    in_resctrl("echo MB:0=5000 >schemata")?;
    let mut log = KernelLog::follow()?;
    let (module, trio) = (Module::load("bandwidth=on")?, programs::Trio::start()?);
    trio.await_partitioned(&module)?;
    log.expect(&["not limited", "mba_MBps"])?;
    ensure!(module.stat("no_limits")?.contains("mba_MBps"));
    assert_eq!(
        in_resctrl("grep -h MB: lfocpd-*/schemata | tr -d ' ' | sort -u")?,
        "MB:0=5000"
    );
    module.set("bandwidth", "off")?;
    ensure!(
        module.set("bandwidth", "on").is_err(),
        "the switch was taken"
    );
    Ok(())
}
