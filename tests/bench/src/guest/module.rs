// SPDX-License-Identifier: GPL-2.0

//! `lfocp.ko`, or `lfocpd` in its place, through the interfaces that an operator has.

use std::collections::HashMap;
use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use lfocp_host::socket::Request;
use tap::Background;

const DEADLINE: Duration = Duration::from_secs(10);
const DAEMON_LOG: &str = "/tmp/lfocpd.log";
const TRACING: &str = "/sys/kernel/tracing";

/// The loaded module, or the running daemon.
pub struct Module {
    pub daemon: Option<Background>,
}

impl Module {
    pub fn load(parameters: &str) -> Result<Self> {
        tap::shell(&format!(
            "insmod /lfocp.ko {parameters} || {{ dmesg | tail -n 3; false; }}"
        ))?;
        Ok(Self { daemon: None })
    }

    /// Like the module's threads, the daemon may run on any CPU.
    pub fn start_daemon(parameters: &str) -> Result<Self> {
        let daemon = Background::start(&format!(
            "exec taskset -c 0-63 lfocpd {parameters} 2>{DAEMON_LOG}"
        ))?;
        tap::eventually(DEADLINE, || ask(Request::Get("enabled")))
            .with_context(|| fs::read_to_string(DAEMON_LOG).unwrap_or_default())?;
        Ok(Self {
            daemon: Some(daemon),
        })
    }

    pub fn set(&self, parameter: &str, value: &str) -> Result<()> {
        let outcome = match self.daemon {
            Some(_) => ask(Request::Set(parameter, value)).map(drop),
            None => fs::write(format!("/sys/module/lfocp/parameters/{parameter}"), value)
                .map_err(Into::into),
        };
        outcome.with_context(|| format!("cannot set {parameter} to '{value}'"))
    }

    pub fn table(&self, name: &str) -> Result<String> {
        match self.daemon {
            Some(_) => ask(Request::Read(name)),
            None => Ok(fs::read_to_string(format!("/proc/{name}"))?),
        }
    }

    /// One column of its table, by process id.
    pub fn column(&self, name: &str) -> Result<HashMap<u32, String>> {
        let table = self.table("lfocp")?;
        let mut rows = table.lines().map(str::split_whitespace);
        let header = Vec::from_iter(rows.next().into_iter().flatten());
        let position = |name| {
            let position = header.iter().position(|&title| title == name);
            position.with_context(|| format!("the table has no column {name}"))
        };
        let (pid, wanted) = (position("PID")?, position(name)?);
        rows.map(Vec::from_iter)
            .map(|row| Ok((row[pid].parse()?, row[wanted].into())))
            .collect()
    }

    pub fn statistic(&self, name: &str) -> Result<u64> {
        let stats = self.table("lfocp_stats")?;
        let mut pairs = stats.lines().filter_map(|line| line.split_once(' '));
        let found = pairs.find(|&(key, _)| key == name);
        let (_, value) = found.with_context(|| format!("the statistics have no {name}"))?;
        Ok(value.parse()?)
    }

    /// All the time that it has spent in sweeps.
    pub fn time_in_sweeps(&self) -> Result<Duration> {
        Ok(Duration::from_nanos(self.statistic("sampling_ns")?))
    }

    pub fn period(&self) -> Result<Duration> {
        let text = match self.daemon {
            Some(_) => ask(Request::Get("period_ms"))?,
            None => fs::read_to_string("/sys/module/lfocp/parameters/period_ms")?,
        };
        Ok(Duration::from_millis(text.trim().parse()?))
    }

    pub fn start_tracing(&self) -> Result<()> {
        fs::write(format!("{TRACING}/trace"), "")?;
        self.set_tracing("1")
    }

    pub fn stop_tracing(&self) -> Result<()> {
        self.set_tracing("0")
    }

    fn set_tracing(&self, switch: &str) -> Result<()> {
        if self.daemon.is_none() {
            fs::write(format!("{TRACING}/events/lfocp/enable"), switch)?;
        }
        Ok(())
    }

    /// A line for each tracepoint that has fired, or the daemon's log.
    pub fn events(&self) -> Result<String> {
        if self.daemon.is_some() {
            return Ok(fs::read_to_string(DAEMON_LOG)?);
        }
        Ok(fs::read_to_string(format!("{TRACING}/trace"))?)
    }
}

fn ask(request: Request<'_>) -> Result<String> {
    Ok(request.send()??)
}

impl Drop for Module {
    fn drop(&mut self) {
        let command = self
            .daemon
            .take()
            .map_or("rmmod lfocp", |_| "lfocpd --clean");
        tap::eventually(DEADLINE, || tap::shell(command)).expect("it would spoil the next run");
    }
}
