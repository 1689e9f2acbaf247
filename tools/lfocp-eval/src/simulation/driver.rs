// SPDX-License-Identifier: GPL-2.0

//! Does for the simulated server what the module's runtime does for a real one.

use super::server::Server;
use lfocp_core::{
    control::{
        AppId, Application, Controller, Fragment, Geometry, Identity, Nanos, Rmid, Settings,
        Statistics, Urgency,
    },
    policy::{Cell, Program, Scratch, WayMask},
};

pub(super) struct Driver {
    controller: Controller<Vec<Option<Application>>>,
    whole: WayMask,
    /// For each core, its program's id once it has been admitted.
    ids: Vec<Option<AppId>>,
    /// For each core, the tag of its program's lines.
    rmids: Vec<Option<Rmid>>,
    programs: Vec<Program>,
    cells: Vec<Cell>,
}

impl Driver {
    pub(super) fn new(geometry: Geometry, settings: Settings, cores: usize) -> Self {
        Self {
            controller: Controller::new(geometry, settings, vec![None; cores]),
            whole: geometry.whole(),
            ids: vec![None; cores],
            rmids: vec![None; cores],
            programs: vec![Program::default(); cores],
            cells: vec![Cell::default(); cores],
        }
    }

    pub(super) fn statistics(&self) -> &Statistics {
        self.controller.statistics()
    }

    pub(super) fn next_round(&self) -> Option<Nanos> {
        self.controller.next_advance()
    }

    /// Counts the programs whose class is that of their current phase.
    pub(super) fn rightly_classed(&self, server: &Server<'_>) -> usize {
        let believed = |core| self.application(core).map(Application::class);
        let processes = server.processes().iter().enumerate();
        processes
            .filter(|&(core, it)| believed(core) == Some(it.class()))
            .count()
    }

    /// Reports the counters that have overflowed, runs a round if one is due, and sets the masks.
    pub(super) fn react(&mut self, server: &mut Server<'_>) {
        let mut urgent = false;
        for core in 0..self.ids.len() {
            urgent |= self.report(core, server) == Some(Urgency::Now);
        }
        if urgent || self.next_round().is_some_and(|round| round <= server.now()) {
            self.round(server);
        }
    }

    fn report(&mut self, core: usize, server: &mut Server<'_>) -> Option<Urgency> {
        let pid = core as u32 + 1;
        let fragment = Fragment {
            counts: server.take_tick(core)?,
            identity: Identity {
                pid,
                ..Identity::default()
            },
            thread: pid,
            threads: 1,
            slept: false,
        };
        let gauge = &mut |rmid| {
            let holder = self.rmids.iter().position(|&it| it == Some(rmid));
            Some(holder.map_or(0, |core| server.occupancy_bytes(core)))
        };
        let id = self.ids[core].or_else(|| {
            self.controller
                .admit(fragment.identity, server.now(), gauge)
        })?;
        let clos = self.controller.clos(id);
        let urgency = self.controller.observe(id, &fragment, server.now(), gauge);

        self.ids[core] = Some(id);
        self.rmids[core] = self.application(core)?.rmid();
        if self.controller.clos(id) != clos {
            self.enforce(server);
        }
        Some(urgency)
    }

    fn round(&mut self, server: &mut Server<'_>) {
        self.controller.advance(server.now(), &mut |_| {});
        if let Some(survey) = self.controller.survey(&mut self.programs) {
            let plan = survey.plan(&mut self.programs, &mut Scratch::new(&mut self.cells));
            self.controller.adopt(&plan, &self.programs);
        }
        self.enforce(server);
        let measured = self.controller.enforced(server.now());
        if let Some(core) = self
            .ids
            .iter()
            .position(|&id| id.is_some() && id == measured)
        {
            server.discard_counts(core);
        }
    }

    fn enforce(&self, server: &mut Server<'_>) {
        let partitions = self.controller.partitions();
        let mask = |id: &Option<AppId>| {
            id.map_or(self.whole, |id| partitions.mask(self.controller.clos(id)))
        };
        server.set_masks(self.ids.iter().map(mask).collect());
    }

    fn application(&self, core: usize) -> Option<&Application> {
        self.controller.application(self.ids[core]?)
    }
}
