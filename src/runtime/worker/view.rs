// SPDX-License-Identifier: GPL-2.0

//! An L3's state, copied out for people to read.

use kernel::{cpu::CpuId, sync::MutexGuard};

use super::round::{Enforcer, Worker};
use crate::{
    control::{Clos, Geometry, Partitions, Row, Summary},
    policy::WayMask,
    runtime::llc::Llc,
};

/// Holds an L3 between two rounds, so that all that it shows is of one plan, and in force.
pub(crate) struct View<'a> {
    llc: &'a Llc,
    enforcer: MutexGuard<'a, Enforcer>,
}

impl<'a> View<'a> {
    pub(crate) fn new(worker: &'a Worker) -> Self {
        Self {
            llc: &worker.llc,
            enforcer: worker.enforcer.lock(),
        }
    }

    pub(crate) fn id(&self) -> u32 {
        self.llc.place.id
    }

    pub(crate) fn geometry(&self) -> &Geometry {
        &self.llc.geometry
    }

    pub(crate) fn cpus(&self) -> &[CpuId] {
        &self.enforcer.members
    }

    pub(crate) fn summary(&self) -> Summary {
        let tools = &self.enforcer.tools;
        Summary {
            mask_writes: tools.registers.mask_writes,
            masks_adjusted: tools.registers.masks_adjusted,
            ipis: tools.ipis,
            ..self.llc.controller.lock().summary()
        }
    }

    /// The L3 itself, which knows its groups' cgroups.
    pub(crate) fn llc(&self) -> &Llc {
        self.llc
    }

    /// Shows `read` the piece of its tape that was last fetched.
    pub(crate) fn with_tape<R>(&self, read: impl FnOnce(&[u8]) -> R) -> R {
        read(self.llc.controller.lock().fetched())
    }

    /// The hardware's class of service for each of the `partitions`, with its mask.
    pub(crate) fn numbered<'b>(
        &self,
        partitions: &'b Partitions,
    ) -> impl Iterator<Item = (u32, WayMask)> + 'b {
        let classes = self.llc.classes;
        partitions
            .iter()
            .map(move |(clos, mask)| (classes.number(clos), mask))
    }

    /// The programs that have run a window or are protected. Ticks can come between any two.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Row> + '_ {
        let in_use = self
            .llc
            .ids()
            .filter(|&id| self.llc.directory.is_in_use(id));
        in_use.filter_map(|id| {
            let controller = self.llc.controller.lock();
            let row = self.llc.live(&controller, id).and(controller.row(id))?;
            Some(Row {
                clos: self.llc.classes.number(Clos::new(row.clos)),
                reference_thread: self.llc.directory.entry(id)?.reference.get(),
                ..row
            })
        })
    }
}
