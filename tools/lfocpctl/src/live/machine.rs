// SPDX-License-Identifier: GPL-2.0

//! Describes this machine and its manager, for a result that others will read.

use super::snapshot::Snapshot;
use anyhow::Result;
use lfocp_eval::recording::Machine;
use std::fs;

pub fn describe(now: &Snapshot) -> Result<Machine> {
    Ok(Machine {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        manager: now.manager.name().to_owned(),
        cpu: cpu().unwrap_or_else(|| "an unknown CPU".to_owned()),
        kernel: rustix::system::uname()
            .release()
            .to_string_lossy()
            .into_owned(),
        parameters: now.manager.parameters()?,
        llcs: now
            .llcs
            .iter()
            .map(serde_json::to_value)
            .collect::<Result<_, _>>()?,
    })
}

/// Cloud providers rename their processors, so the numbers follow the name.
fn cpu() -> Option<String> {
    let text = fs::read_to_string("/proc/cpuinfo").ok()?;
    let field = |name: &str| {
        let mut fields = text.lines().filter_map(|line| line.split_once(':'));
        fields.find_map(|(key, value)| (key.trim() == name).then_some(value.trim()))
    };
    Some(format!(
        "{} (family {}, model {}, stepping {})",
        field("model name")?,
        field("cpu family")?,
        field("model")?,
        field("stepping")?
    ))
}
