// SPDX-License-Identifier: GPL-2.0

//! The threads that keep the whole cache, whatever they do.

use crate::live::{cpus::Cpus, parameters};
use anyhow::Result;
use lfocp_core::unmanaged::Obstacle;
use lfocp_host::resctrl::{is_own, Name, Tree};
use rustix::process::Pid;
use std::{fs, path::Path};

/// `SCHED_FIFO`, `SCHED_RR` and `SCHED_DEADLINE`.
const REALTIME_POLICIES: [&str; 3] = ["1", "2", "6"];
/// Where the policy is in `/proc/PID/stat`, counted from the field after the name.
const POLICY_FIELD: usize = 38;

/// Says why the module leaves `thread` alone, if it does.
pub fn find(thread: u32) -> Result<Option<String>> {
    if is_realtime(thread) {
        return Ok(Some(
            "it has a real-time scheduling policy, so it keeps the whole cache".into(),
        ));
    }
    let pid = i32::try_from(thread).ok().and_then(Pid::from_raw);
    let Some(allowed) = pid.and_then(|pid| Cpus::allowed_for(Some(pid)).ok()) else {
        return Ok(None);
    };
    let is_isolated = allowed.intersection(&Cpus::isolated()) == allowed;
    let is_exempt = is_isolated && parameters::read("manage_isolated")? != "1";
    Ok(is_exempt.then(|| {
        format!(
            "it runs on the isolated CPUs {allowed}; to have those managed, set \
             manage_isolated=1"
        )
    }))
}

/// Says which group of another tool has `thread`, if one does.
pub fn find_holder(thread: u32) -> Option<String> {
    let (control, monitor) = Tree::on(Path::new("/")).groups_of(thread).ok()?;
    if let Some(name) = control.filter(|name| !is_own(name)) {
        return Some(format!(
            "it is in resctrl's group {}: {}",
            Name(&name),
            Obstacle::ControlGroup
        ));
    }
    let name = monitor.filter(|name| !is_own(name))?;
    Some(format!(
        "it is in another tool's monitor group, {}; `lfocpctl status` says if that leaves it unmanaged, and why",
        Name(&name)
    ))
}

fn is_realtime(thread: u32) -> bool {
    let stat = fs::read(format!("/proc/{thread}/stat")).unwrap_or_default();
    let stat = String::from_utf8_lossy(&stat);
    // The name may have spaces and brackets of its own.
    let fields = stat.rsplit_once(") ").map_or("", |(_, fields)| fields);
    let policy = fields.split(' ').nth(POLICY_FIELD);
    policy.is_some_and(|it| REALTIME_POLICIES.contains(&it))
}
