// SPDX-License-Identifier: GPL-2.0

//! The planner's entry point for running programs, whose curves are fine but in doubt.
//!
//! Each period the policy makes its plan anew, and that replaces the one in force only if it is
//! clearly better. The paper's plans suit up to two programs for each way, of which the sensitive
//! ones can have two ways each. For a *crowd* that is more than that, `lfoc+` searches as `refined` does.

use super::{
    clusters::Clusters, layout, lfoc, refine, search::Search, Cache, Outlook, Plan, Policy,
    Program, Scratch, Slowdown, Tuning, WayMask, Ways, MAX_WAYS,
};

/// The factor by which a plan must be better than the one in force. Moving programs costs misses.
const INERTIA: Slowdown = Slowdown::from_milli(1002);
/// The moves that one descent tries for each program, and at most.
const MOVES_PER_PROGRAM: usize = 12;
const MAX_MOVES: usize = 400;
/// The searches from tiers are as many as take in this many programs together, within these limits.
const TIERED_PROGRAMS: usize = 192;
const MAX_TIERINGS: usize = 6;

/// One period's review of a plan.
#[derive(Clone, Copy, Debug)]
pub struct Review {
    /// How to plan.
    pub policy: Policy,
    /// The ways to divide.
    pub cache: Cache,
    /// The planner's constants.
    pub tuning: Tuning,
    /// All the ways of the L3, which the programs' fine curves are parts of.
    pub whole: Ways,
    /// Decides which moves are tried. With a new one each period, the search goes on.
    pub seed: u64,
}

impl Review {
    /// As [`plan`](super::plan). If all the `programs` have fine curves, the plan has an outlook.
    pub fn plan(&self, programs: &mut [Program], scratch: &mut Scratch<'_>) -> Plan {
        match self.choose(programs, scratch) {
            Some((clusters, outlook)) => {
                layout::arrange(&self.cache, &clusters, programs).with_outlook(outlook)
            }
            None => super::plan(self.policy, &self.cache, &self.tuning, programs, scratch),
        }
    }

    #[inline(never)] // Its stack frame must not add to the caller's.
    fn choose(
        &self,
        programs: &mut [Program],
        scratch: &mut Scratch<'_>,
    ) -> Option<(Clusters, Outlook)> {
        let Self {
            policy,
            cache,
            tuning,
            ..
        } = self;
        let count = programs.len();
        let is_crowd = count > cache.ways.get().saturating_mul(2) as usize
            || !lfoc::has_room(cache, tuning, programs);
        let searches = *policy == Policy::Refined || *policy == Policy::LfocPlus && is_crowd;
        let moves = if searches {
            count.saturating_mul(MOVES_PER_PROGRAM).min(MAX_MOVES)
        } else {
            0
        };

        let mut search = Search::new(self, programs, scratch.cells)?;
        let single = Clusters::single(cache.ways, search.programs);
        search.start(single.widths());
        let unpartitioned = search.unfairness();
        if searches && is_crowd {
            search.prefer_plain();
        }

        let mut best = None;
        let (standing, is_whole) = in_force(cache, search.programs);
        if is_whole || searches && standing.len() > 0 {
            search.start(standing.widths());
            if is_whole {
                best = Some((search.cost().over(INERTIA), search.save()));
            }
            improve(&mut search, moves, &mut best);
        }
        if !(searches && is_crowd) {
            let no_scratch = &mut Scratch::new(&mut []);
            let paper = lfoc::cluster(*policy, cache, tuning, search.programs, no_scratch);
            search.start(paper.widths());
            if searches {
                // A search makes the most of any error in the curves, so it must win by more.
                let cost = search.cost().over(refine::noise(search.programs));
                keep_if_best(&mut search, cost, &mut best);
            }
            improve(&mut search, moves, &mut best);
        }
        if searches {
            for _ in 0..TIERED_PROGRAMS.checked_div(count)?.clamp(1, MAX_TIERINGS) {
                search.start_from_tiers();
                improve(&mut search, moves, &mut best);
            }
        }

        let (_, clusters) = best?;
        search.restore(&clusters);
        let planned = search.unfairness();
        Some((
            clusters,
            Outlook {
                planned,
                unpartitioned,
            },
        ))
    }
}

/// Tries so many `moves`, and saves the result if it costs less than the `best` so far.
fn improve(search: &mut Search<'_>, moves: usize, best: &mut Option<(Slowdown, Clusters)>) {
    search.descend(moves);
    keep_if_best(search, search.cost(), best);
}

fn keep_if_best(search: &mut Search<'_>, cost: Slowdown, best: &mut Option<(Slowdown, Clusters)>) {
    if best.is_none_or(|(least, _)| cost < least) {
        *best = Some((cost, search.save()));
    }
}

/// Puts the programs in the clusters that they have now, and any that has none in no cluster.
/// Also tells whether that is a whole plan, with every program and every way in it.
fn in_force(cache: &Cache, programs: &mut [Program]) -> (Clusters, bool) {
    let mut clusters = Clusters::default();
    let mut masks = [WayMask::default(); MAX_WAYS];
    let (mut free, mut has_all) = (WayMask::span(0, cache.ways).bits(), true);
    for program in programs {
        let mask = program.current;
        let mut cluster = masks
            .iter()
            .take(clusters.len())
            .position(|&known| known == mask);
        if cluster.is_none() && mask.ways() >= cache.narrowest() && mask.bits() & !free == 0 {
            cluster = Some(clusters.len());
            if let Some(known) = masks.get_mut(clusters.push(mask.ways())) {
                *known = mask;
            }
            free &= !mask.bits();
        }
        program.cluster = cluster.unwrap_or(usize::MAX);
        has_all &= cluster.is_some();
    }
    (clusters, has_all && free == 0)
}
