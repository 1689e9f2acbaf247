// SPDX-License-Identifier: GPL-2.0

//! Mounts resctrl if need be, where other tools expect it, and remembers having done so.

use crate::lock::DIRECTORY;
use anyhow::{anyhow, bail, Context, Result};
use lfocp_core::cpu::Support;
use lfocp_host::{resctrl::Tree, RESCTRL};
use rustix::{
    io::Errno,
    mount::{self, MountFlags, UnmountFlags},
};
use std::fs;

/// Names the mount namespace in which a daemon mounted it. It outlasts a SIGKILL.
fn marker() -> String {
    format!("{DIRECTORY}/mounted")
}

fn namespace() -> Result<String> {
    Ok(fs::read_link("/proc/self/ns/mnt")?.display().to_string())
}

/// Says why resctrl has no L3 allocation.
pub fn not_offered() -> anyhow::Error {
    let cpu = lfocp_host::cpu();
    match Support::of(&cpu, 1) {
        Err(reason) if cfg!(target_arch = "x86_64") => anyhow!("{reason}"),
        _ => anyhow!("{}", lfocp_host::why_no_resctrl(&cpu)),
    }
}

pub fn ensure(tree: &Tree) -> Result<()> {
    if tree.is_mounted() {
        return Ok(());
    }
    fs::write(marker(), namespace()?).with_context(|| format!("cannot write {}", marker()))?;
    let flags = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC;
    mount::mount("resctrl", RESCTRL, "resctrl", flags, None).map_err(|error| {
        let _ = fs::remove_file(marker());
        match error {
            Errno::NOENT | Errno::NODEV => not_offered(),
            Errno::BUSY => anyhow!(
                "resctrl is mounted, but not at {RESCTRL} here; give a container the host's with -v \
                 {RESCTRL}:{RESCTRL}, or see in `lfocpctl doctor` how to unmount it"
            ),
            _ => anyhow!(
                "cannot mount resctrl ({error}); run this with CAP_SYS_ADMIN, or first run `mount \
                 -t resctrl resctrl {RESCTRL}` on the host, and give a container that with -v \
                 {RESCTRL}:{RESCTRL}"
            ),
        }
    })
}

/// Unmounts it if a daemon mounted it here, unless it `is_needed` by another tool by now.
pub fn release(is_needed: bool) -> Result<()> {
    if fs::read_to_string(marker()).ok() != Some(namespace()?) {
        return Ok(());
    }
    if !is_needed {
        match mount::unmount(RESCTRL, UnmountFlags::empty()) {
            // Another tool has a file open.
            Ok(()) | Err(Errno::BUSY) => {}
            Err(error) => bail!("cannot unmount resctrl ({error}); `umount {RESCTRL}`"),
        }
    }
    Ok(fs::remove_file(marker())?)
}
