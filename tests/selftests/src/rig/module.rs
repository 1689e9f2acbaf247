// SPDX-License-Identifier: GPL-2.0

//! The module under test, or the daemon in its place, through the interfaces that users have.

use std::{
    env,
    ffi::{CStr, CString},
    fs::{self, File},
    io,
};

use anyhow::{bail, ensure, Context, Result};
use lfocp_host::socket::Request;
use rustix::{
    io::Errno,
    process::Signal,
    system::{delete_module, finit_module},
};

use super::{
    daemon::{self, Daemon},
    eventually,
    kernel_log::KernelLog,
    server,
    table::{self, Row},
};

pub const PARAMETERS: &str = "/sys/module/lfocp/parameters";

/// The virtual server's cache is small and its clock slow, so all the lengths shrink with them.
/// In shorter windows, one timer tick of the debug kernel would change the IPC by over 5%.
const SCALED: &str =
    "window_instructions=2000000 sampling_window_instructions=1000000 period_ms=20";

/// Parameters for a crowd, which would take the virtual server too long to sample with care.
pub fn hasty() -> &'static str {
    if server::is_virtual() {
        "warmup_windows=1 settle_windows=0 window_instructions=300000 sampling_window_instructions=300000"
    } else {
        ""
    }
}

/// It is unloaded when this is dropped.
pub struct Module(pub Option<Daemon>);

impl Module {
    pub fn file() -> Result<File> {
        let path = env::var("LFOCP_MODULE").unwrap_or("/lfocp.ko".into());
        File::open(&path).with_context(|| format!("cannot open {path}; set LFOCP_MODULE"))
    }

    pub fn arguments(parameters: &str) -> Result<CString> {
        let scale = if server::is_virtual() { SCALED } else { "" };
        Ok(CString::new(format!("{scale} {parameters}"))?)
    }

    /// As a plain `insmod` does.
    pub fn load_with_defaults() -> Result<Self> {
        Self::load_exactly(c"")
    }

    pub fn load(parameters: &str) -> Result<Self> {
        Self::load_exactly(&Self::arguments(parameters)?)
    }

    fn load_exactly(parameters: &CStr) -> Result<Self> {
        if daemon::is_under_test() {
            return Ok(Self(Some(Daemon::start(parameters.to_str()?)?)));
        }
        finit_module(Self::file()?, parameters, 0)?;
        Ok(Self(None))
    }

    /// Takes charge of a module that the test has loaded itself.
    pub fn adopt() -> Self {
        Self(None)
    }

    /// Fails unless loading fails with `errno`, logs `words`, and leaves nothing behind.
    pub fn expect_refusal(parameters: &str, errno: Errno, words: &[&str]) -> Result<()> {
        let mut log = KernelLog::follow()?;
        match Self::load(parameters) {
            Ok(_) => bail!("it loaded"),
            Err(error) => ensure!(
                error.downcast_ref() == Some(&errno),
                "got {error}, not {errno}"
            ),
        }
        ensure!(!fs::exists("/proc/lfocp")?, "/proc/lfocp is left");
        log.expect(words)
    }

    /// Unloads it, and fails unless that puts every register back.
    pub fn unload(mut self) -> Result<()> {
        if let Some(daemon) = &mut self.0 {
            ensure!(daemon.stop(Signal::TERM)?.success(), "lfocpd failed");
            ensure!(
                !fs::exists("/sys/fs/resctrl/info")?,
                "resctrl is still mounted"
            );
        }
        drop(self);
        ensure!(!fs::exists("/sys/module/lfocp")?, "it is still loaded");
        server::ensure_pristine()
    }

    pub fn set(&self, name: &str, value: impl ToString) -> io::Result<()> {
        match self.0 {
            Some(_) => daemon::ask(Request::Set(name, &value.to_string())).map(drop),
            None => fs::write(format!("{PARAMETERS}/{name}"), value.to_string() + "\n"),
        }
    }

    pub fn get(&self, name: &str) -> Result<String> {
        let text = match self.0 {
            Some(_) => daemon::ask(Request::Get(name)),
            None => fs::read_to_string(format!("{PARAMETERS}/{name}")),
        };
        Ok(text?.trim().into())
    }

    fn text(&self, table: &str) -> Result<String> {
        let text = match self.0 {
            Some(_) => daemon::ask(Request::Read(table)),
            None => fs::read_to_string(format!("/proc/{table}")),
        };
        text.with_context(|| format!("cannot read {table}"))
    }

    pub fn rows(&self) -> Result<Vec<Row>> {
        table::parse(&self.text("lfocp")?)
    }

