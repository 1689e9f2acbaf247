// SPDX-License-Identifier: GPL-2.0

//! This daemon's use of resctrl, from mounting it to leaving it as it was found.

use super::{mount, vacate::vacate, Resctrl};
use anyhow::{Context, Result};
use lfocp_host::resctrl::is_own;
use std::{
    fs::File,
    thread,
    time::{Duration, Instant},
};

/// How long it waits for resctrl's lock before it removes its groups all the same. The lock is only
/// advisory, and partitions that nobody manages would do more harm.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(20);

/// Dropping it gives the cache back, even in a panic. The groups outlast each driver until then.
pub struct Claim {
    resctrl: Resctrl,
    /// Keeps other daemons out, until the cache has been given back.
    sole: Option<File>,
}

impl Claim {
    /// Mounts resctrl if need be.
    pub fn take(resctrl: Resctrl) -> Result<Self> {
        mount::ensure(&resctrl)?;
        resctrl.ensure_writable()?;
        Self::on_mounted(resctrl)
    }

    /// Leaves resctrl as it was before an earlier daemon.
    pub fn clean(resctrl: Resctrl) -> Result<()> {
        if !resctrl.is_mounted() {
            return mount::release(true);
        }
        Self::on_mounted(resctrl)?.give_back(&mut thread::sleep)
    }

    /// It calls `pause` while it waits for resctrl's lock.
    pub fn give_back(&mut self, pause: &mut dyn FnMut(Duration)) -> Result<()> {
        let Some(sole) = self.sole.take() else {
            return Ok(());
        };
        let census = self.resctrl.census()?;
        let monitors = census.monitors.iter().map(|(_, name)| name);
        if census
            .controls
            .iter()
            .chain(monitors)
            .any(|name| is_own(name))
        {
            let _lock = self.await_lock(pause)?;
            vacate(&self.resctrl)?;
        }
        drop(sole);
        let left = self.resctrl.census()?;
        let is_in_use = !left.controls.is_empty() || !left.monitors.is_empty();
        mount::release(is_in_use || !self.resctrl.is_mounted())
    }

    fn on_mounted(resctrl: Resctrl) -> Result<Self> {
        let path = resctrl.daemons_lock();
        let sole = resctrl
            .try_lock(&path)?
            .with_context(|| resctrl.why_taken())?;
        Ok(Self {
            resctrl,
            sole: Some(sole),
        })
    }

    fn await_lock(&self, pause: &mut dyn FnMut(Duration)) -> Result<Option<File>> {
        let (began, path) = (Instant::now(), self.resctrl.directory());
        while began.elapsed() < LOCK_PATIENCE {
            if let Some(lock) = self.resctrl.try_lock(path)? {
                return Ok(Some(lock));
            }
            pause(RETRY);
        }
        let holder = self.resctrl.holder_of(path);
        log!(
            "{} keeps resctrl locked, so lfocpd removes its own groups without the lock",
            holder.as_deref().unwrap_or("another tool")
        );
        Ok(None)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Err(error) = self.give_back(&mut thread::sleep) {
            log!("cannot give the cache back: {error:#}");
        }
    }
}
