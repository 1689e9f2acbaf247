// SPDX-License-Identifier: GPL-2.0

//! The daemon at work. Dropping a driver stops its counters and removes its groups.
//!
//! A *full* round hears from every CPU, and comes once a period, or more often while programs are
//! being classed. The rounds of a sweep in between hear only of its subjects.

mod commands;
mod llc;
mod placing;
mod reporting;
mod tables;
mod upkeep;

use crate::{
    clock,
    parameters::Parameters,
    perf::{Meter, Task},
    resctrl::{self, Groups, Info, Root},
    scope::Scope,
    tasks::Tasks,
    topology,
};
use anyhow::{Context, Result};
use lfocp_core::{
    config::Setup,
    control::{Counts, Health, Nanos, Settings},
    cpu::MissEvent,
};
use lfocp_host::cpus::Cpus;
use llc::{Llc, Planner};
use rustc_hash::FxHashMap;
use std::os::fd::{AsFd, BorrowedFd};

/// A sweep needs two partitions.
const FEWEST_GROUPS: u32 = 2;
/// The memory for all the CPUs' rings, and the least and the most for one.
const RINGS_BYTES: usize = 4 << 20;
const RING_BYTES: [usize; 2] = [16 << 10, 256 << 10];
/// For a period after anything has changed, there are this many full rounds in one.
const ALERT_ROUNDS: u64 = 4;

/// What a thread has done on one cache, and has not yet been reported.
#[derive(Clone, Copy, Default)]
struct Tally {
    counts: Counts,
    slept: bool,
}

/// A CPU, with the index of its cache. It has no meter while that cannot be opened.
struct Cpu {
    number: usize,
    llc: usize,
    meter: Option<Meter>,
}

pub struct Driver {
    setup: Setup,
    settings: Settings,
    miss_event: MissEvent,
    info: Info,
    /// What it was built for. It has to be built again if that changes.
    root: Root,
    managed: Cpus,
    cpus: Vec<Cpu>,
    llcs: Vec<Llc>,
    planner: Planner,
    scope: Scope,
    tasks: Tasks,
    tallies: FxHashMap<(Task, usize), Tally>,
    groups: Groups,
    /// How many control groups it may use.
    available: u32,
    health: Health,
    /// The first fault since the last review, and the latest of all.
    fault: Option<anyhow::Error>,
    last_fault: Option<String>,
    /// Since when another tool has held resctrl's lock.
    locked_out: Option<Nanos>,
    pub repairs: u64,
    polls: u64,
    /// When the last full round and the last review were, and when anything last changed.
    heard: Nanos,
    reviewed: Nanos,
    changed: Nanos,
    /// Last, so that no file of resctrl is open when it is dropped.
    _claim: Claim,
}

/// Leaves resctrl as it was found when it is dropped, even by a panic.
struct Claim;

impl Drop for Claim {
    fn drop(&mut self) {
        if let Err(error) = resctrl::clean() {
            log!("cannot give the cache back: {error:#}");
        }
    }
}

impl Driver {
    pub fn start(parameters: &Parameters) -> Result<Self> {
        let (setup, settings) = (parameters.config.setup, parameters.config.settings);
        resctrl::mount::ensure()?;
        let claim = Claim;
        resctrl::remove_groups()?;

        let cpu = lfocp_host::cpu();
        let miss_event = (setup
            .miss_event
            .map(MissEvent::Raw)
            .or(cpu.model.miss_event()))
        .context(
            "the event that counts L3 misses on this CPU is not known; give its raw perf code as \
             miss_event",
        )?;
        let (info, root) = (Info::read()?, Root::read()?);
        let managed = managed_cpus(&root, &setup);
        let caches = topology::discover(&cpu, &info, &root, &managed)?;
        let mut cpus = Vec::new();
        for (llc, cache) in caches.iter().enumerate() {
            for number in cache.cpus.iter() {
                let meter = Some(Meter::open(number, miss_event, ring_bytes(&managed))?);
                cpus.push(Cpu { number, llc, meter });
            }
        }

        let (max_programs, now) = (setup.max_programs as usize, clock::now());
        let llc = |cache| Llc::new(cache, info.clos_ids - 1, settings, max_programs);
        let mut this = Self {
            llcs: caches.into_iter().map(llc).collect(),
            planner: Planner::new(max_programs),
            scope: Scope::new(parameters)?,
            tasks: Tasks::default(),
            tallies: FxHashMap::default(),
            groups: Groups::new(info),
            available: info.available_groups()?,
            health: Health::default(),
            fault: None,
            last_fault: None,
            locked_out: None,
            repairs: 0,
            polls: 0,
            heard: now,
            reviewed: now,
            changed: now,
            _claim: claim,
            setup,
            settings,
            miss_event,
            info,
            root,
            managed,
            cpus,
        };
        this.configure(settings);
        Ok(this)
    }

