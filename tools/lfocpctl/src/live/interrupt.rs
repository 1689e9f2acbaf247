// SPDX-License-Identifier: GPL-2.0

//! Holds back Ctrl-C and its like until what was changed has been put back.

use super::host;
use anyhow::{ensure, Context, Result};
use signal_hook::{consts::signal::*, flag, low_level};
use std::{
    sync::{
        atomic::{AtomicUsize, Ordering},
        Arc,
    },
    time::Duration,
};

/// The signals that ask a process to end.
pub const ALL: &[i32] = &[SIGHUP, SIGINT, SIGQUIT, SIGTERM];
pub const ALL_BUT_HANGUP: &[i32] = ALL.split_at(1).1;

/// The longest that work should wait between checks.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(250);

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

/// Runs `work`. If one of `signals` came, the process then dies of it, as its parent expects.
pub fn deferred<T>(signals: &[i32], work: impl FnOnce(&Interrupt) -> Result<T>) -> Result<T> {
    let interrupt = Interrupt::default();
    let ignored = ignored_signals().context("cannot read /proc/self/status; mount /proc")?;
    for &signal in signals {
        // A handler would undo `nohup`.
        if (ignored >> (signal - 1)) & 1 == 0 {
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
    u64::from_str_radix(&host::process_field("self", "SigIgn")?, 16).ok()
}
