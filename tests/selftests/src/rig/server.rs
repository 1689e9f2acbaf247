// SPDX-License-Identifier: GPL-2.0

//! The server under test, and the true state of its registers.

use std::{
    env,
    fs::{self, File},
    os::unix::fs::FileExt,
};

use anyhow::{ensure, Context, Result};
use rustix::thread::{sched_getaffinity, sched_getcpu, sched_setaffinity};
use vcpu::Machine;

use super::Undo;

pub const ASSOCIATION: u64 = 0xc8f;
pub const FIRST_MASK: u64 = 0xc90;

/// `SELFTEST_AS_REAL` hides the emulator, to try what a real server would run.
fn emulator() -> Option<Machine> {
    let hidden = env::var_os("SELFTEST_AS_REAL").is_some();
    Machine::open().ok().filter(|_| !hidden)
}

pub fn is_virtual() -> bool {
    emulator().is_some()
}

/// Skips the test on a real server, because it needs the emulator or would upset the machine.
pub fn virtual_only() -> Result<Machine> {
    emulator().map_or_else(|| tap::skip("needs the virtual server"), Ok)
}

fn cache_fact(cpu: usize, name: &str) -> Result<String> {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/cache/index3/{name}");
    Ok(fs::read_to_string(&path).context(path)?.trim().into())
}

pub fn cache_kib() -> Result<u64> {
    Ok(cache_fact(0, "size")?.trim_end_matches('K').parse()?)
}

pub fn ways() -> Result<u32> {
    Ok(cache_fact(0, "ways_of_associativity")?.parse()?)
}

pub fn full_mask() -> Result<u32> {
    Ok(u32::MAX >> (32 - ways()?))
}

fn online_cpus() -> impl Iterator<Item = usize> {
    let exists =
        |cpu: &usize| fs::exists(format!("/sys/devices/system/cpu/cpu{cpu}")).unwrap_or(false);
    (0..)
        .take_while(exists)
        .filter(|&cpu| cache_fact(cpu, "id").is_ok())
}

/// The `n`th CPU that shares CPU 0's L3.
pub fn cpu(n: usize) -> Result<usize> {
    let first = cache_fact(0, "id")?;
    let found = online_cpus()
        .filter(|&cpu| cache_fact(cpu, "id").is_ok_and(|id| id == first))
        .nth(n);
    found.map_or_else(|| tap::skip(format!("needs {} CPUs on one L3", n + 1)), Ok)
}

fn msr_device(cpu: usize) -> Result<File> {
    let open = || {
        File::options()
            .read(true)
            .write(true)
            .open(format!("/dev/cpu/{cpu}/msr"))
    };
    open().or_else(|_| tap::shell("modprobe msr").and_then(|_| Ok(open()?)))
}

fn read_msr(cpu: usize, register: u64) -> Result<u64> {
    let mut bytes = [0; 8];
    msr_device(cpu)?.read_exact_at(&mut bytes, register)?;
    Ok(u64::from_le_bytes(bytes))
}

/// Writes a register behind the module's back, as `pqos` does.
pub fn write_msr(cpu: usize, register: u64, value: u64) -> Result<()> {
    Ok(msr_device(cpu)?.write_all_at(&value.to_le_bytes(), register)?)
}

/// Moves this thread off `cpu`, where it would see its own association and not a program's.
fn step_off(cpu: usize) -> Result<()> {
    if sched_getcpu() == cpu {
        let allowed = sched_getaffinity(None)?;
        let mut others = allowed;
        others.unset(cpu);
        sched_setaffinity(None, &others)?;
        sched_setaffinity(None, &allowed)?;
    }
    Ok(())
}

pub fn association(cpu: usize) -> Result<u64> {
    step_off(cpu)?;
    match emulator() {
        Some(machine) => Ok(machine.cpu(cpu)?.pqr_assoc()),
        None => read_msr(cpu, ASSOCIATION),
    }
}

/// The masks of `cpu`'s L3.
pub fn masks(cpu: usize) -> Result<Vec<u32>> {
    if let Some(machine) = emulator() {
        return Ok(machine.cpu(cpu)?.llc().masks());
    }
    msr_device(cpu)?;
    let mask = |clos| {
        read_msr(cpu, FIRST_MASK + clos)
            .ok()
            .map(|mask| mask as u32)
    };
    Ok((0..16).map_while(mask).collect())
}

/// The ways that `cpu` is filling now.
pub fn mask_in_use(cpu: usize) -> Result<u32> {
    let clos = association(cpu)? >> 32;
    masks(cpu)?
        .get(clos as usize)
        .copied()
        .context("the CLOS has no mask")
}

pub fn ensure_masks_pristine() -> Result<()> {
    let full = full_mask()?;
    for cpu in online_cpus() {
        let masks = masks(cpu)?;
        ensure!(
            masks.iter().all(|&mask| mask == full),
            "CPU {cpu} has the masks {masks:x?}"
        );
    }
    Ok(())
}

/// Fails if any class has a limit on memory bandwidth. Only the emulator tells.
pub fn ensure_limits_pristine() -> Result<()> {
    for llc in emulator().into_iter().flat_map(Machine::llcs) {
        // Intel's delays are at most 90, and AMD's registers are 2048 or more with no limit.
        let limits = llc.limits();
        let is_free = |&limit: &u32| limit == 0 || limit >= 2048;
        ensure!(
            limits.iter().all(is_free),
            "L3 {} has the limits {limits:?}",
            llc.id()
        );
    }
    Ok(())
}

/// Fails unless every register is as reset left it.
pub fn ensure_pristine() -> Result<()> {
    for cpu in online_cpus() {
        let association = association(cpu)?;
        ensure!(
            association == 0,
            "CPU {cpu} has the association {association:#x}"
        );
    }
    ensure_masks_pristine()?;
    ensure_limits_pristine()
}

/// Keeps `cpu` offline until the result is dropped.
pub fn take_offline(cpu: usize) -> Result<impl Drop> {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/online");
    fs::write(&path, "0")?;
    Ok(Undo(move || Ok(fs::write(&path, "1")?)))
}

/// Spares `perf record` the reading of the kernel's symbols, which takes an emulator seconds.
pub fn hide_kernel_symbols() -> Result<impl Drop> {
    tune("/proc/sys/kernel/kptr_restrict", "2")
}

/// Has perf throttle a counter at its first overflow in each of the scheduler's ticks.
pub fn throttle_perf() -> Result<[impl Drop; 2]> {
    let limit = tune("/proc/sys/kernel/perf_cpu_time_max_percent", "25")?;
    let rate = tune("/proc/sys/kernel/perf_event_max_sample_rate", "100")?;
    Ok([rate, limit])
}

/// Stops the NMI watchdog until the result is dropped, for tests that count NMIs.
pub fn stop_watchdog() -> Result<impl Drop> {
    tune("/proc/sys/kernel/nmi_watchdog", "0")
}

/// Changes a file in `/proc` or `/sys` until the result is dropped.
pub fn tune(path: &'static str, value: &str) -> Result<impl Drop> {
    let old = fs::read_to_string(path).context(path)?;
    fs::write(path, value).context(path)?;
    Ok(Undo(move || Ok(fs::write(path, &old)?)))
}
