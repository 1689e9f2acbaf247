// SPDX-License-Identifier: GPL-2.0

//! Once a period, what was meant is compared with what is: the machine, the groups and their masks,
//! the threads in them, and the counts that arrive.

use super::{unmanaged::Who, Driver, Site};
use crate::{meter::Counting, resctrl::Place, scope::Key};
use anyhow::Result;
use lfocp_core::{control::Nanos, unmanaged::Obstacle};
use lfocp_host::{descriptors, resctrl::PREFIX};
use rustc_hash::FxHashSet;
use std::mem;

/// Programs that never ran enough are forgotten this many periods apart.
const PRUNING_PERIODS: u64 = 8;
/// A program is busy if it runs a window in so many periods, as for the controller.
pub(super) const QUIET_PERIODS: u64 = 8;
/// The groups of one thread for each CPU are read in a period, and of this many at least.
const FEWEST_CHECKS: usize = 4;
/// A controller lets go of an unmanaged program when it has not heard of it for so many periods.
const UNHEARD_PERIODS: u64 = 2;

/// What the root group and the others have turned out to be.
enum Finding {
    /// The driver is built for another machine.
    NewSite,
    /// What another tool has done to the daemon's groups, if anything.
    Deed(Option<String>),
}

impl Driver {
    /// Returns false if the CPUs or the ways are no longer those that it was built for.
    pub(super) fn review(&mut self, now: Nanos) -> bool {
        let period = self.settings.period();
        let pruning = |time: Nanos| time.get() / period.times(PRUNING_PERIODS).get();
        if pruning(now) != pruning(mem::replace(&mut self.reviewed, now)) {
            self.llcs.iter_mut().for_each(|llc| llc.prune());
        }
        let deed = match self.review_groups() {
            Ok(Finding::NewSite) => return false,
            Ok(Finding::Deed(deed)) => deed,
            Err(fault) => {
                self.health.failed(&fault);
                None
            }
        };
        self.review_members(deed, now);
        self.review_counters();
        self.review_programs(now);
        self.review_unmanaged(now);

        self.reclaim_monitors();
        self.is_upkeep_due = true;
        self.health.review(now, period);
        self.adapt();
        true
    }

    pub(super) fn reclaim_monitors(&mut self) {
        let places = FxHashSet::from_iter(self.tasks.threads.values().map(|thread| thread.place));
        let domains = |key: Key| {
            let trackers = self.llcs.iter().filter(|llc| llc.ids.contains_key(&key));
            trackers.map(|llc| llc.cache.domain).collect()
        };
        self.groups.reclaim(&places, domains);
    }

    /// Lists the threads of one control group, and gives the root those that it twice finds unknown.
    /// Such a thread runs on no CPU that is counted, or sleeps, and nothing else would ever free it.
    pub(super) fn evict_strangers(&mut self) -> Result<()> {
        let held = self.groups.held();
        let (last, suspects) = mem::take(&mut self.strangers);
        // It stays with a group while that has suspects.
        let next = held
            .iter()
            .find(|&&group| group > last || group == last && !suspects.is_empty());
        let Some(&group) = next.or(held.first()) else {
            return Ok(());
        };
        let mut unknown = self.groups.threads_in(Place::Control(Some(group)));
        unknown.retain(|tid| !self.tasks.threads.contains_key(tid));
        if suspects.is_empty() {
            self.strangers = (group, unknown.into_iter().collect());
            return Ok(());
        }
        self.strangers.0 = group;
        unknown.retain(|tid| suspects.contains(tid));
        unknown
            .into_iter()
            .try_for_each(|tid| self.groups.evict(tid))
    }

    fn review_groups(&mut self) -> Result<Finding> {
        // Under a lower limit it may be unable to open anything until it has let go of its own.
        let spare = descriptors::ensure_enough(self.site.cpus.iter().count());
        let resctrl = self.groups.resctrl.clone();
        if !spare.is_ok_and(|spare| spare >= self.spare_descriptors) || !resctrl.is_mounted() {
            return Ok(Finding::NewSite);
        }
        let (site, schemata) = Site::read(&resctrl, &self.setup)?;
        let deed = self.groups.compare(schemata)?;
        resctrl.ensure_writable()?;
        let suits = self
            .llcs
            .iter()
            .all(|llc| llc.cache.suits(self.groups.promised()));
        Ok(if site == self.site && suits {
            Finding::Deed(deed)
        } else {
            Finding::NewSite
        })
    }

