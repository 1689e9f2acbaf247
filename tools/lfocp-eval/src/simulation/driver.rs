// SPDX-License-Identifier: GPL-2.0

//! Does for the simulated server what the module's runtime does for a real one.

use super::server::Server;
use lfocp_core::{
    control::{
        Controller, Counts, Fragment, Geometry, Host, Identity, Nanos, Program, ProgramId, Rmid,
        Settings, Statistics, Urgency,
    },
    policy::{self, Cell, Class, WayMask},
};
use std::convert::Infallible;

type Slots = Vec<Option<Program>>;

pub(super) struct Driver {
    controller: Controller<Slots>,
    cores: Cores,
    programs: Vec<policy::Program>,
    cells: Vec<Cell>,
}

/// What the driver knows of each core's program.
struct Cores {
    whole: WayMask,
    /// Its id, once it has been admitted.
    ids: Vec<Option<ProgramId>>,
    /// The tag of its lines.
    rmids: Vec<Option<Rmid>>,
}

impl Driver {
    pub(super) fn new(geometry: Geometry, settings: Settings, cores: usize) -> Self {
        Self {
            controller: Controller::new(geometry, settings, vec![None; cores]),
            cores: Cores {
                whole: geometry.whole(),
                ids: vec![None; cores],
                rmids: vec![None; cores],
            },
            programs: vec![policy::Program::default(); cores],
            cells: vec![Cell::default(); cores],
        }
    }

    pub(super) fn statistics(&self) -> &Statistics {
        self.controller.statistics()
    }

    pub(super) fn next_round(&self) -> Option<Nanos> {
        self.controller.next_advance()
    }

    /// Returns the class of the program on `core`, once it has been admitted.
    pub(super) fn believed(&self, core: usize) -> Option<Class> {
        Some(self.controller.program(self.cores.ids[core]?)?.class())
    }

    /// Counts the programs whose class is that of their current phase.
    pub(super) fn rightly_classed(&self, server: &Server<'_>) -> usize {
        let processes = server.processes().iter().enumerate();
        processes
            .filter(|&(core, it)| self.believed(core) == Some(it.class()))
            .count()
    }

    /// Reports the counters that have overflowed, runs a round if one is due, and sets the masks.
    pub(super) fn react(&mut self, server: &mut Server<'_>) {
        let mut is_due = self.next_round().is_some_and(|round| round <= server.now());
        let cores = &mut self.cores;
        let mut machine = Machine { server, cores };
        for core in 0..self.programs.len() {
            if let Some(counts) = machine.server.take_tick(core) {
                is_due |= machine.report(&mut self.controller, core, counts) == Some(Urgency::Now);
            }
        }
        if is_due {
            let Ok(()) = (self.controller).round(&mut machine, &mut self.programs, &mut self.cells);
        }
    }
}

/// The server as the controller reaches it.
struct Machine<'a, 'profiles> {
    server: &'a mut Server<'profiles>,
    cores: &'a mut Cores,
}

impl Machine<'_, '_> {
    fn report(
        &mut self,
        controller: &mut Controller<Slots>,
        core: usize,
        counts: Counts,
    ) -> Option<Urgency> {
        let (pid, now) = (core as u32 + 1, self.server.now());
        let fragment = Fragment {
            counts,
            identity: Identity {
                pid,
                ..Identity::default()
            },
            thread: pid,
            threads: 1,
            slept: false,
        };
        let gauge = &mut |rmid| Some(self.bytes_under(rmid));
        let id =
            self.cores.ids[core].or_else(|| controller.admit(fragment.identity, now, gauge))?;
        let clos = controller.clos(id);
        let urgency = controller.observe(id, &fragment, now, gauge);

        self.cores.ids[core] = Some(id);
        self.cores.rmids[core] = controller.program(id)?.rmid();
        if controller.clos(id) != clos {
            let Ok(_) = self.enforce(controller);
        }
        Some(urgency)
    }

    fn bytes_under(&self, rmid: Rmid) -> u64 {
        let holder = self.cores.rmids.iter().position(|&tag| tag == Some(rmid));
        holder.map_or(0, |core| self.server.occupancy_bytes(core))
    }
}

impl Host<Slots> for Machine<'_, '_> {
    type Error = Infallible;

    fn now(&self) -> Nanos {
        self.server.now()
    }

    fn collect(
        &mut self,
        controller: &mut Controller<Slots>,
        now: Nanos,
    ) -> Result<(), Infallible> {
        for core in 0..self.cores.ids.len() {
            if self.cores.ids[core].is_some_and(|id| controller.is_due(id, now)) {
                let counts = self.server.take_counts(core);
                self.report(controller, core, counts);
            }
        }
        Ok(())
    }

    fn occupancy(&mut self, _: ProgramId, rmid: Rmid) -> Option<u64> {
        Some(self.bytes_under(rmid))
    }

    fn enforce(&mut self, controller: &Controller<Slots>) -> Result<bool, Infallible> {
        let partitions = controller.partitions();
        let mask = |id: &Option<ProgramId>| {
            id.map_or(self.cores.whole, |id| partitions.mask(controller.clos(id)))
        };
        self.server
            .set_masks(self.cores.ids.iter().map(mask).collect());
        Ok(true)
    }
}
