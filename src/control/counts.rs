// SPDX-License-Identifier: GPL-2.0

//! What the performance counters say of a program.

use super::Identity;
use crate::policy::{Curves, Ipc, Mpkc, Ways};

/// Event counts: a reading of the counters, or the difference between two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Instructions retired.
    pub instructions: u64,
    /// Cycles while not halted.
    pub cycles: u64,
    /// Misses in the last-level cache.
    pub misses: u64,
}

impl Counts {
    /// What was counted between the reading `earlier` and this one. Counters may wrap.
    #[inline]
    pub fn since(self, earlier: Self) -> Self {
        Self {
            instructions: self.instructions.wrapping_sub(earlier.instructions),
            cycles: self.cycles.wrapping_sub(earlier.cycles),
            misses: self.misses.wrapping_sub(earlier.misses),
        }
    }

    /// Adds `more` to these counts.
    #[inline]
    pub fn accumulate(&mut self, more: Self) {
        self.instructions = self.instructions.saturating_add(more.instructions);
        self.cycles = self.cycles.saturating_add(more.cycles);
        self.misses = self.misses.saturating_add(more.misses);
    }

    /// The rates, unless no cycle was counted.
    pub fn rates(self) -> Option<Rates> {
        Some(Rates {
            ipc: Ipc::of(self.instructions, self.cycles)?,
            mpkc: Mpkc::of(self.misses, self.cycles)?,
        })
    }
}

/// How a program did over a window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rates {
    /// Its speed.
    pub ipc: Ipc,
    /// Its miss rate.
    pub mpkc: Mpkc,
}

/// The mean of some rates.
#[derive(Default)]
pub(super) struct Mean {
    ipc: u64,
    mpkc: u64,
    count: u64,
}

impl Mean {
    pub(super) fn add(&mut self, rates: Rates) {
        self.ipc = self.ipc.saturating_add(rates.ipc.milli().into());
        self.mpkc = self.mpkc.saturating_add(rates.mpkc.milli().into());
        self.count = self.count.saturating_add(1);
    }

    /// The mean, unless nothing was added.
    pub(super) fn get(&self) -> Option<Rates> {
        let mean = |sum: u64| u32::try_from(sum.checked_div(self.count)?).ok();
        Some(Rates {
            ipc: Ipc::from_milli(mean(self.ipc)?),
            mpkc: Mpkc::from_milli(mean(self.mpkc)?),
        })
    }
}

/// One CPU's report of a program that a tick found running. Windows are put together from these.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fragment {
    /// Who the program is.
    pub identity: Identity,
    /// The thread that was running.
    pub thread: u32,
    /// How many threads that thread's process has.
    pub threads: u32,
    /// What the program's reference thread did on this CPU since the last report, if anything.
    pub counts: Counts,
    /// Whether the reference thread slept in that time.
    pub slept: bool,
}

/// Whether `value` is more than `percent` percent of `base`.
pub(super) fn exceeds(value: u32, percent: u32, base: u32) -> bool {
    u64::from(value).saturating_mul(100) > u64::from(base).saturating_mul(percent.into())
}

/// The highest IPC that a sweep measured: the program's speed with all the cache that it can use.
pub(super) fn best_ipc(curves: &Curves) -> Ipc {
    (1..=curves.largest_measured().get())
        .filter_map(|ways| curves.measured(Ways::new(ways)))
        .map(|(ipc, _)| ipc)
        .max()
        .unwrap_or_default()
}

/// How the swept code would run if its miss rate fell from the lowest measured towards `rate`.
///
/// While each miss costs the same, the IPC rises in a straight line as the misses per cycle fall.
pub(super) fn extrapolate(curves: &Curves, rate: Mpkc) -> Option<Rates> {
    let (slow, most) = curves.measured(curves.smallest_measured())?;
    let (fast, least) = curves.measured(curves.largest_measured())?;
    let spanned = most.milli().checked_sub(least.milli())?;
    // A short line says little about what lies far beyond it.
    let beyond = least.milli().checked_sub(rate.milli())?.min(spanned);
    let gain = u64::from(fast.milli().checked_sub(slow.milli())?)
        .checked_mul(beyond.into())?
        .checked_div(spanned.into())?;
    Some(Rates {
        ipc: Ipc::from_milli(fast.milli().checked_add(gain.try_into().ok()?)?),
        mpkc: Mpkc::from_milli(least.milli().checked_sub(beyond)?),
    })
}
