// SPDX-License-Identifier: GPL-2.0

//! Who harms a program. Each line that another fills in its ways evicts one, so that is how they
//! share the blame.

use super::snapshot::{Program, Snapshot, Unit};
use crate::output::rounded;
use std::collections::BTreeMap;

/// The cache harms a program from this slowdown on.
const HARMED: f64 = 1.03;
/// The least share for which an aggressor is named.
const LEAST_SHARE: f64 = 0.01;

/// Takes a victim's row on each L3, with the time that it ran there. The worst comes first.
pub fn shares<'a>(
    victim: impl Iterator<Item = (&'a Program, f64)>,
    now: &'a Snapshot,
) -> Vec<(&'a Program, f64)> {
    let mut blame = BTreeMap::<Unit, (&Program, f64)>::new();
    for (row, weight) in victim {
        let Some(slowdown) = row.cache_slowdown().filter(|&slowdown| slowdown >= HARMED) else {
            continue;
        };
        let fills = |other: &Program| {
            let shared = other.mask.0.intersection(row.mask.0).ways().get();
            other.fill_kbps.unwrap_or(0) as f64 * f64::from(shared)
                / f64::from(other.mask.ways().max(1))
        };
        let is_rival = |other: &&Program| other.is_busy() && other.unit() != row.unit();
        let rivals = || now.programs_on(row.llc).filter(is_rival);
        let lost = weight * (1.0 - slowdown.recip());
        let total: f64 = rivals().map(fills).sum();
        for other in rivals().filter(|other| fills(other) > 0.0) {
            blame.entry(other.unit()).or_insert((other, 0.0)).1 += lost * fills(other) / total;
        }
    }
    let total: f64 = blame.values().map(|(_, lost)| lost).sum();
    let mut shares = Vec::from_iter(
        blame
            .into_values()
            .map(|(row, lost)| (row, rounded(lost / total))),
    );
    shares.retain(|&(_, share)| share >= LEAST_SHARE);
    shares.sort_by(|(_, first), (_, second)| second.total_cmp(first));
    shares
}
