// SPDX-License-Identifier: GPL-2.0

//! The limits on memory bandwidth that resctrl offers.

use super::{Schemata, Tree};
use crate::under;
use anyhow::{bail, ensure, Context, Result};
use lfocp_core::{
    control::{Limit, Limiter},
    cpu::NoThrottle,
};
use std::{collections::BTreeMap, fs};

/// Each L3's, by its id.
pub type Limiters = BTreeMap<u32, Limiter>;

impl Tree {
    /// The limits that are tighter than the `root` group's. Fails with the cause and the remedy if
    /// bandwidth cannot be limited.
    pub fn limiters(&self, root: &Schemata) -> Result<Limiters> {
        ensure!(
            cfg!(target_arch = "x86_64"),
            "lfocpd times memory only on x86-64, and needs that to limit it; leave bandwidth off"
        );
        if !self.directory.join("info/MB").exists() {
            ensure!(
                crate::cpu().throttle.is_none(),
                "resctrl has no memory bandwidth allocation, although this CPU has; take rdt=!mba \
                 off the kernel's command line"
            );
            bail!("{}", NoThrottle::Absent);
        }
        ensure!(
            !self.has_slow_limits(),
            "resctrl is mounted with mba_MBps, under which the kernel takes seconds to follow a \
             limit, and lfocpd tries each for milliseconds; mount it without that option"
        );
        let number = |file: &str| -> Result<u32> {
            let text = self.read(format!("info/MB/{file}"))?;
            let number = text.trim().parse().ok();
            number.with_context(|| format!("resctrl's info/MB/{file} is not a 32-bit number"))
        };
        let unit = if number("delay_linear")? == 0 {
            Limit::Cap
        } else {
            Limit::Percent
        };
        let limiter = Limiter {
            loosest: unit(0),
            least: number("min_bandwidth")?.max(1),
            granularity: number("bandwidth_gran")?,
            classes: u32::MAX,
            siblings_share: self.siblings_share(),
        };
        let of_l3 = |(domain, most): (u32, u32)| {
            let loosest = unit(most);
            (domain, Limiter { loosest, ..limiter })
        };
        Ok(root.limits().into_iter().map(of_l3).collect())
    }

    fn siblings_share(&self) -> bool {
        // AMD's is "undefined", or has no file.
        let mode = self
            .read("info/MB/thread_throttle_mode")
            .unwrap_or_default();
        let smt = fs::read_to_string(under(&self.root, "/sys/devices/system/cpu/smt/active"));
        mode.trim() == "max" && !smt.is_ok_and(|active| active.trim() == "0")
    }

    /// Whether limits are in MiB/s, and are targets for the kernel's own slow controller.
    pub fn has_slow_limits(&self) -> bool {
        let bytes = fs::read(under(&self.root, "/proc/mounts")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).lines().any(|line| {
            let fields = Vec::from_iter(line.split(' '));
            matches!(fields[..], [_, _, "resctrl", options, ..] if options.split(',').any(|own| own == "mba_MBps"))
        })
    }
}
