// SPDX-License-Identifier: GPL-2.0

//! One run of a user's command, which leaves nothing behind.

use super::{cpus::Cpus, interrupt::Interrupt};
use anyhow::{bail, Context, Result};
use rustix::{
    event::{poll, PollFd, PollFlags},
    fd::OwnedFd,
    io::Errno,
    process::{self, Pid, PidfdFlags, Signal},
    thread::sched_setaffinity,
};
use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    os::unix::process::CommandExt,
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

/// How much of a failed command's standard error is shown.
const LAST_WORDS_BYTES: u64 = 600;

/// A process group, which is killed when this is dropped.
struct Group {
    leader: Child,
    reaped: bool,
}

impl Group {
    fn end(&mut self) -> Result<ExitStatus> {
        // Until its leader is reaped, the group's id cannot be anyone else's.
        if !std::mem::replace(&mut self.reaped, true) {
            let _ = process::kill_process_group(Pid::from_child(&self.leader), Signal::KILL);
            // It may have left the group.
            let _ = self.leader.kill();
        }
        Ok(self.leader.wait()?)
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

/// A running command. Dropping it kills the command and all that it started.
pub struct Job {
    group: Group,
    pidfd: OwnedFd,
    errors: File,
    pub started: Instant,
}

impl Job {
    /// Starts `command` on `cpus`, with no input and its output discarded.
    pub fn start(command: Command, cpus: &Cpus) -> Result<Self> {
        Self::start_with_output(command, cpus, Stdio::null())
    }

    /// The same, but with its `output` kept.
    pub fn start_with_output(mut command: Command, cpus: &Cpus, output: Stdio) -> Result<Self> {
        let errors = tempfile::tempfile().context("cannot make a temporary file; set TMPDIR")?;
        command
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(output)
            .stderr(errors.try_clone()?);
        let affinity = cpus.affinity();
        let confine = move || {
            process::set_parent_process_death_signal(Some(Signal::KILL))?;
            Ok(sched_setaffinity(None, &affinity)?)
        };
        // SAFETY: `confine` makes two system calls, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(confine) };

        let started = Instant::now();
        let leader = command
            .spawn()
            .with_context(|| format!("cannot run {:?}", command.get_program()))?;
        let group = Group {
            leader,
            reaped: false,
        };
        Ok(Self {
            pidfd: process::pidfd_open(Pid::from_child(&group.leader), PidfdFlags::empty())?,
            group,
            errors,
            started,
        })
    }

    /// Tells whether the process `pid` is the command, or was started by it.
    pub fn includes(&self, pid: u32) -> bool {
        let group = Pid::from_raw(pid as i32).and_then(|pid| process::getpgid(Some(pid)).ok());
        group == Some(Pid::from_child(&self.group.leader))
    }

    /// Clears up after a command that has ended, and fails if it did.
    pub fn finish(&mut self) -> Result<()> {
        let status = self.group.end()?;
        if status.success() {
            return Ok(());
        }
        let last_words = last_words(&mut self.errors)?;
        bail!("it failed ({status}); make it succeed when run by itself{last_words}")
    }
}

/// Returns the end of what a command has written to `file`, with each line on a new one of its own.
pub fn last_words(file: &mut File) -> Result<String> {
    let length = file.metadata()?.len();
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(length.saturating_sub(LAST_WORDS_BYTES)))?;
    file.take(LAST_WORDS_BYTES).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    let indented = |line: &str| "\n  ".to_owned() + &line.replace(char::is_control, " ");
    Ok(text.lines().map(indented).collect())
}

/// Waits until one of `jobs` ends or `patience` runs out, and tells of each whether it has ended.
pub fn wait<'a>(
    jobs: impl IntoIterator<Item = &'a Job>,
    patience: Duration,
    interrupt: &Interrupt,
) -> Result<Vec<bool>> {
    let watch = |job: &'a Job| PollFd::new(&job.pidfd, PollFlags::IN);
    let mut watched: Vec<_> = jobs.into_iter().map(watch).collect();
    match poll(&mut watched, Some(&patience.try_into()?)) {
        Ok(_) | Err(Errno::INTR) => interrupt.check()?,
        Err(error) => bail!("cannot wait for the commands: {error}"),
    }
    Ok(watched.iter().map(|it| !it.revents().is_empty()).collect())
}
