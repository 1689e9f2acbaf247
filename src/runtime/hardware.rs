// SPDX-License-Identifier: GPL-2.0

//! What is found out about the machine once, when the module loads.

use kernel::prelude::*;

use super::refusal::Refusal;
use crate::{
    config::Setup,
    control::{Geometry, Limit, Limiter},
    cpu::{Capabilities, Model, Support, Throttle, ThrottleKind},
    os::{filesystem::Resctrl, topology},
    policy::{WayMask, Ways},
};

#[derive(Clone, Copy)]
pub(crate) struct Hardware {
    pub(crate) model: Model,
    pub(crate) support: Support,
    pub(crate) resctrl: Option<Resctrl>,
}

impl Hardware {
    /// Asks CPUID alone: no MSR is touched.
    pub(crate) fn discover() -> Result<Self, Refusal> {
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
        })
    }

    /// How to limit memory bandwidth, if the `setup` asks for that.
    pub(crate) fn throttle_for(&self, setup: &Setup) -> Result<Option<Throttle>, Refusal> {
        let throttle = setup.bandwidth.then_some(self.support.throttle);
        throttle.transpose().map_err(Refusal::NoThrottle)
    }

    /// That of one L3, or of one node's part of it.
    pub(crate) fn geometry(&self) -> Geometry {
        let (support, allocation) = (&self.support, &self.support.allocation);
        Geometry {
            bytes: support.bytes_per_node(),
            ways: Ways::new(allocation.ways),
            min_ways: Ways::new(allocation.min_ways),
            io_shared: WayMask::new(allocation.io_shared),
            clos_ids: support.classes_per_node().saturating_add(1),
            rmids: support.monitoring.map_or(0, |monitoring| monitoring.rmids),
        }
    }
}

/// The `throttle` as a controller knows it.
pub(crate) fn limiter(throttle: Throttle) -> Limiter {
    let (loosest, granularity) = match throttle.kind {
        ThrottleKind::Delay(granularity) => (Limit::Percent(throttle.unlimited()), granularity),
        ThrottleKind::Cap(unlimited) => (Limit::Cap(unlimited), 1),
    };
    Limiter {
        loosest,
        least: granularity,
        granularity,
        classes: throttle.clos_ids.saturating_sub(1),
        siblings_share: throttle.siblings_share,
    }
}
