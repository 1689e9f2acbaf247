// SPDX-License-Identifier: GPL-2.0

//! The planner's entry point.

use super::{layout, lfoc, refine, Cache, Class, Curves, Plan, Scratch, Tuning, WayMask};
use crate::codec::saved;

/// The most programs that one cache is planned for.
pub const MAX_PROGRAMS: usize = 1024;

/// A way of grouping programs into clusters.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Policy {
    /// Confines the streaming programs, and gives each sensitive one a partition.
    Lfoc,
    /// As [`Lfoc`](Self::Lfoc), but pairs up sensitive programs where that is fairer.
    LfocPlus,
    /// Improves on [`LfocPlus`](Self::LfocPlus) by a bounded search that judges whole plans.
    Refined,
}

saved! { enum Policy { 0 => Lfoc, 1 => LfocPlus, 2 => Refined } }

/// One program, as the planner sees it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Program {
    /// How it uses the cache.
    pub class: Class,
    /// What was measured of it.
    pub curves: Curves,
    /// How many of its threads use this cache.
    pub threads: u32,
    /// The ways that it holds now, if any.
    pub current: WayMask,
    /// Set by [`plan`]: its index into [`Plan::masks`].
    pub cluster: usize,
}

/// Shares `cache` among `programs`, and sets the cluster of each.
///
/// Every input has a plan. Its masks are contiguous, disjoint and wide enough for the hardware,
/// cover the cache, and are never the top way alone. The ways that programs hold decide only the
/// order of the masks, so planning again after a plan is applied changes nothing.
pub fn plan(
    policy: Policy,
    cache: &Cache,
    tuning: &Tuning,
    programs: &mut [Program],
    scratch: &mut Scratch<'_>,
) -> Plan {
    let mut clusters = lfoc::cluster(policy, cache, tuning, programs, scratch);
    if policy == Policy::Refined {
        clusters = refine::refine(cache, tuning, &clusters, programs, scratch).unwrap_or(clusters);
    }
    layout::arrange(cache, &clusters, programs)
}