    /// The one row of `pid`.
    pub fn row(&self, pid: u32) -> Result<Row> {
        only_row(&self.rows()?, pid)
    }

    /// The one row of the group with this cgroup.
    pub fn group(&self, path: &str) -> Result<Row> {
        let mut rows = self.rows()?;
        rows.retain(|row| &row["CGROUP"] == path);
        ensure!(
            rows.len() == 1,
            "not one row for {path} in {:?}",
            self.rows()?
        );
        Ok(rows.remove(0))
    }

    /// Waits until a `column` of that row is `expected`, and returns the row.
    pub fn await_group(&self, path: &str, column: &str, expected: &str) -> Result<Row> {
        eventually(|| {
            let row = self.group(path)?;
            ensure!(
                &row[column] == expected,
                "{column} is not {expected}: {row:?}"
            );
            Ok(row)
        })
    }

    /// The ways that the first L3 keeps for protected programs.
    pub fn reserved(&self) -> Result<u32> {
        Ok(u32::from_str_radix(&self.llcs()?[0]["RESERVED"], 16)?)
    }

    pub fn curve(&self, pid: u32) -> Result<Vec<Row>> {
        let mut points = table::parse(&self.text("lfocp_curves")?)?;
        points.retain(|point| point.is_of(pid));
        Ok(points)
    }

    pub fn llcs(&self) -> Result<Vec<Row>> {
        table::parse(&self.text("lfocp_llcs")?)
    }

    pub fn history(&self) -> Result<Vec<Row>> {
        table::parse(&self.text("lfocp_history")?)
    }

    pub fn stat(&self, name: &str) -> Result<String> {
        let stats = self.text("lfocp_stats")?;
        let value = stats
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        Ok(value
            .with_context(|| format!("no {name} in\n{stats}"))?
            .into())
    }

    pub fn count(&self, name: &str) -> Result<u64> {
        Ok(self.stat(name)?.parse()?)
    }

    /// Waits until the counter `name` has grown by `growth`.
    pub fn await_growth(&self, name: &str, growth: u64) -> Result<()> {
        let target = self.count(name)? + growth;
        eventually(|| {
            let count = self.count(name)?;
            ensure!(count >= target, "{name} is {count}, not {target}");
            Ok(())
        })
    }

    /// Waits until the programs have these classes and a plan is in force. Returns their rows.
    pub fn await_classes<const N: usize>(&self, expected: [(u32, &str); N]) -> Result<[Row; N]> {
        eventually(|| {
            let all = self.rows()?;
            let mut rows = Vec::new();
            for (pid, class) in expected {
                let row = only_row(&all, pid)?;
                ensure!(
                    &row["CLASS"] == class,
                    "not {class}: {row:?}\n{:?}",
                    self.curve(pid)?
                );
                ensure!(&row["STATUS"] != "idle", "idle: {row:?}");
                let sweeps_here =
                    |other: &Row| &other["STATUS"] == "sampling" && other["LLC"] == row["LLC"];
                ensure!(!all.iter().any(sweeps_here), "a sweep is running: {all:?}");
                rows.push(row);
            }
            Ok(rows.try_into().expect("there is a row for each"))
        })
    }

    /// Waits until its statistic `name` is `expected`.
    pub fn await_stat(&self, name: &str, expected: &str) -> Result<()> {
        eventually(|| {
            let (found, reason) = (self.stat(name)?, self.stat("reason")?);
            ensure!(found == expected, "{name} is {found} ({reason})");
            Ok(())
        })
    }

    /// Waits until it has stood down, and fails unless its reason has `word`.
    pub fn await_stand_down(&self, word: &str) -> Result<()> {
        self.await_stat("state", "stood-down")?;
        let reason = self.stat("reason")?;
        ensure!(reason.contains(word), "the reason is: {reason}");
        ensure!(
            self.get("enabled")? == "0" && self.rows()?.is_empty(),
            "it is still at work"
        );
        Ok(())
    }
}

fn only_row(rows: &[Row], pid: u32) -> Result<Row> {
    match rows.iter().filter(|row| row.is_of(pid)).collect::<Vec<_>>()[..] {
        [row] => Ok(row.clone()),
        _ => bail!("not one row for {pid} in {rows:?}"),
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        let outcome = match &mut self.0 {
            Some(daemon) => daemon.stop(Signal::TERM).map(drop),
            None => delete_module(c"lfocp", 0).map_err(Into::into),
        };
        if let Err(error) = outcome {
            println!("# cannot unload the module: {error}");
        }
    }
}
