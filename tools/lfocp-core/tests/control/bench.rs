// SPDX-License-Identifier: GPL-2.0

//! Drives a controller as the module does.

use std::{
    convert::Infallible,
    mem,
    ops::{Deref, DerefMut},
};

use fastrand::Rng;
use lfocp_core::{
    control::{
        Controller, Event, Fragment, Geometry, Host, Identity, Latency, Mode, Nanos, Program,
        ProgramId, Rmid, Settings, Status, Urgency,
    },
    policy::{self, Cell, Class, WayMask, Ways},
};

use crate::{
    memory,
    server::{self, Behaviour, Process},
};

pub const FIRST: ProgramId = ProgramId(0);
pub const SECOND: ProgramId = ProgramId(1);
pub const THIRD: ProgramId = ProgramId(2);
pub const WAY_BYTES: u64 = 2560 << 10;

pub const SKYLAKE: Geometry = Geometry {
    bytes: 11 * WAY_BYTES,
    ways: Ways::new(11),
    min_ways: Ways::ONE,
    io_shared: WayMask::new(0x600),
    clos_ids: 16,
    rmids: 256,
};

type Slots = Vec<Option<Program>>;

pub struct Bench {
    pub controller: Controller<Slots>,
    machine: Machine,
    programs: Vec<policy::Program>,
    cells: Vec<Cell>,
}

/// All but the controller.
pub struct Machine {
    pub now: Nanos,
    pub events: Vec<Event>,
    pub processes: Vec<Process>,
    /// The most by which a millisecond's counts are out, as a fraction.
    pub noise: f64,
    /// Who each process is to the controller, unless it is out of its reach.
    tracked: Vec<Option<(ProgramId, Identity)>>,
    /// The last process that each id was given to.
    places: Vec<usize>,
    geometry: Geometry,
    /// Whether masks cannot be changed, as when another tool has resctrl locked.
    pub is_locked: bool,
    /// A process with no id, or with one that it got late, and the part of its lines that bear that.
    pub untagged: Option<(usize, Option<f64>)>,
    /// The programs of another L3.
    pub elsewhere: Vec<Program>,
    /// Memory's latency over that when it is idle. With `None` it is never busy, and is not timed.
    pub load: Option<f64>,
    rng: Rng,
}

impl Deref for Bench {
    type Target = Machine;

    fn deref(&self) -> &Machine {
        &self.machine
    }
}

impl DerefMut for Bench {
    fn deref_mut(&mut self) -> &mut Machine {
        &mut self.machine
    }
}

impl Bench {
    pub fn new(geometry: Geometry, settings: Settings, slots: usize) -> Self {
        Self {
            controller: Controller::new(geometry, settings, vec![None; slots]),
            machine: Machine {
                now: Nanos::default(),
                events: Vec::new(),
                processes: Vec::new(),
                noise: 0.0,
                tracked: Vec::new(),
                places: vec![usize::MAX; slots],
                geometry,
                is_locked: false,
                untagged: None,
                elsewhere: Vec::new(),
                load: None,
                rng: Rng::with_seed(1),
            },
            programs: vec![policy::Program::default(); slots],
            cells: vec![Cell::default(); slots],
        }
    }

    /// A Skylake with the default settings, on which `behaviours` have the ids 0, 1 and so on.
    pub fn running(behaviours: &[Behaviour]) -> Self {
        Self::running_on(SKYLAKE, behaviours)
    }

    pub fn running_on(geometry: Geometry, behaviours: &[Behaviour]) -> Self {
        let mut bench = Self::new(geometry, Settings::DEFAULT, behaviours.len() + 2);
        behaviours.iter().for_each(|&it| _ = bench.start(it));
        bench
    }

    /// Its PID is one more than its place among the processes.
    pub fn start(&mut self, behaviour: Behaviour) -> ProgramId {
        let identity = Identity {
            pid: self.processes.len() as u32 + 1,
            ..Identity::default()
        };
        self.start_as(identity, behaviour)
    }

    pub fn start_as(&mut self, identity: Identity, behaviour: Behaviour) -> ProgramId {
        let id = self
            .controller
            .admit(identity, self.machine.now, &mut |_| Some(0));
        self.start_untracked(behaviour);
        let (id, index) = (id.unwrap(), self.processes.len() - 1);
        self.tracked[index] = Some((id, identity));
        self.places[id.0] = index;
        id
    }

    pub fn start_untracked(&mut self, behaviour: Behaviour) {
        self.tracked.push(None);
        let whole = self.machine.geometry.whole();
        self.processes.push(Process::new(behaviour, whole));
    }

    pub fn forget_last(&mut self) {
        self.tracked.pop();
        self.processes.pop();
    }

    pub fn program(&self, id: ProgramId) -> &Program {
        self.controller.program(id).unwrap()
    }

    pub fn mask(&self, id: ProgramId) -> WayMask {
        self.controller.partitions().mask(self.controller.clos(id))
    }

    pub fn ways(&self, id: ProgramId) -> u32 {
        self.mask(id).ways().get()
    }

    pub fn class(&self, id: ProgramId) -> Class {
        self.program(id).class()
    }

    pub fn status(&self, id: ProgramId) -> Status {
        self.controller.status(id).unwrap()
    }

    pub fn is_partitioned(&self) -> bool {
        self.controller.partitions().iter().count() > 0
    }

    /// How many sweeps have ended, in any way.
    pub fn sweeps(&self) -> u64 {
        let statistics = self.controller.statistics();
        statistics.sweeps + statistics.sweeps_aborted
    }

