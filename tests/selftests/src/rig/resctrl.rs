// SPDX-License-Identifier: GPL-2.0

//! Linux's own interface to the same registers.

use std::{ffi::CStr, fs};

use anyhow::Result;
use rustix::mount::{self, MountFlags, UnmountFlags};

use super::{eventually, programs, Undo};

pub const ROOT: &str = "/sys/fs/resctrl";

/// Keeps it mounted until the result is dropped, which resets the registers.
pub fn mount() -> Result<impl Drop> {
    mount_with(c"")
}

pub fn mount_with(options: &'static CStr) -> Result<impl Drop> {
    tap::skip_unless(fs::exists(ROOT)?, "this kernel has no resctrl on this CPU")?;
    mount::mount("resctrl", ROOT, "resctrl", MountFlags::empty(), options)?;
    Ok(Undo(|| Ok(mount::unmount(ROOT, UnmountFlags::empty())?)))
}

/// Makes so many monitor groups, called `other-1` and up. The ids of earlier tests may be in limbo.
pub fn take_ids(count: u32) -> Result<()> {
    let _evictor = programs::start(1, &programs::streaming()?)?;
    (1..=count).try_for_each(|n| {
        eventually(|| Ok(fs::create_dir(format!("{ROOT}/mon_groups/other-{n}"))?))
    })
}
