// SPDX-License-Identifier: GPL-2.0

//! The daemon at work, on one arrangement of CPUs and ways.
//!
//! A *full* round hears from every CPU, and comes once a period, or more often while programs are
//! being classed. The rounds of a sweep in between hear only of its subjects.

mod collecting;
mod commands;
mod enforcing;
mod health;
mod llc;
mod lodgers;
mod placing;
mod reporting;
mod seating;
mod tables;
mod unmanaged;
mod upkeep;

use crate::{
    annotations::Granted,
    machine::Machine,
    meter::{Counting, Meter, Task},
    resctrl::{self, Groups, Resctrl},
    scope::{Key, Scope},
    tasks::Tasks,
    topology::{self, Cache},
};
use anyhow::{ensure, Context, Result};
use enforcing::Lockout;
use health::Health;
use lfocp_core::{
    config::Setup,
    control::{Booking, Counts, Nanos, Settings},
    cpu::MissEvent,
    journal::Decision,
    policy::Policy,
};
use lfocp_host::{
    cpus::Cpus,
    descriptors,
    parameters::Parameters,
    resctrl::{Limiters, Masks, Schemata},
};
use llc::{Llc, Planner};
use lodgers::Lodgers;
use rustc_hash::{FxHashMap, FxHashSet};
use std::os::fd::BorrowedFd;
use unmanaged::Unmanaged;

/// For a period after anything has changed, there are this many full rounds in one.
const ALERT_ROUNDS: u64 = 4;
/// A monitor group counts as empty with under one part in this many of a way.
const RESIDUE_PARTS: u64 = 16;

/// What a thread has done on one cache, and has not yet been reported.
#[derive(Clone, Copy, Default)]
struct Tally {
    counts: Counts,
    slept: bool,
    /// The thread's program if it has one, once a round of a sweep has looked that up.
    program: Option<Option<Key>>,
}

/// A CPU, with the index of its cache. It has no meter while that cannot be opened.
struct Cpu {
    number: usize,
    llc: usize,
    meter: Option<Box<dyn Meter>>,
    /// The instructions that programs in scope have run there since the last full round.
    in_scope: u64,
    /// Whether one of them has slept there in that time.
    has_sleeper: bool,
}

/// What a driver is built for: the root group's ways, those of its CPUs that are not isolated, and
/// the limits on memory bandwidth that it may set.
#[derive(PartialEq)]
struct Site {
    masks: Masks,
    cpus: Cpus,
    limiters: Limiters,
}

/// What its controllers have been told: how many groups there are, and whether to partition.
#[derive(Clone, Copy, Default, PartialEq)]
struct Means {
    groups: u32,
    may_partition: bool,
}

pub struct Driver {
    setup: Setup,
    settings: Settings,
    booking: Option<Booking>,
    /// With their caches' ids, until the service takes them.
    pub decisions: Vec<(u32, Decision)>,
    site: Site,
    /// The descriptors that it may keep open besides the CPUs'.
    spare_descriptors: usize,
    means: Means,
    counting: Counting,
    cpus: Vec<Cpu>,
    llcs: Vec<Llc>,
    planner: Planner,
    scope: Scope,
    tasks: Tasks,
    tallies: FxHashMap<(Task, usize), Tally>,
    groups: Groups,
    lodgers: Lodgers,
    unmanaged: Unmanaged,
    /// The control group whose threads were last listed, and those of them that were unknown.
    strangers: (usize, FxHashSet<u32>),
    health: Health,
    lockout: Option<Lockout>,
    /// Whether the last turn with resctrl's lock did all that it should.
    is_in_force: bool,
    /// What waits for resctrl's lock: the work of the start, and that of the last review.
    has_adopted: bool,
    is_upkeep_due: bool,
    repairs: u64,
    polls: u64,
    lost_records: u64,
    /// When the last full round and the last review were, and when anything last changed.
    heard: Nanos,
    reviewed: Nanos,
    changed: Nanos,
}

