// SPDX-License-Identifier: GPL-2.0

//! An L3's state, copied out for people to read.

use kernel::{cpu::CpuId, sync::MutexGuard};

use super::{enforcer::Enforcer, llc::Llc};
use crate::{
    control::{Application, Clos, Geometry, Mode, Partitions, Statistics, Status},
    policy::WayMask,
};

/// One program on one L3.
pub(crate) struct Row {
    pub(crate) app: Application,
    pub(crate) status: Status,
    pub(crate) clos: Clos,
    pub(crate) mask: WayMask,
    pub(crate) reference_thread: Option<u32>,
}

/// One L3 as a whole.
pub(crate) struct Summary {
    pub(crate) mode: Mode,
    pub(crate) programs: usize,
    pub(crate) partitions: Partitions,
    pub(crate) statistics: Statistics,
    pub(crate) mask_writes: u64,
    pub(crate) masks_adjusted: u64,
    pub(crate) ipis: u64,
}

/// Holds an L3 between two rounds, so that all that it shows is of one plan, and in force.
pub(crate) struct View<'a> {
    llc: &'a Llc,
    enforcer: MutexGuard<'a, Enforcer>,
}

impl<'a> View<'a> {
    pub(crate) fn new(llc: &'a Llc) -> Self {
        let enforcer = llc.enforcer.lock();
        Self { llc, enforcer }
    }

    pub(crate) fn id(&self) -> u32 {
        self.llc.id
    }

    pub(crate) fn geometry(&self) -> &Geometry {
        &self.llc.platform.geometry
    }

    pub(crate) fn cpus(&self) -> &[CpuId] {
        &self.enforcer.cpus
    }

    pub(crate) fn summary(&self) -> Summary {
        let controller = self.llc.controller.lock();
        Summary {
            mode: controller.mode(),
            programs: controller.applications().count(),
            partitions: controller.partitions(),
            statistics: *controller.statistics(),
            mask_writes: self.enforcer.masks.writes,
            masks_adjusted: self.enforcer.masks.adjusted,
            ipis: self.enforcer.ipis,
        }
    }

    /// The programs that have run a whole window. Interrupts are off for one at a time.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Row> + '_ {
        self.llc.ids().filter_map(|id| {
            let controller = self.llc.controller.lock();
            let app = controller
                .application(id)
                .filter(|app| app.latest().is_some())?;
            let clos = controller.clos(id);
            Some(Row {
                app: *app,
                status: controller.status(id)?,
                clos,
                mask: controller.partitions().mask(clos),
                reference_thread: self.llc.directory.entry(id)?.reference(),
            })
        })
    }
}
