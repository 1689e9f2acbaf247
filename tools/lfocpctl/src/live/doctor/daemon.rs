// SPDX-License-Identifier: GPL-2.0

//! Whether this machine can run `lfocpd`, given hardware that could run the module.

use super::{
    check::{Check, Verdict},
    resctrl,
    system::System,
};
use crate::live::{host, manager::Manager, snapshot::Snapshot};
use lfocp_core::cpu::Capabilities;

/// Only root has a `snapshot`. The `prospects` are what a new daemon would meet.
pub fn check(
    cpu: &Capabilities,
    system: &System,
    (manager, snapshot): (Option<Manager>, Option<&Snapshot>),
    prospects: &[Check],
) -> Check {
    let is_mounted_here = system.resctrl_mount_point("self").as_deref() == Some(host::RESCTRL);
    let holders = resctrl::check(system);
    let failures = prospects.iter().filter(|it| it.verdict == Verdict::Failure);
    let failures = Vec::from_iter(failures.map(|it| it.name)).join(", ");
    let (verdict, message) = match (manager, snapshot.map(Snapshot::ensure_running)) {
        (Some(Manager::Daemon), Some(Err(error))) => {
            match snapshot.is_some_and(Snapshot::is_degraded) {
                true => (Verdict::Failure, error.to_string()),
                false => (Verdict::Warning, error.to_string()),
            }
        }
        (Some(Manager::Daemon), _) => (
            Verdict::Ok,
            "running; watch it with `sudo lfocpctl top`".into(),
        ),
        _ if !is_offered(cpu, system) => (Verdict::Failure, host::why_no_resctrl(cpu).into()),
        _ if !is_mounted_here && holders.verdict == Verdict::Failure => {
            return Check {
                name: "lfocpd",
                ..holders
            }
        }
        _ if !failures.is_empty() => (
            Verdict::Failure,
            format!("it would not work as things are; follow the remedy for {failures}"),
        ),
        (Some(Manager::Module), _) => (Verdict::Ok, "it could run in place of the module".into()),
        _ if system.has("usr/sbin/lfocpd") || system.has("usr/local/sbin/lfocpd") => (
            Verdict::Ok,
            "installed; start it with `sudo systemctl enable --now lfocpd`".into(),
        ),
        _ => (
            Verdict::Ok,
            "resctrl has L3 allocation; install it as in docs/install.md".into(),
        ),
    };
    verdict.on("lfocpd", message)
}

/// Whether resctrl has L3 allocation. `/proc/cpuinfo` lists that even where resctrl hides it.
fn is_offered(cpu: &Capabilities, system: &System) -> bool {
    let cmdline = system.read("proc/cmdline").unwrap_or_default();
    let lists = cmdline
        .split_whitespace()
        .filter_map(|it| it.strip_prefix("rdt="));
    let options = Vec::from_iter(lists.flat_map(|it| it.split(',')));
    let is_hidden = cpu.model.errata().is_some() || options.contains(&"!l3cat");
    system.has("sys/fs/resctrl") && (!is_hidden || options.contains(&"l3cat"))
}
