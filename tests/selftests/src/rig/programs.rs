// SPDX-License-Identifier: GPL-2.0

//! Programs to run, sized for this server's cache.

use std::process::Command;

use anyhow::{ensure, Result};
use rustix::{
    process::{kill_process, Pid, Signal},
    thread::{sched_getaffinity, sched_setaffinity, CpuSet},
};
use tap::Background;

use super::{cgroup::Cgroup, eventually, module::Module, server, table::Row, Undo};

pub const LIGHT: &str = "loop";

pub fn streaming() -> Result<String> {
    Ok(format!("stream:{}K", server::cache_kib()? * 3))
}

pub fn sensitive() -> Result<String> {
    Ok(format!("random:{}K", server::cache_kib()? * 2 / 5))
}

/// Runs `workload` with `arguments` on the CPUs in the list `cpus`.
pub fn start(cpus: impl ToString, arguments: &str) -> Result<Background> {
    let mut command = Command::new("taskset");
    command
        .args(["-c", &cpus.to_string(), "workload"])
        .args(arguments.split(' '));
    Background::spawn(&mut command)
}

fn pid(id: u32) -> Pid {
    Pid::from_raw(id as i32).expect("ids are positive")
}

pub fn signal(process: u32, signal: Signal) -> Result<()> {
    Ok(kill_process(pid(process), signal)?)
}

pub fn move_thread(thread: u32, cpu: usize) -> Result<()> {
    let mut cpus = CpuSet::new();
    cpus.set(cpu);
    Ok(sched_setaffinity(Some(pid(thread)), &cpus)?)
}

/// Keeps the test itself on `cpu` until the result is dropped.
pub fn keep_to_cpu(cpu: usize) -> Result<impl Drop> {
    let allowed = sched_getaffinity(None)?;
    move_thread(std::process::id(), cpu)?;
    Ok(Undo(move || Ok(sched_setaffinity(None, &allowed)?)))
}

/// One program of each class, on the second to fourth CPUs of the first L3.
pub struct Trio {
    pub light: Background,
    pub streaming: Background,
    pub sensitive: Background,
}

impl Trio {
    pub fn start() -> Result<Self> {
        Ok(Self {
            light: start(server::cpu(1)?, LIGHT)?,
            streaming: start(server::cpu(2)?, &streaming()?)?,
            sensitive: start(server::cpu(3)?, &sensitive()?)?,
        })
    }

    pub fn start_in(cgroup: &Cgroup) -> Result<Self> {
        let trio = Self::start()?;
        Ok(Self {
            light: cgroup.adopt(trio.light)?,
            streaming: cgroup.adopt(trio.streaming)?,
            sensitive: cgroup.adopt(trio.sensitive)?,
        })
    }

    /// Waits until each has its class, and its CPU really has its partition.
    pub fn await_partitioned(&self, module: &Module) -> Result<[Row; 3]> {
        eventually(|| {
            let rows = module.await_classes([
                (self.light.pid(), "light"),
                (self.streaming.pid(), "streaming"),
                (self.sensitive.pid(), "sensitive"),
            ])?;
            let [_, streaming, sensitive] = rows.each_ref().map(Row::mask);
            ensure!(streaming & sensitive == 0, "they overlap: {rows:?}");
            ensure!(
                streaming.count_ones() * 2 < sensitive.count_ones(),
                "badly shared: {rows:?}"
            );
            for (n, row) in (1..).zip(&rows) {
                let in_use = server::mask_in_use(server::cpu(n)?)?;
                ensure!(
                    in_use == row.mask(),
                    "the hardware has {in_use:x} for {row:?}"
                );
            }
            Ok(rows)
        })
    }
}