impl Site {
    /// Also returns the root's schemata. A CPU that another tool has given to a group is that tool's.
    fn read(resctrl: &Resctrl, setup: &Setup) -> Result<(Self, Schemata)> {
        let schemata = resctrl.schemata(resctrl.directory())?;
        let mut cpus: Cpus = resctrl.read("cpus_list")?.parse().unwrap_or_default();
        if !setup.manage_isolated {
            cpus = cpus.without(&Cpus::isolated_on(resctrl.machine.root()));
        }
        let masks = schemata.masks();
        // Another tool may have chosen the mount's options, and the cache can be shared all the same.
        let limiters = if setup.bandwidth && !resctrl.has_slow_limits() {
            resctrl.limiters(&schemata)?
        } else {
            Limiters::new()
        };
        Ok((
            Self {
                masks,
                cpus,
                limiters,
            },
            schemata,
        ))
    }
}

impl Driver {
    /// The caller has a [`resctrl::Claim`]. Nothing is changed until the first round.
    pub fn start(resctrl: Resctrl, parameters: &Parameters) -> Result<Self> {
        let (setup, settings) = (parameters.config.setup, parameters.config.settings);
        let machine = resctrl.machine.clone();
        let info = resctrl.info()?.ok_or_else(resctrl::mount::not_offered)?;
        ensure!(
            machine.root().join("proc/self/cpu_resctrl_groups").exists(),
            "/proc does not tell a thread's group; use a kernel with CONFIG_PROC_CPU_RESCTRL"
        );
        let counting = Counting {
            miss_event: setup.miss_event.map(MissEvent::Raw).or(machine.miss_event()).context(
                "the event that counts L3 misses on this CPU is not known; give its raw perf code \
                 as miss_event",
            )?,
            in_guests: lfocp_host::mediated_pmu(machine.root()).is_none(),
        };
        // The memory timers keep to the CPUs that it has now, and an earlier driver gave some up.
        machine.avoid(&Cpus::default());
        let (site, schemata) = Site::read(&resctrl, &setup)?;
        let spare_descriptors = descriptors::ensure_enough(site.cpus.iter().count())?;
        let mut groups = Groups::new(resctrl, info, parameters.resctrl, spare_descriptors);
        groups.compare(schemata)?;
        if let Some(cause) = groups.why_no_limits().filter(|_| setup.bandwidth) {
            log!("memory bandwidth is not limited: {cause}");
        }
        let caches = topology::discover(
            machine.root(),
            &info,
            &site.masks,
            &site.cpus,
            groups.promised(),
        )?;
        let way_bytes = caches.iter().map(|cache| cache.whole.way_bytes()).min();
        groups.set_residue(way_bytes.unwrap_or(0) / RESIDUE_PARTS);
        let scope = Scope::new(machine.root(), parameters)?;

        let mut cpus = Vec::new();
        for (llc, cache) in caches.iter().enumerate() {
            for number in cache.cpus.iter() {
                let meter = Some(machine.open_meter(number, counting)?);
                cpus.push(Cpu {
                    number,
                    llc,
                    meter,
                    in_scope: 0,
                    has_sleeper: false,
                });
            }
        }
        let (max_programs, now) = (setup.max_programs as usize, machine.now());
        let llc = |cache: Cache| {
            let (timer, limiter) = (
                machine.open_timer(&cache.cpus),
                site.limiters.get(&cache.domain),
            );
            let mut llc = Llc::new(cache, settings, max_programs, counting.miss_event, timer)?;
            if let Some(&limiter) = limiter {
                llc.controller.set_limiter(limiter);
            }
            Some(llc)
        };
        let llcs: Option<Vec<Llc>> = caches.into_iter().map(llc).collect();
        let mut this = Self {
            llcs: llcs.context("there is no memory for so many programs; lower max_programs")?,
            booking: None,
            decisions: Vec::new(),
            planner: Planner::new(max_programs),
            means: Means::default(),
            tasks: Tasks::new(machine),
            tallies: FxHashMap::default(),
            lodgers: Lodgers::default(),
            unmanaged: Unmanaged::default(),
            strangers: Default::default(),
            health: Health::default(),
            lockout: None,
            is_in_force: true,
            has_adopted: false,
            is_upkeep_due: true,
            repairs: 0,
            polls: 0,
            lost_records: 0,
            heard: now,
            reviewed: now,
            changed: now,
            setup,
            settings,
            site,
            spare_descriptors,
            counting,
            cpus,
            scope,
            groups,
        };
        this.configure(settings);
        Ok(this)
    }

