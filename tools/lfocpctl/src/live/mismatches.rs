// SPDX-License-Identifier: GPL-2.0

//! What the manager's parameters name in vain, and a second manager beside it.

use super::manager::{Manager, BOTH};
use anyhow::Result;
use lfocp_core::grouping::{GroupBy, Patterns};
use lfocp_host::{cgroups, parameters::Parameters};
use serde::Serialize;
use std::path::Path;

#[derive(Debug, Default, Serialize)]
pub struct Mismatches {
    /// The paths in `priorities` that are no cgroup's.
    pub unmatched_priorities: Vec<String>,
    /// The cause and the remedy, if what should match is only in cgroup v1.
    pub cgroup_v1: Option<String>,
    pub both_managers: bool,
    /// Whether `units` is set, but not the `group_by` that it is for.
    pub units_unused: bool,
}

impl Mismatches {
    pub fn of(manager: Manager) -> Result<Self> {
        let (root, parameters) = (Path::new("/"), scope_of(manager));
        let (top, setup) = (cgroups::top(root), parameters.config.setup);
        let cgroup_v1 = cgroups::ensure_none_only_in_v1(root, &parameters).err();
        // A container may not see the host's cgroups, and then nothing can be said.
        let is_hidden = top.is_none() && cgroups::is_nested(root);
        Ok(Self {
            unmatched_priorities: match is_hidden {
                true => Vec::new(),
                false => cgroups::unmatched(top.as_deref(), &parameters)?,
            },
            cgroup_v1: cgroup_v1.map(|fault| fault.to_string()),
            both_managers: Manager::are_both_there(),
            units_unused: setup.units != Patterns::NONE && setup.group_by != GroupBy::Unit,
        })
    }

    /// Returns a line for each.
    pub fn text(&self) -> String {
        let mut text = String::new();
        if self.both_managers {
            text += &format!("Warning: {BOTH}.\n");
        }
        for path in &self.unmatched_priorities {
            text += &format!("The priority for {path} matches no cgroup.\n");
        }
        if self.units_unused {
            text += "The parameter units has no effect without group_by=unit.\n";
        }
        text.extend(self.cgroup_v1.iter().map(|fault| format!("{fault}.\n")));
        text
    }
}

/// Returns the defaults, with the `manager`'s parameters for cgroups. The first release lacks some.
pub fn scope_of(manager: Manager) -> Parameters {
    let mut parameters = Parameters::default();
    for name in ["cgroup", "group_by", "units", "priorities"] {
        if let Ok(value) = manager.get(name) {
            // A later release may have values that this one does not know.
            let _ = parameters.set(name, &value);
        }
    }
    parameters
}
