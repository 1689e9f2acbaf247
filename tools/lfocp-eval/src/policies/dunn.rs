// SPDX-License-Identifier: GPL-2.0

//! Dunn (Selfa et al., PACT 2017): programs with like stalls form a cluster, and the more that a
//! cluster stalls, the more ways it may fill. All masks start at way 0.

use super::unpartitioned;
use crate::{model, Allocation, MissingColumn, Profile};
use lfocp_core::policy::{Cache, WayMask, Ways};

/// The classes of service of the CPU that the policy was designed on.
const MAX_CLUSTERS: usize = 4;
/// The narrowest mask of that CPU.
const MIN_WAYS: u32 = 2;

pub(super) fn allocate(mix: &[&Profile], cache: &Cache) -> Result<Allocation, MissingColumn> {
    let stalls = mix
        .iter()
        .zip(model::shares(mix, &unpartitioned(mix, cache)))
        .map(|(profile, share)| Ok(profile.stalls()?.at(share)))
        .collect::<Result<Vec<_>, _>>()?;
    let mut sorted = stalls.clone();
    sorted.sort_by(f64::total_cmp);

    let clusters = best_clustering(&sorted, MAX_CLUSTERS.min(cache.max_clusters as usize));
    let centroid = |stall: f64| {
        let cluster = clusters.iter().find(|cluster| cluster.contains(&stall));
        cluster.map_or(stall, |it| it.iter().sum::<f64>() / it.len() as f64)
    };
    let highest = centroid(sorted[sorted.len() - 1]);
    let fewest = Ways::new(MIN_WAYS)
        .max(cache.min_ways)
        .min(cache.ways)
        .get();
    let range = f64::from(cache.ways.get() - fewest + 1);

    Ok(Allocation::from_masks(stalls.into_iter().map(|stall| {
        let relative = if highest > 0.0 {
            centroid(stall) / highest
        } else {
            1.0
        };
        WayMask::span(
            0,
            Ways::new(range.powf(relative).round() as u32 + fewest - 1),
        )
    })))
}

/// Returns the k-means clustering of `sorted` that has the highest Dunn index.
fn best_clustering(sorted: &[f64], most: usize) -> Vec<&[f64]> {
    // With a cluster for each distinct value the index would be infinite, and say nothing.
    let distinct = sorted.chunk_by(f64::eq).count();
    let most = most.min(distinct.saturating_sub(1).max(2)).min(distinct);
    let candidates = (2..=most).rev().map(|count| k_means(sorted, count));
    let best = candidates.max_by(|a, b| dunn_index(a).total_cmp(&dunn_index(b)));
    best.unwrap_or_else(|| vec![sorted])
}

/// Returns the least gap between two clusters over the greatest spread within one.
fn dunn_index(clusters: &[&[f64]]) -> f64 {
    let last = |cluster: &[f64]| cluster[cluster.len() - 1];
    let gaps = clusters.windows(2).map(|pair| pair[1][0] - last(pair[0]));
    let spreads = clusters.iter().map(|cluster| last(cluster) - cluster[0]);
    gaps.fold(f64::INFINITY, f64::min) / spreads.fold(0.0, f64::max)
}

/// Cuts `sorted` into the `count` runs with the least squared error.
///
/// In one dimension that can be had exactly, so no random start is needed.
fn k_means(sorted: &[f64], count: usize) -> Vec<&[f64]> {
    let mut sums = vec![0.0];
    sums.extend(sorted.iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    }));
    // The error is the sum of all squares, which is fixed, less this for each run.
    let merit = |start: usize, end: usize| (sums[end] - sums[start]).powi(2) / (end - start) as f64;

    // `best[runs][end]` has the merit of the first `end` values, and where its last run starts.
    let mut best = vec![vec![(f64::NEG_INFINITY, 0); sums.len()]; count + 1];
    best[0][0].0 = 0.0;
    for runs in 1..=count {
        for end in 1..sums.len() {
            let options =
                (0..end).map(|start| (best[runs - 1][start].0 + merit(start, end), start));
            best[runs][end] = options
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default();
        }
    }

    let mut rest = sorted;
    let mut clusters = Vec::new();
    for row in best[1..].iter().rev() {
        let (before, run) = rest.split_at(row[rest.len()].1);
        clusters.insert(0, run);
        rest = before;
    }
    clusters
}
