// SPDX-License-Identifier: GPL-2.0

//! The threads that have lately run, and their processes.
//!
//! perf's records keep this up to date. `/proc` is read for what was there before, for what perf
//! does not tell, and now and then in case records were lost.

mod places;

use crate::{
    clock,
    machine::Machine,
    meter::{News, Task},
    resctrl::{Groups, Place},
    scope::{Member, Scope},
};
use lfocp_core::control::Nanos;
use procfs::{
    process::{Stat, StatFlags},
    FromRead,
};
use rustc_hash::FxHashMap;
use std::{fs, path::Path, rc::Rc};

/// The periods after which a process is looked up again, and a silent thread forgotten.
const STALE_PERIODS: u64 = 64;
/// Starts in `/proc` are cut down to a clock tick, and perf's record comes a moment later.
const START_TOLERANCE: Nanos = Nanos::from_millis(100);

pub struct Process {
    pub name: [u8; 16],
    pub threads: u32,
    pub started: Nanos,
    /// Kernel threads and this daemon are never tracked.
    pub is_exempt: bool,
    /// The thread of an older process that it descends from, if its birth was seen.
    pub ancestor: Option<u32>,
    /// When it was last known to be as it is here.
    checked: Option<Nanos>,
}

pub struct Thread {
    pub task: Task,
    /// The index of the cache that it last filled.
    pub llc: Option<usize>,
    /// `None` if it is out of scope.
    pub member: Option<Member>,
    pub is_realtime: bool,
    /// Where it is in resctrl, and whether that is only a guess, as it is for a newborn.
    pub place: Place,
    is_place_a_guess: bool,
    /// Until when it runs with its young descendants, so that the next ones are born among them.
    pub breeds_until: Nanos,
    /// When its cgroup and its policy were last read, and when its group was.
    checked: Option<Nanos>,
    located: Nanos,
    ran: Nanos,
}

/// `/proc` does not have a thread that has run. It has exited, or is hidden.
pub struct Unseen;

pub struct Tasks {
    machine: Rc<dyn Machine>,
    pub threads: FxHashMap<u32, Thread>,
    pub processes: FxHashMap<u32, Process>,
    /// The processes whose programs are over, because they have exited or called exec.
    pub ended: Vec<u32>,
    /// By thread. Each is kept until its last counts have been reported.
    exited: FxHashMap<u32, (Task, Nanos)>,
}

impl Process {
    fn read(root: &Path, pid: u32, now: Nanos) -> Option<Self> {
        // The crate would refuse a name that is not UTF-8.
        let bytes = fs::read(root.join(format!("proc/{pid}/stat"))).ok()?;
        let stat = Stat::from_read(String::from_utf8_lossy(&bytes).as_bytes()).ok()?;
        let (open, close) = (
            bytes.iter().position(|&it| it == b'(')?,
            bytes.iter().rposition(|&it| it == b')')?,
        );
        let mut name = [0; 16];
        (name.iter_mut().zip(bytes.get(open + 1..close)?)).for_each(|(to, &from)| *to = from);
        let is_over = matches!(stat.state, 'Z' | 'X') && stat.num_threads <= 1;
        (!is_over).then_some(Self {
            name,
            threads: stat.num_threads.try_into().ok()?,
            started: clock::from_ticks(stat.starttime),
            is_exempt: stat.flags & StatFlags::PF_KTHREAD.bits() != 0 || pid == std::process::id(),
            ancestor: None,
            checked: Some(now),
        })
    }
}

impl Tasks {
    pub fn new(machine: Rc<dyn Machine>) -> Self {
        Self {
            machine,
            threads: FxHashMap::default(),
            processes: FxHashMap::default(),
            ended: Vec::new(),
            exited: FxHashMap::default(),
        }
    }

