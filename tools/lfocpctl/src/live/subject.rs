// SPDX-License-Identifier: GPL-2.0

//! Finds the program that the user has named.

use crate::live::{
    host,
    snapshot::{Program, Snapshot},
};
use anyhow::{anyhow, ensure, Result};
use lfocp_core::escape::EscapedCgroup;
use lfocp_host::{cgroups::is_within, names::Name};
use std::{collections::BTreeSet, fs, str::FromStr};

#[derive(Clone)]
pub enum Subject {
    /// A process or a thread; or else the id of a guest or a job.
    Pid(u32),
    /// A path in the hierarchy, as the module shows it.
    Cgroup(String),
    /// What a pod, a container, a guest or a job is called.
    Name(String),
}

impl FromStr for Subject {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        ensure!(!text.is_empty(), "give a PID, a cgroup's path, or a name");
        let escaped = |text: &str| EscapedCgroup(text.as_bytes()).to_string();
        if text.starts_with('/') {
            let path = text.strip_prefix(host::CGROUPS).unwrap_or(text);
            return Ok(Self::Cgroup(escaped(path)));
        }
        Ok(text
            .parse()
            .map_or_else(|_| Self::Name(escaped(text)), Self::Pid))
    }
}

impl Subject {
    /// Returns its row on each L3: those of its process, or else of the group that it is in or that
    /// has its name. Fails if several groups have that.
    pub fn rows<'a>(&self, now: &'a Snapshot) -> Result<Vec<&'a Program>> {
        let rows = match self {
            Self::Pid(thread) => of_thread(now, *thread),
            Self::Cgroup(path) => of_group(now, path),
            Self::Name(_) => Vec::new(),
        };
        if !rows.is_empty() {
            return Ok(rows);
        }
        let is_meant = |row: &&Program| self.is_name(row.known_as.as_ref());
        let rows = Vec::from_iter(now.programs.iter().filter(is_meant));
        let paths = BTreeSet::from_iter(rows.iter().filter_map(|row| row.cgroup.as_deref()));
        ensure!(
            paths.len() <= 1,
            "several groups have that name; give the path of one: {}",
            Vec::from_iter(paths).join(", ")
        );
        Ok(rows)
    }

    /// Tells whether it is one way of writing this `name`.
    pub fn is_name(&self, name: Option<&Name>) -> bool {
        name.is_some_and(|name| match self {
            Self::Pid(id) => name.answers_to(&id.to_string()),
            Self::Name(word) => name.answers_to(word),
            Self::Cgroup(_) => false,
        })
    }
}

/// The cause and the remedy if a `name` has no row.
pub fn unknown(name: &str) -> anyhow::Error {
    anyhow!(
        "no group that is tracked is called {name}; `lfocpctl status` lists the programs, and pods, \
         containers, guests and jobs have names there under group_by=unit"
    )
}

fn of_thread(now: &Snapshot, thread: u32) -> Vec<&Program> {
    let pid = process_of(thread).unwrap_or(thread);
    let is_own = |row: &&Program| row.cgroup.is_none() && row.pid == pid;
    match Vec::from_iter(now.programs.iter().filter(is_own)) {
        own if own.is_empty() => cgroup_of(thread).map_or(own, |path| of_group(now, &path)),
        own => own,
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
    let around = groups.filter(|it| is_within(path, it));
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
        let found = |text: &str| text.parse::<Subject>().unwrap().rows(&now).unwrap().len();
        assert_eq!(found("/sys/fs/cgroup/system.slice/backup.service/"), 1);
        assert_eq!(found("/kubepods/pod\"<b>\x1b/container"), 2);
        assert_eq!(found("/system.slice/backup.service2"), 0);
        assert_eq!(found("/system.slice"), 0);
    }

    #[test]
    fn a_name_finds_its_group_unless_two_have_it() {
        let mut now = Snapshot::sample_with_pod("shop", "5000001");
        let found = |now: &Snapshot, text: &str| {
            let rows = text.parse::<Subject>().unwrap().rows(now);
            rows.map(|rows| Vec::from_iter(rows.iter().map(|row| row.pid)))
        };
        for name in ["shop/5000001", "pod:shop/5000001", "5000001"] {
            assert_eq!(found(&now, name).unwrap(), [310, 310], "{name}");
        }
        assert!(found(&now, "shop").unwrap().is_empty());

        // A process comes before a name that is a number.
        now.programs[2].pid = 5_000_001;
        assert_eq!(found(&now, "5000001").unwrap(), [5_000_001]);
        now.programs[1].known_as = now.programs[0].known_as.clone();
        let error = found(&now, "shop/5000001").unwrap_err().to_string();
        assert!(error.ends_with(", /system.slice/backup.service"), "{error}");
    }

    #[test]
    fn a_group_of_siblings_is_found_by_its_own_path_or_any_of_theirs() {
        let mut now = Snapshot::sample_of_groups(0);
        now.programs[1].cgroup = Some("/nomad.slice/7.*".into());
        let found = |text: &str| text.parse::<Subject>().unwrap().rows(&now).unwrap().len();
        assert_eq!(
            found("/nomad.slice/7.*") + found("/nomad.slice/7.web.scope/inner"),
            2
        );
        assert_eq!(found("/nomad.slice/77.web.scope"), 0);
    }
}
