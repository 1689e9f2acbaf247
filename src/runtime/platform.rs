// SPDX-License-Identifier: GPL-2.0

//! What all the CPUs and L3s of a running module share.

use kernel::{
    cpu::CpuId,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc, SetOnce,
    },
};

use super::{
    config::Config, core::Core, directory::Lease, host::Host, refusal::Refusal, scope::Scope,
};
use crate::{
    control::Geometry,
    cpu::MissEvent,
    os::{
        percpu::{CpuLocal, PerCpu},
        perf::Tick,
        smp::ThisCpu,
    },
    policy::{WayMask, Ways},
};

/// Stands for no lease: no directory has this index.
const UNTRACKED: u64 = u64::MAX;

pub(super) struct Platform {
    /// Each core refers back to this, until its CPU is taken offline or the module stops.
    pub(super) cores: CpuLocal<Option<Core>>,
    pub(super) scope: Scope,
    /// The lease of each CPU's running thread, by which a worker tells whom to interrupt.
    leases: PerCpu<Atomic<u64>>,
    pub(super) host: Host,
    pub(super) geometry: Geometry,
    pub(super) miss_event: MissEvent,
    pub(super) tick_instructions: u64,
    pub(super) max_programs: usize,
    /// The first reason to stand down.
    failure: SetOnce<Refusal>,
}

impl Platform {
    pub(super) fn new(host: &Host, config: &Config, scope: Scope) -> Result<Arc<Self>, Refusal> {
        let chosen = config.setup.miss_event.map(MissEvent::Raw);
        let allocation = host.support.allocation;
        let this = Self {
            miss_event: chosen
                .or(host.model.miss_event())
                .ok_or(Refusal::UnknownMissEvent)?,
            cores: CpuLocal::new()?,
            scope,
            leases: PerCpu::new(|| Atomic::new(UNTRACKED))?,
            host: host.clone(),
            geometry: Geometry {
                bytes: host.support.l3_bytes,
                ways: Ways::new(allocation.ways),
                min_ways: Ways::new(allocation.min_ways),
                io_shared: WayMask::new(allocation.io_shared),
                clos_ids: allocation.clos_ids,
                rmids: host
                    .support
                    .monitoring
                    .map_or(0, |monitoring| monitoring.rmids),
            },
            tick_instructions: config.settings.tick_instructions(),
            max_programs: config.setup.max_programs as usize,
            failure: SetOnce::new(),
        };
        Ok(Arc::new(this, GFP_KERNEL)?)
    }

    /// Runs `body` on this CPU's core, if the module manages it.
    #[inline]
    pub(super) fn with_core<R>(
        &self,
        here: &ThisCpu,
        body: impl FnOnce(&mut Core) -> R,
    ) -> Option<R> {
        self.cores.borrow(here)?.as_mut().map(body)
    }

    #[inline]
    pub(super) fn announce(&self, here: &ThisCpu, lease: Option<Lease>) {
        let packed = |lease: Lease| (u64::from(lease.index) << 32) | u64::from(lease.epoch);
        if let Some(announced) = self.leases.get(here.id()) {
            announced.store(lease.map_or(UNTRACKED, packed), Relaxed);
        }
    }

    /// What `cpu` last announced. If it is switching just now, its next tick sets things right.
    pub(super) fn announced(&self, cpu: CpuId) -> Option<Lease> {
        let packed = self.leases.get(cpu)?.load(Relaxed);
        (packed != UNTRACKED).then_some(Lease {
            index: (packed >> 32) as u32,
            epoch: packed as u32,
        })
    }

    pub(super) fn failure(&self) -> Option<Refusal> {
        self.failure.copy()
    }

    /// Records a reason to stand down, in any context.
    pub(super) fn note_failure(&self, refusal: Refusal) {
        self.failure.populate(refusal);
    }

    /// Has the module stand down, in any context that may wake a worker.
    pub(super) fn fail(&self, refusal: Refusal) {
        self.note_failure(refusal);
        self.host.supervisor.run_now();
    }

    /// Fails if the module should leave the registers alone from now on.
    pub(super) fn check(&self) -> Result<(), Refusal> {
        if self
            .host
            .resctrl
            .is_some_and(|resctrl| resctrl.is_mounted())
        {
            return Err(Refusal::ResctrlMounted);
        }
        self.failure().map_or(Ok(()), Err)
    }
}

impl Tick for Platform {
    fn tick(&self, here: &ThisCpu) {
        let tick = || {
            self.with_core(here, |core| core.tick(here, self))
                .unwrap_or(Ok(()))
        };
        if let Err(refusal) = self.check().and_then(|()| tick()) {
            self.fail(refusal);
        }
    }
}
