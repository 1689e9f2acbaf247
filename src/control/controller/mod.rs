// SPDX-License-Identifier: GPL-2.0

//! The controller's state, and the questions that it answers.

mod decide;
mod observe;

use core::ops::DerefMut;

use super::{
    allowance::Allowance, rmids::Pool, sampling::Sampling, AppId, Application, Clos, Geometry,
    Nanos, Partitions, Settings, Statistics, Status,
};
use crate::policy::WayMask;

/// When the driver should next call [`Controller::advance`].
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// At [`Controller::next_advance`], as it meant to.
    Routine,
    /// At once.
    Now,
}

/// What a controller is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// It has no busy program, and the cache is not partitioned.
    Idle,
    /// It measures, and does not partition.
    Monitor,
    /// A plan is in force.
    Fairness,
    /// It is sweeping a program.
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

/// The plan in force, or the one that a sweep has interrupted.
#[derive(Clone, Copy)]
struct Layout {
    partitions: Partitions,
    newcomers: WayMask,
}

/// Runs one L3. `S` lends it a slot for each program that it may track.
///
/// Reports ([`admit`], [`observe`], [`retire`]) are quick and never change a mask. All else happens
/// in rounds, which the driver runs one at a time:
///
/// 1. [`advance`];
/// 2. [`survey`], and if that asks for a plan, make it and [`adopt`] it;
/// 3. put the [`partitions`] and each program's [`clos`] in force, and call [`enforced`];
/// 4. wait until [`next_advance`], or until a report is urgent.
///
/// [`admit`]: Self::admit
/// [`observe`]: Self::observe
/// [`retire`]: Self::retire
/// [`advance`]: Self::advance
/// [`survey`]: Self::survey
/// [`adopt`]: Self::adopt
/// [`partitions`]: Self::partitions
/// [`clos`]: Self::clos
/// [`enforced`]: Self::enforced
/// [`next_advance`]: Self::next_advance
pub struct Controller<S> {
    geometry: Geometry,
    settings: Settings,
    slots: S,
    rmids: Pool,
    layout: Option<Layout>,
    sampling: Option<Sampling>,
    allowance: Allowance,
    /// When the current period ends, or `None` if there is nothing to wake up for.
    period_end: Option<Nanos>,
    next_ticket: u64,
    /// Whether anything that the plan depends on has changed. If not, it would come out the same.
    plan_is_stale: bool,
    /// Whether this is a moment at which a stale plan is replaced.
    plan_is_due: bool,
    statistics: Statistics,
}

impl<S: DerefMut<Target = [Option<Application>]>> Controller<S> {
    /// Makes an idle controller. The `slots` must be empty.
    pub fn new(geometry: Geometry, settings: Settings, slots: S) -> Self {
        Self {
            geometry,
            settings,
            slots,
            rmids: Pool::new(geometry.rmids, geometry.bytes),
            layout: None,
            sampling: None,
            allowance: Allowance::default(),
            period_end: None,
            next_ticket: 0,
            plan_is_stale: false,
            plan_is_due: false,
            statistics: Statistics::default(),
        }
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The totals so far.
    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// What it is doing.
    pub fn mode(&self) -> Mode {
        if self.sampling.is_some() {
            Mode::Sampling
        } else if self.layout.is_some() {
            Mode::Fairness
        } else if self.settings.policy.is_none() {
            Mode::Monitor
        } else {
            Mode::Idle
        }
    }

    /// The program with this id.
    pub fn application(&self, id: AppId) -> Option<&Application> {
        self.slots.get(id.0)?.as_ref()
    }

    /// Every program that it tracks.
    pub fn applications(&self) -> impl Iterator<Item = (AppId, &Application)> {
        let slots = self.slots.iter().enumerate();
        slots.filter_map(|(index, slot)| Some((AppId(index), slot.as_ref()?)))
    }

    /// Where the program is on its way to a class.
    pub fn status(&self, id: AppId) -> Option<Status> {
        let status = self.application(id)?.status();
        Some(if self.is_swept(id) {
            Status::Sampling
        } else {
            status
        })
    }

    /// The masks that should be in force.
    pub fn partitions(&self) -> Partitions {
        match (&self.sampling, &self.layout) {
            (Some(sampling), _) => self
                .geometry
                .partitions(&sampling.sweep.masks(&self.geometry)),
            (None, Some(layout)) => layout.partitions,
            (None, None) => self.geometry.partitions(&[]),
        }
    }

    /// The class of service that the program should run in.
    pub fn clos(&self, id: AppId) -> Clos {
        let holder = |mask| self.partitions().holder(mask);
        self.partition(id).and_then(holder).unwrap_or(Clos::DEFAULT)
    }

    /// When the next round is due, or `None` if only an urgent report can bring one.
    pub fn next_advance(&self) -> Option<Nanos> {
        let deadline = self.sampling.as_ref().map(Sampling::deadline);
        self.period_end.into_iter().chain(deadline).min()
    }

    /// The program's ways, if it is confined to any.
    fn partition(&self, id: AppId) -> Option<WayMask> {
        let app = self.application(id)?;
        if let Some(sampling) = &self.sampling {
            let [own, rest] = sampling.sweep.masks(&self.geometry);
            return if self.is_swept(id) {
                Some(own)
            } else {
                app.activity.is_busy().then_some(rest)
            };
        }
        let layout = self.layout.as_ref().filter(|_| app.activity.is_busy())?;
        Some(if app.planned.is_empty() {
            layout.newcomers
        } else {
            app.planned
        })
    }

    fn is_swept(&self, id: AppId) -> bool {
        self.sampling.as_ref().and_then(Sampling::app) == Some(id)
    }

    fn application_mut(&mut self, id: AppId) -> Option<&mut Application> {
        self.slots.get_mut(id.0)?.as_mut()
    }

    /// Puts the program at the back of the sampling list.
    fn enlist(&mut self, id: AppId) {
        let ticket = self.next_ticket;
        self.next_ticket = ticket.saturating_add(1);
        if let Some(app) = self.application_mut(id) {
            app.ticket = Some(ticket);
        }
    }
}
