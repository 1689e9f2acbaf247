// SPDX-License-Identifier: GPL-2.0

//! What an operator's tool may ask for, for a moment, to find out what partitioning is worth.

use super::{Nanos, Settings};
use crate::{codec::saved, policy::Policy};

/// A state that a controller is held in, whatever its plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Experiment {
    /// It sweeps and plans, but puts no plan in force. It never squeezes a protected program.
    Survey,
    /// It gives the cache back, and keeps its plan and all that it knows.
    Off,
    /// Its plan is in force again, but it learns nothing while the cache refills.
    Refill,
    /// It works as usual.
    On,
}

saved! { enum Experiment { 0 => Survey, 1 => Off, 2 => Refill, 3 => On } }

impl Experiment {
    /// The name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Survey => "survey",
            Self::Off => "off",
            Self::Refill => "refill",
            Self::On => "on",
        }
    }

    /// Whether the plan and the zones are out of force.
    pub const fn lifts_plan(self) -> bool {
        matches!(self, Self::Survey | Self::Off)
    }

    /// Whether nothing is learned or planned. These windows do not show how the plan works.
    pub(super) const fn freezes(self) -> bool {
        matches!(self, Self::Off | Self::Refill)
    }
}

/// An experiment that lapses unless it is asked for again, so that it cannot outlive its tool.
#[derive(Clone, Copy, Debug)]
pub struct Booking {
    /// What the controllers do meanwhile.
    pub experiment: Experiment,
    /// What they plan with. The parameter stays as it is.
    pub policy: Policy,
    /// When it lapses.
    pub end: Nanos,
}

impl Booking {
    /// How long one lasts.
    pub const LENGTH: Nanos = Nanos::from_millis(2000);

    /// Makes one that begins `now`.
    pub fn new((experiment, policy): (Experiment, Policy), now: Nanos) -> Self {
        Self {
            experiment,
            policy,
            end: now.plus(Self::LENGTH),
        }
    }

    /// The `settings` with the policy of the `booking`, if there is one.
    pub fn overrule(booking: Option<Self>, settings: Settings) -> Settings {
        Settings {
            policy: booking.map(|booking| booking.policy).or(settings.policy),
            ..settings
        }
    }
}
