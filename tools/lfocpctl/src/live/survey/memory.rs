// SPDX-License-Identifier: GPL-2.0

//! Measures by how much the programs' traffic delays a read from memory.
//!
//! Nothing tells a server's idle latency, so it is measured too: for a moment, a real-time thread
//! that touches no memory takes each CPU. If this process dies, those threads die with it.

use crate::{
    live::{cpus::Cpus, realtime::become_realtime, snapshot::Snapshot},
    output::rounded,
};
use anyhow::{ensure, Context, Result};
use lfocp_core::grouping::Priorities;
use lfocp_host::latency::MemoryTimer;
use rustix::{
    process::Pid,
    thread::{gettid, sched_setaffinity},
};
use serde::Serialize;
use std::{
    collections::BTreeMap,
    hint::spin_loop,
    io,
    sync::{
        atomic::{AtomicUsize, Ordering::SeqCst},
        OnceLock,
    },
    thread,
    time::{Duration, Instant},
};

const PAUSES: usize = 3;
/// From one pause to the next, so that the programs are back at their usual pace.
const INTERVAL: Duration = Duration::from_millis(100);
/// The time for the queues to empty, and the most that a pause may last.
const DRAIN: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(15);
/// Memory is not timed unless a program misses this often in a thousand cycles.
const NOTABLE_MPKC: f64 = 1.0;

/// So large that no line is read twice, or is still in a cache from being cleared.
const BYTES: usize = 16 << 20;
const TIMINGS: usize = 5;

/// The time of a read from one L3's memory, in cycles of the time-stamp counter.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub llc: u32,
    pub idle_cycles: f64,
    pub loaded_cycles: f64,
}

impl Latency {
    pub fn ratio(&self) -> f64 {
        rounded(self.loaded_cycles / self.idle_cycles)
    }

    /// The most by which the load can slow a program that has so many misses in a thousand cycles.
    /// It is exact for one that waits for each, and for one that does nothing else.
    pub fn slowdown(&self, mpkc: f64) -> f64 {
        let waiting = (mpkc / 1e3 * self.loaded_cycles).min(1.0);
        let needless = (1.0 - self.idle_cycles / self.loaded_cycles).max(0.0);
        (1.0 - waiting * needless).recip()
    }
}

/// Tells whether a manager with these `parameters` may protect any program.
pub fn may_protect_any(parameters: &BTreeMap<String, String>) -> bool {
    let value = |name: &str| parameters.get(name).map_or("", String::as_str);
    // A later release may have values that this one does not know.
    let by_path = Priorities::parse(value("priorities").as_bytes());
    by_path.map_or(true, |entries| entries.protects_any())
        || value("qos_priorities").contains("protect")
        || !value("annotation_namespaces").is_empty()
}

/// Returns no latency if no program waits for memory, and fails with the reason if it is not timed.
pub fn measure(now: &Snapshot, may_pause: bool) -> Result<Vec<Latency>> {
    let mut busy = now.programs.iter().filter(|program| program.is_busy());
    if !busy.any(|program| program.mpkc >= Some(NOTABLE_MPKC)) {
        return Ok(Vec::new());
    }
    ensure!(may_pause, "that would pause the protected programs");
    let llcs = Vec::from_iter(now.llcs.iter().map(|llc| (llc.id, llc.cpus())));
    // Its affinity and its priority end with it.
    let timer = thread::scope(|scope| scope.spawn(|| time_all(&llcs)).join());
    timer.ok().context("the thread for it failed")?
}

