// SPDX-License-Identifier: GPL-2.0

//! Drives a controller as the module does, with programs whose behaviour is a formula.

use lfocp_core::{
    control::{
        AppId, Application, Controller, Counts, Event, Fragment, Geometry, Identity, Mode, Nanos,
        Settings, Urgency,
    },
    policy::{Cell, Class, Program, Scratch, WayMask, Ways},
};

pub const FIRST: AppId = AppId(0);
pub const WAY_BYTES: u64 = 128 << 10;
pub const TICK: Nanos = Nanos::from_millis(4);

pub const SKYLAKE: Geometry = Geometry {
    bytes: 11 * WAY_BYTES,
    ways: Ways::new(11),
    min_ways: Ways::ONE,
    io_shared: WayMask::new(0x600),
    clos_ids: 16,
    rmids: 144,
};

/// A program's IPC and MPKC with so many ways.
pub type Behaviour = fn(u32) -> (f64, f64);

pub const LIGHT: Behaviour = |_| (2.0, 0.01);
pub const STREAMING: Behaviour = |_| (0.8, 30.0);
pub const SENSITIVE: Behaviour = |ways| match ways {
    ..=4 => (0.5 + 0.2 * f64::from(ways), 10.0 - 2.0 * f64::from(ways)),
    _ => (1.5, 0.05),
};

pub struct Bench {
    pub controller: Controller<Vec<Option<Application>>>,
    pub now: Nanos,
    pub events: Vec<Event>,
    /// The programs that run at each tick.
    pub running: Vec<(AppId, Behaviour)>,
    programs: Vec<Program>,
    cells: Vec<Cell>,
}

impl Bench {
    pub fn new(geometry: Geometry, settings: Settings, slots: usize) -> Self {
        Self {
            controller: Controller::new(geometry, settings, vec![None; slots]),
            now: Nanos::default(),
            events: Vec::new(),
            running: Vec::new(),
            programs: vec![Program::default(); slots],
            cells: vec![Cell::default(); slots],
        }
    }

    /// A Skylake with the default settings, on which `behaviours` have the ids 0, 1 and so on.
    pub fn running(behaviours: &[Behaviour]) -> Self {
        let mut bench = Self::new(SKYLAKE, Settings::DEFAULT, 256);
        for &behaviour in behaviours {
            bench.start(behaviour);
        }
        bench
    }

    pub fn start(&mut self, behaviour: Behaviour) -> AppId {
        let id = self
            .controller
            .admit(Identity::default(), self.now, &mut |_| Some(0))
            .unwrap();
        self.running.push((id, behaviour));
        id
    }

    pub fn mask(&self, id: AppId) -> WayMask {
        self.controller.partitions().mask(self.controller.clos(id))
    }

    pub fn class(&self, id: AppId) -> Class {
        self.controller.application(id).unwrap().class()
    }

    /// The sizes that sweeps have measured, in order.
    pub fn sizes(&self) -> Vec<u32> {
        let size = |event: &Event| match event {
            Event::SweepPoint { point, .. } => Some(point.ways.get()),
            _ => None,
        };
        self.events.iter().filter_map(size).collect()
    }

    /// One round of the driver's protocol.
    pub fn round(&mut self) {
        self.controller
            .advance(self.now, &mut |event| self.events.push(event));
        if let Some(survey) = self.controller.survey(&mut self.programs) {
            let plan = survey.plan(&mut self.programs, &mut Scratch::new(&mut self.cells));
            self.controller.adopt(&plan, &self.programs);
        }
        self.controller.enforced(self.now);
    }

    /// Reports a tick's worth of instructions from `id`, at these rates.
    pub fn report(&mut self, id: AppId, (ipc, mpkc): (f64, f64), occupancy: Option<u64>) {
        let instructions = self.controller.settings().tick_instructions();
        let cycles = instructions as f64 / ipc;
        let fragment = Fragment {
            identity: Identity {
                pid: id.0 as u32,
                ..Identity::default()
            },
            threads: 1,
            counts: Counts {
                instructions,
                cycles: cycles as u64,
                misses: (cycles * mpkc / 1000.0) as u64,
            },
            ..Fragment::default()
        };
        if self
            .controller
            .observe(id, &fragment, self.now, &mut |_| occupancy)
            == Urgency::Now
        {
            self.round();
        }
    }

    pub fn tick(&mut self) {
        self.now = self.now.plus(TICK);
        for (id, behaviour) in self.running.clone() {
            let ways = self.mask(id).ways().get();
            self.report(id, behaviour(ways), Some(u64::from(ways) * WAY_BYTES));
        }
        if self
            .controller
            .next_advance()
            .is_some_and(|due| self.now >= due)
        {
            self.round();
        }
    }

    pub fn run_seconds(&mut self, seconds: u64) {
        (0..seconds * 250).for_each(|_| self.tick());
    }

    /// Ticks until `done`, for a minute at most.
    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        let deadline = self.now.plus(Nanos::from_millis(60_000));
        while !done(self) {
            assert!(self.now < deadline, "it never happened: {:?}", self.events);
            self.tick();
        }
    }
}

pub fn sampling(bench: &Bench) -> bool {
    bench.controller.mode() == Mode::Sampling
}
