// SPDX-License-Identifier: GPL-2.0

//! The policies that can be compared: the module's own, their rivals, and the exact optimum.

mod cover;
mod cpa;
mod dunn;
mod exact;
mod kpart;
mod module;

use crate::{Allocation, MissingColumn, Profile};
use lfocp_core::policy::{self as core, Cache, WayMask};

/// A way of sharing the cache.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Policy {
    /// No partitioning, as in stock Linux.
    Stock,
    /// A partition for each program, sized by lookahead on slowdowns.
    UcpSlowdown,
    /// The policy of Selfa et al., which groups programs by their stalls.
    Dunn,
    /// The policy of El-Sayed et al., which groups programs that lose little by sharing.
    Kpart,
    /// The policy of Pons et al., which favours up to three critical programs.
    Cpa,
    /// One of the module's own.
    Module(core::Policy),
    /// The fairest clustering with at most two programs in a cluster.
    Best2c,
    /// The fairest clustering.
    Optimal,
}

/// Why a policy has no plan for a mix.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// The mix is larger than the policy can handle.
    #[error("it has a limit of {limit} programs on this cache and the mix has {programs}; use a smaller mix or `refined`")]
    TooManyPrograms {
        /// The size of the mix.
        programs: usize,
        /// The policy's limit.
        limit: usize,
    },
    /// The policy goes by something that was not measured.
    #[error(transparent)]
    MissingColumn(#[from] MissingColumn),
    /// The policy does not know of the hardware's limits, and broke one.
    #[error("its plan has too many clusters or too narrow a mask for this cache; `lfoc`, `lfoc+` and `refined` keep to such limits")]
    BreaksHardwareLimits,
}

impl Policy {
    /// Every policy.
    pub const ALL: [Self; 10] = [
        Self::Stock,
        Self::UcpSlowdown,
        Self::Dunn,
        Self::Kpart,
        Self::Cpa,
        Self::Module(core::Policy::Lfoc),
        Self::Module(core::Policy::LfocPlus),
        Self::Module(core::Policy::Refined),
        Self::Best2c,
        Self::Optimal,
    ];

    /// Returns the name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stock => "stock",
            Self::UcpSlowdown => "ucp-slowdown",
            Self::Dunn => "dunn",
            Self::Kpart => "kpart",
            Self::Cpa => "cpa",
            Self::Module(core::Policy::Lfoc) => "lfoc",
            Self::Module(core::Policy::LfocPlus) => "lfoc+",
            Self::Module(core::Policy::Refined) => "refined",
            Self::Best2c => "best-2c",
            Self::Optimal => "optimal",
        }
    }

    /// Finds a policy by its name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|it| it.name().eq_ignore_ascii_case(name))
    }

    /// Returns it as the module knows it, if it is one of the module's own.
    pub fn in_module(self) -> Option<core::Policy> {
        match self {
            Self::Module(policy) => Some(policy),
            _ => None,
        }
    }

    /// Checks, at no cost, that a mix of this many `programs` is not too large.
    pub fn check_size(self, programs: usize, cache: &Cache) -> Result<(), Refusal> {
        let ways = cache.ways.get() as usize;
        let limit = match self {
            Self::Stock | Self::Dunn | Self::Cpa | Self::Module(_) => core::MAX_PROGRAMS,
            Self::UcpSlowdown => ways,
            Self::Kpart => kpart::MAX_PROGRAMS,
            Self::Best2c => exact::MAX_PAIRED_PROGRAMS.min(2 * ways),
            Self::Optimal => exact::MAX_PROGRAMS,
        };
        if programs > limit {
            return Err(Refusal::TooManyPrograms { programs, limit });
        }
        Ok(())
    }

    /// Shares `cache` among the programs of `mix`, of which there must be at least one.
    pub fn allocate(self, mix: &[&Profile], cache: &Cache) -> Result<Allocation, Refusal> {
        self.check_size(mix.len(), cache)?;
        let ways = cache.ways.get();
        let allocation = match self {
            Self::Stock => Allocation::from_masks(unpartitioned(mix, cache)),
            Self::UcpSlowdown => module::ucp_slowdown(mix, cache),
            Self::Dunn => dunn::allocate(mix, cache)?,
            Self::Kpart => kpart::allocate(mix, cache),
            Self::Cpa => cpa::allocate(mix, cache)?,
            Self::Module(policy) => module::allocate(policy, mix, cache),
            Self::Best2c => exact::fairest(mix, ways, cover::Size::Pairs),
            Self::Optimal => exact::fairest(mix, ways, cover::Size::Any),
        };

        let masks = allocation.masks();
        let too_narrow = masks.iter().any(|mask| mask.ways() < cache.narrowest());
        if too_narrow || masks.len() > cache.max_clusters.max(1) as usize {
            return Err(Refusal::BreaksHardwareLimits);
        }
        Ok(allocation)
    }
}

/// Gives every program of `mix` the whole cache.
pub fn unpartitioned(mix: &[&Profile], cache: &Cache) -> Vec<WayMask> {
    vec![WayMask::span(0, cache.ways); mix.len()]
}
