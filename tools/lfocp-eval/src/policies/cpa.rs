// SPDX-License-Identifier: GPL-2.0

//! CPA (Pons et al., TPDS 2020): up to three critical programs get most of the cache, in a mask that
//! overlaps the others', and up to two programs that waste space are isolated.
//!
//! The thresholds and sizes are those of its authors' implementation, for 20 ways.

use super::unpartitioned;
use crate::{model, Allocation, MissingColumn, Profile};
use lfocp_core::policy::{Cache, WayMask, Ways};

const LOW_IPC: f64 = 0.6;
const MEDIUM_IPC: f64 = 1.3;
/// Fewer hits or misses than this per thousand instructions are as good as none.
const FEW_PKI: f64 = 0.5;
/// More hits or misses than this per thousand instructions are very many.
const MANY_PKI: f64 = 10.0;
/// The parts of the cache for the critical programs and for the rest, with one to three critical.
const SPLITS: [(f64, f64); 3] = [(0.6, 0.5), (0.65, 0.45), (0.7, 0.4)];
const MAX_ISOLATED: usize = 2;
/// The part of the cache that each isolated program adds to the mask that they share.
const ISOLATED_PART: f64 = 0.1;
/// A program that holds less of the cache than this is never greedy.
const GREEDY_PART: f64 = 0.15;

/// What CPA would count of a program.
struct Reading {
    ipc: f64,
    mpki: f64,
    hpki: f64,
    share: f64,
}

impl Reading {
    fn take(mix: &[&Profile], masks: &[WayMask]) -> Result<Vec<Self>, MissingColumn> {
        let read = |(profile, share): (&&Profile, f64)| {
            let mpki = profile.mpki.at(share);
            Ok(Self {
                ipc: profile.ipc.at(share),
                mpki,
                hpki: profile.rpki()?.at(share) - mpki,
                share,
            })
        };
        mix.iter()
            .zip(model::shares(mix, masks))
            .map(read)
            .collect()
    }

    /// Tells whether it would be slow however much it had.
    fn is_bully(&self) -> bool {
        self.mpki >= MANY_PKI && self.hpki >= MANY_PKI && self.ipc <= LOW_IPC
    }

    /// Tells whether it holds `limit` ways or more that it has no use for.
    fn is_greedy(&self, limit: f64) -> bool {
        self.ipc >= MEDIUM_IPC && self.share >= limit && self.hpki.max(self.mpki) < FEW_PKI
    }
}

/// Returns the miss rate from which a program stands out in the mix.
fn outlier_mpki(readings: &[Reading]) -> f64 {
    let rates = || {
        readings
            .iter()
            .filter(|it| !it.is_bully())
            .map(|it| it.mpki)
    };
    let count = rates().count().max(1) as f64;
    let mean = rates().sum::<f64>() / count;
    let variance = rates().map(|rate| (rate - mean).powi(2)).sum::<f64>() / count;
    (mean + 1.5 * variance.sqrt()).max(1.0)
}

pub(super) fn allocate(mix: &[&Profile], cache: &Cache) -> Result<Allocation, MissingColumn> {
    let ways = f64::from(cache.ways.get());
    let part = |part: f64| Ways::new((part * ways).round() as u32).max(cache.narrowest());
    let programs = || 0..mix.len();

    let mut masks = unpartitioned(mix, cache);
    let readings = Reading::take(mix, &masks)?;
    let outlier = outlier_mpki(&readings);
    let (squanderers, mut critical): (Vec<_>, Vec<_>) = programs()
        .filter(|&at| readings[at].mpki >= outlier && !readings[at].is_bully())
        .partition(|&at| readings[at].hpki < FEW_PKI);
    critical.retain(|&at| readings[at].ipc <= MEDIUM_IPC);

    if let Some(&(favoured, others)) = critical.len().checked_sub(1).and_then(|at| SPLITS.get(at)) {
        masks.fill(WayMask::span(0, part(others)));
        for &at in &critical {
            masks[at] = WayMask::span(
                cache.ways.saturating_sub(part(favoured)).get(),
                part(favoured),
            );
        }
    }

    let readings = Reading::take(mix, &masks)?;
    let greedy = programs().filter(|at| {
        let limit = f64::from(masks[*at].ways().get() / 3).max(GREEDY_PART * ways);
        readings[*at].is_greedy(limit) && !critical.contains(at) && !squanderers.contains(at)
    });
    let isolated: Vec<_> = squanderers
        .iter()
        .copied()
        .chain(greedy)
        .take(MAX_ISOLATED)
        .collect();
    for &at in &isolated {
        masks[at] = WayMask::span(0, part(ISOLATED_PART * isolated.len() as f64));
    }
    Ok(Allocation::from_masks(masks))
}
