// SPDX-License-Identifier: GPL-2.0

//! Puts things back when this process ends, even if it is killed.

use anyhow::{Context, Result};
use std::{
    env,
    ffi::{OsStr, OsString},
    fs::File,
    io,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
};

/// This very program, since the image has no shell. By this path the process is not called
/// `lfocpctl`, so a `pkill` of that spares it.
const PROGRAM: &str = "/proc/self/exe";
const NO_PROC: &str = "cannot start lfocpctl itself; mount /proc";

#[derive(clap::Args)]
pub struct Args {
    #[arg(required = true, last = true)]
    command: Vec<OsString>,
}

/// The guardian's side. Its input ends when the other closes the pipe, or dies.
pub fn run(args: &Args) -> Result<()> {
    let (program, arguments) = args.command.split_first().context("give a command")?;
    // An error is an end too.
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    let error = Command::new(program).args(arguments).exec();
    Err(error).with_context(|| format!("cannot run {}", program.to_string_lossy()))
}

/// A process that waits to run one command. Dropping this has it do so, and waits for that.
pub struct Guardian(Child);

impl Guardian {
    /// It keeps the `lock` until its `command` has ended.
    pub fn post(lock: &File, command: &[&OsStr]) -> Result<Self> {
        let mut guardian = Command::new(PROGRAM);
        guardian
            .args(["guard", "--"])
            .args(command)
            // A signal to this one's group must miss it.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(lock.try_clone()?);
        // SAFETY: It calls only `signal`, which may be called between fork and exec.
        unsafe { guardian.pre_exec(ignore_signals) };
        guardian.spawn().map(Self).context(NO_PROC)
    }

    /// Posts one that makes these `assignments` to the manager's parameters.
    pub fn to_set(lock: &File, assignments: &[&str]) -> Result<Self> {
        let tool = env::current_exe().context(NO_PROC)?;
        let mut command = vec![tool.as_os_str(), OsStr::new("set")];
        command.extend(assignments.iter().map(OsStr::new));
        Self::post(lock, &command)
    }

    /// Sends it away, as there is nothing to put back.
    pub fn dismiss(mut self) {
        let _ = self.0.kill();
    }
}

impl Drop for Guardian {
    fn drop(&mut self) {
        // This closes its input first. The command tells of its own failure.
        let _ = self.0.wait();
    }
}

fn ignore_signals() -> io::Result<()> {
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM] {
        // SAFETY: It installs no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    Ok(())
}
