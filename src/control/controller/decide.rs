// SPDX-License-Identifier: GPL-2.0

//! A round of decisions: sweeps start, step and end, and plans are made.

use core::ops::DerefMut;

use super::{Controller, Layout};
use crate::{
    control::{
        event::count,
        phase::Finding,
        sampling::{Progress, Sampling},
        AppId, Application, Event, Nanos, Settings, Survey,
    },
    policy::{Class, Plan, Program, WayMask},
};

impl<S: DerefMut<Target = [Option<Application>]>> Controller<S> {
    /// Changes the settings. They take effect in the next round.
    pub fn configure(&mut self, settings: Settings) {
        let reclassify = settings.thresholds != self.settings.thresholds;
        self.settings = settings;
        self.plan_is_stale = true;
        self.period_end = None;
        if reclassify {
            (0..self.slots.len()).for_each(|index| self.resample(AppId(index)));
        }
    }

    /// Fixes a program's class, or with `None` lets it be measured again.
    pub fn fix_class(&mut self, id: AppId, class: Option<Class>, report: &mut impl FnMut(Event)) {
        self.reclassify(id, report, |app| app.fix(class));
        self.plan_is_due = true;
    }

    /// Has a program swept again. One that has no curves yet is swept when it has warmed up.
    pub fn resample(&mut self, id: AppId) {
        let is_due = |app: &Application| app.ticket.is_none() && !app.curves().is_empty();
        if self.application(id).is_some_and(is_due) {
            self.enlist(id);
        }
    }

    /// Does what is due at `now`.
    pub fn advance(&mut self, now: Nanos, report: &mut impl FnMut(Event)) {
        if self.period_end.is_none_or(|end| now >= end) {
            self.begin_period(now, report);
        }
        self.advance_sweep(now, report);
        if self.may_start_sweep(now) {
            self.start_sweep(now, report);
        }
    }

    /// Asks for a plan if one is needed, and describes its programs in `programs`, which must be
    /// as long as the controller's slots.
    pub fn survey(&mut self, programs: &mut [Program]) -> Option<Survey> {
        if self.sampling.is_some() || !core::mem::take(&mut self.plan_is_due) {
            return None;
        }
        if !core::mem::take(&mut self.plan_is_stale) {
            return None;
        }
        let mut unused = programs.iter_mut().enumerate();
        let mut surveyed = 0;
        for app in self.slots.iter_mut().flatten() {
            app.surveyed = None;
            if let Some((index, program)) = app.stake().and_then(|_| unused.next()) {
                app.describe(program);
                app.surveyed = Some(index);
                surveyed = index.saturating_add(1);
            }
        }
        let Some(policy) = self.settings.policy.filter(|_| surveyed > 0) else {
            self.layout = None;
            return None;
        };
        Some(Survey {
            policy,
            cache: self.geometry.cache(),
            tuning: self.settings.tuning,
            programs: surveyed,
        })
    }

    /// Takes up the `plan` that was made of the last survey's `programs`.
    pub fn adopt(&mut self, plan: &Plan, programs: &[Program]) {
        let mask = |cluster: usize| plan.masks().get(cluster).copied();
        for app in self.slots.iter_mut().flatten() {
            let program = app.surveyed.take().and_then(|index| programs.get(index));
            app.planned = program
                .and_then(|program| mask(program.cluster))
                .unwrap_or(WayMask::new(0));
        }
        self.layout = Some(Layout {
            partitions: self.geometry.partitions(plan.masks()),
            newcomers: mask(plan.newcomers()).unwrap_or(self.geometry.whole()),
        });
        count(&mut self.statistics.plans);
    }

    /// Notes that the hardware now has the masks. If that begins a measurement, it returns the
    /// program, whose counts from before this moment must not be reported.
    pub fn enforced(&mut self, now: Nanos) -> Option<AppId> {
        let sampling = self.sampling.as_mut()?;
        sampling.enforced(now).then(|| sampling.app())?
    }

    pub(super) fn may_start_sweep(&self, now: Nanos) -> bool {
        self.sampling.is_none()
            && self.settings.policy.is_some()
            && self.allowance.permits_sweep(now)
    }

    fn begin_period(&mut self, now: Nanos, report: &mut impl FnMut(Event)) {
        for id in (0..self.slots.len()).map(AppId) {
            let Some(Some(app)) = self.slots.get_mut(id.0) else {
                continue;
            };
            let stake = app.stake();
            app.activity.review(now, &self.settings);
            self.plan_is_stale |= app.stake() != stake;
            if app.activity.is_long_gone(now, &self.settings) && !app.is_fixed_process() {
                // This round is under way already, so there is nothing to hurry.
                let _ = self.retire(id);
                report(Event::Forgotten(id));
            }
        }
        self.plan_is_due = true;
        let is_watched =
            |(_, app): (_, &Application)| !app.activity.is_long_gone(now, &self.settings);
        let has_work = self.applications().any(is_watched);
        self.period_end = has_work.then(|| now.plus(self.settings.period()));
    }

    fn start_sweep(&mut self, now: Nanos, report: &mut impl FnMut(Event)) {
        let head = self
            .applications()
            .filter(|(_, app)| app.ticket.is_some() && app.activity.is_current(now, &self.settings))
            .min_by_key(|(_, app)| app.ticket);
        if let Some((id, app)) = head {
            let pid = app.identity().pid;
            let patience = app.activity.patience(app.failed_sweeps, &self.settings);
            self.sampling = Some(Sampling::new(id, pid, patience, now, &self.geometry));
            report(Event::SweepStarted { pid });
        }
    }

    fn advance_sweep(&mut self, now: Nanos, report: &mut impl FnMut(Event)) {
        let Some(sampling) = &mut self.sampling else {
            return;
        };
        let (id, pid, began) = (sampling.app(), sampling.pid, sampling.began);
        let settings = self.settings;
        let finding = match sampling.advance(now, &self.geometry, &settings, report) {
            Progress::Running => return,
            Progress::Aborted => None,
            Progress::Complete(probe) => Some(Finding {
                class: (probe.curves()).classify(&self.geometry.cache(), &settings.thresholds),
                curves: *probe.curves(),
            }),
        };
        self.sampling = None;
        self.plan_is_due = true;
        self.allowance.spend(began, now, settings.period());

        let (complete, duration) = (finding.is_some(), now.since(began));
        let statistics = &mut self.statistics;
        statistics.sampling_time = statistics.sampling_time.plus(duration);
        count(if complete {
            &mut statistics.sweeps
        } else {
            &mut statistics.sweeps_aborted
        });
        report(Event::SweepEnded {
            pid,
            complete,
            duration,
        });
        if let Some(id) = id {
            self.reclassify(id, report, |app| app.swept(finding, now, &settings));
            if !complete {
                self.enlist(id);
            }
        }
    }

    /// Makes a `change` to a program that may give it another class or other curves.
    fn reclassify(
        &mut self,
        id: AppId,
        report: &mut impl FnMut(Event),
        change: impl FnOnce(&mut Application),
    ) {
        let Some(app) = self.application_mut(id) else {
            return;
        };
        let from = app.class();
        change(app);
        let (pid, to) = (app.identity().pid, app.class());
        if from != to {
            report(Event::ClassChanged { pid, from, to });
        }
        self.plan_is_stale = true;
    }
}
