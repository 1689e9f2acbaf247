// SPDX-License-Identifier: GPL-2.0

//! Whether the CPU can partition its L3, and count what programs do in it.

use super::{
    check::{Check, Verdict},
    system::System,
};
use lfocp_core::cpu::{Capabilities, Support};

pub fn checks(cpu: &Capabilities, system: &System) -> Vec<Check> {
    let name = system.cpu_name().unwrap_or_else(|| "unnamed".to_owned());
    let model = cpu.model;
    let identity = format!(
        "{name} (family {:#x}, model {:#x}, stepping {})",
        model.family, model.model, model.stepping
    );
    let mut checks = vec![Verdict::Ok.on("cpu", identity)];
    match Support::of(cpu, system.nodes_per_package().unwrap_or(1)) {
        Ok(support) => {
            checks.extend([allocation(&support), occupancy(&support)]);
            checks.extend(model.errata().map(|errata| {
                Verdict::Warning.on(
                    "errata",
                    format!("{errata}; measure the effect with `lfocpctl trial`"),
                )
            }));
        }
        Err(reason) => checks.push(Verdict::Failure.on("allocation", reason)),
    }
    checks.push(counters(cpu, system));
    checks
}

fn allocation(support: &Support) -> Check {
    let message = format!(
        "an L3 of {} KiB, with {} ways and {} classes of service",
        support.l3_bytes / 1024,
        support.allocation.ways,
        support.allocation.clos_ids
    );
    Verdict::Ok.on("allocation", message)
}

fn occupancy(support: &Support) -> Check {
    let (verdict, message) = match support.monitoring {
        Ok(monitoring) => (Verdict::Ok, format!("{} RMIDs", monitoring.rmids)),
        Err(reason) => (
            Verdict::Warning,
            format!("{reason}, so the module goes by miss rates alone"),
        ),
    };
    verdict.on("occupancy", message)
}

fn counters(cpu: &Capabilities, system: &System) -> Check {
    let has_pmu = ["cpu", "cpu_core"]
        .iter()
        .any(|pmu| system.has(&format!("sys/bus/event_source/devices/{pmu}")));
    let (verdict, message) = match (has_pmu, cpu.model.miss_event()) {
        (true, Some(_)) => (
            Verdict::Ok,
            "perf has a PMU, and its event for L3 misses is known",
        ),
        (true, None) => (
            Verdict::Warning,
            "the event that counts L3 misses on this CPU is not known; load the module with its \
             raw perf code as miss_event",
        ),
        (false, _) if cpu.hypervisor => (
            Verdict::Failure,
            "this virtual machine has no performance counters; use the host",
        ),
        (false, _) => (
            Verdict::Failure,
            "perf found no performance counters; see why with `dmesg | grep Performance`",
        ),
    };
    verdict.on("counters", message)
}
