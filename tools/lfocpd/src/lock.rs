// SPDX-License-Identifier: GPL-2.0

//! Keeps to one manager at a time.

use anyhow::{ensure, Context, Result};
use lfocp_host::MODULE_PARAMETERS;
use rustix::fs::{flock, FlockOperation};
use std::{
    fs::{self, File},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

/// Holds the socket, and what a later start needs in order to clean up.
pub const DIRECTORY: &str = "/run/lfocpd";

/// The lock lasts until the result is dropped, or the process dies.
pub fn acquire() -> Result<File> {
    ensure!(
        rustix::process::geteuid().is_root(),
        "only root can count on every CPU and set masks; run this with sudo"
    );
    // A lock on the directory itself could be held by anyone who can look into it.
    let lock = fs::create_dir_all(DIRECTORY).and_then(|()| {
        let mut options = File::options();
        (options.create(true).append(true).mode(0o600)).open(format!("{DIRECTORY}/lock"))
    });
    let lock = lock.with_context(|| format!("cannot write in {DIRECTORY}; make it writable"))?;
    flock(&lock, FlockOperation::NonBlockingLockExclusive)
        .ok()
        .context("another lfocpd is running; stop that first")?;
    Ok(lock)
}

pub fn ensure_no_module() -> Result<()> {
    ensure!(
        !Path::new(MODULE_PARAMETERS).exists(),
        "the module is loaded, and only one of the two can run; `rmmod lfocp`, or stop lfocpd"
    );
    Ok(())
}
