// SPDX-License-Identifier: GPL-2.0

//! resctrl as a node has it before lfocp comes: mounted, with another tool's group.

use super::eventually;
use anyhow::{ensure, Result};
use tap::shell;

/// Dropping it unmounts it.
pub struct Resctrl {
    found: String,
}

impl Resctrl {
    pub fn mount() -> Result<Self> {
        shell(
            "mount -t resctrl resctrl /sys/fs/resctrl; cd /sys/fs/resctrl
             mkdir other mon_groups/agent; echo L3:0=70 >other/schemata",
        )?;
        Ok(Self { found: describe()? })
    }

    pub fn ensure_is_in_use(&self) -> Result<()> {
        shell("grep . /sys/fs/resctrl/lfocpd-*/tasks").map(drop)
    }

    pub fn ensure_is_as_found(&self) -> Result<()> {
        let now = describe()?;
        ensure!(now == self.found, "it was\n{}\nand is\n{now}", self.found);
        Ok(())
    }
}

impl Drop for Resctrl {
    fn drop(&mut self) {
        // If this fails, so does a later test.
        let _ = eventually(|| shell("umount /sys/fs/resctrl"));
    }
}

/// Every group, with its masks and its CPUs.
fn describe() -> Result<String> {
    shell("cd /sys/fs/resctrl; find . -name schemata -o -name cpus_list | sort | xargs grep -H ''")
}
