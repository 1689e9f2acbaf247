// SPDX-License-Identifier: GPL-2.0

//! One thing that a controller has decided, with its reason.

use crate::{
    codec::saved,
    control::{
        AbortReason, ClassReason, Experiment, Identity, Limit, LimitReason, MaskReason, PlanReason,
        Standing,
    },
    policy::{Class, Slowdown, WayMask},
};

/// One thing that a controller has decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// What, and why.
    pub change: Change,
    /// The program as it was then, unless the decision is the whole L3's.
    pub program: Option<Sketch>,
}

saved! { Decision { change, program } }

/// A program at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sketch {
    /// Who it is.
    pub identity: Identity,
    /// Its class.
    pub class: Class,
    /// Its ways outside sweeps and experiments, as the hardware numbers them.
    pub mask: WayMask,
    /// Its slowdown, if that is known.
    pub slowdown: Option<Slowdown>,
}

saved! { Sketch { identity, class, mask, slowdown } }

/// What has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// The program has begun to be busy on this L3.
    Arrived,
    /// It has exited, or its driver can no longer follow it.
    Ended,
    /// It has long been silent here, or has moved to another L3.
    Forgotten,
    /// It has another class.
    Class(ClassReason),
    /// It has other ways.
    Mask(MaskReason),
    /// It has changed for good, and is learned afresh.
    Phase,
    /// Its sweep has got to the end, or was aborted.
    Sweep(Option<AbortReason>),
    /// There is a new plan, or the old one has another standing.
    Plan(Standing, PlanReason),
    /// An experiment has begun, has switched the plan, or is over.
    Experiment(Option<Experiment>),
    /// Memory has become saturated, or has room to spare again.
    Memory(bool),
    /// The program has another limit on memory bandwidth, or none any more.
    Limit(Option<Limit>, LimitReason),
}

saved! { enum Change {
    0 => Arrived, 1 => Ended, 2 => Forgotten, 3 => Class(reason), 4 => Mask(reason), 5 => Phase,
    6 => Sweep(aborted), 7 => Plan(standing, reason), 8 => Experiment(experiment),
    9 => Memory(is_saturated), 10 => Limit(limit, reason),
}}

impl Change {
    /// The names that users see for its kind and its reason.
    pub fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Arrived => ("arrival", "busy"),
            Self::Ended => ("departure", "ended"),
            Self::Forgotten => ("departure", "silent"),
            Self::Class(reason) => ("class", reason.name()),
            Self::Mask(reason) => ("mask", reason.name()),
            Self::Phase => ("phase", "changed"),
            Self::Sweep(aborted) => ("sweep", aborted.map_or("complete", AbortReason::name)),
            Self::Plan(_, reason) => ("plan", reason.name()),
            Self::Experiment(now) => ("experiment", now.map_or("over", Experiment::name)),
            Self::Memory(true) => ("memory", "saturated"),
            Self::Memory(false) => ("memory", "spare"),
            Self::Limit(_, reason) => ("limit", reason.name()),
        }
    }

    /// The limit that the program now has, if this is about that.
    pub fn limit(self) -> Option<Limit> {
        match self {
            Self::Limit(limit, _) => limit,
            _ => None,
        }
    }

    /// What has become of the plan, if this is about that.
    pub fn standing(self) -> Option<Standing> {
        match self {
            Self::Plan(standing, _) => Some(standing),
            _ => None,
        }
    }
}
