// SPDX-License-Identifier: GPL-2.0

//! An L3's worker: runs the controller's rounds, and makes the hardware follow them.

use kernel::{cpu::CpuId, prelude::*};

use super::{llc::Llc, masks::MaskRegisters, platform::Platform, refusal::Refusal};
use crate::{
    control::Nanos,
    os::{
        clock,
        memory::filled,
        smp::run_on,
        trace,
        worker::{Job, Worker},
    },
    policy::{Cell, Program, Scratch},
};

/// The part of an L3 that only process context touches.
pub(super) struct Enforcer {
    /// The CPUs that the module manages. A CPU leaves this list before it goes offline.
    pub(super) cpus: KVec<CpuId>,
    pub(super) masks: MaskRegisters,
    /// Cross-calls to other CPUs, for masks and for running threads.
    pub(super) ipis: u64,
    programs: KVVec<Program>,
    cells: KVVec<Cell>,
    references_reviewed: Nanos,
}

impl Enforcer {
    pub(super) fn new(llc: u32, platform: &Platform) -> Result<Self> {
        let has_cdp = platform.host.support.allocation.cdp;
        Ok(Self {
            cpus: KVec::new(),
            masks: MaskRegisters::new(llc, &platform.geometry, has_cdp)?,
            ipis: 0,
            programs: filled(platform.max_programs, Program::default)?,
            cells: filled(platform.max_programs, Cell::default)?,
            references_reviewed: Nanos::default(),
        })
    }

    /// Returns whether `cpu` is the first, with which the L3 comes into use.
    pub(super) fn add_cpu(&mut self, cpu: CpuId) -> Result<bool, Refusal> {
        // AMD has CDP for each CPU, so check on every one.
        run_on(cpu, |here| self.masks.verify(here))??;
        self.cpus.push(cpu, GFP_KERNEL)?;
        Ok(self.cpus.len() == 1)
    }

    /// Takes `cpu` out. If it was the last, the L3 is put back as it was found.
    pub(super) fn remove_cpu(&mut self, llc: &Llc, cpu: CpuId) -> Result<(), Refusal> {
        let was_last = *self.cpus == [cpu];
        self.cpus.retain(|member| *member != cpu);
        if was_last {
            llc.retire_all();
            run_on(cpu, |here| self.masks.restore(here))??;
        }
        Ok(())
    }

    fn round(&mut self, llc: &Llc, nearest: CpuId) -> Result<(), Refusal> {
        llc.platform.check()?;
        self.decide(llc);

        let partitions = llc.controller.lock().partitions();
        self.count_call(nearest);
        run_on(nearest, |here| self.masks.apply(here, &partitions))??;
        self.place_programs(llc);
        self.move_running_threads(llc)
    }

    fn decide(&mut self, llc: &Llc) {
        let mut controller = llc.controller.lock();
        controller.advance(clock::now(), &mut |event| llc.handle(event));
        let survey = controller.survey(&mut self.programs);
        // Planning takes too long to do with interrupts off.
        drop(controller);
        if let Some(survey) = survey {
            let plan = survey.plan(&mut self.programs, &mut Scratch::new(&mut self.cells));
            llc.controller.lock().adopt(&plan, &self.programs);
            trace::plan(llc.id, survey.programs as u32, plan.masks());
        }
    }

    fn place_programs(&mut self, llc: &Llc) {
        let mut controller = llc.controller.lock();
        let now = clock::now();
        let review = now.since(self.references_reviewed) >= controller.settings().period();
        if review {
            self.references_reviewed = now;
        }
        for (id, _) in controller.applications() {
            llc.publish(&controller, id);
            if let Some(entry) = llc.directory.entry(id).filter(|_| review) {
                entry.review_reference();
            }
        }
        if let Some(swept) = controller
            .enforced(now)
            .and_then(|id| llc.directory.entry(id))
        {
            swept.void_leases();
        }
    }

    /// Interrupts just the CPUs whose thread has a void lease. Others catch up when they switch.
    fn move_running_threads(&mut self, llc: &Llc) -> Result<(), Refusal> {
        let platform = &*llc.platform;
        let is_stale = |cpu: &&CpuId| {
            platform
                .announced(**cpu)
                .is_some_and(|lease| !llc.directory.is_valid(lease))
        };
        for &cpu in self.cpus.iter().filter(is_stale) {
            run_on(cpu, |here| {
                platform.with_core(here, |core| core.refresh(here, platform))
            })?;
            self.ipis = self.ipis.saturating_add(1);
        }
        Ok(())
    }

    fn count_call(&mut self, cpu: CpuId) {
        self.ipis = self.ipis.saturating_add((cpu != CpuId::current()).into());
    }

    /// This CPU, which needs no IPI, if it belongs to the L3, and otherwise any that does.
    fn nearest_cpu(&self) -> Option<CpuId> {
        let current = CpuId::current();
        let own = self.cpus.iter().find(|&&cpu| cpu == current);
        own.or(self.cpus.first()).copied()
    }
}

impl Job for Llc {
    const URGENT: bool = true;

    fn run(this: &Worker<Self>) {
        let mut enforcer = this.enforcer.lock();
        let Some(nearest) = enforcer.nearest_cpu() else {
            return;
        };
        if let Err(refusal) = enforcer.round(this, nearest) {
            return this.platform.fail(refusal);
        }
        let next = this.controller.lock().next_advance();
        if let Some(next) = next {
            let delay = next.since(clock::now()).millis();
            this.run_later(nearest, delay.try_into().unwrap_or(u32::MAX));
        }
    }
}
