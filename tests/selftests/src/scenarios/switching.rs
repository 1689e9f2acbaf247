// SPDX-License-Identifier: GPL-2.0

//! Programs that switch every few thousand instructions.

use std::fs;

use anyhow::{ensure, Result};
use lfocp_host::cpus::Cpus;
use rustix::process::Pid;
use tap::Background;
use vcpu::{Counter, Cpu};

use super::daemon::start;
use crate::rig::{cgroup::Cgroup, eventually, module::Module, programs, server, Undo};

/// Two processes on one CPU, which pass a byte to and fro.
struct PingPong {
    cpu: Cpu,
    pids: [u32; 2],
    _players: Background,
}

impl PingPong {
    fn start() -> Result<Self> {
        let cpu = server::virtual_only()?.cpu(server::cpu(1)?)?;
        let players = programs::start(cpu.number(), "ping-pong")?;
        let first = players.pid();
        let second = eventually(|| {
            let children = fs::read_to_string(format!("/proc/{first}/task/{first}/children"))?;
            Ok(children.trim().parse()?)
        })?;
        Ok(Self {
            cpu,
            pids: [first, second],
            _players: players,
        })
    }

    /// The instructions that the manager puts down to each.
    fn instructions(&self, module: &Module) -> Result<[f64; 2]> {
        let of = |pid| anyhow::Ok(module.row(pid)?["INSTRUCTIONS"].parse()?);
        Ok([of(self.pids[0])?, of(self.pids[1])?])
    }

    fn switches(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/schedstat", self.pids[0]))?;
        let stints: f64 = status
            .split_whitespace()
            .last()
            .unwrap_or_default()
            .parse()?;
        Ok(2.0 * stints)
    }

    /// Waits until the counters have been read fewer times in a switch than `most`, over many.
    fn await_reads_below(&self, most: f64) -> Result<()> {
        let (switches, reads) = (self.switches()?, self.cpu.count(Counter::PmuAccesses));
        eventually(|| {
            let switches = self.switches()? - switches;
            let each = (self.cpu.count(Counter::PmuAccesses) - reads) as f64 / switches;
            ensure!(
                switches > 10_000.0 && each < most,
                "{each} reads in each of {switches}"
            );
            Ok(())
        })
    }

    fn await_sampled_and_true(&self, module: &Module) -> Result<()> {
        let before = eventually(|| self.instructions(module))?;
        let truth = self.cpu.counts().instructions();
        // All three counters at every switch would be three reads.
        self.await_reads_below(1.5)?;
        eventually(|| {
            let now = self.instructions(module)?;
            let half = (self.cpu.counts().instructions() - truth) as f64 / 2.0;
            let ratios = [0, 1].map(|player| (now[player] - before[player]) / half);
            ensure!(
                ratios.iter().all(|it| (0.85..1.15).contains(it)),
                "{ratios:?}"
            );
            Ok(())
        })
    }
}

pub fn few_switches_are_counted_and_the_totals_hold() -> Result<()> {
    let module = Module::load("")?;
    PingPong::start()?.await_sampled_and_true(&module)?;
    module.unload()
}

pub fn the_daemon_does_the_same_without_tracefs() -> Result<()> {
    server::virtual_only()?;
    tap::shell("mount -t tmpfs none /sys/kernel/tracing")?;
    let _shown = Undo(|| tap::shell("umount /sys/kernel/tracing").map(drop));
    let daemon = start("")?;
    PingPong::start()?.await_sampled_and_true(&daemon)?;
    daemon.unload()
}

pub fn the_daemon_records_next_to_nothing_out_of_scope() -> Result<()> {
    let _scope = Cgroup::create("/elsewhere")?;
    let daemon = start("cgroup=/elsewhere period_ms=500")?;
    PingPong::start()?.await_reads_below(0.2)?;
    daemon.unload()
}

pub fn the_daemon_keeps_off_the_cpu_of_a_service() -> Result<()> {
    let daemon = start("")?;
    let pid = Pid::from_raw(tap::shell("pidof -s lfocpd")?.trim().parse()?);
    let given = Cpus::allowed_for(None)?;
    let await_cpus = |expected: &Cpus| {
        eventually(|| {
            let cpus = Cpus::allowed_for(pid)?;
            ensure!(cpus == *expected, "it runs on {cpus}");
            Ok(())
        })
    };
    // It may have the CPU of a program that never waits.
    let _batch = programs::start(server::cpu(2)?, programs::LIGHT)?;
    let service = PingPong::start()?;
    await_cpus(&given.without(&Cpus::from_iter([service.cpu.number()])))?;
    drop(service);
    await_cpus(&given)?;
    daemon.unload()
}
