// SPDX-License-Identifier: GPL-2.0

//! How a program's speed and miss rate vary with the ways that it has.

use super::{
    set::Set, value_at, FineCurves, Fixed, Ipc, Knots, Mpkc, Slowdown, Ways, Weight, MAX_WAYS,
};
use crate::codec::saved;

/// A value for each number of ways from zero. The spare entry ends the last segment.
type Table<T> = [T; MAX_WAYS + 2];

/// A program's slowdown and miss curves, built from as many sizes as were measured.
///
/// Sizes in between are interpolated, and the nearest measurement holds beyond either end, except
/// that the slowdown's first segment is extended down to zero ways, as the sharing model has it.
///
/// # Invariants
///
/// `slowdown` and `mpkc` are filled in for every size, so that the planner only looks them up.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Curves {
    /// The sizes that were measured, less one.
    sizes: Set,
    ipc: Table<Ipc>,
    slowdown: Table<Slowdown>,
    mpkc: Table<Mpkc>,
    noise: Slowdown,
    starved: Slowdown,
    is_weighted: bool,
    fine: Option<FineCurves>,
}

saved! { Curves { sizes, ipc, slowdown, mpkc, noise, starved, is_weighted, fine } }

impl Default for Curves {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl Curves {
    /// Nothing measured: full speed and no misses at any size.
    pub const EMPTY: Self = Self {
        sizes: Set::EMPTY,
        ipc: [Ipc::from_milli(0); MAX_WAYS + 2],
        slowdown: [Slowdown::ONE; MAX_WAYS + 2],
        mpkc: [Mpkc::from_milli(0); MAX_WAYS + 2],
        noise: Slowdown::ONE,
        starved: Slowdown::ONE,
        is_weighted: false,
        fine: None,
    };

    /// Makes the curves of all these measurements.
    pub fn of(points: impl Iterator<Item = (Ways, Ipc, Mpkc)>) -> Self {
        let mut this = Self::EMPTY;
        points.for_each(|(ways, ipc, mpkc)| this.store(ways, ipc, mpkc));
        this.interpolate();
        this
    }

    /// Adds or replaces the measurement at `ways`. One at zero ways is ignored.
    pub fn record(&mut self, ways: Ways, ipc: Ipc, mpkc: Mpkc) {
        self.store(ways, ipc, mpkc);
        self.interpolate();
    }

    /// Notes that the program was seen to be this slow with less than a way. Profiles cannot tell.
    pub fn starve(&mut self, slowdown: Slowdown) {
        self.starved = slowdown;
        if slowdown > Slowdown::ONE {
            let [none, ..] = &mut self.slowdown;
            *none = slowdown.max(*none);
        }
    }

    /// Returns what [`starve`](Self::starve) noted, or no slowdown.
    pub fn starved(&self) -> Slowdown {
        self.starved
    }

    /// Makes the curves of a running program on an L3 of so many `ways`. `rates` and `best` are as
    /// for [`FineCurves::new`].
    pub fn of_fine(fine: FineCurves, rates: &Knots, best: Fixed, ways: Ways) -> Self {
        let point = |count: u32| {
            let size = Fixed::log_ratio(count.into(), ways.get().into());
            let ipc = best
                .plus(value_at(&fine.feared, size))
                .negated()
                .exp_times(1000);
            (
                Ways::new(count),
                Ipc::from_milli(ipc),
                Mpkc::from_log(value_at(rates, size)),
            )
        };
        Self {
            fine: Some(fine),
            ..Self::of((1..=ways.get()).map(point))
        }
    }

    /// Has a running program planned for as one that gains nothing by cache.
    pub fn flatten(&mut self) {
        if let Some(fine) = &mut self.fine {
            (fine.slowdown, fine.feared) = Default::default();
        }
    }

    /// Returns what is known of a running program between and below the ways.
    pub fn fine(&self) -> Option<&FineCurves> {
        self.fine.as_ref()
    }

    /// Replaces every miss rate, by which the program competes for a shared partition.
    pub fn map_mpkc(&mut self, change: impl Fn(Mpkc) -> Mpkc) {
        self.mpkc = self.mpkc.map(change);
    }

    /// Replaces every slowdown by the one that a normal program would mind as much. A plan that
    /// evens these out gives a program of twice the weight half the extra time.
    pub fn weigh(&mut self, weight: Weight) {
        if weight == Weight::NORMAL {
            return;
        }
        self.slowdown = self.slowdown.map(|it| weight.apply(it));
        self.starved = weight.apply(self.starved);
        self.fine.iter_mut().for_each(|fine| fine.weigh(weight));
        self.is_weighted = true;
    }

    /// Tells whether [`weigh`](Self::weigh) has changed the slowdowns.
    pub(super) fn is_weighted(&self) -> bool {
        self.is_weighted
    }

