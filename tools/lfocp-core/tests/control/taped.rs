// SPDX-License-Identifier: GPL-2.0

//! Drives a controller through its journal, as the module does.

use std::{convert::Infallible, mem};

use fastrand::Rng;
use lfocp_core::{
    control::{
        Controller, Fragment, Geometry, Host, Identity, Latency, Nanos, Program, ProgramId, Rmid,
        Settings, Urgency,
    },
    journal::{Decision, Finding, Journaled, Naming, Replay, Tables},
    policy::{self, Cell},
    Heap,
};

use crate::{
    memory,
    server::{self, Behaviour, Process},
};

type Slots = Vec<Option<Program>>;

pub const NAME: &[u8; 16] = b"confidential\0\0\0\0";

pub struct Taped {
    pub controller: Journaled<Heap>,
    pub server: Server,
    pub decisions: Vec<Decision>,
    programs: Vec<policy::Program>,
    cells: Vec<Cell>,
    last_pid: u32,
}

pub struct Server {
    pub now: Nanos,
    pub processes: Vec<Process>,
    /// For each process, its PID and its id once it is admitted.
    pub tracked: Vec<(u32, Option<ProgramId>)>,
    /// The most by which a millisecond's counts are out, as a fraction.
    pub noise: f64,
    /// Memory's latency over that when it is idle. With `None` it is never busy, and is not timed.
    pub load: Option<f64>,
    geometry: Geometry,
    rng: Rng,
}

impl Taped {
    pub fn new(geometry: Geometry, slots: usize, seed: u64) -> Self {
        Self {
            controller: Journaled::new(
                geometry,
                Settings::DEFAULT,
                Tables::new(slots, 0).unwrap(),
                false,
            ),
            server: Server {
                now: Nanos::from_millis(1_000_000),
                processes: Vec::new(),
                tracked: Vec::new(),
                // A window of 30 ms is then out by 4%, as those of real programs are.
                noise: 0.4,
                load: None,
                geometry,
                rng: Rng::with_seed(seed),
            },
            decisions: Vec::new(),
            programs: vec![policy::Program::default(); slots],
            cells: vec![Cell::default(); slots],
            last_pid: 100,
        }
    }

    pub fn start(&mut self, behaviour: Behaviour) {
        let server = &mut self.server;
        self.last_pid += 1;
        server.tracked.push((self.last_pid, None));
        server.processes.push(Process {
            since_tick: server.rng.u64(..Settings::DEFAULT.tick_instructions()),
            ..Process::new(behaviour, server.geometry.whole())
        });
    }

    pub fn kill(&mut self, index: usize) {
        self.server.processes.remove(index);
        if let (_, Some(id)) = self.server.tracked.remove(index) {
            _ = self.controller.retire(id);
        }
        self.round();
    }

    pub fn run_ms(&mut self, milliseconds: u32) {
        let tick = Settings::DEFAULT.tick_instructions();
        for _ in 0..milliseconds {
            let server = &mut self.server;
            let end = server.now.plus(Nanos::from_millis(1));
            server.load = server.load.map(|_| memory::share(&mut server.processes));
            let noise = || 1.0 + server.noise * (2.0 * server.rng.f64() - 1.0);
            server::run(&mut server.processes, server.geometry.way_bytes(), noise);
            let mut is_due = self.controller.next_advance().is_some_and(|due| end >= due);
            for index in 0..self.server.processes.len() {
                let server = &mut self.server;
                if server.processes[index].since_tick >= tick {
                    server.processes[index].since_tick %= tick;
                    let wait = server.rng.u64(..=end.since(server.now).get());
                    server.now = server.now.plus(Nanos::new(wait));
                    is_due |= self.report(index) == Some(Urgency::Now);
                }
            }
            self.server.now = end;
            if is_due {
                self.round();
            }
        }
    }

    pub fn round(&mut self) {
        let began = self.server.now;
        for index in 0..self.server.processes.len() {
            let (_, id) = self.server.tracked[index];
            if id.is_some_and(|id| self.controller.is_due(id, began)) {
                self.report(index);
            }
        }
        let planner = (&mut self.programs[..], &mut self.cells[..]);
        let Ok(()) = self
            .controller
            .conclude(began, &mut self.server, planner, |_, decision| {
                self.decisions.push(decision);
            });
    }

    /// Returns the next piece of the tape.
    pub fn fetch(&mut self, naming: Naming) -> Vec<u8> {
        self.controller.record(naming, self.server.now).unwrap();
        self.controller.fetched().to_vec()
    }

    fn report(&mut self, index: usize) -> Option<Urgency> {
        let (server, controller) = (&mut self.server, &mut self.controller);
        let ((pid, id), now) = (server.tracked[index], server.now);
        let identity = Identity {
            pid,
            name: *NAME,
            cgroup: None,
        };
        let is_own = |&id: &ProgramId| {
            controller
                .program(id)
                .is_some_and(|it| it.identity().pid == pid)
        };
        let id = id
            .filter(is_own)
            .or_else(|| controller.admit(identity, now, &mut |_| Some(0)))?;
        server.tracked[index].1 = Some(id);
        let (bytes, process) = (server.bytes(index), &mut server.processes[index]);
        let (counts, gauge) = (mem::take(&mut process.counts), &mut |_| Some(bytes));
        if process.behaviour.duty < 1.0 {
            return Some(controller.charge(id, counts, true, now, gauge));
        }
        let fragment = Fragment {
            identity,
            thread: pid,
            threads: 1,
            counts,
            slept: false,
        };
        Some(controller.observe(id, &fragment, now, gauge))
    }
}

impl Server {
    fn bytes(&self, index: usize) -> u64 {
        (self.processes[index].held() * self.geometry.bytes as f64) as u64
    }
}

impl Host<Slots> for Server {
    type Error = Infallible;

    fn now(&self) -> Nanos {
        self.now
    }

    fn occupancy(&mut self, id: ProgramId, _: Rmid) -> Option<u64> {
        let index = self.tracked.iter().position(|&(_, own)| own == Some(id))?;
        Some(self.bytes(index))
    }

    fn latency(&mut self) -> Option<Latency> {
        self.load.map(memory::latency)
    }

    fn enforce(&mut self, controller: &Controller<Slots>) -> Result<bool, Infallible> {
        for (process, &(_, id)) in self.processes.iter_mut().zip(&self.tracked) {
            let clos = id.map(|id| controller.clos(id)).unwrap_or_default();
            process.mask = controller.partitions().mask(clos);
            process.limit = controller.partitions().limit(clos);
        }
        self.now = self.now.plus(Nanos::new(self.rng.u64(..50_000)));
        Ok(true)
    }
}

pub fn replay(pieces: &[Vec<u8>]) -> (Replay<Heap>, Vec<Finding>) {
    let (mut replay, mut findings) = (Replay::default(), Vec::new());
    for piece in pieces {
        replay
            .play(piece, &mut |_, finding| findings.push(finding))
            .unwrap();
    }
    (replay, findings)
}