    /// While it cannot do its job, it does not partition, whatever the `settings` say.
    pub fn configure(&mut self, settings: Settings) {
        (self.settings, self.means) = (settings, self.present_means());
        let policy = self.policy().filter(|_| self.means.may_partition);
        for llc in &mut self.llcs {
            llc.controller
                .set_clos_ids(llc.cache.geometry(self.means.groups).clos_ids);
            llc.controller.configure(Settings { policy, ..settings });
        }
        self.is_upkeep_due = true;
        self.hurry();
    }

    pub fn set_priorities(&mut self, parameters: &Parameters) -> Result<()> {
        self.scope.set_priorities(parameters)?;
        self.follow_scope();
        Ok(())
    }

    pub fn set_granted(&mut self, granted: Granted) {
        self.scope.set_granted(granted);
        self.follow_scope();
    }

    /// Why it cannot do its job, and the remedy.
    pub fn trouble(&self) -> Option<String> {
        if let Some(reason) = self
            .lockout
            .as_ref()
            .and_then(|lockout| lockout.reason.clone())
        {
            return Some(reason);
        }
        let shortage = || {
            let needed = self.fewest_groups();
            (self.means.groups < needed).then(|| self.groups.why_too_few(needed))
        };
        self.health.trouble().map(str::to_owned).or_else(shortage)
    }

    /// Each is readable when [`Self::listen`] should be called.
    pub fn rings(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.cpus
            .iter()
            .filter_map(|cpu| cpu.meter.as_ref()?.ring())
    }

    /// When [`Self::run`] should next be called.
    pub fn next_round(&self) -> Nanos {
        let next = match &self.lockout {
            Some(lockout) => self.next_full_round().min(lockout.retry),
            None => self
                .llcs
                .iter()
                .filter_map(Llc::next_step)
                .fold(self.next_full_round(), Nanos::min),
        };
        self.booking.map_or(next, |booking| next.min(booking.end))
    }

    /// Runs a round. Returns false if the machine has changed, so that a new driver is needed.
    pub fn run(&mut self) -> bool {
        let now = self.now();
        if self.booking.is_some_and(|booking| now >= booking.end) {
            self.book(None);
        }
        let is_full = now >= self.next_full_round();
        if is_full && now.since(self.reviewed) >= self.settings.period() && !self.review(now) {
            return false;
        }
        if is_full {
            self.heard = now;
        }
        self.collect(is_full);
        self.report(is_full);
        let mut needs_enforcing = is_full || self.lockout.is_some();
        for index in 0..self.llcs.len() {
            let (before, rest) = self.llcs.split_at_mut(index);
            let Some((llc, after)) = rest.split_first_mut() else {
                break;
            };
            if is_full || llc.next_step().is_some_and(|step| step <= now) {
                let (groups, planner) = (&mut self.groups, &mut self.planner);
                let outcome = llc.round([before, after], groups, planner, &mut self.decisions);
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

    fn follow_scope(&mut self) {
        self.tasks.recheck(&mut self.scope);
        self.apply_priorities();
        self.hurry();
    }

    /// That of the parameter, or of an experiment.
    fn policy(&self) -> Option<Policy> {
        Booking::overrule(self.booking, self.settings).policy
    }

    fn machine(&self) -> &dyn Machine {
        &*self.groups.resctrl.machine
    }

    fn now(&self) -> Nanos {
        self.machine().now()
    }

    /// Tells the controllers if it has other means now.
    fn adapt(&mut self) {
        if self.present_means() != self.means {
            self.configure(self.settings);
        }
    }

    fn present_means(&self) -> Means {
        let groups = self.groups.usable().len() as u32;
        Means {
            groups,
            may_partition: self.health.may_partition() && groups >= self.fewest_groups(),
        }
    }

    fn fewest_groups(&self) -> u32 {
        let each = self.llcs.iter().map(|llc| llc.cache.fewest_groups());
        each.max().unwrap_or(0)
    }

    /// Has the next round come at once, and be a full one.
    fn hurry(&mut self) {
        (self.heard, self.changed) = (Nanos::default(), self.now());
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
}
