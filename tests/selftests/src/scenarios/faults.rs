// SPDX-License-Identifier: GPL-2.0

//! Failures during load, and loading again and again. These need a debug kernel to judge them.

use std::{
    env,
    fs::{self, File},
    io::{Read, Seek},
    os::unix::fs::FileExt,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use anyhow::{ensure, Context, Result};
use rustix::system::finit_module;

use crate::rig::{
    eventually,
    kernel_log::KernelLog,
    module::{Module, PARAMETERS},
    programs::Trio,
    server, Undo,
};

const KMEMLEAK: &str = "/sys/kernel/debug/kmemleak";

/// Starts to look for leaks. The result fails if there have been any.
fn watch_for_leaks() -> Result<impl FnOnce() -> Result<()>> {
    server::virtual_only()?;
    let works = fs::write(KMEMLEAK, "scan=off").is_ok();
    tap::skip_unless(works, "needs a debug kernel booted with kmemleak=on")?;
    Ok(|| {
        // kmemleak reports only objects that are five seconds old, and unchanged since a scan.
        fs::write(KMEMLEAK, "scan")?;
        thread::sleep(Duration::from_secs(6));
        fs::write(KMEMLEAK, "scan")?;
        let leaks = fs::read_to_string(KMEMLEAK)?;
        ensure!(leaks.is_empty(), "{leaks}");
        Ok(())
    })
}

/// Makes one task's allocations fail.
struct Injector(File);

impl Injector {
    fn new(task: &str) -> Result<Self> {
        let path = format!("/proc/{task}/fail-nth");
        Ok(Self(File::options().read(true).write(true).open(path)?))
    }

    /// Fails the `nth` allocation during `attempt`. Also returns how many short of that it fell.
    fn fail<T>(&self, nth: u32, attempt: impl FnOnce() -> T) -> Result<(T, u32)> {
        let mut left = [0; 16];
        self.0.write_at(nth.to_string().as_bytes(), 0)?;
        let outcome = attempt();
        let length = self.0.read_at(&mut left, 0)?;
        self.0.write_at(b"0", 0)?;
        let left = String::from_utf8_lossy(&left[..length]).trim().parse()?;
        Ok((outcome, left))
    }
}

/// Confines an `Injector` to the slab allocations that are made below the kernel's `function`.
fn fail_only_below(function: &str) -> Result<[impl Drop; 3]> {
    let symbols = fs::read_to_string("/proc/kallsyms")?;
    let mut addresses = symbols
        .lines()
        .skip_while(|line| !line.ends_with(&format!(" {function}")))
        .filter_map(|line| Some(format!("0x{}", line.split_once(' ')?.0)));
    let mut next = || addresses.next().context("/proc/kallsyms lacks it");
    Ok([
        server::tune("/sys/kernel/debug/failslab/require-start", &next()?)?,
        server::tune("/sys/kernel/debug/failslab/require-end", &next()?)?,
        server::tune("/sys/kernel/debug/fail_page_alloc/min-order", "64")?,
    ])
}

/// The loader's own are left out: their number varies, and it warns if some of them fail.
pub fn each_allocation_of_a_load_may_fail() -> Result<()> {
    let ensure_no_leaks = watch_for_leaks()?;
    let _quiet = server::tune("/sys/kernel/debug/failslab/verbose", "0")?;
    let _all = server::tune("/sys/kernel/debug/failslab/ignore-gfp-wait", "N")?;
    let _in_init = fail_only_below("do_one_initcall")?;
    let (file, arguments) = (Module::file()?, Module::arguments("enabled=0")?);
    let load = || finit_module(&file, &arguments, 0).map(|()| Module::adopt());
    let injector = Injector::new("thread-self")?;
    let (mut log, mut refusals) = (KernelLog::follow()?, 0);
    for nth in 1.. {
        ensure!(nth <= 150, "the module's allocations never end");
        let (module, short_by) = injector.fail(nth, load)?;
        assert_eq!(fs::exists("/proc/lfocp")?, module.is_ok());
        server::ensure_pristine()?;
        if module.is_err() {
            log.expect(&["not loading", "memory"])?;
            refusals += 1;
        }
        if short_by > 0 {
            println!(
                "# {refusals} of {} failed allocations stopped the load",
                nth - 1
            );
            break;
        }
    }
    ensure!(refusals >= 5, "only {refusals} failures reached the module");
    ensure_no_leaks()
}

/// Enabling is the rest of a load: tables, probes, the hotplug state, and each CPU's counters.
pub fn each_allocation_and_registration_of_a_start_may_fail() -> Result<()> {
    let ensure_no_leaks = watch_for_leaks()?;
    let _quiet = server::tune("/sys/kernel/debug/failslab/verbose", "0")?;
    let _all = server::tune("/sys/kernel/debug/failslab/ignore-gfp-wait", "N")?;
    let module = Module::load("enabled=0")?;
    let enabled = File::options()
        .write(true)
        .open(format!("{PARAMETERS}/enabled"))?;
    let (injector, mut failures) = (Injector::new("thread-self")?, 0);
    for nth in 1.. {
        let (start, short_by) = injector.fail(nth, || enabled.write_at(b"1", 0))?;
        if start.is_err() {
            failures += 1;
            server::ensure_pristine()?;
        }
        module.set("enabled", 0)?;
        if short_by > 0 {
            break;
        }
    }
    // The L3 and each of the four CPUs have five or more.
    ensure!(failures >= 25, "only {failures} starts failed");
    module.set("enabled", 1)?;
    Trio::start()?.await_partitioned(&module)?;
    module.unload()?;
    ensure_no_leaks()
}

/// Runs `$SELFTEST_CYCLES` cycles, or ten.
pub fn it_loads_and_unloads_under_readers_and_writers() -> Result<()> {
    let ensure_no_leaks = watch_for_leaks()?;
    let cycles = env::var("SELFTEST_CYCLES").map_or(Ok(10), |cycles| cycles.parse())?;
    let trio = Trio::start()?;
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let _finish = Undo(|| {
            done.store(true, Relaxed);
            Ok(())
        });
        scope.spawn(|| read_until(&done));
        scope.spawn(|| write_until(&done));
        for cycle in 0..cycles {
            let module = Module::load("warmup_windows=1")?;
            // Unload at a different stage each time, and every other time after a mask is written.
            if cycle % 2 == 1 {
                eventually(|| {
                    ensure!(module.count("mask_writes")? > 0, "no mask is written");
                    Ok(())
                })?;
            }
            thread::sleep(Duration::from_millis(cycle % 10 * 6));
            module.unload()?;
        }
        anyhow::Ok(())
    })?;
    drop(trio);
    ensure_no_leaks()
}

