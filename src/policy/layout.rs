// SPDX-License-Identifier: GPL-2.0

//! Gives each cluster its place in the cache.

use super::{
    clusters::Clusters, set::Set, Cache, Class, Outlook, Program, Scratch, WayMask, Ways, MAX_WAYS,
};

/// The ways of each cluster.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Plan {
    masks: [WayMask; MAX_WAYS],
    len: usize,
    newcomers: usize,
    outlook: Option<Outlook>,
}

impl Plan {
    /// Returns the mask of each cluster. There is at least one.
    pub fn masks(&self) -> &[WayMask] {
        self.masks.get(..self.len).unwrap_or_default()
    }

    /// Returns the cluster for programs of unknown class.
    pub fn newcomers(&self) -> usize {
        self.newcomers
    }

    /// Works out the [`outlook`](Self::outlook) for the `programs` that this was made for.
    pub fn assess(&mut self, programs: &[Program], scratch: &mut Scratch<'_>) {
        self.outlook = Outlook::of(self.masks(), programs, scratch);
    }

    pub(super) fn with_outlook(self, outlook: Outlook) -> Self {
        Self {
            outlook: Some(outlook),
            ..self
        }
    }

    /// Returns what the plan promises, once it has been assessed.
    pub fn outlook(&self) -> Option<Outlook> {
        self.outlook
    }
}

/// What decides where a cluster goes.
#[derive(Clone, Copy, Default)]
struct Claim {
    /// Whether it has a sensitive program.
    sensitive: bool,
    /// The class and size of the holding that would be the greatest loss to move.
    stake: (Class, Ways),
    /// The middle of that holding, in half ways from the top of the widest cache.
    depth: u8,
}

impl Claim {
    fn add(&mut self, program: &Program) {
        self.sensitive |= program.class == Class::Sensitive;
        let bits = program.current.bits();
        if bits == 0 || program.class < self.stake.0 {
            return;
        }
        let top = u32::BITS.saturating_sub(bits.leading_zeros());
        let stake = (
            program.class,
            Ways::new(top.saturating_sub(bits.trailing_zeros())),
        );
        if stake > self.stake {
            self.stake = stake;
            let middle = top.saturating_add(bits.trailing_zeros());
            self.depth = (2 * u32::BITS).saturating_sub(middle) as u8;
        }
    }

    /// Rates the place `mask`, with the ways below it still free. Zero is as good as any.
    fn objection(&self, cache: &Cache, mask: WayMask) -> u32 {
        // Intel CPUs tie the top way to the one below it.
        if mask == WayMask::span(cache.ways.get().saturating_sub(1), Ways::ONE) {
            return u32::MAX;
        }
        let io_here = cache.io_shared.intersection(mask);
        if self.sensitive {
            return io_here.ways().get();
        }
        // It could spare a sensitive cluster by waiting for the ways that devices fill.
        let io_below = cache.io_shared.bits().trailing_zeros() < mask.bits().trailing_zeros();
        (io_here.is_empty() && io_below).into()
    }
}

/// Lays `clusters` out from the top way down, in the order of the ways that their members hold.
///
/// A cluster jumps that queue only where the hardware objects to the one in front.
#[inline(never)] // Its stack frame must not add to the caller's.
pub(super) fn arrange(cache: &Cache, clusters: &Clusters, programs: &[Program]) -> Plan {
    let mut claims = [Claim::default(); MAX_WAYS];
    for program in programs {
        if let Some(claim) = claims.get_mut(program.cluster) {
            claim.add(program);
        }
    }

    let mut plan = Plan {
        masks: [WayMask::default(); MAX_WAYS],
        len: clusters.len(),
        newcomers: clusters.newcomers,
        outlook: None,
    };
    let mut top = cache.ways;
    let mut waiting = Set::first(clusters.len());
    loop {
        let offer = |cluster: usize| {
            let (claim, &ways) = (claims.get(cluster)?, clusters.widths().get(cluster)?);
            let mask = WayMask::span(top.saturating_sub(ways).get(), ways);
            Some((claim.objection(cache, mask), cluster, mask))
        };
        let depth = |&cluster: &usize| claims.get(cluster).map_or(0, |claim| claim.depth);
        let front = waiting.min_by_key(depth).and_then(offer);
        let chosen = front.filter(|&(objection, ..)| objection == 0).or_else(|| {
            let offers = waiting.filter_map(offer);
            offers.min_by_key(|(objection, cluster, _)| (*objection, depth(cluster)))
        });
        let Some((_, cluster, mask)) = chosen else {
            return plan;
        };
        if let Some(slot) = plan.masks.get_mut(cluster) {
            *slot = mask;
        }
        top = Ways::new(mask.bits().trailing_zeros());
        waiting = waiting.without(cluster);
    }
}
