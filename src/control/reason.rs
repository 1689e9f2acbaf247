// SPDX-License-Identifier: GPL-2.0

//! Why the controller does what it does. The names are part of the tables that users read.
//!
//! A recording has each reason as its place in its list, so a new one goes at the end.

use crate::{codec::saved, policy::Class};

macro_rules! reasons {
    ($(#[$doc:meta])* $kind:ident { $($(#[$each:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $kind {
            $($(#[$each])* $variant,)*
        }

        saved!($kind as usize: |reason| reason as usize, |index| $kind::ALL.get(index).copied());

        impl $kind {
            /// Every reason of this kind.
            pub const ALL: &'static [Self] = &[$(Self::$variant,)*];

            /// The name that users see.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

reasons! {
    /// Why a program has its class.
    ClassReason {
        /// Unknown: it is new, or it misses and has not been swept.
        #[default]
        Unmeasured = "unmeasured",
        /// Unknown: work that cannot be confined filled the ways that its sweep lent it.
        CrowdedOut = "crowded-out",
        /// Light: it hardly misses, and has not been swept.
        FewMisses = "few-misses",
        /// Light: it neither slows down nor takes cache.
        Unharmed = "unharmed",
        /// Streaming, by the paper's test.
        MissesOften = "misses-often",
        /// Streaming: it misses less than that, but takes cache and gains nothing by it.
        TakesCache = "takes-cache",
        /// Sensitive: it slows down with two ways, or with its share if that is less.
        SlowsDown = "slows-down",
        /// An operator chose the class.
        Fixed = "fixed",
    }
}

impl ClassReason {
    /// The class that follows, unless an operator chose it.
    pub const fn class(self) -> Class {
        match self {
            Self::Unmeasured | Self::CrowdedOut | Self::Fixed => Class::Unknown,
            Self::FewMisses | Self::Unharmed => Class::Light,
            Self::MissesOften | Self::TakesCache => Class::Streaming,
            Self::SlowsDown => Class::Sensitive,
        }
    }
}

reasons! {
    /// Why a program has its ways.
    MaskReason {
        /// The policy is `monitor`.
        Monitor = "monitor",
        /// It is protected.
        Protected = "protected",
        /// It is a batch program.
        Batch = "batch",
        /// It runs too little.
        Idle = "idle",
        /// It is in no plan until it has been measured.
        #[default]
        Unmeasured = "unmeasured",
        /// It is being swept.
        Swept = "swept",
        /// Others are being swept.
        BesideSweep = "beside-sweep",
        /// No plan is in force.
        NoPlan = "no-plan",
        /// The plan has it in the most crowded partition.
        Confined = "confined",
        /// The plan has it in another.
        Planned = "planned",
        /// An experiment has taken the plan out of force.
        Experiment = "experiment",
    }
}

reasons! {
    /// Why the plan last changed.
    PlanReason {
        /// Programs came, went or changed class.
        #[default]
        Programs = "programs",
        /// Another plan promised to be fairer.
        Fairer = "fairer",
        /// An operator changed a parameter or a class.
        Operator = "operator",
        /// The ways that priorities leave to the policy changed.
        Priorities = "priorities",
        /// It no longer promised to be fairer than none.
        NoGain = "no-gain",
        /// It turned out less fair than none.
        Harm = "harm",
    }
}

reasons! {
    /// Why a program's sweep was aborted.
    AbortReason {
        /// It exited.
        #[default]
        Exited = "exited",
        /// It stopped running on this L3.
        Stopped = "stopped",
        /// It changed for good meanwhile.
        Changed = "changed",
        /// The driver was held up, or could not put the masks in force.
        Stalled = "stalled",
        /// The policy, a priority, the reserved ways or the classes of service changed.
        Reconfigured = "reconfigured",
    }
}

reasons! {
    /// Why an L3's heavy users of memory are limited, or are not.
    LimitReason {
        /// The switch is off.
        #[default]
        Off = "off",
        /// The policy is `monitor`.
        Monitor = "monitor",
        /// Memory has room to spare.
        Spare = "spare",
        /// A protected program would be limited through its SMT sibling.
        Protected = "protected",
        /// Memory has not been timed, or no scan has ended yet.
        Unmeasured = "unmeasured",
        /// No limit helps the worst off.
        NoGain = "no-gain",
        /// They are limited, because that is fairer.
        Fairer = "fairer",
    }
}