    /// Takes in the forks, exits and new names of one pass over the CPUs.
    pub fn update(&mut self, mut news: Vec<News>, youth: Nanos) {
        // A child may have run on a CPU whose ring was read before its parent's.
        news.sort_by_key(|it| match it {
            News::Forked { time, .. } => *time,
            _ => Nanos::new(u64::MAX),
        });
        let mut has_lost = false;
        for news in news {
            match news {
                News::Forked {
                    child,
                    parent,
                    time,
                } => self.fork(child, parent, time, youth),
                News::Named {
                    task,
                    name,
                    by_exec,
                } if task.pid == task.tid => {
                    self.ended.extend(by_exec.then_some(task.pid));
                    if let Some(process) = self.processes.get_mut(&task.pid) {
                        process.name = name;
                        process.threads = if by_exec { 1 } else { process.threads };
                    }
                }
                News::Exited(task, time) => self.exit(task, time),
                News::Lost(_) => has_lost = true,
                _ => {}
            }
        }
        if has_lost {
            self.processes.values_mut().for_each(|it| it.checked = None);
            self.threads
                .values_mut()
                .for_each(|it| it.is_place_a_guess = true);
        }
    }

    /// Notes that `task` has run on the cache `llc`, and returns what is known of it unless it is
    /// exempt.
    pub fn ran(
        &mut self,
        (task, llc): (Task, usize),
        (scope, groups): (&mut Scope, &mut Groups),
        now: Nanos,
        period: Nanos,
    ) -> Result<Option<(&Thread, &Process)>, Unseen> {
        if self
            .check_process(task.pid, now, period)
            .ok_or(Unseen)?
            .is_exempt
        {
            return Ok(None);
        }
        if self.threads.get(&task.tid).is_none_or(|it| it.task != task) {
            let place = groups.locate(task.tid).map_err(|_| Unseen)?;
            self.threads.insert(task.tid, Thread::new(task, place, now));
        }
        let thread = self.threads.get_mut(&task.tid).ok_or(Unseen)?;
        (thread.llc, thread.ran) = (Some(llc), now);
        thread.check(&*self.machine, scope, now, period);
        Ok(Some(&*thread).zip(self.processes.get(&task.pid)))
    }

    /// The thread `tid` with its process if that is known, and else as if it were its first.
    pub fn guess(&self, tid: u32) -> Task {
        (self.threads.get(&tid)).map_or(Task { pid: tid, tid }, |thread| thread.task)
    }

    /// The same, but it asks `/proc` before it guesses.
    pub fn find(&self, tid: u32) -> Task {
        let is_known = self.threads.contains_key(&tid) || self.processes.contains_key(&tid);
        let read = || {
            let status = fs::read(self.machine.root().join(format!("proc/{tid}/status"))).ok()?;
            let mut lines = status.split(|&byte| byte == b'\n');
            let pid = lines.find_map(|line| line.strip_prefix(b"Tgid:\t"))?;
            String::from_utf8_lossy(pid).parse().ok()
        };
        let pid = if is_known { None } else { read() };
        pid.map_or_else(|| self.guess(tid), |pid| Task { pid, tid })
    }

    /// Returns `None` for a thread that is exempt, or is not known yet.
    pub fn is_in_scope(&self, tid: u32) -> Option<bool> {
        Some(self.threads.get(&tid)?.member.is_some())
    }

    /// Reads `pid` from `/proc` if it is not known, or may have changed.
    pub fn check_process(&mut self, pid: u32, now: Nanos, period: Nanos) -> Option<&Process> {
        let checked = self.processes.get(&pid).and_then(|it| it.checked);
        if checked.is_none_or(|then| now.since(then) > period.times(STALE_PERIODS)) {
            let (old, mut new) = (
                self.processes.remove(&pid),
                Process::read(self.machine.root(), pid, now),
            );
            let started = old.as_ref().map(|it| it.started.plus(START_TOLERANCE));
            match (old, &mut new) {
                (Some(old), Some(new)) if Some(new.started) <= started => {
                    new.ancestor = old.ancestor
                }
                (Some(_), _) => self.ended.push(pid),
                (None, _) => {}
            }
            self.processes.extend(new.map(|it| (pid, it)));
        }
        self.processes.get(&pid)
    }

