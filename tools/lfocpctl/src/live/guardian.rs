// SPDX-License-Identifier: GPL-2.0

//! Puts things back when this process ends, even if it is killed.

use anyhow::{Context, Result};
use std::{
    env,
    ffi::OsStr,
    fs::File,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
};

/// Its input ends when this process closes the pipe, or dies.
const SCRIPT: &str = r#"trap '' HUP INT QUIT TERM; read -r _; exec "$@""#;

/// A shell that waits to run one command. Dropping this has it do so, and waits for that.
pub struct Guardian(Child);

impl Guardian {
    /// It keeps the `lock` until its `command` has ended.
    pub fn post(lock: &File, command: &[&OsStr]) -> Result<Self> {
        let shell = Command::new("/bin/sh")
            .args(["-c", SCRIPT, "sh"])
            .args(command)
            // A signal to this one's group must miss it.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(lock.try_clone()?)
            .spawn();
        shell.map(Self).context("cannot run /bin/sh")
    }

    /// Posts one that makes these `assignments` to the manager's parameters.
    pub fn to_set(lock: &File, assignments: &[&str]) -> Result<Self> {
        let tool = env::current_exe().context("cannot find lfocpctl itself; mount /proc")?;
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