/// Errors are expected here: the files come and go. Each is kept open until it fails.
fn read_until(done: &AtomicBool) {
    let mut files = [
        "lfocp",
        "lfocp_curves",
        "lfocp_llcs",
        "lfocp_stats",
        "lfocp_history",
        "lfocp_recording",
    ]
    .map(|name| (name, None::<File>));
    while !done.load(Relaxed) {
        for (name, file) in &mut files {
            let reads = |file: &mut File| {
                file.rewind()
                    .and_then(|()| file.read_to_end(&mut Vec::new()))
                    .is_ok()
            };
            if !file.as_mut().is_some_and(reads) {
                *file = File::open(format!("/proc/{name}")).ok();
            }
        }
        thread::sleep(Duration::from_millis(3));
    }
}

fn write_until(done: &AtomicBool) {
    let writes = [
        ("policy", "refined"),
        ("recording", "names"),
        ("period_ms", "10"),
        ("experiment", "survey lfoc"),
        ("recording", "names"),
        ("high_mpkc", "12"),
        ("policy", "monitor"),
        ("policy", "lfoc"),
        ("max_programs", "16"),
        ("streaming_ways", "2"),
        ("high_mpkc", "10"),
        ("policy", "lfoc+"),
        ("enabled", "0"),
        ("enabled", "1"),
    ];
    for (name, value) in writes.iter().cycle().take_while(|_| !done.load(Relaxed)) {
        let _ = fs::write(format!("{PARAMETERS}/{name}"), value);
        thread::sleep(Duration::from_millis(11));
    }
}
