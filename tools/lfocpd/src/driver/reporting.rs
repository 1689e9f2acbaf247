// SPDX-License-Identifier: GPL-2.0

//! Reports what the threads have done to the controllers by program.

use super::{llc::Llc, unmanaged::Who, Driver, Tally};
use crate::{
    meter::Task,
    resctrl::Place,
    scope::{Key, Member},
    tasks::{Process, Thread, Unseen},
};
use lfocp_core::{
    control::{Fragment, Identity, Nanos, Urgency},
    policy::Priority,
    unmanaged::Obstacle,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::mem;

/// A program is admitted when it has run one part in this many of a window.
const ADMISSION_PARTS: u64 = 2;
/// The periods for which a thread runs with its young descendants after they were last busy.
const BREEDING_PERIODS: u64 = 4;

/// What the threads of one program have done on one cache.
struct Report {
    priority: Priority,
    /// One for each thread. The counts are all in the `tally`.
    fragments: Vec<Fragment>,
    tally: Tally,
}

/// The program of `thread` on `llc`, unless it is to be left alone.
pub(super) fn key_of(llc: &Llc, thread: &Thread, process: &Process, now: Nanos) -> Option<Key> {
    let member = thread.member.filter(|_| !thread.is_realtime)?;
    let own = Key::Process(thread.task.pid);
    let is_young = now.since(process.started) < llc.controller.settings().youth();
    let young = member
        .young
        .filter(|_| is_young && !llc.ids.contains_key(&own));
    Some(member.group.or(young).unwrap_or(own))
}

impl Driver {
    /// Reports all that has been collected, or only what the programs in sweeps have done.
    pub(super) fn report(&mut self, is_full: bool) {
        let (now, period) = (self.now(), self.settings.period());
        let mut reports = FxHashMap::<(usize, Key), Report>::default();
        for ((task, llc), tally) in self.take_tallies(is_full, now) {
            let Some((key, member)) = self.identify(task, llc, tally.counts.instructions, now)
            else {
                continue;
            };
            let Some(process) = self.tasks.processes.get(&task.pid) else {
                continue;
            };
            let report = reports.entry((llc, key)).or_insert_with(|| Report {
                priority: member.priority,
                fragments: Vec::new(),
                tally: Tally::default(),
            });
            report.fragments.push(fragment(key, task, process));
            report.tally.counts.accumulate(tally.counts);
            report.tally.slept |= tally.slept;

            let is_busy =
                tally.counts.instructions >= self.settings.sampling_window_instructions.into();
            let ancestor = process
                .ancestor
                .filter(|_| is_busy && member.young == Some(key));
            if let Some(ancestor) = ancestor.and_then(|tid| self.tasks.threads.get_mut(&tid)) {
                ancestor.breeds_until = now.plus(period.times(BREEDING_PERIODS));
                ancestor.llc = Some(llc);
            }
        }
        for ((llc, key), report) in reports {
            if self.submit(llc, key, &report, now) == Some(Urgency::Now) && is_full {
                self.changed = now;
            }
        }
        self.retire_ended();
        if is_full {
            self.tasks.prune(now, period);
        }
    }

    /// Gives each program the priority that its threads have now, even if they sleep.
    pub(super) fn apply_priorities(&mut self) {
        let now = self.now();
        for thread in self.tasks.threads.values() {
            let process = self.tasks.processes.get(&thread.task.pid);
            for llc in &mut self.llcs {
                let key = process.and_then(|process| key_of(llc, thread, process, now));
                let id = key.and_then(|key| llc.ids.get(&key));
                if let Some((&id, member)) = id.zip(thread.member) {
                    // The caller sees to the next round.
                    let _ = llc.controller.set_priority(id, member.priority);
                }
            }
        }
    }

    pub(super) fn retire_ended(&mut self) {
        for pid in mem::take(&mut self.tasks.ended) {
            for llc in &mut self.llcs {
                // A sweep that this ends has a round due already.
                let _ = llc.retire(Key::Process(pid));
            }
        }
    }

    /// A thread's last tally is that of the cache where it is now, or else where it has run longest.
    fn take_tallies(&mut self, is_full: bool, now: Nanos) -> Vec<((Task, usize), Tally)> {
        let mut due = Vec::new();
        let mut tallies = mem::take(&mut self.tallies);
        tallies.retain(|&(task, llc), tally| {
            let is_due = is_full || {
                let key = *tally
                    .program
                    .get_or_insert_with(|| self.key_at(task, llc, now));
                key.is_some_and(|key| self.llcs[llc].is_subject(key))
            };
            due.extend(is_due.then_some(((task, llc), *tally)));
            !is_due
        });
        self.tallies = tallies;
        let running = self
            .cpus
            .iter()
            .filter_map(|cpu| Some((cpu.meter.as_ref()?.current()?, cpu.llc)));
        let running = FxHashSet::from_iter(running);
        due.sort_by_cached_key(|&((task, llc), tally)| {
            (
                task,
                running.contains(&(task.tid, llc)),
                tally.counts.cycles,
            )
        });
        due
    }

    /// Notes that `task` has run so many `instructions` on the cache `llc`. Returns its program if
    /// that is to hear of them.
    fn identify(
        &mut self,
        task: Task,
        llc: usize,
        instructions: u64,
        now: Nanos,
    ) -> Option<(Key, Member)> {
        let mut unmanaged = |key: Key, obstacle: Obstacle| {
            self.unmanaged
                .ran(Who::Program(key), Some(task.pid), obstacle, instructions);
            None
        };
        let lookups = (&mut self.scope, &mut self.groups);
        let (thread, process) =
            match self
                .tasks
                .ran((task, llc), lookups, now, self.settings.period())
            {
                Ok(known) => known?,
                Err(Unseen) => return unmanaged(Key::Process(task.pid), Obstacle::Unseen),
            };
        let program = key_of(&self.llcs[llc], thread, process, now).zip(thread.member);
        match thread.place {
            place if self.groups.is_own(place) => program,
            Place::Monitor(id) => {
                self.lodgers.ran(id, thread, instructions);
                let (key, _) = program?;
                if !self.groups.can_move(id) {
                    unmanaged(key, Obstacle::FixedMonitor)
                } else if !self.lodgers.leads(id, thread) {
                    unmanaged(key, Obstacle::SharedMonitor)
                } else {
                    program
                }
            }
            _ => unmanaged(program?.0, Obstacle::ControlGroup),
        }
    }

    pub(super) fn is_swept(&self, task: Task, llc: usize, now: Nanos) -> bool {
        (self.key_at(task, llc, now)).is_some_and(|key| self.llcs[llc].is_subject(key))
    }

    /// The program of `task` on the cache `llc`, by what is known without a look at `/proc`.
    fn key_at(&self, task: Task, llc: usize, now: Nanos) -> Option<Key> {
        let llc = &self.llcs[llc];
        let known = self
            .tasks
            .threads
            .get(&task.tid)
            .zip(self.tasks.processes.get(&task.pid));
        match known {
            Some((thread, process)) => key_of(llc, thread, process, now),
            None => Some(Key::Process(task.pid)),
        }
    }

    /// Hands the controller one program's `report`, and admits the program if it has run enough.
    fn submit(&mut self, llc: usize, key: Key, report: &Report, now: Nanos) -> Option<Urgency> {
        let (llc, (last, others)) = (&mut self.llcs[llc], report.fragments.split_last()?);
        let mut gauge = llc.gauge(key, &mut self.groups);
        let (id, tally, mut urgency) = match llc.ids.get(&key) {
            Some(&id) => (id, report.tally, Urgency::Routine),
            None => {
                let has_exited = matches!(key, Key::Process(pid)
                    if self.tasks.processes.get(&pid).is_none_or(|it| it.threads == 0));
                let ran = llc.candidates.entry(key).or_default();
                *ran = ran.saturating_add(report.tally.counts.instructions);
                let is_busy = *ran >= self.settings.tick_instructions() / ADMISSION_PARTS;
                if has_exited || !is_busy && report.priority != Priority::Protect {
                    return None;
                }
                llc.candidates.remove(&key);
                let id = llc.controller.admit(last.identity, now, &mut gauge)?;
                llc.ids.insert(key, id);
                (id, Tally::default(), Urgency::Now)
            }
        };
        urgency = urgency.max(llc.controller.set_priority(id, report.priority));
        // The counts come with the last thread, so that no window ends with only some of them.
        let whole = Fragment {
            counts: tally.counts,
            slept: tally.slept,
            ..*last
        };
        for fragment in others.iter().chain([&whole]) {
            urgency = urgency.max(llc.controller.observe(id, fragment, now, &mut gauge));
        }
        let lowest = report.fragments.iter().map(|it| it.thread).min()?;
        llc.references.insert(key, (lowest, now));
        Some(urgency)
    }
}

fn fragment(key: Key, task: Task, process: &Process) -> Fragment {
    let own = Identity {
        pid: task.pid,
        name: process.name,
        cgroup: None,
    };
    Fragment {
        identity: match key {
            Key::Process(_) => own,
            Key::Group(id) => Identity {
                cgroup: Some(id),
                ..own
            },
            Key::ShortLived => Identity::SHORT_LIVED,
        },
        thread: task.tid,
        threads: process.threads.max(1),
        ..Fragment::default()
    }
}
