// SPDX-License-Identifier: GPL-2.0

//! The fairest clustering, exactly.
//!
//! Unfairness is a ratio, so it cannot be built up a cluster at a time, but its two terms can. The
//! fairest clustering is one in which neither can be improved without worsening the other, and
//! such clusterings are few. They are visited in the order of their lowest slowdown.

use super::cover::{Cover, Outcome, Size, Table};
use crate::{Allocation, Profile};

/// The time triples with each program.
pub(super) const MAX_PROGRAMS: usize = 16;
/// With pairs, it is the memory that doubles with each program.
pub(super) const MAX_PAIRED_PROGRAMS: usize = 24;

/// Slowdowns within this factor are equal, but for the order in which they were summed.
const TIE: f64 = 1.0 + 1e-12;

/// Returns the fairest clustering that uses all the ways, and of those the one with the highest STP.
pub(super) fn fairest(mix: &[&Profile], ways: u32, size: Size) -> Allocation {
    let table = Table::new(mix, ways, size);
    let ceiling = table.ceiling_of_lowest();
    let mut unfairness = f64::INFINITY;
    let mut best = Cover {
        cost: f64::INFINITY,
        partitions: Vec::new(),
    };

    let mut floor = 0.0;
    while let Some((lowest, highest)) = next_corner(&table, floor, ceiling, unfairness * TIE) {
        if highest / lowest <= unfairness * TIE {
            let within = |it: &Outcome| it.lowest * TIE >= lowest && it.highest <= highest * TIE;
            let fairer = highest / lowest * TIE < unfairness;
            let cover = table.cheapest(within, |it| -it.stp, |a, b| a + b);
            best = cover
                .filter(|it| fairer || it.cost < best.cost)
                .unwrap_or(best);
            unfairness = unfairness.min(highest / lowest);
        }
        // From here on the highest slowdown only grows, so the lowest must make up for it.
        floor = (lowest * TIE).max(highest / (unfairness * TIE));
    }
    Allocation::from_partitions(best.partitions)
}

/// Among clusterings with no slowdown below `floor`, minimises the highest slowdown and then
/// maximises the lowest. Clusters that rule out an unfairness of `bound` or less are left out.
fn next_corner(table: &Table, floor: f64, ceiling: f64, bound: f64) -> Option<(f64, f64)> {
    let promising =
        |it: &Outcome| it.lowest >= floor && it.highest <= bound * it.lowest.min(ceiling);
    let highest = table.cheapest(promising, |it| it.highest, f64::max)?.cost;
    let as_good = |it: &Outcome| promising(it) && it.highest <= highest;
    let lowest = -table.cheapest(as_good, |it| -it.lowest, f64::max)?.cost;
    Some((lowest, highest))
}
