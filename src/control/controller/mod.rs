// SPDX-License-Identifier: GPL-2.0

//! The controller's state, and the questions that it answers.

mod balancing;
mod choosing;
mod commands;
mod experimenting;
mod limiting;
mod moves;
mod observe;
mod placing;
mod planning;
mod referee;
mod round;
mod sampling;
mod saving;
mod scanning;
mod timing;
mod view;
mod zoning;

pub(crate) use view::Account;
pub use view::{Row, Summary};

use core::ops::DerefMut;

use limiting::Bandwidth;

use super::{
    allowance::Allowance, demand::Peak, rmids::Pool, sweep::Sweep, turned_away::TurnedAway,
    vacancies::Vacancies, AbortReason, Experiment, Geometry, MaskReason, Mode, Nanos, Partitions,
    PlanReason, Program, ProgramId, Settings, Standing, Statistics, Status,
};
use crate::{
    codec::saved,
    policy::{Fixed, Loan, Outlook, WayMask, Zones},
};

/// When the driver should run the next round.
#[must_use]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// At [`Controller::next_advance`], as it meant to.
    Routine,
    /// At once.
    Now,
}

/// The latest plan.
#[derive(Clone, Copy, Default)]
struct Layout {
    partitions: Partitions,
    /// Its most crowded partition.
    pen: WayMask,
    /// How many programs it was made for.
    members: usize,
    outlook: Option<Outlook>,
    standing: Standing,
    reason: PlanReason,
    /// Whether it did harm in the last period, and when it may be tried again if it is withdrawn.
    has_harmed: bool,
    retry: Nanos,
    retry_periods: u64,
}

saved! { Layout {
    partitions, pen, members, outlook, standing, reason, has_harmed, retry, retry_periods,
}}

/// The busy programs as a whole.
#[derive(Clone, Copy, Default)]
struct Crowd {
    programs: u32,
    /// Whether they hold nearly all of the cache, or may.
    is_full: bool,
    /// The logarithm of the seconds for which a line would stay with no partitions.
    lifetime: Fixed,
    /// The lines that they fill in a second.
    fills: u64,
}

saved! { Crowd { programs, is_full, lifetime, fills } }

impl Crowd {
    fn fair_share(&self) -> Fixed {
        Fixed::ratio(1, self.programs.max(1).into())
    }
}

/// Runs one L3. `S` lends it a slot for each program that it may track.
///
/// Reports ([`Self::admit`], [`Self::observe`], [`Self::charge`], [`Self::retire`]) are quick and
/// never change a mask. All else happens in [`Self::round`], which the driver runs at
/// [`Self::next_advance`], or when a report is urgent.
///
/// A driver may also take the steps of a round itself: [`Self::close_window`] for each program that
/// [`Self::is_due`], [`Self::advance`], [`Self::request_plan`] and [`Self::adopt`], and
/// [`Self::enforced`] once the masks are in force.
pub struct Controller<S> {
    geometry: Geometry,
    settings: Settings,
    omits_prefetches: bool,
    slots: S,
    vacancies: Vacancies,
    turned_away: TurnedAway,
    rmids: Pool,
    zones: Zones,
    /// The ways that the protected programs have lately asked for, and those with a weight.
    protected: Peak,
    weighted: Peak,
    layout: Option<Layout>,
    /// Why a plan is to be made, if one is.
    wanted: Option<PlanReason>,
    sweep: Option<Sweep>,
    /// When the next sweep may begin, if one waits for that, and why the last was aborted.
    next_sweep: Option<Nanos>,
    aborted: Option<AbortReason>,
    allowance: Allowance,
    bandwidth: Bandwidth,
    /// What follows from the sweep, the plan and the zones. Every report looks it up.
    partitions: Partitions,
    crowd: Crowd,
    /// The latest time that the driver has told.
    now: Nanos,
    /// When a busy program was last seen to miss enough to matter.
    contended: Option<Nanos>,
    /// When the current period ends, or `None` if there is nothing to wake up for.
    period_end: Option<Nanos>,
    periods: u64,
    /// Whether the next round has news to look at.
    is_urgent: bool,
    experiment: Option<Experiment>,
    /// When an experiment last let it learn again.
    thawed: Nanos,
    statistics: Statistics,
}

impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
    /// Makes an idle controller. The `slots` must be empty.
    pub fn new(geometry: Geometry, settings: Settings, slots: S) -> Self {
        Self {
            geometry,
            settings,
            omits_prefetches: false,
            vacancies: Vacancies::new(slots.len()),
            slots,
            turned_away: TurnedAway::default(),
            rmids: Pool::new(geometry.rmids, geometry.bytes),
            zones: Zones::undivided(&geometry.cache()),
            protected: Peak::default(),
            weighted: Peak::default(),
            layout: None,
            wanted: None,
            sweep: None,
            next_sweep: None,
            aborted: None,
            allowance: Allowance::default(),
            bandwidth: Bandwidth::default(),
            partitions: geometry.partitions([]),
            crowd: Crowd::default(),
            now: Nanos::default(),
            contended: None,
            period_end: None,
            periods: 0,
            is_urgent: false,
            experiment: None,
            thawed: Nanos::default(),
            statistics: Statistics::default(),
        }
    }

    /// Tells it whether the misses that are reported leave out prefetched lines. At first they do not.
    pub fn set_omits_prefetches(&mut self, omits_prefetches: bool) {
        self.omits_prefetches = omits_prefetches;
    }

    /// The L3 that it runs.
    pub fn geometry(&self) -> &Geometry {
        &self.geometry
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
        if self.sweep_loan().is_some() {
            Mode::Sampling
        } else if self.is_lifted() {
            Mode::Monitor
        } else if self.layout.is_some() || self.zones.is_divided() {
            Mode::Fairness
        } else if self.settings.policy.is_none() {
            Mode::Monitor
        } else {
            Mode::Idle
        }
    }

    /// What has become of the latest plan, if there is one and no experiment has lifted it.
    pub fn standing(&self) -> Option<Standing> {
        let layout = self.layout.as_ref().filter(|_| !self.is_lifted())?;
        Some(layout.standing)
    }

    /// The program with this id.
    pub fn program(&self, id: ProgramId) -> Option<&Program> {
        self.slots.get(id.0)?.as_ref()
    }

    /// Every program that it tracks.
    pub fn programs(&self) -> impl Iterator<Item = (ProgramId, &Program)> {
        let slots = self.used_slots().iter().enumerate();
        slots.filter_map(|(index, slot)| Some((ProgramId(index), slot.as_ref()?)))
    }

    /// Where the program is on its way to a class.
    pub fn status(&self, id: ProgramId) -> Option<Status> {
        let program = self.program(id)?;
        Some(match self.placement(program) {
            (_, MaskReason::Swept) => Status::Sampling,
            _ => program.status(self.expects_sweeps()),
        })
    }

    /// Whether the program would have been forgotten by now, but for its fixed class or its priority.
    pub fn is_long_gone(&self, id: ProgramId) -> bool {
        let is_long_gone = |it: &Program| it.activity.is_long_gone(self.now, &self.settings);
        self.program(id).is_some_and(is_long_gone)
    }

    /// When the next round is due, or `None` if only an urgent report can bring one.
    pub fn next_advance(&self) -> Option<Nanos> {
        // A scan is brief, and the end of a period waits for it.
        if let Some(scan) = &self.bandwidth.scan {
            return Some(scan.due());
        }
        let sweep = self.sweep.as_ref().map(Sweep::due).or(self.next_sweep);
        let times = [self.period_end, sweep, self.bandwidth.next_slice];
        times.into_iter().flatten().min()
    }

    /// When the current period ends. A round before that needs to hear only of a sweep's subjects.
    pub fn period_end(&self) -> Option<Nanos> {
        self.period_end
    }

    fn hurry_if(&mut self, is_urgent: bool) -> Urgency {
        self.is_urgent |= is_urgent;
        if is_urgent {
            Urgency::Now
        } else {
            Urgency::Routine
        }
    }

    /// The masks of a sweep, while they replace the plan's.
    fn sweep_loan(&self) -> Option<&Loan> {
        self.sweep.as_ref()?.loan()
    }

    fn applied_layout(&self) -> Option<&Layout> {
        let layout = self.layout.as_ref()?;
        (layout.standing == Standing::Applied).then_some(layout)
    }

    /// Whether any program has lately missed enough for there to be something to gain.
    fn is_contended(&self) -> bool {
        let lately = self.settings.sweep_limit().times(2);
        (self.contended).is_some_and(|then| self.now.since(then) <= lately)
    }

    fn expects_sweeps(&self) -> bool {
        let is_of_use = self.is_contended() || self.is_surveying();
        self.settings.policy.is_some() && is_of_use && self.has_room_to_sweep()
    }

    fn has_room_to_sweep(&self) -> bool {
        Loan::is_possible(&self.geometry.cache(), &self.zones_in_force())
    }

    /// The id of each slot, in use or not.
    pub(crate) fn ids(&self) -> impl Iterator<Item = ProgramId> {
        (0..self.slots.len()).map(ProgramId)
    }

    /// The slots up to the last that is in use. Each of the others would cost a miss to look at.
    fn used_slots(&self) -> &[Option<Program>] {
        let end = self.vacancies.end(self.slots.len());
        self.slots.get(..end).unwrap_or_default()
    }

    fn used_ids(&self) -> impl Iterator<Item = ProgramId> {
        (0..self.used_slots().len()).map(ProgramId)
    }

    fn programs_mut(&mut self) -> impl Iterator<Item = &mut Program> {
        let end = self.used_slots().len();
        self.slots.iter_mut().take(end).flatten()
    }

    fn busy(&self) -> impl Iterator<Item = &Program> + Clone {
        let programs = self.used_slots().iter().flatten();
        programs.filter(|program| program.activity.is_busy())
    }

    fn program_mut(&mut self, id: ProgramId) -> Option<&mut Program> {
        self.slots.get_mut(id.0)?.as_mut()
    }
}