    /// The sizes that sweeps have measured, in order.
    pub fn sizes(&self) -> Vec<u32> {
        let size = |event: &Event| match event {
            Event::SweepPoint { point, .. } => Some(point.ways.get()),
            _ => None,
        };
        self.events.iter().filter_map(size).collect()
    }

    #[inline(never)] // `scripts/bench-period` counts it by name.
    pub fn round(&mut self) {
        let Ok(()) =
            (self.controller).round(&mut self.machine, &mut self.programs, &mut self.cells);
    }

    /// Lets a millisecond pass, in which the controller hears of nothing.
    pub fn pause(&mut self) {
        let machine = &mut self.machine;
        machine.now = machine.now.plus(Nanos::from_millis(1));
        machine.load = machine.load.map(|_| memory::share(&mut machine.processes));
        let noise = || 1.0 + machine.noise * (2.0 * machine.rng.f64() - 1.0);
        server::run(&mut machine.processes, machine.geometry.way_bytes(), noise);
    }

    /// Lets a millisecond pass.
    pub fn step(&mut self) {
        self.pause();
        let mut is_due = self
            .controller
            .next_advance()
            .is_some_and(|it| self.now >= it);
        let tick = self.controller.settings().tick_instructions();
        for index in 0..self.processes.len() {
            if self.processes[index].since_tick >= tick {
                self.processes[index].since_tick = 0;
                is_due |= self.machine.report(&mut self.controller, index) == Some(Urgency::Now);
            }
        }
        if is_due {
            self.round();
        }
    }

    /// Has every process report what it has run.
    pub fn report_all(&mut self) {
        for index in 0..self.processes.len() {
            self.machine.report(&mut self.controller, index);
        }
    }

    pub fn run_seconds(&mut self, seconds: u64) {
        (0..seconds * 1000).for_each(|_| self.step());
    }

    /// Runs for so many `seconds`, and returns how much of that went on sweeps.
    pub fn sampling_time_in(&mut self, seconds: u64) -> Nanos {
        let before = self.controller.statistics().sampling_time;
        self.run_seconds(seconds);
        self.controller.statistics().sampling_time.since(before)
    }

    /// Runs until `done`, for two minutes at most.
    #[track_caller]
    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        let deadline = self.now.plus(Nanos::from_millis(120_000));
        while !done(self) {
            assert!(self.now < deadline, "it never happened: {:?}", self.events);
            self.step();
        }
    }
}

impl Machine {
    fn id(&self, controller: &Controller<Slots>, index: usize) -> Option<ProgramId> {
        let (id, _) = self.tracked[index]?;
        controller.program(id).map(|_| id)
    }

    fn report(&mut self, controller: &mut Controller<Slots>, index: usize) -> Option<Urgency> {
        let id = self.id(controller, index)?;
        let process = &mut self.processes[index];
        let fragment = Fragment {
            identity: self.tracked[index]?.1,
            thread: 1,
            threads: process.behaviour.threads as u32,
            counts: Some(mem::take(&mut process.counts)).filter(|it| it.instructions > 0)?,
            slept: process.behaviour.duty < 1.0,
        };
        let urgency = controller.observe(id, &fragment, self.now, &mut |_| self.bytes(index));
        self.place(controller, index);
        Some(urgency)
    }

    fn place(&mut self, controller: &Controller<Slots>, index: usize) {
        if let Some(id) = self.id(controller, index).filter(|_| !self.is_locked) {
            let (partitions, clos) = (controller.partitions(), controller.clos(id));
            self.processes[index].mask = partitions.mask(clos);
            self.processes[index].limit = partitions.limit(clos);
        }
    }

    fn bytes(&self, index: usize) -> Option<u64> {
        let tagged = match self.untagged {
            Some((process, part)) if process == index => part?,
            _ => 1.0,
        };
        Some((self.processes[index].held() * tagged * self.geometry.bytes as f64) as u64)
    }

    fn index_of(&self, id: ProgramId) -> Option<usize> {
        Some(self.places[id.0]).filter(|&index| index < self.processes.len())
    }
}

impl Host<Slots> for Machine {
    type Error = Infallible;

    fn now(&self) -> Nanos {
        self.now
    }

    fn collect(
        &mut self,
        controller: &mut Controller<Slots>,
        now: Nanos,
    ) -> Result<(), Infallible> {
        for index in 0..self.processes.len() {
            if self
                .id(controller, index)
                .is_some_and(|id| controller.is_due(id, now))
            {
                self.report(controller, index);
            }
        }
        Ok(())
    }

    fn occupancy(&mut self, id: ProgramId, _: Rmid) -> Option<u64> {
        self.index_of(id).and_then(|index| self.bytes(index))
    }

    fn latency(&mut self) -> Option<Latency> {
        self.load.map(memory::latency)
    }

    fn enforce(&mut self, controller: &Controller<Slots>) -> Result<bool, Infallible> {
        (0..self.processes.len()).for_each(|index| self.place(controller, index));
        Ok(!self.is_locked)
    }

    fn notify(&mut self, event: Event) {
        self.events.push(event);
    }

    fn visit_elsewhere(&mut self, id: ProgramId, visit: &mut dyn FnMut(&Program)) {
        let identity = self
            .index_of(id)
            .and_then(|index| Some(self.tracked[index]?.1));
        (self
            .elsewhere
            .iter()
            .filter(|it| Some(*it.identity()) == identity))
        .for_each(visit);
    }
}

pub fn sampling(bench: &Bench) -> bool {
    bench.controller.mode() == Mode::Sampling
}
