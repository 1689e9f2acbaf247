// SPDX-License-Identifier: GPL-2.0

//! Other programs, run from a test.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use anyhow::{ensure, Context, Result};
use rustix::process::{kill_process_group, Pid, Signal};

/// Runs a script in `sh`, and returns its trimmed output. A failure carries all that it printed.
pub fn shell(script: &str) -> Result<String> {
    let result = Command::new("sh")
        .args(["-ec", script])
        .output()
        .context("cannot run sh")?;
    let [output, errors] = [&result.stdout, &result.stderr].map(|b| String::from_utf8_lossy(b));
    ensure!(
        result.status.success(),
        "`{script}` failed ({}):\n{output}{errors}",
        result.status
    );
    Ok(output.trim().into())
}

/// A program that is killed, with all that it started, when this is dropped.
#[derive(Debug)]
pub struct Background(Child);

impl Background {
    /// Starts a script in `sh`. Begin it with `exec` to make [`Self::pid`] the program's own.
    pub fn start(script: &str) -> Result<Self> {
        Self::spawn(Command::new("sh").args(["-ec", script]))
    }

    /// Starts a command, with its output discarded.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let child = command
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .spawn();
        Ok(Self(
            child.with_context(|| format!("cannot start {command:?}"))?,
        ))
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    /// Whether it has ended. It is an error if it failed.
    pub fn has_ended(&mut self) -> Result<bool> {
        let status = self.0.try_wait()?;
        if let Some(status) = status {
            ensure!(status.success(), "process {} failed ({status})", self.pid());
        }
        Ok(status.is_some())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // Either fails only if there is nothing left to end.
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn a_script_gives_its_output_or_its_complaint() {
        assert_eq!(shell("echo ' a b '").unwrap(), "a b");
        let error = shell("printf %s%s no pe >&2; false; true").unwrap_err();
        assert!(error.to_string().ends_with("nope"), "{error}");
    }

    #[test]
    fn dropping_a_background_program_ends_it() {
        let mut program = Background::start("exec sleep 600").unwrap();
        let entry = format!("/proc/{}", program.pid());
        assert!(!program.has_ended().unwrap());
        drop(program);
        assert!(!Path::new(&entry).exists());
    }
}
