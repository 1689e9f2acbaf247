// SPDX-License-Identifier: GPL-2.0

//! One cache's controller, and which of its programs each key stands for.

use crate::{machine::Timer, resctrl::Groups, scope::Key, topology::Cache};
use lfocp_core::{
    control::{
        Clos, Controller, Event, Gauge, Host, Latency, Limit, Nanos, Program, ProgramId, Rmid,
        Role, Settings, Urgency,
    },
    cpu::MissEvent,
    journal::{Decision, Journaled, Tables},
    policy::{self, Cell, WayMask},
    Heap,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::convert::Infallible;

type Slots = Vec<Option<Program>>;

pub struct Llc {
    pub cache: Cache,
    pub controller: Journaled<Heap>,
    timer: Option<Timer>,
    pub ids: FxHashMap<Key, ProgramId>,
    /// The instructions of the programs that have not run enough to be admitted.
    pub candidates: FxHashMap<Key, u64>,
    /// The lowest thread of each program that ran in its last report, and when that was.
    pub references: FxHashMap<Key, (u32, Nanos)>,
    /// The programs that a fault since the last review would have misled it about: the subjects of
    /// its sweeps, and those whose threads have been moved.
    pub exposed: FxHashSet<Key>,
}

/// The planner's working memory, which all the caches share.
pub struct Planner {
    programs: Vec<policy::Program>,
    cells: Vec<Cell>,
}

impl Planner {
    pub fn new(max_programs: usize) -> Self {
        Self {
            programs: vec![policy::Program::default(); max_programs],
            cells: vec![Cell::default(); max_programs],
        }
    }
}

impl Llc {
    pub fn new(
        cache: Cache,
        settings: Settings,
        max_programs: usize,
        miss_event: MissEvent,
        timer: Option<Timer>,
    ) -> Option<Self> {
        let tables = Tables::new(max_programs, cache.first_way())?;
        Some(Self {
            controller: Journaled::new(
                cache.geometry(0),
                settings,
                tables,
                miss_event.omits_prefetches(),
            ),
            cache,
            timer,
            ids: FxHashMap::default(),
            candidates: FxHashMap::default(),
            references: FxHashMap::default(),
            exposed: FxHashSet::default(),
        })
    }

    pub fn program(&self, key: Key) -> Option<&Program> {
        self.controller.program(*self.ids.get(&key)?)
    }

    pub fn role(&self, key: Key) -> Option<Role> {
        self.controller.role(*self.ids.get(&key)?)
    }

    /// Whether it tracks the program `key`, but has had no report of it since `then`.
    pub fn is_unheard_since(&self, key: Key, then: Nanos) -> bool {
        self.references
            .get(&key)
            .is_some_and(|&(_, reported)| reported < then)
    }

    /// The hardware's ways for the program `key`, if it is confined or limited.
    pub fn mask(&self, key: Key) -> Option<WayMask> {
        let clos = self.controller.clos(*self.ids.get(&key)?);
        let mask = self.controller.partitions().mask(clos);
        (clos != Clos::DEFAULT).then(|| self.cache.lift(mask))
    }

    pub fn limit(&self, key: Key) -> Option<Limit> {
        let clos = self.controller.clos(*self.ids.get(&key)?);
        self.controller.partitions().limit(clos)
    }

    /// Reads the occupancy of the program `key`.
    pub fn gauge<'a>(&self, key: Key, groups: &'a mut Groups) -> impl Gauge + 'a {
        let own = self.program(key).and_then(Program::rmid);
        gauge(key, own, self.cache.domain, groups)
    }

    pub fn retire(&mut self, key: Key) -> Urgency {
        self.candidates.remove(&key);
        self.references.remove(&key);
        (self.ids.remove(&key)).map_or(Urgency::Routine, |id| self.controller.retire(id))
    }

    /// The caller sees to the next round.
    pub fn retire_all(&mut self) {
        for key in Vec::from_iter(self.ids.keys().copied()) {
            let _ = self.retire(key);
        }
    }

    /// Forgets the programs that have not run enough to be admitted.
    pub fn prune(&mut self) {
        self.candidates.clear();
        self.references.retain(|key, _| self.ids.contains_key(key));
    }

    /// When its next round is due, if that is within a period and so hears only of the subjects.
    pub fn next_step(&self) -> Option<Nanos> {
        let next = self.controller.next_advance();
        next.filter(|_| next != self.controller.period_end())
    }

    /// Every program is a subject of a scan.
    pub fn is_subject(&self, key: Key) -> bool {
        let is_subject =
            |&id: &ProgramId| self.controller.is_subject(id) || self.controller.is_scanning();
        self.ids.get(&key).is_some_and(is_subject)
    }

    /// Runs its controller's round, beside the `others`, and adds to the `decisions`.
    pub fn round(
        &mut self,
        others: [&[Llc]; 2],
        groups: &mut Groups,
        planner: &mut Planner,
        decisions: &mut Vec<(u32, Decision)>,
    ) -> Outcome {
        let mut programs = Vec::new();
        for (&key, &id) in &self.ids {
            if self.controller.is_subject(id) {
                self.exposed.insert(key);
            }
            programs.resize(programs.len().max(id.0 + 1), None);
            programs[id.0] = self.controller.program(id).map(|it| (key, it.rmid()));
        }
        let mut host = RoundHost {
            programs,
            ids: &mut self.ids,
            cache: &self.cache,
            timer: &mut self.timer,
            others,
            groups,
            outcome: Outcome::default(),
        };
        let planner = (&mut planner.programs[..], &mut planner.cells[..]);
        let Ok(()) = self
            .controller
            .conclude(host.now(), &mut host, planner, |host, decision| {
                decisions.push((host.cache.id, decision));
            });
        host.outcome
    }
}