fn time_all(llcs: &[(u32, Cpus)]) -> Result<Vec<Latency>> {
    let mut timers = Vec::new();
    for (_, cpus) in llcs {
        timers.push(MemoryTimer::new(cpus, BYTES)?);
    }
    become_realtime(2).context("lfocpctl may not run real-time threads here")?;
    let cpus = Cpus::from_iter(llcs.iter().flat_map(|(_, cpus)| cpus.iter()));
    let mut rounds = Vec::new();
    for _ in 0..PAUSES {
        thread::sleep(INTERVAL);
        let mut time_each = || timers.iter_mut().map(time).collect::<Result<Vec<f64>>>();
        let loaded = time_each()?;
        if let Some(idle) = while_paused(&cpus, time_each)? {
            rounds.push([idle?, loaded]);
        }
    }
    ensure!(!rounds.is_empty(), "some CPU could not be paused");

    let median = |side: usize, index: usize| {
        let mut times = Vec::from_iter(rounds.iter().map(|round| round[side][index]));
        times.sort_by(f64::total_cmp);
        times[times.len() / 2].max(1.0).round()
    };
    let latency = |(index, &(llc, _)): (usize, &(u32, Cpus))| Latency {
        llc,
        idle_cycles: median(0, index),
        loaded_cycles: median(1, index),
    };
    Ok(llcs.iter().enumerate().map(latency).collect())
}

/// Runs `work` while all these `cpus` are paused. Returns `None` if they were not, for all of it.
fn while_paused<T>(cpus: &Cpus, work: impl FnOnce() -> T) -> Result<Option<T>> {
    let threads = Vec::from_iter(cpus.iter().map(|cpu| (cpu, OnceLock::<Pid>::new())));
    let start = Instant::now() + INTERVAL;
    let (end, arrived, finished) = (start + LONGEST_PAUSE, AtomicUsize::new(0), OnceLock::new());
    let occupy = |(cpu, id): &(usize, OnceLock<Pid>)| -> Result<()> {
        id.get_or_init(gettid);
        sched_setaffinity(None, &Cpus::from_iter([*cpu]).affinity())?;
        become_realtime(1)?;
        thread::sleep(start.saturating_duration_since(Instant::now()));
        arrived.fetch_add(1, SeqCst);
        while finished.get().is_none() && Instant::now() < end {
            spin_loop();
        }
        Ok(())
    };
    thread::scope(|scope| {
        let spawn = |thread| thread::Builder::new().spawn_scoped(scope, move || occupy(thread));
        let handles = threads.iter().map(spawn).collect::<io::Result<Vec<_>>>()?;
        thread::sleep((start + DRAIN).saturating_duration_since(Instant::now()));
        let outcome = (arrived.load(SeqCst) == threads.len()).then(work);
        let outcome = outcome.filter(|_| Instant::now() < end);
        finished.get_or_init(|| ());
        // One that is behind a real-time task of the user's would never get to its end.
        for (handle, (_, id)) in handles.iter().zip(&threads) {
            while !handle.is_finished() {
                thread::sleep(DRAIN);
                if let Some(&id) = id.get().filter(|_| !handle.is_finished()) {
                    let _ = sched_setaffinity(Some(id), &cpus.affinity());
                }
            }
        }
        Ok(outcome)
    })
}

/// Returns the median of a few timings, in cycles.
fn time(timer: &mut MemoryTimer) -> Result<f64> {
    let mut times = Vec::from_iter((0..TIMINGS).filter_map(|_| Some(timer.time()?.cycles)));
    times.sort_unstable();
    let &median = times
        .get(times.len() / 2)
        .context("its reads did not reach memory")?;
    Ok(median.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn busy_memory_slows_a_program_by_the_time_that_it_waits() {
        let doubled = Latency {
            llc: 0,
            idle_cycles: 200.0,
            loaded_cycles: 400.0,
        };
        let slowdowns = [0.0, 1.25, 2.5, 60.0].map(|mpkc| doubled.slowdown(mpkc));
        assert_eq!(slowdowns, [1.0, 4.0 / 3.0, 2.0, 2.0]);
        let noisy = Latency {
            loaded_cycles: 190.0,
            ..doubled
        };
        assert_eq!(noisy.slowdown(60.0), 1.0);
    }

    #[test]
    fn only_protection_forbids_the_pause() {
        let with = |name: &str, value: &str| may_protect_any(&[(name.into(), value.into())].into());
        assert!(with("priorities", "/a:batch,/b:PROTECT"));
        assert!(!with("priorities", "") && !with("priorities", "/protect:200"));
        assert!(
            with("qos_priorities", "guaranteed:protect") && with("annotation_namespaces", "shop")
        );
        assert!(!with("qos_priorities", "besteffort:batch"));
    }
}
