// SPDX-License-Identifier: GPL-2.0

//! Finds the program that the user has named.

use crate::live::{
    host,
    snapshot::{Program, Snapshot},
};
use anyhow::{Context, Result};
use lfocp_core::escape::EscapedCgroup;
use std::{fs, path::Path, str::FromStr};

#[derive(Clone)]
pub enum Subject {
    /// A process or a thread.
    Pid(u32),
    /// A path in the hierarchy, as the module shows it.
    Cgroup(String),
}

impl FromStr for Subject {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        if !text.starts_with('/') {
            let pid = text.parse().ok();
            return pid.map(Self::Pid).context("give a PID, or a cgroup's path");
        }
        let path = text.strip_prefix(host::CGROUPS).unwrap_or(text);
        Ok(Self::Cgroup(EscapedCgroup(path.as_bytes()).to_string()))
    }
}

impl Subject {
    /// Returns its row on each L3: those of its process, or else of the group that it is in.
    pub fn rows<'a>(&self, now: &'a Snapshot) -> Vec<&'a Program> {
        let thread = match self {
            Self::Cgroup(path) => return of_group(now, path),
            Self::Pid(thread) => *thread,
        };
        let pid = process_of(thread).unwrap_or(thread);
        let own = now
            .programs
            .iter()
            .filter(|it| it.cgroup.is_none() && it.pid == pid);
        match Vec::from_iter(own) {
            own if own.is_empty() => cgroup_of(thread).map_or(own, |path| of_group(now, &path)),
            own => own,
        }
    }
}

pub fn process_of(thread: u32) -> Option<u32> {
    host::process_field(thread, "Tgid")?.parse().ok()
}

pub fn cgroup_of(thread: u32) -> Option<String> {
    let list = fs::read(format!("/proc/{thread}/cgroup")).ok()?;
    let mut lines = list.split(|&byte| byte == b'\n');
    let path = lines.find_map(|line| line.strip_prefix(b"0::"))?;
    Some(EscapedCgroup(path).to_string())
}

/// The rows of the innermost group that has the cgroup `path` in it.
fn of_group<'a>(now: &'a Snapshot, path: &str) -> Vec<&'a Program> {
    let groups = now.programs.iter().filter_map(|it| it.cgroup.as_ref());
    let around = groups.filter(|it| Path::new(path).starts_with(it));
    let innermost = around.max_by_key(|it| it.len());
    let is_it = |it: &&Program| innermost.is_some() && it.cgroup.as_ref() == innermost;
    now.programs.iter().filter(is_it).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_found_by_any_path_inside_it() {
        let now = Snapshot::sample_of_groups(0);
        let found = |text: &str| text.parse::<Subject>().unwrap().rows(&now).len();
        assert_eq!(found("/sys/fs/cgroup/system.slice/backup.service/"), 1);
        assert_eq!(found("/kubepods/pod\"<b>\x1b/container"), 2);
        assert_eq!(found("/system.slice/backup.service2"), 0);
        assert_eq!(found("/system.slice"), 0);
    }
}
