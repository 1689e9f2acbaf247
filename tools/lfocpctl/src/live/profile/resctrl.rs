// SPDX-License-Identifier: GPL-2.0

//! Confines this process, and all that it starts, to some of the L3's ways.
//!
//! resctrl is mounted in a namespace of this process's own. However the process ends, the kernel
//! then unmounts it, and that resets every mask.

use anyhow::{bail, Context, Result};
use lfocp_core::policy::WayMask;
use rustix::{
    io::Errno,
    mount::{self, MountFlags, MountPropagationFlags, UnmountFlags},
    thread::{unshare_unsafe, UnshareFlags},
};
use std::fs;

const ROOT: &str = "/sys/fs/resctrl";
const GROUP: &str = "/sys/fs/resctrl/lfocpctl";
const NOT_OFFERED: &str = "profile sets masks through resctrl, which this kernel does not offer \
    for L3 allocation; on Skylake and Cascade Lake, boot with rdt=l3cat";

/// A mounted resctrl, with a group that holds the calling thread. Dropping it unmounts it.
pub struct Confinement {
    llcs: Vec<String>,
}

impl Confinement {
    pub fn begin() -> Result<Self> {
        // SAFETY: Only unsharing the file descriptors is unsafe, and this does not.
        unsafe { unshare_unsafe(UnshareFlags::NEWNS) }
            .and_then(|()| {
                let flags = MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC;
                mount::mount_change("/", flags)
            })
            .context("cannot make a mount namespace; run this on the host, not in a container")?;
        match mount::mount("resctrl", ROOT, "resctrl", MountFlags::empty(), None) {
            Ok(()) => {}
            Err(Errno::BUSY) => {
                bail!("resctrl is mounted, so the cache is someone else's; `umount {ROOT}`")
            }
            Err(Errno::NOENT | Errno::NODEV) => bail!(NOT_OFFERED),
            Err(error) => bail!("cannot mount resctrl: {error}"),
        }

        let mut this = Self { llcs: Vec::new() };
        let schemata = fs::read_to_string(format!("{ROOT}/schemata")).unwrap_or_default();
        this.llcs = llc_ids(&schemata).context(NOT_OFFERED)?;
        fs::create_dir(GROUP).with_context(last_refusal)?;
        // Zero stands for the writer.
        fs::write(format!("{GROUP}/tasks"), "0").with_context(last_refusal)?;
        Ok(this)
    }

    pub fn set(&self, mask: WayMask) -> Result<()> {
        let masks = self.llcs.iter().map(|id| format!("{id}={:x}", mask.bits()));
        let line = format!("L3:{}\n", Vec::from_iter(masks).join(";"));
        fs::write(format!("{GROUP}/schemata"), line).with_context(last_refusal)
    }
}

impl Drop for Confinement {
    fn drop(&mut self) {
        // If this fails, the module says so when it is enabled again.
        let _ = mount::unmount(ROOT, UnmountFlags::DETACH);
    }
}

fn llc_ids(schemata: &str) -> Option<Vec<String>> {
    let masks = schemata
        .lines()
        .find_map(|it| it.trim().strip_prefix("L3:"))?;
    let id = |mask: &str| Some(mask.split_once('=')?.0.to_owned());
    masks.split(';').map(id).collect()
}

fn last_refusal() -> String {
    let status = fs::read_to_string(format!("{ROOT}/info/last_cmd_status"));
    format!("resctrl refused ({})", status.unwrap_or_default().trim())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_l3s_are_found_among_the_other_resources() {
        assert_eq!(
            llc_ids("    MB:0=100\n    L3:0=7ff;2=7ff\n").unwrap(),
            ["0", "2"]
        );
        assert_eq!(llc_ids("MB:0=100\n"), None);
    }
}