    /// While it cannot do its job, it does not partition, whatever the `settings` say.
    pub fn configure(&mut self, settings: Settings) {
        self.settings = settings;
        let is_able = !self.health.is_degraded() && !self.lacks_groups();
        let policy = settings.policy.filter(|_| is_able);
        for llc in &mut self.llcs {
            let groups = self.available.max(FEWEST_GROUPS * llc.cache.nodes);
            llc.controller
                .set_clos_ids(llc.cache.geometry(groups).clos_ids);
            llc.controller.configure(Settings { policy, ..settings });
        }
        self.hurry();
    }

    pub fn set_priorities(&mut self, text: &str) -> Result<()> {
        self.scope.set_priorities(text)?;
        self.tasks.recheck(&mut self.scope);
        self.apply_priorities();
        self.hurry();
        Ok(())
    }

    /// Each is readable when [`Self::listen`] should be called.
    pub fn rings(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.cpus
            .iter()
            .filter_map(|it| Some(it.meter.as_ref()?.as_fd()))
    }

    /// When [`Self::run`] should next be called.
    pub fn next_round(&self) -> Nanos {
        let steps = self.llcs.iter().filter(|_| self.locked_out.is_none());
        (steps.filter_map(Llc::next_step)).fold(self.next_full_round(), Nanos::min)
    }

    /// Runs a round. Returns false if the machine has changed, so that a new driver is needed.
    pub fn run(&mut self) -> bool {
        let now = clock::now();
        let is_full = now >= self.next_full_round();
        if is_full && now.since(self.reviewed) >= self.settings.period() && !self.review(now) {
            return false;
        }
        if is_full {
            self.heard = now;
        }
        self.collect(is_full);
        self.report(is_full);
        let mut needs_enforcing = is_full;
        for index in 0..self.llcs.len() {
            let (before, rest) = self.llcs.split_at_mut(index);
            let Some((llc, after)) = rest.split_first_mut() else {
                break;
            };
            if is_full || llc.next_step().is_some_and(|step| step <= now) {
                let outcome = llc.round([before, after], &mut self.groups, &mut self.planner);
                needs_enforcing |= outcome.needs_enforcing;
                if outcome.has_new_class {
                    self.changed = now;
                }
            }
        }
        if needs_enforcing {
            self.enforce();
        }
        true
    }

    /// Has the next round come at once, and be a full one.
    fn hurry(&mut self) {
        (self.heard, self.changed) = (Nanos::default(), clock::now());
    }

    fn next_full_round(&self) -> Nanos {
        let period = self.settings.period();
        let is_alert = self.heard.since(self.changed) < period;
        let next = self
            .heard
            .plus(period.over(if is_alert { ALERT_ROUNDS } else { 1 }));
        // The windows of programs with threads end with a controller's period.
        let ends = self.llcs.iter().map(|llc| llc.controller.period_end());
        let end = ends.flatten().max();
        end.filter(|&end| end > self.heard)
            .map_or(next, |end| match is_alert {
                true => next.min(end),
                false => end,
            })
    }

    fn lacks_groups(&self) -> bool {
        (self.llcs.iter()).any(|it| self.available < FEWEST_GROUPS * it.cache.nodes)
    }
}

/// A CPU that another tool has given to a group is that tool's.
fn managed_cpus(root: &Root, setup: &Setup) -> Cpus {
    match setup.manage_isolated {
        true => root.cpus.clone(),
        false => root.cpus.without(&Cpus::isolated()),
    }
}

fn ring_bytes(cpus: &Cpus) -> usize {
    let share = RINGS_BYTES / cpus.iter().count().max(1).next_power_of_two();
    share.clamp(RING_BYTES[0], RING_BYTES[1])
}
