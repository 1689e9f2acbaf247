// SPDX-License-Identifier: GPL-2.0

//! Finds the cheapest way to divide a mix and a cache into clusters, by a search over subsets.
//!
//! With no limit on bandwidth, a cluster's slowdowns depend only on its members and its ways. So
//! the best division of some programs and some ways can be worked out once, and built upon.

use crate::{model, Profile};
use lfocp_core::policy::MAX_WAYS;
use rayon::prelude::*;
use std::iter::successors;

/// Programs of a mix, as a bit for each.
type Set = usize;

/// Lists the positions of the bits that are set.
fn bits(set: u64) -> impl Iterator<Item = usize> + Clone {
    successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)))
        .take_while(|&rest| rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

/// How many programs a cluster may have.
#[derive(Clone, Copy)]
pub(super) enum Size {
    Pairs,
    Any,
}

impl Size {
    /// Lists the clusters within `set` that its first program could be in.
    fn clusters_in(self, set: Set) -> impl Iterator<Item = Set> {
        let lowest = |set: Set| set & set.wrapping_neg();
        let first = lowest(set);
        let others = set ^ first;
        let next = move |&last: &Set| {
            let companions = match self {
                // The next subset of `others`, counting upwards.
                Self::Any => last.wrapping_sub(others) & others,
                // The next single one of `others`.
                Self::Pairs => lowest(others & !(last | last.saturating_sub(1))),
            };
            (companions != 0).then_some(companions)
        };
        successors(Some(0), next).map(move |companions| first | companions)
    }
}

/// How one cluster does with one number of ways.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub(super) lowest: f64,
    pub(super) highest: f64,
    pub(super) stp: f64,
}

/// The outcome of every cluster that a mix could have, at every size.
pub(super) struct Table {
    size: Size,
    ways: usize,
    everyone: Set,
    clusters: Vec<Set>,
    /// Each cluster's place in `clusters`, by its members.
    index: Vec<u32>,
    /// A run of `ways` outcomes for each cluster.
    outcomes: Vec<Outcome>,
}

/// A division of the mix and the cache.
pub(super) struct Cover {
    pub(super) cost: f64,
    /// The members and the ways of each cluster.
    pub(super) partitions: Vec<(Vec<usize>, u32)>,
}

impl Table {
    pub(super) fn new(mix: &[&Profile], ways: u32, size: Size) -> Self {
        let everyone: Set = (1 << mix.len()) - 1;
        let from_each = (0..mix.len()).map(|first| everyone >> first << first);
        let clusters: Vec<_> = from_each.flat_map(|set| size.clusters_in(set)).collect();
        let mut index = vec![0; everyone + 1];
        for (place, &cluster) in (0..).zip(&clusters) {
            index[cluster] = place;
        }
        let outcomes = clusters
            .par_iter()
            .flat_map_iter(|&cluster| outcomes(mix, cluster, ways));
        Self {
            size,
            ways: ways as usize,
            everyone,
            outcomes: outcomes.collect(),
            clusters,
            index,
        }
    }

    /// Returns a slowdown that the least slowed program cannot exceed under any division.
    pub(super) fn ceiling_of_lowest(&self) -> f64 {
        let ceiling = |program| {
            let all = self.clusters.iter().zip(self.outcomes.chunks(self.ways));
            let own = all
                .filter(|&(cluster, _)| (cluster >> program) & 1 == 1)
                .flat_map(|it| it.1);
            own.map(|outcome| outcome.lowest).fold(0.0, f64::max)
        };
        bits(self.everyone as u64)
            .map(ceiling)
            .fold(f64::INFINITY, f64::min)
    }

    /// Finds the cheapest division that uses every way, and only outcomes that are `allowed`.
    ///
    /// Its cost is the clusters' costs put together by `combine`, which must be monotonic.
    pub(super) fn cheapest(
        &self,
        allowed: impl Fn(&Outcome) -> bool,
        cost: impl Fn(&Outcome) -> f64,
        combine: impl Fn(f64, f64) -> f64,
    ) -> Option<Cover> {
        let sizes = |outcomes: &[Outcome]| {
            (1..)
                .zip(outcomes)
                .map(|(ways, it)| u64::from(allowed(it)) << ways)
                .sum()
        };
        let mut search = Search {
            table: self,
            sizes: self.outcomes.chunks(self.ways).map(sizes).collect(),
            cost,
            combine,
            solved: vec![0; self.everyone + 1],
            rows: Vec::new(),
        };
        search.solve(self.everyone);
        search.trace()
    }
}

