// SPDX-License-Identifier: GPL-2.0

//! Counts the same events as the module, for the programs that this thread goes on to start.

use anyhow::{ensure, Context, Result};
use lfocp_core::cpu::MissEvent;
use perf_event::{
    events::{Event, Hardware, Raw},
    Builder, Counter,
};

pub struct Counters {
    instructions: Counter,
    cycles: Counter,
    /// Their sum is the L3 misses.
    misses: Vec<Counter>,
}

pub struct Counts {
    pub instructions: f64,
    pub cycles: f64,
    pub misses: f64,
}

impl Counters {
    pub fn open(miss_event: MissEvent) -> Result<Self> {
        Ok(Self {
            instructions: open(Hardware::INSTRUCTIONS)?,
            cycles: open(Hardware::CPU_CYCLES)?,
            misses: match miss_event {
                MissEvent::Generic => vec![open(Hardware::CACHE_MISSES)?],
                MissEvent::Raw(code) => vec![open(Raw::new(code))?],
                MissEvent::Sum(one, other) => vec![open(Raw::new(one))?, open(Raw::new(other))?],
            },
        })
    }

    pub fn read(mut self) -> Result<Counts> {
        Ok(Counts {
            instructions: read(&mut self.instructions)?,
            cycles: read(&mut self.cycles)?,
            misses: self.misses.iter_mut().map(read).sum::<Result<_>>()?,
        })
    }
}

/// The counter stays off in this process. Each child gets a copy, which its exec starts.
fn open(event: impl Event) -> Result<Counter> {
    Builder::new(event)
        .include_kernel()
        .include_hv()
        .inherit(true)
        .enable_on_exec(true)
        .build()
        .context("cannot open a performance counter; see `lfocpctl doctor`")
}

/// Makes up for the time in which perf had lent the counter to another user.
fn read(counter: &mut Counter) -> Result<f64> {
    let reading = counter.read_count_and_time()?;
    ensure!(
        reading.time_running > 0,
        "no performance counter was free; stop the tool that holds them"
    );
    Ok(reading.count as f64 * reading.time_enabled as f64 / reading.time_running as f64)
}