/// What a round has brought.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub has_new_class: bool,
    pub needs_enforcing: bool,
}

/// One cache as its controller reaches it. The driver hears from the CPUs before the rounds of all
/// the caches and changes resctrl after them, since threads and groups belong to no one cache.
struct RoundHost<'a> {
    cache: &'a Cache,
    timer: &'a mut Option<Timer>,
    ids: &'a mut FxHashMap<Key, ProgramId>,
    /// By id.
    programs: Vec<Option<(Key, Option<Rmid>)>>,
    others: [&'a [Llc]; 2],
    groups: &'a mut Groups,
    outcome: Outcome,
}

impl Host<Slots> for RoundHost<'_> {
    type Error = Infallible;

    fn now(&self) -> Nanos {
        self.groups.resctrl.machine.now()
    }

    fn occupancy(&mut self, id: ProgramId, rmid: Rmid) -> Option<u64> {
        let (key, own) = (*self.programs.get(id.0)?)?;
        gauge(key, own, self.cache.domain, self.groups).occupancy(rmid)
    }

    fn latency(&mut self) -> Option<Latency> {
        self.timer.as_mut()?()
    }

    fn enforce(&mut self, _: &Controller<Slots>) -> Result<bool, Infallible> {
        self.outcome.needs_enforcing = true;
        Ok(false)
    }

    fn notify(&mut self, event: Event) {
        match event {
            Event::Forgotten(id) => self.ids.retain(|_, kept| *kept != id),
            Event::ClassChanged { .. } => self.outcome.has_new_class = true,
            _ => {}
        }
    }

    fn visit_elsewhere(&mut self, id: ProgramId, visit: &mut dyn FnMut(&Program)) {
        if let Some(&Some((key, _))) = self.programs.get(id.0) {
            let others = self.others.into_iter().flatten();
            let alike = others
                .filter(|other| other.cache.geometry(0).bytes == self.cache.geometry(0).bytes);
            alike.filter_map(|other| other.program(key)).for_each(visit);
        }
    }
}

/// Reads the occupancy of the program `key`, whose `own` id that is. resctrl chooses the real RMIDs
/// and drains them, so the controller's only say which programs have a monitor group, and any that
/// is free is empty.
fn gauge(key: Key, own: Option<Rmid>, domain: u32, groups: &mut Groups) -> impl Gauge + '_ {
    move |rmid: Rmid| {
        if Some(rmid) == own {
            groups.occupancy(key, domain)
        } else {
            Some(0)
        }
    }
}
