// SPDX-License-Identifier: GPL-2.0

//! What stays the same while resctrl is mounted.

use super::Tree;
use anyhow::{Context, Result};
use lfocp_core::policy::{WayMask, Ways};
use std::fs;

/// What resctrl offers for the L3.
#[derive(Clone, Copy)]
pub struct Info {
    /// The bits of a mask.
    pub ways: Ways,
    /// The fewest that it may have set.
    pub min_ways: Ways,
    /// The ways that devices fill too.
    pub io_shared: WayMask,
    /// A group takes one of every resource, so this is the least that any has.
    pub clos_ids: u32,
    /// None, if there is no occupancy.
    pub rmids: u32,
}

impl Tree {
    /// Returns `None` inside if it has no L3 allocation.
    pub fn info(&self) -> Result<Option<Info>> {
        let info = self.directory.join("info");
        let Some(l3) = ["L3", "L3CODE"]
            .into_iter()
            .find(|name| info.join(name).exists())
        else {
            return Ok(None);
        };
        let number = |resource: &str, file: &str, radix: u32| {
            let text = self.read(info.join(resource).join(file))?;
            u32::from_str_radix(text.trim(), radix)
                .with_context(|| format!("resctrl's info/{resource}/{file} is not a 32-bit number"))
        };

        let mut clos_ids = number(l3, "num_closids", 10)?;
        for resource in fs::read_dir(&info)? {
            let own = number(&resource?.file_name().to_string_lossy(), "num_closids", 10);
            clos_ids = own.unwrap_or(clos_ids).min(clos_ids);
        }
        let features = self.read("info/L3_MON/mon_features").unwrap_or_default();
        let rmids = if features.contains("llc_occupancy") {
            number("L3_MON", "num_rmids", 10)?
        } else {
            0
        };
        Ok(Some(Info {
            ways: WayMask::new(number(l3, "cbm_mask", 16)?).ways(),
            min_ways: Ways::new(number(l3, "min_cbm_bits", 10)?.max(1)),
            io_shared: WayMask::new(number(l3, "shareable_bits", 16)?),
            clos_ids,
            rmids,
        }))
    }
}
