// SPDX-License-Identifier: GPL-2.0

//! Reports of what programs do. These run in interrupts, so they only take notes.

use core::ops::DerefMut;

use super::{Controller, Urgency};
use crate::control::{event::count, AppId, Application, Fragment, Gauge, Identity, Nanos, Rmid};

impl<S: DerefMut<Target = [Option<Application>]>> Controller<S> {
    /// Starts to track a program, if there is room. [`Self::observe`] should follow.
    pub fn admit(
        &mut self,
        identity: Identity,
        now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Option<AppId> {
        let Some((index, slot)) = self
            .slots
            .iter_mut()
            .enumerate()
            .find(|(_, slot)| slot.is_none())
        else {
            count(&mut self.statistics.turned_away);
            return None;
        };
        // Lines keep their tag, so the sooner it has an RMID the more of them are counted.
        slot.insert(Application::new(identity, now)).rmid = self.rmids.take(gauge);
        count(&mut self.statistics.admitted);
        Some(AppId(index))
    }

    /// Stops tracking a program.
    pub fn retire(&mut self, id: AppId) -> Urgency {
        let swept = self.is_swept(id);
        if let Some(slot) = self.slots.get_mut(id.0) {
            if let Some(app) = slot {
                self.plan_is_stale |= app.stake().is_some();
                app.rmid.into_iter().for_each(|rmid| self.rmids.free(rmid));
            }
            *slot = None;
        }
        match &mut self.sampling {
            Some(sampling) if swept => {
                sampling.orphan();
                Urgency::Now
            }
            _ => Urgency::Routine,
        }
    }

    /// Takes in what a program has done. Its class of service and its RMID may change.
    pub fn observe(
        &mut self,
        id: AppId,
        fragment: &Fragment,
        now: Nanos,
        gauge: &mut impl Gauge,
    ) -> Urgency {
        let swept = self.is_swept(id);
        let Some(Some(app)) = self.slots.get_mut(id.0) else {
            return Urgency::Routine;
        };
        let stake = app.stake();
        app.seen(fragment, now);
        let closed = !swept && app.collect(fragment.counts, now, &self.settings);
        self.plan_is_stale |= app.stake() != stake;

        let urgent = match &mut self.sampling {
            Some(sampling) if swept => {
                let occupancy = || {
                    app.occupancy = read(gauge, app.rmid, self.geometry.bytes);
                    app.occupancy
                };
                sampling.observe(
                    fragment.counts,
                    now,
                    occupancy,
                    &self.geometry,
                    &self.settings,
                )
            }
            _ => closed && self.close_window(id, now, gauge),
        };
        // The first report after a quiet spell starts the period again.
        if urgent || self.period_end.is_none() {
            Urgency::Now
        } else {
            Urgency::Routine
        }
    }

    /// Judges the fairness-mode window that has just closed. Returns whether a sweep could start.
    fn close_window(&mut self, id: AppId, now: Nanos, gauge: &mut impl Gauge) -> bool {
        // A sweep is over before others have lost much of what lies outside their ways.
        let partition = self.partition(id).filter(|_| self.sampling.is_none());
        let partition = partition.unwrap_or(self.geometry.whole());
        let Some(Some(app)) = self.slots.get_mut(id.0) else {
            return false;
        };
        count(&mut self.statistics.windows);
        app.occupancy = read(gauge, app.rmid, self.geometry.bytes);
        app.rmid = app.rmid.or_else(|| self.rmids.take(gauge));
        let busy = app.activity.is_busy();

        if app.ticket.is_none() {
            let holds = self.geometry.footprint(app.occupancy, partition);
            // During someone else's sweep, only occupancy tells how much the program has.
            let is_comparable = self.sampling.is_none() || app.occupancy.is_some();
            let changed = is_comparable && app.has_changed_phase(holds, &self.settings);
            if changed {
                count(&mut self.statistics.phase_changes);
            } else if !app.needs_first_sweep(&self.settings) {
                return false;
            }
            self.enlist(id);
        }
        busy && self.may_start_sweep(now)
    }
}

/// The occupancy of `rmid`. Errata can make it larger than the cache, and then it means nothing.
fn read(gauge: &mut impl Gauge, rmid: Option<Rmid>, cache_bytes: u64) -> Option<u64> {
    gauge.occupancy(rmid?).filter(|&bytes| bytes <= cache_bytes)
}
