// SPDX-License-Identifier: GPL-2.0

//! What can be read in resctrl: what it offers, whose groups it has, and who has it locked.
//!
//! Every number comes from its files, so none of this is particular to x86.

mod bandwidth;
mod census;
mod info;
mod locks;
mod membership;
mod schemata;

pub use bandwidth::Limiters;
pub use census::{is_own, list, Census, Name, PREFIX};
pub use info::Info;
pub use membership::Names;
pub use schemata::{Limits, Masks, Schemata};

use crate::{under, RESCTRL};
use anyhow::{ensure, Context, Result};
use rustix::fs::{statvfs, StatVfsMountFlags};
use std::{
    fs,
    path::{Path, PathBuf},
};

/// The cause and the remedy if nothing can be written there.
pub const READ_ONLY: &str = "resctrl is mounted read-only; mount it read-write, as with `-v \
    /sys/fs/resctrl:/sys/fs/resctrl:rw`, or a hostPath volume without readOnly in Kubernetes";

/// resctrl's mount point on one machine.
#[derive(Clone)]
pub struct Tree {
    root: PathBuf,
    directory: PathBuf,
}

impl Tree {
    /// That of the machine at `root`.
    pub fn on(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            directory: under(root, RESCTRL),
        }
    }

    /// The root group's directory.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Whether resctrl is there.
    pub fn is_mounted(&self) -> bool {
        self.directory.join("info").exists()
    }

    /// Returns the text of a `file`, whose path is absolute or begins at the root group.
    pub fn read(&self, file: impl AsRef<Path>) -> Result<String> {
        let path = self.directory.join(file);
        fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
    }

    /// Fails if it is mounted read-only.
    pub fn ensure_writable(&self) -> Result<()> {
        let flags = statvfs(&self.directory).map(|mount| mount.f_flag);
        let is_read_only = flags.is_ok_and(|flags| flags.contains(StatVfsMountFlags::RDONLY));
        ensure!(!is_read_only, READ_ONLY);
        Ok(())
    }
}
