// SPDX-License-Identifier: GPL-2.0

//! What the module must leave alone: real-time tasks, isolated CPUs, devices and virtual machines.

use std::{fs, process::Command, thread, time::Duration};

use anyhow::{ensure, Context, Result};
use tap::Background;
use vcpu::Counter;

use super::machines::needing;
use crate::rig::{
    cgroup::Cgroup,
    daemon, eventually,
    module::Module,
    programs::{self, Trio},
    resctrl, server,
};

/// Creates a virtual machine with a vCPU, prints that it has, and sleeps.
const CREATE_VCPU: &str = r#"exec perl -e 'open $kvm, "+<", "/dev/kvm" or die $!;
    open $vm, "+<&=", ioctl($kvm, 0xae01, 0) || die "VM: $!";
    ioctl $vm, 0xae60, 0 or die "irqchip: $!";
    ioctl $vm, 0xae41, 0 or die "vCPU: $!";
    open $made, ">/tmp/vcpu"; sleep'"#;

fn await_whole_cache(cpu: usize) -> Result<()> {
    eventually(|| {
        ensure!(server::association(cpu)? == 0, "CPU {cpu} is confined");
        Ok(())
    })
}

pub fn real_time_and_deadline_tasks_keep_the_whole_cache() -> Result<()> {
    server::virtual_only()?;
    let module = Module::load("")?;
    let trio = Trio::start()?;
    let pid = trio.streaming.pid();
    for policy in ["--fifo --pid 50", "--rr --pid 1"] {
        trio.await_partitioned(&module)?;
        tap::shell(&format!("chrt {policy} {pid}"))?;
        await_whole_cache(2)?;
        tap::shell(&format!("chrt --other --pid 0 {pid}"))?;
    }

    // A deadline task cannot be pinned.
    let mut command = Command::new("chrt");
    command.args("--deadline -T 9000000 -P 10000000 0 workload stream".split(' '));
    let deadline = Background::spawn(&mut command)?;
    module.await_growth("windows", 100)?;
    ensure!(module.row(deadline.pid()).is_err(), "it is tracked");
    module.unload()
}

/// As on a host that polls its network: nothing else is ever given time on that CPU.
pub fn nothing_waits_behind_a_real_time_task() -> Result<()> {
    server::virtual_only()?;
    let servers = tap::shell("ls /sys/kernel/debug/sched/*_server/cpu3/runtime")?;
    let servers = servers.leak().lines().map(|path| server::tune(path, "0"));
    let _starved = servers.collect::<Result<Vec<_>>>()?;
    let _unlimited = server::tune("/proc/sys/kernel/sched_rt_runtime_us", "-1")?;
    let pinned = programs::keep_to_cpu(0)?;

    let module = Module::load("")?;
    // The module's threads are first made to run on the CPU that is then taken.
    let threads = tap::shell("pgrep '^lfocp'")?;
    assert_eq!(threads.lines().count(), 2);
    let streaming = programs::start(1, &programs::streaming()?)?;
    for cpus in ["8", "f"] {
        for thread in threads.lines() {
            tap::shell(&format!("taskset -p {cpus} {thread}"))?;
        }
        module.await_growth("windows", 10)?;
    }
    let hog = Background::start("exec taskset -c 3 chrt --fifo 50 workload random:256K")?;
    let sensitive = programs::start(2, &programs::sensitive()?)?;
    module.await_classes([
        (streaming.pid(), "streaming"),
        (sensitive.pid(), "sensitive"),
    ])?;
    await_whole_cache(3)?;
    for enabled in [0, 1] {
        module.set("enabled", enabled)?;
    }
    module.await_classes([(streaming.pid(), "streaming")])?;
    drop((hog, pinned));
    module.unload()
}

pub fn a_cpuset_partition_is_isolated_from_when_it_is_made() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(2)?;
    let _no_watchdog = server::stop_watchdog()?;
    let module = Module::load("")?;
    fs::write("/sys/fs/cgroup/cgroup.subtree_control", "+cpuset")?;
    let partition = Cgroup::create("/lfocp-test")?;
    let mut trio = Trio::start()?;
    trio.await_partitioned(&module)?;
    let await_cpus = |expected: &str| {
        eventually(|| {
            let llcs = module.llcs()?;
            ensure!(&llcs[0]["CPUS"] == expected, "{llcs:?}");
            Ok(())
        })
    };

    partition.set("cpuset.cpus", "2")?;
    partition.set("cpuset.cpus.partition", "isolated")?;
    trio.streaming = partition.adopt(trio.streaming)?;
    await_cpus("0,1,3")?;
    daemon::once_it_knows(|| {
        let before = cpu.counts();
        thread::sleep(Duration::from_millis(200));
        let counts = cpu.counts() - before;
        let touches = [Counter::RdtReads, Counter::RdtWrites, Counter::Nmis].map(|it| counts[it]);
        ensure!(touches == [0; 3], "{touches:?}");
        let association = server::association(2)?;
        ensure!(association == 0, "it is in {association:x}");
        Ok(())
    })?;

    partition.set("cpuset.cpus.partition", "member")?;
    // Before Linux 6.2, a change of partition resets the affinity of the tasks outside it.
    programs::move_thread(trio.light.pid(), 1)?;
    programs::move_thread(trio.sensitive.pid(), 3)?;
    trio.await_partitioned(&module)?;
    drop(trio);
    module.unload()
}

pub fn the_class_of_service_for_devices_is_not_taken() -> Result<()> {
    let machine = needing("--cpu turin", |it| it.fact(vcpu::Fact::Rmids) == 4096)?;
    let mounted = resctrl::mount()?;
    fs::write(format!("{}/info/L3/io_alloc", resctrl::ROOT), "1\n")?;
    drop(mounted);
    let highest = machine.fact(vcpu::Fact::Closids) - 1;
    server::write_msr(0, server::FIRST_MASK + highest, 0x3)?;

    let module = Module::load("")?;
    let rows = Trio::start()?.await_partitioned(&module)?;
    ensure!(
        rows.iter().all(|row| row["CLOS"] != highest.to_string()),
        "{rows:?}"
    );
    assert_eq!(server::masks(0)?.last(), Some(&0x3));
    server::write_msr(0, server::FIRST_MASK + highest, server::full_mask()?.into())?;
    module.unload()
}

pub fn virtual_machines_with_a_mediated_pmu_run_beside_it() -> Result<()> {
    needing("--svm and KVM's modules", |_| {
        fs::exists("kvm").unwrap_or(false)
    })?;
    let _no_watchdog = server::stop_watchdog()?;
    let create_vcpu = || {
        let machine = Background::start(CREATE_VCPU)?;
        eventually(|| Ok(fs::remove_file("/tmp/vcpu")?)).context("no vCPU was created")?;
        anyhow::Ok(machine)
    };
    let module = Module::load("")?;
    assert_eq!(module.stat("guests")?, "measured");
    tap::shell(
        "for file in kvm/*; do case $file in
            *amd*) insmod $file enable_mediated_pmu=1 ;; *) insmod $file || true ;;
        esac; done; grep -x Y /sys/module/kvm_amd/parameters/enable_mediated_pmu",
    )?;
    module.await_stat("guests", "unmeasured")?;
    let machine = create_vcpu()?;
    module.unload()?;

    let module = Module::load("")?;
    Trio::start()?.await_partitioned(&module)?;
    drop(machine);
    tap::shell("rmmod kvm_amd")?;
    module.await_stat("guests", "measured")?;
    module.unload()
}
