// SPDX-License-Identifier: GPL-2.0

//! Finds a controller's decisions by what has changed since the last look, so that none can be
//! missed whichever path led to it. The reasons are the controller's own.

use core::{mem, ops::DerefMut};

use super::{Change, Decision, Memory, Sketch};
use crate::{
    codec::{saved, Reader, Saved, Writer},
    control::{
        Account, Controller, Experiment, Limit, LimitReason, Nanos, Program, ProgramId, Standing,
    },
    policy::{Class, WayMask},
};

/// What was last told of a program.
#[derive(Clone, Copy)]
pub(super) struct Told {
    sketch: Sketch,
    /// Tells it from another in the same slot.
    admitted: Nanos,
    limit: Option<Limit>,
    is_swept: bool,
    phase_changes: u32,
    has_ended: bool,
}

saved! { Told { sketch, admitted, limit, is_swept, phase_changes, has_ended } }

/// The same of the L3.
#[derive(Clone, Copy, Default)]
struct ToldOfL3 {
    /// The hardware's number for the controller's lowest way.
    first_way: u32,
    standing: Option<Standing>,
    plans: u64,
    experiment: Option<Experiment>,
    is_saturated: bool,
    /// Whether a program has ended since.
    has_news: bool,
}

saved! { ToldOfL3 { first_way, standing, plans, experiment, is_saturated, has_news } }

pub(super) struct Witness<M: Memory> {
    /// One for each of the controller's slots.
    programs: M::Table<Option<Told>>,
    l3: ToldOfL3,
}

impl<M: Memory> Witness<M> {
    pub(super) fn new(slots: usize, first_way: u32) -> Option<Self> {
        Some(Self {
            programs: M::table(slots, || None)?,
            l3: ToldOfL3 {
                first_way,
                ..ToldOfL3::default()
            },
        })
    }

    pub(super) fn save(&self, to: &mut Writer<'_>) {
        self.l3.save(to);
        self.programs.iter().for_each(|told| told.save(to));
    }

    pub(super) fn load(from: &mut Reader<'_>, slots: usize) -> Option<Self> {
        let mut this = Self::new(slots, 0)?;
        this.l3 = Saved::load(from)?;
        for told in this.programs.iter_mut() {
            *told = Saved::load(from)?;
        }
        Some(this)
    }

    /// The programs as they were at the last look.
    pub(super) fn sketches(&self) -> impl Iterator<Item = (ProgramId, Sketch)> + '_ {
        let slots = self.programs.iter().enumerate();
        slots.filter_map(|(index, told)| Some((ProgramId(index), told.as_ref()?.sketch)))
    }

    /// Notes that the driver has retired the program `id`.
    pub(super) fn ended(&mut self, id: ProgramId) {
        if let Some(Some(told)) = self.programs.get_mut(id.0) {
            (told.has_ended, self.l3.has_news) = (true, true);
        }
    }

    pub(super) fn has_news(&self) -> bool {
        self.l3.has_news
    }

    /// Tells what the `controller` has decided since the last look.
    pub(super) fn look<S: DerefMut<Target = [Option<Program>]>>(
        &mut self,
        controller: &Controller<S>,
        tell: &mut impl FnMut(Decision),
    ) {
        self.l3.look(controller, &mut |change| {
            tell(Decision {
                change,
                program: None,
            });
        });
        let lift = |mask: WayMask| WayMask::new(mask.bits().wrapping_shl(self.l3.first_way));
        let (_, limit_reason) = controller.memory_account();
        for (id, slot) in controller.ids().zip(self.programs.iter_mut()) {
            let mut tell = |change: Change, told: &Told| {
                let program = Some(told.sketch);
                tell(Decision { change, program });
            };
            let account = controller.account(id);
            let admitted = account.as_ref().map(|account| account.admitted);
            if let Some(gone) = slot.take_if(|told| told.has_ended) {
                tell(Change::Ended, &gone);
            } else if let Some(gone) = slot.take_if(|told| Some(told.admitted) != admitted) {
                tell(Change::Forgotten, &gone);
            }

            let Some(account) = account.filter(|account| account.is_busy || slot.is_some()) else {
                continue;
            };
            let told = slot.get_or_insert_with(|| {
                let told = Told::new(&account, lift(controller.geometry().whole()));
                tell(Change::Arrived, &told);
                told
            });
            let mask = account.mask.map(|(mask, _)| lift(mask));
            let changes = told.follow(&account, mask, limit_reason);
            if changes.iter().any(Option::is_some) {
                told.sketch.slowdown = controller.slowdown(id);
            }
            for change in changes.into_iter().flatten() {
                tell(change, told);
            }
        }
    }
}

impl ToldOfL3 {
    fn look<S: DerefMut<Target = [Option<Program>]>>(
        &mut self,
        controller: &Controller<S>,
        tell: &mut impl FnMut(Change),
    ) {
        self.has_news = false;
        let experiment = controller.experiment().map(|experiment| match experiment {
            Experiment::Refill => Experiment::On,
            other => other,
        });
        if mem::replace(&mut self.experiment, experiment) != experiment {
            tell(Change::Experiment(experiment));
        }
        let (is_saturated, _) = controller.memory_account();
        if mem::replace(&mut self.is_saturated, is_saturated) != is_saturated {
            tell(Change::Memory(is_saturated));
        }
        if experiment.is_some_and(Experiment::lifts_plan) {
            return;
        }

        let (plan, plans) = (controller.plan_account(), controller.statistics().plans);
        let before = mem::replace(&mut self.standing, plan.map(|(standing, _)| standing));
        let is_new = mem::replace(&mut self.plans, plans) != plans;
        if let Some((standing, reason)) = plan {
            // A plan that is not in force is made anew for each program that comes or goes.
            if Some(standing) != before || is_new && standing == Standing::Applied {
                tell(Change::Plan(standing, reason));
            }
        }
    }
}

impl Told {
    fn new(account: &Account, whole: WayMask) -> Self {
        Self {
            sketch: Sketch {
                identity: account.identity,
                class: Class::Unknown,
                mask: whole,
                slowdown: None,
            },
            admitted: account.admitted,
            limit: None,
            is_swept: false,
            phase_changes: account.phase_changes,
            has_ended: false,
        }
    }

    /// Catches up with the `account`, whose `mask` that is. Returns what has changed, causes first.
    fn follow(
        &mut self,
        account: &Account,
        mask: Option<WayMask>,
        limit_reason: LimitReason,
    ) -> [Option<Change>; 5] {
        let before = *self;
        self.sketch.identity = account.identity;
        self.sketch.class = account.class;
        self.sketch.mask = mask.unwrap_or(before.sketch.mask);
        (self.is_swept, self.phase_changes) = (account.is_swept, account.phase_changes);

        self.limit = account.limit.unwrap_or(before.limit);
        let has_moved = self.sketch.mask != before.sketch.mask;
        let moved = account.mask.filter(|_| has_moved);
        [
            (self.phase_changes != before.phase_changes).then_some(Change::Phase),
            (before.is_swept && !self.is_swept).then_some(Change::Sweep(account.aborted)),
            (account.class != before.sketch.class).then_some(Change::Class(account.class_reason)),
            moved.map(|(_, reason)| Change::Mask(reason)),
            (self.limit != before.limit).then_some(Change::Limit(self.limit, limit_reason)),
        ]
    }
}
