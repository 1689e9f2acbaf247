// SPDX-License-Identifier: GPL-2.0

//! Has a manager measure for as long as a survey lasts, where none is running.

use crate::{
    live::{
        guardian::Guardian, interrupt::Interrupt, job::last_words, manager::Manager,
        snapshot::Snapshot,
    },
    output,
};
use anyhow::{anyhow, bail, ensure, Context, Result};
use rustix::process::{self, Pid, Signal};
use std::{
    env,
    ffi::OsStr,
    fs::File,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

/// They come last, and so overrule the files that the managers read.
const MEASURE_ONLY: [&str; 2] = ["policy=monitor", "enabled=1"];
/// Where packages put what only root runs, which `sudo` may leave out of the path.
const SYSTEM_DIRECTORIES: [&str; 3] = ["/usr/local/sbin", "/usr/sbin", "/sbin"];
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Dropping it puts things back as they were found. So does the death of this process.
#[derive(Default)]
pub struct StandIn {
    _guardian: Option<Guardian>,
    _daemon: Option<Daemon>,
}

impl StandIn {
    /// Starts the `module` in this file, or any manager, with these `parameters`.
    pub fn provide(
        module: Option<&Path>,
        parameters: &[(String, String)],
        lock: &File,
        interrupt: &Interrupt,
    ) -> Result<Self> {
        if let Some(manager) = Manager::detect() {
            ensure!(
                module.is_none() && parameters.is_empty(),
                "{manager} is there already, so --set and --module do not apply; use `lfocpctl set`"
            );
            return Self::enable(manager, lock);
        }
        let assignments = parameters
            .iter()
            .map(|(name, value)| format!("{name}={value}"));
        let words = Vec::from_iter(assignments.chain(MEASURE_ONLY.map(str::to_owned)));
        if let Some(file) = module {
            return Self::load(("insmod", file.as_os_str()), &words, lock);
        }
        // The daemon puts no code in the kernel, so it comes first.
        let no_daemon = match Daemon::start(&words, interrupt) {
            Ok(daemon) => {
                output::tell("No manager was running, so lfocpd is, until this ends.");
                return Ok(Self {
                    _daemon: Some(daemon),
                    ..Self::default()
                });
            }
            Err(error) => error,
        };
        interrupt.check()?;
        Self::load(("modprobe", OsStr::new("lfocp")), &words, lock).map_err(|no_module| {
            anyhow!(
                "no manager is running, and none could be started; `lfocpctl doctor` says which this \
                 machine can have\nlfocpd: {no_daemon:#}\nthe module: {no_module:#}"
            )
        })
    }

    /// Does nothing unless the `manager` is disabled.
    fn enable(manager: Manager, lock: &File) -> Result<Self> {
        let now = Snapshot::read()?;
        if now.state != "disabled" {
            return Ok(Self::default());
        }
        manager.ensure_has_journal()?;
        let guardian = Guardian::to_set(lock, &["enabled=0", &format!("policy={}", now.policy)])?;
        for (name, value) in MEASURE_ONLY.iter().filter_map(|word| word.split_once('=')) {
            manager.set(name, value)?;
        }
        output::tell(format_args!(
            "No manager was enabled, so {manager} is, until this ends."
        ));
        Ok(Self {
            _guardian: Some(guardian),
            ..Self::default()
        })
    }

    fn load((loader, module): (&str, &OsStr), words: &[String], lock: &File) -> Result<Self> {
        let (loader, rmmod) = (find(loader)?, find("rmmod")?);
        let guardian = Guardian::post(lock, &[rmmod.as_os_str(), OsStr::new("lfocp")])?;
        let outcome = Command::new(loader)
            .arg("--")
            .arg(module)
            .args(words)
            .output()?;
        if !outcome.status.success() {
            guardian.dismiss();
            let complaint = String::from_utf8_lossy(&outcome.stderr);
            bail!(
                "{}; `dmesg` may say why",
                complaint.trim().replace(char::is_control, " ")
            );
        }
        output::tell("No manager was running, so the module is loaded until this ends.");
        Ok(Self {
            _guardian: Some(guardian),
            ..Self::default()
        })
    }
}

/// `lfocpd`, which leaves resctrl as it found it when it is told to stop.
struct Daemon(Child);

impl Daemon {
    fn start(words: &[String], interrupt: &Interrupt) -> Result<Self> {
        let mut log = tempfile::tempfile().context("cannot make a temporary file; set TMPDIR")?;
        let mut command = Command::new(find("lfocpd")?);
        command
            .arg("--")
            .args(words)
            // A signal to this one's group must miss it.
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log.try_clone()?);
        let follow = || {
            Ok(process::set_parent_process_death_signal(Some(
                Signal::TERM,
            ))?)
        };
        // SAFETY: `follow` makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(follow) };

        let mut this = Self(command.spawn()?);
        while Manager::detect().is_none() {
            if this.0.try_wait()?.is_some() {
                bail!("it did not start{}", last_words(&mut log)?);
            }
            interrupt.check()?;
            thread::sleep(POLL_INTERVAL);
        }
        Ok(this)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Once it has been waited for, its PID may be another's.
        if let Ok(None) = self.0.try_wait() {
            let _ = process::kill_process(Pid::from_child(&self.0), Signal::TERM);
            let _ = self.0.wait();
        }
    }
}

/// Finds a `program` on the path, among root's, or beside this one.
fn find(program: &str) -> Result<PathBuf> {
    let mut directories =
        Vec::from_iter(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    directories.extend(SYSTEM_DIRECTORIES.map(PathBuf::from));
    directories.extend(env::current_exe().map(|own| own.with_file_name("")));
    let mut paths = directories.iter().map(|directory| directory.join(program));
    paths
        .find(|path| path.is_file())
        .with_context(|| format!("{program} is not installed"))
}