    /// Compares the groups' threads too, and takes note of that or the `deed` that was found before.
    /// The coming round undoes it.
    fn review_members(&mut self, deed: Option<String>, now: Nanos) {
        self.tasks
            .relocate(&mut self.groups, |groups, place| !groups.exists(place));
        let enough = FEWEST_CHECKS.max(self.cpus.len());
        let moved = self
            .tasks
            .verify(&mut self.groups, enough, now, self.settings.period());
        for thread in moved
            .iter()
            .filter_map(|task| self.tasks.threads.get(&task.tid))
        {
            if let Some((llc, key)) = self.program_of(thread, now) {
                self.llcs[llc].exposed.insert(key);
            }
        }
        let moves = moved
            .first()
            .map(|task| format!("moves threads, such as one of process {}", task.pid));
        let was_thwarted = !mem::replace(&mut self.is_in_force, true);
        let deed = deed
            .or(moves)
            .or(was_thwarted.then(|| "changes them while lfocpd does".to_owned()));

        for llc in &mut self.llcs {
            // What has been learned of these rests on masks and members that were not as meant.
            for key in mem::take(&mut llc.exposed)
                .into_iter()
                .filter(|_| deed.is_some())
            {
                llc.ids
                    .get(&key)
                    .into_iter()
                    .for_each(|&id| llc.controller.resample(id));
            }
        }
        if let Some(deed) = deed {
            self.repairs += 1;
            self.health.differs(format!(
                "another tool keeps changing lfocpd's groups: it {deed}; stop it, or have it leave \
                 the groups called {PREFIX}* alone"
            ));
        }
    }

    /// The repair for any fault is to open the counters again.
    fn review_counters(&mut self) {
        let counting = Counting {
            in_guests: lfocp_host::mediated_pmu(self.machine().root()).is_none(),
            ..self.counting
        };
        let has_changed = mem::replace(&mut self.counting, counting) != counting;
        let mut is_new = vec![has_changed; self.llcs.len()];
        for (llc, is_new) in self.llcs.iter_mut().zip(&mut is_new) {
            if llc.cache.has_been_offline() {
                log!(
                    "L3 {} has been offline, so its programs are learned afresh",
                    llc.cache.id
                );
                llc.retire_all();
                *is_new = true;
            }
        }

        let machine = self.groups.resctrl.machine.clone();
        for cpu in self
            .cpus
            .iter_mut()
            .filter(|cpu| cpu.meter.is_none() || is_new[cpu.llc])
        {
            // There may be no room on the PMU for both sets.
            let is_repair = cpu.meter.take().is_none();
            match machine.open_meter(cpu.number, counting) {
                Ok(meter) => {
                    (cpu.meter, self.repairs) = (Some(meter), self.repairs + u64::from(is_repair))
                }
                Err(fault) => self.health.differs(format!("{fault:#}")),
            }
        }
    }

    /// Retires the programs that have gone with no record, or whose cgroup has.
    fn review_programs(&mut self, now: Nanos) {
        self.scope.review();
        for llc in &mut self.llcs {
            let mut gone = Vec::new();
            for (&key, &id) in &llc.ids {
                let lives = match key {
                    Key::Process(pid) => (self.tasks)
                        .check_process(pid, now, self.settings.period())
                        .is_some(),
                    Key::Group(cgroup) if llc.controller.is_long_gone(id) => {
                        self.scope.is_populated(cgroup)
                    }
                    Key::Group(cgroup) => self.scope.path(cgroup).is_some(),
                    Key::ShortLived => true,
                };
                gone.extend((!lives).then_some(key));
            }
            // A round follows at once.
            gone.into_iter().for_each(|key| _ = llc.retire(key));
        }
        self.retire_ended();
    }

    fn review_unmanaged(&mut self, now: Nanos) {
        let busy = self.settings.tick_instructions() / QUIET_PERIODS;
        self.lodgers
            .review(busy, |id| self.groups.exists(Place::Monitor(id)));
        if self.unmanaged.review(busy) {
            self.health
                .differs(format!("for most of what runs, {}", Obstacle::Unseen));
        }
        // Its row would show ways that it does not have.
        let then = now.since(self.settings.period().times(UNHEARD_PERIODS));
        for (who, _) in self.unmanaged.lasting() {
            if let Who::Program(key) = who {
                let unheard = self
                    .llcs
                    .iter_mut()
                    .filter(|llc| llc.is_unheard_since(key, then));
                unheard.for_each(|llc| _ = llc.retire(key));
            }
        }
    }
}
