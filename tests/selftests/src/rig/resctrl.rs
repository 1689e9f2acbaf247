// SPDX-License-Identifier: GPL-2.0

//! Linux's own interface to the same registers.

use std::fs;

use anyhow::Result;
use rustix::mount::{self, MountFlags, UnmountFlags};

use super::Undo;

pub const ROOT: &str = "/sys/fs/resctrl";

/// Keeps it mounted until the result is dropped, which resets the registers.
pub fn mount() -> Result<impl Drop> {
    tap::skip_unless(fs::exists(ROOT)?, "this kernel has no resctrl on this CPU")?;
    mount::mount("resctrl", ROOT, "resctrl", MountFlags::empty(), None)?;
    Ok(Undo(|| Ok(mount::unmount(ROOT, UnmountFlags::empty())?)))
}
