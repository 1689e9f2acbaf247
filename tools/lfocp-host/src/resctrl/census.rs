// SPDX-License-Identifier: GPL-2.0

//! Which groups there are, and whose.

use super::{Info, Tree};
use crate::RESCTRL;
use anyhow::{Context, Result};
use lfocp_core::escape::Escaped;
use std::{
    ffi::{OsStr, OsString},
    fmt, fs,
    io::{self, ErrorKind},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

/// The start of the name of every group that lfocp makes.
pub const PREFIX: &str = "lfocpd-";
/// The most groups that a message names, and the most bytes of each name.
const MOST_NAMED: usize = 3;
const NAME_BYTES: usize = 48;

/// Whether lfocp has made the group with this `name`.
pub fn is_own(name: &OsStr) -> bool {
    name.as_bytes().starts_with(PREFIX.as_bytes())
}

/// Displays a group's name, which another tool or its tenant has chosen, as one short word.
pub struct Name<'a>(pub &'a OsStr);

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = self.0.as_bytes();
        match bytes.get(..NAME_BYTES).filter(|start| *start != bytes) {
            Some(start) => write!(f, "{}...", Escaped(start)),
            None => Escaped(bytes).fmt(f),
        }
    }
}

/// The groups besides the root, by name.
#[derive(Default)]
pub struct Census {
    /// The control groups.
    pub controls: Vec<OsString>,
    /// The monitor groups, each after its control group unless that is the root.
    pub monitors: Vec<(Option<OsString>, OsString)>,
}

impl Tree {
    /// The directory of a `control` group, or of the root.
    pub fn control(&self, control: Option<&OsStr>) -> PathBuf {
        control.map_or_else(|| self.directory.clone(), |name| self.directory.join(name))
    }

    /// The directory of the monitor group `name` in that.
    pub fn monitor(&self, control: Option<&OsStr>, name: &OsStr) -> PathBuf {
        self.control(control).join("mon_groups").join(name)
    }

    /// Lists every group.
    pub fn census(&self) -> Result<Census> {
        let list = |directory: &Path| {
            subdirectories(directory)
                .with_context(|| format!("cannot list the groups of {RESCTRL}"))
        };
        let mut controls = list(&self.directory)?;
        controls.retain(|name| {
            !["info", "mon_groups", "mon_data"]
                .iter()
                .any(|own| name == own)
        });
        let mut monitors = Vec::new();
        for control in [None].into_iter().chain(controls.iter().cloned().map(Some)) {
            let names = list(&self.control(control.as_deref()).join("mon_groups"))?;
            monitors.extend(names.into_iter().map(|name| (control.clone(), name)));
        }
        Ok(Census { controls, monitors })
    }
}

impl Census {
    /// Other tools' control groups.
    pub fn foreign_controls(&self) -> impl Iterator<Item = &OsStr> + Clone {
        self.controls
            .iter()
            .map(OsString::as_os_str)
            .filter(|name| !is_own(name))
    }

    /// Other tools' monitor groups.
    pub fn foreign_monitors(&self) -> impl Iterator<Item = &OsStr> + Clone {
        let names = self.monitors.iter().map(|(_, name)| name.as_os_str());
        names.filter(|name| !is_own(name))
    }

    /// The control groups that other tools leave to lfocp.
    pub fn controls_left(&self, info: &Info) -> u32 {
        let taken = 1 + self.foreign_controls().count() as u32;
        info.clos_ids.saturating_sub(taken)
    }

    /// The monitoring ids that they leave, of which each group of either kind takes one. Those that
    /// still wait for their lines to leave the cache are among them.
    pub fn ids_left(&self, info: &Info) -> u32 {
        let taken = 1 + self.foreign_controls().count() + self.foreign_monitors().count();
        info.rmids.saturating_sub(taken as u32)
    }

    /// The cause and the remedy if fewer control groups can be had than are `needed`.
    pub fn why_too_few(&self, info: &Info, needed: u32) -> String {
        let (controls, monitors) = (self.foreign_controls(), self.foreign_monitors());
        if self.controls_left(info) >= needed {
            let holders = match monitors.clone().next() {
                Some(_) => format!("{} hold them, and ", list(monitors)),
                None => String::new(),
            };
            return format!(
                "too few of resctrl's monitoring ids (RMIDs) are free for {needed} groups, as \
                 {holders}freed ones wait for their lines to leave the cache; remove monitor groups \
                 that are not in use, or raise {RESCTRL}/info/L3_MON/max_threshold_occupancy"
            );
        }
        if controls.clone().next().is_none() {
            return format!(
                "resctrl has too few control groups, as lfocpd needs {needed} besides the root; \
                 mount it without cdp, or boot with rdt=!mba,!l2cat"
            );
        }
        let maker = if controls.clone().any(is_of_pqos) {
            ", which `pqos -I` makes and leaves behind"
        } else {
            ""
        };
        format!(
            "too few of resctrl's control groups are free, as lfocpd needs {needed} beside {}{maker}; \
             rmdir those that are not in use in {RESCTRL}",
            list(controls)
        )
    }
}

fn is_of_pqos(name: &OsStr) -> bool {
    let number = name.as_bytes().strip_prefix(b"COS");
    number.is_some_and(|digits| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))
}

/// Names the first few of some groups, and counts the rest.
pub fn list<'a>(names: impl Iterator<Item = &'a OsStr> + Clone) -> String {
    let first = names
        .clone()
        .take(MOST_NAMED)
        .map(|name| Name(name).to_string());
    let first = Vec::from_iter(first).join(", ");
    match names.skip(MOST_NAMED).count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// A directory that has gone has none. They are in the order of the numbers that they may end in.
fn subdirectories(directory: &Path) -> io::Result<Vec<OsString>> {
    let entries = match fs::read_dir(directory) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let entries = entries
        .flatten()
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    let mut names = Vec::from_iter(entries.map(|entry| entry.file_name()));
    names.sort_by(|one, other| (one.len(), one).cmp(&(other.len(), other)));
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::*;
    use lfocp_core::policy::{WayMask, Ways};

    const INFO: Info = Info {
        ways: Ways::new(11),
        min_ways: Ways::ONE,
        io_shared: WayMask::new(0),
        clos_ids: 6,
        rmids: 8,
    };

    fn census(groups: &[&str]) -> Census {
        let root = tempfile::tempdir().unwrap();
        let tree = Tree::on(root.path());
        for group in groups.iter().chain(&["info/L3", "mon_data"]) {
            fs::create_dir_all(tree.directory().join(group)).unwrap();
        }
        tree.census().unwrap()
    }

    #[test]
    fn only_other_tools_groups_count_against_lfocp() {
        let census = census(&[
            "lfocpd-0/mon_groups/a",
            "vip/mon_groups/b",
            "mon_groups/lfocpd-1",
        ]);
        assert_eq!(
            (census.controls_left(&INFO), census.ids_left(&INFO)),
            (4, 4)
        );
    }

    #[test]
    fn the_holders_are_named_as_text() {
        let pqos = census(&["COS1", "COS2", "COS3", "COS4", "COS10"]).why_too_few(&INFO, 2);
        assert!(
            pqos.contains("COS1, COS2, COS3 and 2 more, which `pqos -I`"),
            "{pqos}"
        );

        let hostile = format!("mon_groups/\x1b[2J; {}", "a".repeat(200));
        let ids = census(&[&hostile]).why_too_few(&INFO, 2);
        assert!(
            ids.contains(r"as \x1b[2J;\x20aaa") && ids.contains("a... hold them"),
            "{ids}"
        );
    }
}
