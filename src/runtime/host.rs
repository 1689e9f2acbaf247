// SPDX-License-Identifier: GPL-2.0

//! What is found out about the machine once, when the module loads.

use kernel::{prelude::*, sync::Arc};

use super::{refusal::Refusal, service::Supervisor};
use crate::{
    cpu::{Capabilities, Model, Support},
    os::{filesystem::Resctrl, topology, worker::Worker},
};

#[derive(Clone)]
pub(super) struct Host {
    pub(super) model: Model,
    pub(super) support: Support,
    pub(super) resctrl: Option<Resctrl>,
    pub(super) supervisor: Arc<Worker<Supervisor>>,
}

impl Host {
    /// Asks CPUID alone: no MSR is touched.
    pub(super) fn discover(supervisor: Arc<Worker<Supervisor>>) -> Result<Self, Refusal> {
        let cpu = Capabilities::decode(topology::cpuid);
        let support =
            Support::of(&cpu, topology::nodes_per_package()).map_err(Refusal::Unsupported)?;

        let allocation = support.allocation;
        pr_info!(
            "L3 of {} KiB: {} ways, {} CLOS ids, {} RMIDs, I/O shares ways {:#x}\n",
            support.l3_bytes / 1024,
            allocation.ways,
            allocation.clos_ids,
            support.monitoring.map_or(0, |monitoring| monitoring.rmids),
            allocation.io_shared
        );
        if let Some(errata) = cpu.model.errata() {
            pr_warn!("{errata}\n");
        }
        if let Err(reason) = support.monitoring {
            pr_notice!("running without occupancy: {}\n", format_args!("{reason}"));
        }
        Ok(Self {
            model: cpu.model,
            support,
            resctrl: Resctrl::find(),
            supervisor,
        })
    }
}
