// SPDX-License-Identifier: GPL-2.0

//! How a program's speed and miss rate vary with the ways that it has.

use super::{Ipc, Mpkc, Slowdown, WayMask, Ways, MAX_WAYS};

/// A program's slowdown and miss curves, built from as many sizes as were measured.
///
/// Sizes in between are interpolated, and the nearest measurement holds beyond either end.
///
/// # Invariants
///
/// `slowdown` and `mpkc` are filled in for every size, so that the planner only looks them up.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Curves {
    /// Bit and entry `n` are for `n + 1` ways.
    sizes: u32,
    ipc: [Ipc; MAX_WAYS],
    slowdown: [Slowdown; MAX_WAYS],
    mpkc: [Mpkc; MAX_WAYS],
}

impl Default for Curves {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Curves {
    /// Nothing measured: full speed and no misses at any size.
    pub const EMPTY: Self = Self {
        sizes: 0,
        ipc: [Ipc::from_milli(0); MAX_WAYS],
        slowdown: [Slowdown::ONE; MAX_WAYS],
        mpkc: [Mpkc::from_milli(0); MAX_WAYS],
    };

    /// Adds or replaces the measurement at `ways`. One at zero ways is ignored.
    pub fn record(&mut self, ways: Ways, ipc: Ipc, mpkc: Mpkc) {
        let Some(entry) = ways.get().checked_sub(1) else {
            return;
        };
        set(&mut self.ipc, entry, ipc);
        set(&mut self.mpkc, entry, mpkc);
        self.sizes |= WayMask::span(entry, Ways::ONE).bits();

        let best = self.ipc.iter().copied().max().unwrap_or(ipc);
        let measured = |entry| Slowdown::of(best, get(&self.ipc, entry)).milli();
        for entry in 0..MAX_WAYS as u32 {
            let slowdown = estimate(self.sizes, entry, measured);
            let mpkc = estimate(self.sizes, entry, |entry| get(&self.mpkc, entry).milli());
            set(&mut self.slowdown, entry, Slowdown::from_milli(slowdown));
            set(&mut self.mpkc, entry, Mpkc::from_milli(mpkc));
        }
    }

    /// Returns what was recorded at exactly `ways`.
    pub fn measured(&self, ways: Ways) -> Option<(Ipc, Mpkc)> {
        let entry = ways.get().checked_sub(1)?;
        (self.sizes & WayMask::span(entry, Ways::ONE).bits() != 0)
            .then(|| (get(&self.ipc, entry), get(&self.mpkc, entry)))
    }

    /// Tells whether nothing was recorded.
    pub fn is_empty(&self) -> bool {
        self.sizes == 0
    }

    /// Returns the largest size that was recorded, or zero ways if none was.
    pub fn largest_measured(&self) -> Ways {
        Ways::new(u32::BITS.saturating_sub(self.sizes.leading_zeros()))
    }

    /// Returns the slowdown with `ways`, against the highest IPC recorded.
    pub fn slowdown(&self, ways: Ways) -> Slowdown {
        get(&self.slowdown, ways.get().saturating_sub(1))
    }

    /// Returns the miss rate with `ways`.
    pub fn mpkc(&self, ways: Ways) -> Mpkc {
        get(&self.mpkc, ways.get().saturating_sub(1))
    }
}

fn get<T: Copy + Default>(table: &[T; MAX_WAYS], entry: u32) -> T {
    table.get(entry as usize).copied().unwrap_or_default()
}

fn set<T>(table: &mut [T; MAX_WAYS], entry: u32, value: T) {
    if let Some(slot) = table.get_mut(entry as usize) {
        *slot = value;
    }
}

/// Interpolates at `entry` between the nearest of the entries in `sizes`.
fn estimate(sizes: u32, entry: u32, measured: impl Fn(u32) -> u32) -> u32 {
    let at_or_below = sizes & WayMask::span(0, Ways::new(entry.saturating_add(1))).bits();
    let at_or_above = sizes & u32::MAX.wrapping_shl(entry);
    let below = at_or_below.checked_ilog2();
    let above = (at_or_above != 0).then(|| at_or_above.trailing_zeros());
    match (below, above) {
        (Some(below), Some(above)) if below != above => {
            let weigh = |end, other: u32| {
                u64::from(measured(end)).saturating_mul(other.abs_diff(entry).into())
            };
            let sum = weigh(below, above).saturating_add(weigh(above, below));
            sum.checked_div(above.abs_diff(below).into()).unwrap_or(0) as u32
        }
        _ => below.or(above).map_or(0, measured),
    }
}
