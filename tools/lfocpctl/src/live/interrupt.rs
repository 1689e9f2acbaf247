// SPDX-License-Identifier: GPL-2.0

//! Holds back Ctrl-C and its like until what was changed has been put back.

use anyhow::{ensure, Context, Result};
use signal_hook::{consts::signal::*, flag, low_level};
use std::{
    fs,
    sync::{
        atomic::{AtomicUsize, Ordering},
        Arc,
    },
};

/// The signal that has asked this process to end, or zero.
#[derive(Default)]
pub struct Interrupt(Arc<AtomicUsize>);

impl Interrupt {
    /// Fails if the work should stop.
    pub fn check(&self) -> Result<()> {
        ensure!(self.0.load(Ordering::Relaxed) == 0, "interrupted");
        Ok(())
    }
}

/// Runs `work`. If a signal came meanwhile, the process then dies of it, as its parent expects.
pub fn deferred<T>(work: impl FnOnce(&Interrupt) -> Result<T>) -> Result<T> {
    let interrupt = Interrupt::default();
    let ignored = ignored_signals().context("cannot read /proc/self/status; mount /proc")?;
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
        // A handler would undo `nohup`.
        if ignored >> (signal - 1) & 1 == 0 {
            flag::register_usize(signal, interrupt.0.clone(), signal as usize)?;
        }
    }
    let result = work(&interrupt);
    match interrupt.0.load(Ordering::Relaxed) {
        0 => {}
        signal => low_level::emulate_default_handler(signal as i32)?,
    }
    result
}

fn ignored_signals() -> Option<u64> {
    let status = fs::read("/proc/self/status").ok()?;
    let status = String::from_utf8_lossy(&status);
    let mask = status.lines().find_map(|it| it.strip_prefix("SigIgn:"))?;
    u64::from_str_radix(mask.trim(), 16).ok()
}