    /// Has every thread's cgroup read again, for new priorities.
    pub fn recheck(&mut self, scope: &mut Scope) {
        for thread in self.threads.values_mut() {
            thread.member = scope.member(thread.task).unwrap_or(thread.member);
        }
    }

    /// Forgets what has exited, and the threads that are silent in the root group.
    pub fn prune(&mut self, now: Nanos, period: Nanos) {
        for (_, (task, time)) in self.exited.drain() {
            self.threads.remove(&task.tid);
            let is_it = |it: &Process| it.started <= time && it.threads == 0;
            if self.processes.get(&task.pid).is_some_and(is_it) {
                self.processes.remove(&task.pid);
            }
        }
        let is_recent = |then: Nanos| now.since(then) <= period.times(2 * STALE_PERIODS);
        let is_placed = |it: &Thread| ![Place::ROOT, Place::Elsewhere].contains(&it.place);
        self.threads
            .retain(|_, it| is_recent(it.ran) || is_placed(it));
        (self.processes).retain(|_, it| it.checked.is_none_or(is_recent));
    }

    fn fork(&mut self, child: Task, parent: Task, time: Nanos, youth: Nanos) {
        if self
            .exited
            .get(&child.tid)
            .is_some_and(|&(_, then)| then <= time)
        {
            self.exited.remove(&child.tid);
        }
        let elder = self.threads.get(&parent.tid);
        let thread = elder.map(|elder| Thread {
            member: elder.member,
            is_place_a_guess: true,
            ..Thread::new(child, elder.place, time)
        });
        self.threads.remove(&child.tid);
        self.threads.extend(thread.map(|it| (child.tid, it)));

        if child.pid == parent.pid {
            (self.processes.get_mut(&child.pid).into_iter()).for_each(|it| it.checked = None);
            return;
        }
        if self.processes.remove(&child.pid).is_some() {
            self.ended.push(child.pid);
        }
        let elder = self.processes.get(&parent.pid).filter(|it| !it.is_exempt);
        let process = elder.map(|elder| Process {
            name: elder.name,
            threads: 1,
            started: time,
            is_exempt: false,
            ancestor: (elder.ancestor.filter(|_| time.since(elder.started) < youth))
                .or(Some(parent.tid)),
            checked: Some(time),
        });
        self.processes.extend(process.map(|it| (child.pid, it)));
    }

    fn exit(&mut self, task: Task, time: Nanos) {
        // Its id may have been given out again already.
        let Some(process) = self
            .processes
            .get_mut(&task.pid)
            .filter(|it| it.started <= time)
        else {
            return;
        };
        self.exited.insert(task.tid, (task, time));
        if process.threads == 1 && process.checked.is_some() && task.pid == task.tid {
            process.threads = 0;
            self.ended.push(task.pid);
        } else {
            process.checked = None;
        }
    }
}

impl Thread {
    fn new(task: Task, place: Place, now: Nanos) -> Self {
        Self {
            task,
            llc: None,
            member: None,
            is_realtime: false,
            place,
            is_place_a_guess: false,
            breeds_until: Nanos::default(),
            checked: None,
            located: now,
            ran: now,
        }
    }

    /// Reads, once a period, what can change with no record. One that has gone stays as it was.
    fn check(&mut self, machine: &dyn Machine, scope: &mut Scope, now: Nanos, period: Nanos) {
        if self
            .checked
            .is_some_and(|then| now.since(then) < period.over(2))
        {
            return;
        }
        self.checked = Some(now);
        self.member = scope.member(self.task).unwrap_or(self.member);
        self.is_realtime = machine.is_realtime(self.task.tid);
    }
}
