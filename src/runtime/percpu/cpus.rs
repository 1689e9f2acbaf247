// SPDX-License-Identifier: GPL-2.0

//! The monitors of all the CPUs.

use core::mem;

use kernel::{cpu::CpuId, prelude::*, sync::Arc};

use super::{
    meter::Counting,
    monitor::{Common, Monitor},
    notice::Notice,
};
use crate::{
    cpu::registers::{Association, Register},
    os::{
        msr::WriteHook,
        percpu::{CpuLocal, PerCpu},
        smp::{run_on, ThisCpu},
        thread::Thread,
        tick::Tick,
    },
    runtime::{alarm::Alarm, llc::Llc, refusal::Refusal, scope::Scope},
};

pub(crate) struct Cpus {
    /// Each refers back to this, until it is stopped.
    monitors: CpuLocal<Option<Monitor>>,
    common: Arc<Common>,
}

impl Cpus {
    pub(crate) fn new(alarm: Alarm) -> Result<Arc<Self>> {
        let common = Common {
            alarm,
            notices: PerCpu::new(Notice::new)?,
        };
        let this = Self {
            monitors: CpuLocal::new()?,
            common: Arc::new(common, GFP_KERNEL)?,
        };
        Ok(Arc::new(this, GFP_KERNEL)?)
    }

    pub(crate) fn alarm(&self) -> &Alarm {
        &self.common.alarm
    }

    pub(crate) fn notice(&self, cpu: CpuId) -> Option<&Notice> {
        self.common.notices.get(cpu)
    }

    /// Gives `cpu`, which must have none, a monitor that reports to `llc`.
    pub(crate) fn start(
        this: &Arc<Self>,
        cpu: CpuId,
        llc: Arc<Llc>,
        counting: &Counting,
        scope: Option<Arc<Scope>>,
    ) -> Result<(), Refusal> {
        let monitor = Monitor::new(cpu, this.common.clone(), llc, counting, scope, this.clone())?;
        Ok(this.swap(cpu, &mut Some(monitor))?)
    }

    /// Takes away the monitor of `cpu`, if it has one, and puts its register back.
    pub(crate) fn stop(&self, cpu: CpuId) -> Result {
        self.swap(cpu, &mut None)
    }

    /// Follows a context switch. It calls nothing for an untracked thread, and so saves no registers.
    #[inline]
    pub(crate) fn switch(&self, here: ThisCpu, blocked: bool, next: &Thread) {
        let is_concerned = match self.monitors.peek(&here).as_deref() {
            Some(Some(monitor)) => !monitor.may_ignore(next),
            _ => false,
        };
        if is_concerned {
            self.switch_monitor(here, blocked, next);
        }
    }

    #[inline(never)]
    fn switch_monitor(&self, here: ThisCpu, blocked: bool, next: &Thread) {
        self.with_monitor(&here, |monitor| monitor.switch(&here, blocked, next));
    }

    /// Runs `body` on this CPU's monitor, if it has one.
    #[inline]
    pub(crate) fn with_monitor<R>(
        &self,
        here: &ThisCpu,
        body: impl FnOnce(&mut Monitor) -> R,
    ) -> Option<R> {
        self.monitors.borrow(here)?.as_mut().map(body)
    }

    /// Interrupts `cpu` to run `body` on its monitor, if it has one.
    pub(crate) fn visit<R: Send>(
        &self,
        cpu: CpuId,
        body: impl FnOnce(&mut Monitor, &ThisCpu) -> R + Send,
    ) -> Result<Option<R>> {
        run_on(cpu, |here| self.with_monitor(here, |it| body(it, here)))
    }

    /// Exchanges `monitor` with `cpu`'s own. Dropping one sleeps, so that is left to the caller.
    fn swap(&self, cpu: CpuId, monitor: &mut Option<Monitor>) -> Result {
        run_on(cpu, |here| {
            let mut own = self.monitors.borrow(here).ok_or(EBUSY)?;
            own.iter_mut().for_each(|old| old.release(here));
            mem::swap(&mut *own, monitor);
            own.iter_mut().for_each(|new| new.refresh(here));
            Ok(())
        })?
    }
}

impl Tick for Cpus {
    fn tick(&self, here: &ThisCpu) {
        let tick = || {
            self.with_monitor(here, |it| it.tick(here))
                .unwrap_or(Ok(()))
        };
        if let Err(refusal) = self.alarm().check().and_then(|()| tick()) {
            self.alarm().raise(refusal);
        }
    }
}

impl WriteHook for Cpus {
    #[inline]
    fn written(&self, cpu: CpuId, address: u32, value: u64) {
        if address == Register::ASSOCIATION.address() {
            if let Some(notice) = self.notice(cpu) {
                notice.set_register(Association(value));
            }
        }
    }
}