fn outcomes<'a>(
    mix: &[&'a Profile],
    cluster: Set,
    ways: u32,
) -> impl Iterator<Item = Outcome> + 'a {
    let members: Vec<_> = bits(cluster as u64).map(|at| mix[at]).collect();
    let misses: Vec<_> = members.iter().map(|member| &member.mpkc).collect();
    let mut shares = vec![0.0; members.len()];
    (0..ways).map(move |_| {
        model::fill_way(&misses, &mut shares);
        let mut outcome = Outcome {
            lowest: f64::INFINITY,
            highest: 0.0,
            stp: 0.0,
        };
        for (member, &share) in members.iter().zip(&shares) {
            let slowdown = member.slowdown.at(share);
            outcome.lowest = outcome.lowest.min(slowdown);
            outcome.highest = outcome.highest.max(slowdown);
            outcome.stp += slowdown.recip();
        }
        outcome
    })
}

/// The cheapest division of one set of programs, for each total of ways.
struct Row {
    /// A bit for each total that has a division.
    totals: u64,
    costs: [f64; MAX_WAYS + 1],
    /// The members and the ways of the first program's cluster.
    firsts: [(u32, u8); MAX_WAYS + 1],
}

struct Search<'a, Cost, Combine> {
    table: &'a Table,
    /// For each cluster, a bit for each number of ways that it may have.
    sizes: Vec<u64>,
    cost: Cost,
    combine: Combine,
    /// For each set, one more than its place in `rows`, or zero until it is solved.
    solved: Vec<u32>,
    rows: Vec<Row>,
}

impl<Cost: Fn(&Outcome) -> f64, Combine: Fn(f64, f64) -> f64> Search<'_, Cost, Combine> {
    fn row(&self, set: Set) -> &Row {
        &self.rows[self.solved[set] as usize - 1]
    }

    fn solve(&mut self, set: Set) {
        let table = self.table;
        let mut row = Row {
            totals: 0,
            costs: [f64::INFINITY; MAX_WAYS + 1],
            firsts: [(0, 0); MAX_WAYS + 1],
        };
        for cluster in table.size.clusters_in(set) {
            let (place, rest) = (table.index[cluster] as usize, set ^ cluster);
            if self.sizes[place] != 0 && rest != 0 && self.solved[rest] == 0 {
                self.solve(rest);
            }
            for ways in bits(self.sizes[place]) {
                let own = (self.cost)(&table.outcomes[place * table.ways + ways - 1]);
                let mut offer = |total: usize, cost| {
                    if cost < row.costs[total] {
                        row.totals |= 1 << total;
                        row.costs[total] = cost;
                        row.firsts[total] = (cluster as u32, ways as u8);
                    }
                };
                if rest == 0 {
                    offer(ways, own);
                    continue;
                }
                let rest = self.row(rest);
                for others in bits(rest.totals & ((2 << (table.ways - ways)) - 1)) {
                    offer(ways + others, (self.combine)(own, rest.costs[others]));
                }
            }
        }
        self.rows.push(row);
        self.solved[set] = self.rows.len() as u32;
    }

    /// Reads the division of the whole mix and cache out of the solved rows.
    fn trace(&self) -> Option<Cover> {
        let (mut set, mut total) = (self.table.everyone, self.table.ways);
        let cost = Some(self.row(set).costs[total]).filter(|cost| cost.is_finite())?;
        let mut partitions = Vec::new();
        while set != 0 {
            let (cluster, ways) = self.row(set).firsts[total];
            partitions.push((bits(cluster.into()).collect(), ways.into()));
            set ^= cluster as Set;
            total -= usize::from(ways);
        }
        Some(Cover { cost, partitions })
    }
}