    fn store(&mut self, ways: Ways, ipc: Ipc, mpkc: Mpkc) {
        if let Some(index) = ways.get().checked_sub(1) {
            self.sizes = self.sizes.with(index as usize);
            set(&mut self.ipc, ways.get(), ipc);
            set(&mut self.mpkc, ways.get(), mpkc);
        }
    }

    /// Fills in the sizes that were not measured.
    fn interpolate(&mut self) {
        if self.is_empty() {
            return;
        }
        let best = self.ipc.iter().copied().max().unwrap_or_default();
        let mut sizes = self
            .sizes
            .map(|index| (index as u32).saturating_add(1))
            .peekable();
        let mut below = None;
        for ways in 0..self.slowdown.len() as u32 {
            below = sizes.next_if_eq(&ways).or(below);
            let around = (below, sizes.peek().copied());
            let slowdown = estimate(ways, around, |at| {
                Slowdown::of(best, get(&self.ipc, at)).milli()
            });
            let mpkc = estimate(ways, around, |at| get(&self.mpkc, at).milli());
            set(&mut self.slowdown, ways, Slowdown::from_milli(slowdown));
            set(&mut self.mpkc, ways, Mpkc::from_milli(mpkc));
        }

        for ways in (0..self.smallest_measured().get()).rev() {
            let [next, after] = self
                .slowdown_segment(ways.saturating_add(1))
                .map(Slowdown::milli);
            let extended = next.saturating_add(next).saturating_sub(after);
            set(&mut self.slowdown, ways, Slowdown::from_milli(extended));
        }
        self.starve(self.starved);
    }

    /// Notes that the measurements were seen to be wrong by this `factor`.
    pub fn doubt(&mut self, factor: Slowdown) {
        self.noise = self.noise.max(factor);
    }

    /// Returns the largest factor by which the measurements were seen to be wrong.
    pub fn noise(&self) -> Slowdown {
        self.noise
    }

    /// Returns what was recorded at exactly `ways`.
    pub fn measured(&self, ways: Ways) -> Option<(Ipc, Mpkc)> {
        let index = ways.get().checked_sub(1)? as usize;
        let point = (get(&self.ipc, ways.get()), self.mpkc(ways));
        self.sizes.contains(index).then_some(point)
    }

    /// Tells whether nothing was recorded.
    pub fn is_empty(&self) -> bool {
        self.sizes == Set::EMPTY
    }

    /// Returns the smallest size that was recorded, or one way if none was.
    pub fn smallest_measured(&self) -> Ways {
        Ways::new(self.sizes.lowest().unwrap_or(0).saturating_add(1) as u32)
    }

    /// Returns the largest size that was recorded, or zero ways if none was.
    pub fn largest_measured(&self) -> Ways {
        Ways::new(self.sizes.last().map_or(0, |index| index.saturating_add(1)) as u32)
    }

    /// Returns the slowdown with `ways`, against the highest IPC recorded.
    pub fn slowdown(&self, ways: Ways) -> Slowdown {
        get(&self.slowdown, ways.get())
    }

    /// Returns the miss rate with `ways`.
    pub fn mpkc(&self, ways: Ways) -> Mpkc {
        get(&self.mpkc, ways.get())
    }

    /// Returns the slowdowns with `ways` and with each size up to `extra` more.
    pub(super) fn slowdowns_from(&self, ways: Ways, extra: Ways) -> &[Slowdown] {
        let sizes = ways.get() as usize..=ways.saturating_add(extra).get() as usize;
        self.slowdown.get(sizes).unwrap_or_default()
    }

    /// Returns the slowdowns with `ways` and with one more.
    pub(super) fn slowdown_segment(&self, ways: u32) -> [Slowdown; 2] {
        segment(&self.slowdown, ways)
    }

    /// Returns the miss rates with `ways` and with one more.
    pub(super) fn mpkc_segment(&self, ways: u32) -> [Mpkc; 2] {
        segment(&self.mpkc, ways)
    }
}

fn get<T: Copy + Default>(table: &Table<T>, ways: u32) -> T {
    table.get(ways as usize).copied().unwrap_or_default()
}

fn set<T>(table: &mut Table<T>, ways: u32, value: T) {
    if let Some(entry) = table.get_mut(ways as usize) {
        *entry = value;
    }
}

fn segment<T: Copy + Default>(table: &Table<T>, ways: u32) -> [T; 2] {
    let ways = ways.min(MAX_WAYS as u32);
    [get(table, ways), get(table, ways.saturating_add(1))]
}

/// Interpolates at `ways` between the measured sizes `around` it.
fn estimate(ways: u32, around: (Option<u32>, Option<u32>), measured: impl Fn(u32) -> u32) -> u32 {
    let (Some(below), Some(above)) = around else {
        return around.0.or(around.1).map_or(0, measured);
    };
    let weigh =
        |end, other: u32| u64::from(measured(end)).saturating_mul(other.abs_diff(ways).into());
    let sum = weigh(below, above).saturating_add(weigh(above, below));
    sum.checked_div(above.abs_diff(below).into()).unwrap_or(0) as u32
}
