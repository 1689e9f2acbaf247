// SPDX-License-Identifier: GPL-2.0

//! An L3's worker: runs the controller's rounds.

use kernel::{
    cpu::CpuId,
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

use super::{
    machine::{Machine, Tools},
    registers::ClassRegisters,
};
use crate::{
    control::Nanos,
    os::{
        clock,
        kthread::{Doorbell, Job},
        latency::MemoryTimer,
        memory::filled,
        smp::run_on,
    },
    policy::{Cell, Program},
    runtime::{
        history::History,
        llc::{Llc, Llcs},
        percpu::Cpus,
        refusal::Refusal,
    },
};

#[pin_data]
pub(crate) struct Worker {
    pub(crate) llc: Arc<Llc>,
    all: Arc<Llcs>,
    cpus: Arc<Cpus>,
    history: Arc<History>,
    #[pin]
    pub(super) enforcer: Mutex<Enforcer>,
}

/// What a round works with, besides the controller.
pub(super) struct Enforcer {
    /// The CPUs that the module manages. A CPU leaves this list before it goes offline.
    pub(super) members: KVec<CpuId>,
    pub(super) tools: Tools,
    programs: KVVec<Program>,
    cells: KVVec<Cell>,
    reviewed: Nanos,
}

impl Worker {
    pub(crate) fn new(
        llc: Arc<Llc>,
        all: Arc<Llcs>,
        cpus: Arc<Cpus>,
        history: Arc<History>,
        has_cdp: bool,
        timer: MemoryTimer,
    ) -> Result<Arc<Self>> {
        let (id, throttle) = (llc.place.id, llc.throttle);
        let registers = ClassRegisters::new(id, &llc.geometry, llc.classes, has_cdp, throttle)?;
        let enforcer = Enforcer {
            members: KVec::new(),
            tools: Tools {
                registers,
                timer,
                ipis: 0,
            },
            programs: filled(llc.max_programs, Program::default)?,
            cells: filled(llc.max_programs, Cell::default)?,
            reviewed: Nanos::default(),
        };
        let this = pin_init!(Self {
            llc,
            all,
            cpus,
            history,
            enforcer <- new_mutex!(enforcer, "lfocp_enforcer"),
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    pub(crate) fn add_cpu(&self, cpu: CpuId) -> Result<(), Refusal> {
        let mut enforcer = self.enforcer.lock();
        let registers = &enforcer.tools.registers;
        // AMD has CDP for each CPU, so check on every one.
        run_on(cpu, |here| registers.verify(here))??;
        enforcer.members.push(cpu, GFP_KERNEL)?;
        if enforcer.members.len() == 1 {
            self.llc.doorbell.ring();
        }
        Ok(())
    }

    /// Takes `cpu` out. If it was the last, the L3 is put back as it was found.
    pub(crate) fn remove_cpu(&self, cpu: CpuId) -> Result<(), Refusal> {
        let Enforcer { members, tools, .. } = &mut *self.enforcer.lock();
        let was_last = **members == [cpu];
        members.retain(|member| *member != cpu);
        if was_last {
            let mut controller = self.llc.controller.lock();
            (self.llc.ids()).for_each(|id| self.llc.retire(&mut controller, id));
            let registers = &mut tools.registers;
            run_on(cpu, |here| registers.restore(here))??;
        }
        Ok(())
    }

    /// Brings every program's totals up to date.
    pub(crate) fn gather(&self) -> Result<(), Refusal> {
        let Enforcer { members, tools, .. } = &mut *self.enforcer.lock();
        match self.machine(members, tools) {
            Some(mut machine) => machine.gather(&mut self.llc.controller.lock(), |_, _| true),
            None => Ok(()),
        }
    }

    /// Returns `None` if the L3 has no CPU.
    fn machine<'a>(&'a self, members: &'a [CpuId], tools: &'a mut Tools) -> Option<Machine<'a>> {
        Some(Machine {
            llc: &self.llc,
            all: &self.all,
            cpus: &self.cpus,
            nearest: nearest_cpu(members, &self.cpus)?,
            members,
            tools,
        })
    }

    /// Returns when the next is due.
    fn round(&self, now: Nanos) -> Result<Option<Nanos>, Refusal> {
        let Enforcer {
            members,
            tools,
            programs,
            cells,
            reviewed,
        } = &mut *self.enforcer.lock();
        let Some(mut machine) = self.machine(members, tools) else {
            return Ok(None);
        };
        self.cpus.alarm().check()?;
        let (llc, mut controller) = (&self.llc, self.llc.controller.lock());
        for id in llc.directory.take_ended() {
            llc.retire(&mut controller, id);
        }
        let period = controller.settings().period();
        if now.since(*reviewed) >= period {
            *reviewed = now;
            // These leave with no notice.
            llc.retire_vanished_groups(&mut controller);
            let entries = (controller.programs()).filter_map(|(id, _)| llc.directory.entry(id));
            entries.for_each(|entry| entry.reference.review());
        }
        let began = clock::now();
        machine.gather(&mut controller, |controller, id| {
            controller.is_due(id, began)
        })?;
        controller.conclude(began, &mut machine, (programs, cells), |_, decision| {
            self.history.add(llc, decision);
        })?;
        llc.age(&controller, now);

        // A cgroup gives no notice when it goes, so even a silent group has to be looked at.
        let has_groups = || (controller.programs()).any(|(_, it)| it.identity().cgroup.is_some());
        Ok(controller
            .next_advance()
            .or_else(|| has_groups().then(|| now.plus(period))))
    }
}

impl Job for Worker {
    fn doorbell(&self) -> &Doorbell {
        &self.llc.doorbell
    }

    fn run(&self) -> Option<Nanos> {
        let began = clock::now();
        let next = self.round(began).map_err(|it| self.cpus.alarm().raise(it));
        // It outranks every ordinary thread, so it leaves them at least half of its CPU.
        let ended = clock::now();
        Some(next.ok()??.max(ended.plus(ended.since(began))))
    }
}

/// This CPU, which needs no IPI, if it is among the `members`. Otherwise one that runs a tracked
/// program, and so no real-time task, or else any.
fn nearest_cpu(members: &[CpuId], cpus: &Cpus) -> Option<CpuId> {
    let current = CpuId::current();
    let runs_program = |cpu| cpus.notice(cpu).is_some_and(|it| it.running().is_some());
    (members.iter().copied()).min_by_key(|&cpu| (cpu != current, !runs_program(cpu)))
}
