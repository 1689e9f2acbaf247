// SPDX-License-Identifier: GPL-2.0

//! KPart (El-Sayed et al., HPCA 2018): joins the two clusters that lose least by sharing, again and
//! again, and keeps the step with the highest throughput.

use crate::{model, Allocation, Curve, Profile};
use lfocp_core::policy::Cache;

/// The time grows with the cube of the mix.
pub(super) const MAX_PROGRAMS: usize = 64;

/// Programs in one partition, and how they do together at each size.
#[derive(Clone)]
struct Cluster {
    members: Vec<usize>,
    mpki: Curve,
    stp: Curve,
}

impl Cluster {
    fn new(mix: &[&Profile], members: Vec<usize>, ways: u32) -> Self {
        let misses: Vec<_> = members.iter().map(|&at| &mix[at].mpki).collect();
        let mut shares = vec![0.0; members.len()];
        let (mut mpki, mut stp) = (Vec::new(), Vec::new());
        for _ in 0..ways {
            model::fill_way(&misses, &mut shares);
            let held = || members.iter().map(|&at| mix[at]).zip(&shares);
            mpki.push(held().map(|(it, &share)| it.mpki.at(share)).sum());
            stp.push(
                held()
                    .map(|(it, &share)| it.slowdown.at(share).recip())
                    .sum(),
            );
        }
        Self {
            members,
            mpki: Curve::new(&mpki),
            stp: Curve::new(&stp),
        }
    }

    /// Returns the area between the miss curve of `parts` joined and that of them kept apart.
    fn distance(&self, parts: [&Self; 2], ways: u32) -> f64 {
        let apart = |total: u32| {
            let split =
                |own| parts[0].mpki.at(f64::from(own)) + parts[1].mpki.at(f64::from(total - own));
            (0..=total).map(split).fold(f64::INFINITY, f64::min)
        };
        (1..=ways)
            .map(|total| (self.mpki.at(total.into()) - apart(total)).abs())
            .sum()
    }
}

pub(super) fn allocate(mix: &[&Profile], cache: &Cache) -> Allocation {
    let ways = cache.ways.get();
    let mut clusters: Vec<_> = (0..mix.len())
        .map(|at| Cluster::new(mix, vec![at], ways))
        .collect();
    let mut best = (f64::NEG_INFINITY, Vec::new());
    loop {
        if clusters.len() <= cache.cluster_limit() {
            let (stp, sizes) = partition(&clusters, cache);
            if stp > best.0 {
                best = (
                    stp,
                    clusters
                        .iter()
                        .map(|it| it.members.clone())
                        .zip(sizes)
                        .collect(),
                );
            }
        }
        let Some((first, second, joined)) = closest_pair(mix, &clusters, ways) else {
            return Allocation::from_partitions(best.1);
        };
        clusters[first] = joined;
        clusters.remove(second);
    }
}

fn closest_pair(
    mix: &[&Profile],
    clusters: &[Cluster],
    ways: u32,
) -> Option<(usize, usize, Cluster)> {
    let pairs =
        (0..clusters.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let measured = pairs.map(|(first, second)| {
        let parts = [&clusters[first], &clusters[second]];
        let joined = Cluster::new(mix, parts.map(|it| it.members.as_slice()).concat(), ways);
        (joined.distance(parts, ways), (first, second, joined))
    });
    measured
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, pair)| pair)
}

/// Returns the highest throughput that `clusters` can have, and the ways of each for it.
fn partition(clusters: &[Cluster], cache: &Cache) -> (f64, Vec<u32>) {
    let ways = cache.ways.get() as usize;
    // The best use of each number of ways by the clusters so far.
    let mut best = vec![(f64::NEG_INFINITY, Vec::new()); ways + 1];
    best[0].0 = 0.0;
    for cluster in clusters {
        let extend = |total: usize| {
            let stp = |own: usize| best[total - own].0 + cluster.stp.at(own as f64);
            let sizes = cache.narrowest().get() as usize..=total;
            match sizes.max_by(|&a, &b| stp(a).total_cmp(&stp(b))) {
                Some(own) => (stp(own), [&best[total - own].1[..], &[own as u32]].concat()),
                None => (f64::NEG_INFINITY, Vec::new()),
            }
        };
        best = (0..=ways).map(extend).collect();
    }
    best.swap_remove(ways)
}
