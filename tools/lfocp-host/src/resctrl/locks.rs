// SPDX-License-Identifier: GPL-2.0

//! Who holds the advisory locks in resctrl.

use super::Tree;
use lfocp_core::escape::Escaped;
use rustix::fs::{major, minor};
use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

impl Tree {
    /// What a daemon keeps locked while it uses resctrl. Containers share it, as they do not `/run`.
    pub fn daemons_lock(&self) -> PathBuf {
        self.directory.join("info")
    }

    /// The cause and the remedy while another process has that.
    pub fn why_taken(&self) -> String {
        let holder = self.holder_of(&self.daemons_lock());
        format!(
            "another lfocpd is running, perhaps in a container; stop {} first",
            holder.as_deref().unwrap_or("that")
        )
    }

    /// The cause and the remedy while another tool has the lock on the mount point.
    pub fn why_locked(&self) -> String {
        let holder = self.holder_of(&self.directory);
        format!(
            "{} keeps resctrl locked, so nothing can be changed; stop it, or wait until it lets go",
            holder.as_deref().unwrap_or("another tool")
        )
    }

    /// Names a process that has a lock on the file at `path`.
    pub fn holder_of(&self, path: &Path) -> Option<String> {
        let file = fs::metadata(path).ok()?;
        let id = format!(
            "{:02x}:{:02x}:{}",
            major(file.dev()),
            minor(file.dev()),
            file.ino()
        );
        let locks = fs::read_to_string(self.root.join("proc/locks")).ok()?;
        // One that only waits has an arrow before its kind.
        let pid =
            locks
                .lines()
                .find_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
                    [_, "FLOCK", _, _, pid, locked, ..] if locked == id => Some(pid),
                    _ => None,
                })?;
        Some(match fs::read(self.root.join(format!("proc/{pid}/comm"))) {
            Ok(name) => format!("process {pid} ({})", Escaped(name.trim_ascii_end())),
            Err(_) => format!("a child of the former process {pid}"),
        })
    }
}
