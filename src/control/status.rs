// SPDX-License-Identifier: GPL-2.0

//! What users are told of how far a program is, and of what its L3 is doing.

use crate::codec::saved;

/// Where a program is on its way to a class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It runs too little, and has no partition.
    Idle,
    /// It is too new to be judged.
    WarmingUp,
    /// It is due for a sweep.
    Waiting,
    /// It is being swept.
    Sampling,
    /// It has a class, and is watched for a change of phase.
    Classified,
    /// An operator chose its class.
    Fixed,
    /// It is not swept, because no program misses enough, or the reserved ways leave no room.
    Uncontended,
    /// Its sweep could not tell its class, so it is not confined.
    Unclear,
    /// It is never confined.
    Protected,
    /// It is confined whatever its class, so it is not swept.
    Batch,
}

impl Status {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::WarmingUp => "warmup",
            Self::Waiting => "waiting",
            Self::Sampling => "sampling",
            Self::Classified => "classified",
            Self::Fixed => "fixed",
            Self::Uncontended => "uncontended",
            Self::Unclear => "unclear",
            Self::Protected => "protected",
            Self::Batch => "batch",
        }
    }
}

/// What a controller is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// It has no busy program, and the cache is not partitioned.
    Idle,
    /// It measures, and does not partition.
    Monitor,
    /// It follows its plan, if that helps.
    Fairness,
    /// It is sweeping some programs.
    Sampling,
}

impl Mode {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Monitor => "monitor",
            Self::Fairness => "fairness",
            Self::Sampling => "sampling",
        }
    }
}

/// Whether the latest plan is in force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    /// It is.
    Applied,
    /// It promises no gain, or it does not divide the cache.
    #[default]
    NoGain,
    /// It turned out less fair than no partitioning.
    Withdrawn,
}

saved! { enum Standing { 0 => Applied, 1 => NoGain, 2 => Withdrawn } }

impl Standing {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Applied => "applied",
            Self::NoGain => "no-gain",
            Self::Withdrawn => "withdrawn",
        }
    }
}
