// SPDX-License-Identifier: GPL-2.0

//! Borrows the manager's parameters for a measurement.

use super::manager::{Manager, BOTH};
use crate::output;
use anyhow::{ensure, Context, Result};
use rustix::fs::{flock, FlockOperation};
use std::{fs::File, os::unix::fs::OpenOptionsExt};

const LOCK: &str = "/run/lfocpctl.lock";

pub fn read(name: &str) -> Result<String> {
    Manager::find()?.get(name)
}

fn write(name: &str, value: &str) -> Result<()> {
    Manager::find()?.set(name, value)
}

/// Takes the sole right to measure on this machine, which lasts while the file is open.
pub fn lock_for_measuring() -> Result<File> {
    ensure!(!Manager::are_both_there(), BOTH);
    lock(
        LOCK,
        "another trial or profile is running, or a survey or an evaluation",
    )
}

/// Locks the file at `path`, or else fails and says who the `rival` is.
pub fn lock(path: &str, rival: &str) -> Result<File> {
    ensure!(
        rustix::process::geteuid().is_root(),
        "only root can control the cache; run this with sudo"
    );
    // Whoever can open it can keep it locked.
    let lock = File::options()
        .create(true)
        .append(true)
        .mode(0o600)
        .open(path);
    let lock = lock.with_context(|| format!("cannot create {path}"))?;
    flock(&lock, FlockOperation::NonBlockingLockExclusive)
        .ok()
        .with_context(|| format!("{rival}; wait for it to end"))?;
    Ok(lock)
}

/// The sole right to measure on this machine. Dropping it puts the parameters back.
pub struct Takeover {
    /// In the order to restore them, and empty if there is no manager.
    saved: Vec<(&'static str, String)>,
    _lock: File,
}

impl Takeover {
    pub fn begin() -> Result<Self> {
        let lock = lock_for_measuring()?;
        let saved = ["policy", "enabled"]
            .into_iter()
            .filter(|_| Manager::detect().is_some())
            .map(|name| Ok((name, read(name)?)));
        Ok(Self {
            saved: saved.collect::<Result<_>>()?,
            _lock: lock,
        })
    }

    /// Sets one more parameter for the time being.
    pub fn borrow(&mut self, name: &'static str, value: &str) -> Result<()> {
        self.saved.insert(0, (name, read(name)?));
        write(name, value)
    }

    /// Has the manager, if there is one, give the cache back.
    pub fn disable(&self) -> Result<()> {
        if self.saved.is_empty() {
            return Ok(());
        }
        write("enabled", "0")
    }

    /// Starts the manager afresh under `policy`.
    pub fn enable(&self, policy: &str) -> Result<()> {
        self.disable()?;
        write("policy", policy)?;
        write("enabled", "1")
    }
}

impl Drop for Takeover {
    fn drop(&mut self) {
        for (name, value) in &self.saved {
            if let Err(error) = write(name, value) {
                output::tell(format_args!("lfocpctl: {error:#}"));
            }
        }
    }
}
