// SPDX-License-Identifier: GPL-2.0

//! Gives each cluster its place in the cache.

use super::{clusters::Clusters, Cache, Class, Program, WayMask, Ways, MAX_WAYS};

/// The ways of each cluster.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Plan {
    masks: [WayMask; MAX_WAYS],
    len: usize,
    newcomers: usize,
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
}

/// What decides where a cluster goes.
#[derive(Clone, Copy, Default)]
struct Claim {
    cluster: u8,
    ways: Ways,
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

    /// Returns its mask if it ends just below way `top`.
    fn mask_below(&self, top: Ways) -> WayMask {
        WayMask::span(top.saturating_sub(self.ways).get(), self.ways)
    }

    /// Rates the place just below way `top`. Zero is as good as any.
    fn objection(&self, cache: &Cache, top: Ways) -> u32 {
        // Intel CPUs tie the top way to the one below it.
        if top == cache.ways && self.ways == Ways::ONE {
            return u32::MAX;
        }
        let io_left = cache.io_shared.intersection(WayMask::span(0, top));
        if io_left.is_empty() {
            return 0;
        }
        let io_here = io_left.intersection(self.mask_below(top));
        if self.sensitive {
            io_here.ways().get()
        } else {
            // It could spare a sensitive cluster by waiting for the ways that devices fill.
            io_here.is_empty().into()
        }
    }
}

/// Lays `clusters` out from the top way down, in the order of the ways that their members hold.
///
/// A cluster jumps that queue only where the hardware objects to the one in front.
#[inline(never)] // Its stack frame must not add to the caller's.
pub(super) fn arrange(cache: &Cache, clusters: &Clusters, programs: &[Program]) -> Plan {
    let mut claims = [Claim::default(); MAX_WAYS];
    let claims = claims.get_mut(..clusters.len()).unwrap_or_default();
    for (cluster, (claim, &ways)) in claims.iter_mut().zip(clusters.widths()).enumerate() {
        claim.cluster = cluster as u8;
        claim.ways = ways;
    }
    for program in programs {
        if let Some(claim) = claims.get_mut(program.cluster) {
            claim.add(program);
        }
    }

    let mut plan = Plan {
        masks: [WayMask::default(); MAX_WAYS],
        len: clusters.len(),
        newcomers: clusters.newcomers,
    };
    let mut top = cache.ways;
    let mut waiting = claims;
    while let Some((first, others)) = waiting.split_first_mut() {
        let rank = |claim: &Claim| (claim.objection(cache, top), claim.depth, claim.cluster);
        let mut best = rank(first);
        for other in others.iter_mut() {
            if rank(other) < best {
                best = rank(other);
                core::mem::swap(first, other);
            }
        }
        if let Some(mask) = plan.masks.get_mut(usize::from(first.cluster)) {
            *mask = first.mask_below(top);
        }
        top = top.saturating_sub(first.ways);
        waiting = others;
    }
    plan
}
