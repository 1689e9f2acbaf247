// SPDX-License-Identifier: GPL-2.0

//! One L3 and its CPUs, as the controller reaches them in a round.

use core::mem;

use kernel::cpu::CpuId;

use super::registers::ClassRegisters;
use crate::{
    control::{self, Event, Host, Latency, Nanos, Program, ProgramId, Rmid},
    os::{clock, latency::MemoryTimer, smp::run_on, trace},
    policy::Plan,
    runtime::{
        llc::{Controller, Llc, Llcs, Slots},
        percpu::Cpus,
        refusal::Refusal,
    },
};

/// What a worker keeps from round to round, to reach its L3 with.
pub(super) struct Tools {
    pub(super) registers: ClassRegisters,
    pub(super) timer: MemoryTimer,
    /// Cross-calls to other CPUs, for counts, for registers and for running threads.
    pub(super) ipis: u64,
}

pub(super) struct Machine<'a> {
    pub(super) llc: &'a Llc,
    pub(super) all: &'a Llcs,
    pub(super) cpus: &'a Cpus,
    pub(super) members: &'a [CpuId],
    pub(super) tools: &'a mut Tools,
    /// Where the L3's registers are reached.
    pub(super) nearest: CpuId,
}

impl Machine<'_> {
    fn count_call(&mut self, cpu: CpuId) {
        let is_remote = cpu != CpuId::current();
        self.tools.ipis = self.tools.ipis.saturating_add(is_remote.into());
    }

    /// Has the CPUs report all that they have run, if their last tracked program `is_due`.
    pub(super) fn gather(
        &mut self,
        controller: &mut Controller,
        is_due: impl Fn(&Controller, ProgramId) -> bool,
    ) -> Result<(), Refusal> {
        for &cpu in self.members {
            let last = self.cpus.notice(cpu).and_then(|notice| notice.program());
            let mut has_more = last.is_some_and(|id| is_due(controller, id));
            // A CPU that switches fast could go on for ever.
            for _ in self.llc.ids() {
                if !mem::take(&mut has_more) {
                    break;
                }
                self.count_call(cpu);
                let outcome =
                    (self.cpus).visit(cpu, |monitor, here| monitor.report(here, controller))?;
                has_more = outcome == Some(true);
            }
        }
        Ok(())
    }
}

impl Host<Slots> for Machine<'_> {
    type Error = Refusal;

    fn now(&self) -> Nanos {
        clock::now()
    }

    fn occupancy(&mut self, _: ProgramId, rmid: Rmid) -> Option<u64> {
        self.count_call(self.nearest);
        run_on(self.nearest, |here| self.llc.occupancy(here, rmid)).ok()?
    }

    fn latency(&mut self) -> Option<Latency> {
        self.count_call(self.nearest);
        self.tools.timer.time_on(self.nearest)
    }

    fn enforce(&mut self, controller: &control::Controller<Slots>) -> Result<bool, Refusal> {
        let partitions = controller.partitions();
        self.count_call(self.nearest);
        let registers = &mut self.tools.registers;
        run_on(self.nearest, |here| registers.apply(here, &partitions))??;
        (controller.programs()).for_each(|(id, _)| self.llc.publish(controller, id));

        // Threads that are not running catch up when they next switch.
        for &cpu in self.members {
            let running = self.cpus.notice(cpu).and_then(|notice| notice.running());
            if running.is_some_and(|(id, association)| self.llc.has_moved(id, association)) {
                self.count_call(cpu);
                (self.cpus).visit(cpu, |monitor, here| monitor.refresh(here))?;
            }
        }
        Ok(true)
    }

    fn notify(&mut self, event: Event) {
        self.llc.handle(event);
    }

    fn planned(&mut self, plan: &Plan, programs: usize) {
        trace::plan(self.llc.place.id, programs as u32, plan.masks());
    }

    fn visit_elsewhere(&mut self, id: ProgramId, visit: &mut dyn FnMut(&Program)) {
        let Some(entry) = self.llc.directory.entry(id) else {
            return;
        };
        let llcs = self.all.iter().map_while(|slot| slot.as_ref());
        for other in llcs.filter(|other| other.place != self.llc.place) {
            other.show(entry.key(), visit);
        }
    }
}
