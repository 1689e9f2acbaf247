// SPDX-License-Identifier: GPL-2.0

//! Which threads are tracked, which of them make up one program, and with what priority.

use crate::meter::Task;
use anyhow::{anyhow, ensure, Result};
use lfocp_core::{
    grouping::{GroupBy, Grouping, Membership, Priorities},
    policy::Priority,
};
use lfocp_host::{
    cgroups::{self, directory, names},
    parameters::Parameters,
    CGROUPS,
};
use rustc_hash::FxHashMap;
use std::{
    fs,
    num::NonZeroU64,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

/// What all the threads of one program have in common.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum Key {
    Process(u32),
    /// By its cgroup's id.
    Group(NonZeroU64),
    ShortLived,
}

/// What a thread's cgroup decides.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Member {
    /// Without one, its process is its program.
    pub group: Option<Key>,
    /// The program that it is part of while its process is young and not tracked by itself.
    pub young: Option<Key>,
    pub priority: Priority,
}

impl Member {
    const PLAIN: Self = Self {
        group: None,
        young: Some(Key::ShortLived),
        priority: Priority::NORMAL,
    };
}

pub struct Scope {
    /// The machine's root directory, and the path of the only cgroup that is tracked.
    machine: PathBuf,
    root: Vec<u8>,
    group_by: GroupBy,
    priorities: Priorities<Vec<u8>>,
    /// Where the unified hierarchy is, unless cgroups decide nothing.
    hierarchy: Option<PathBuf>,
    /// The path of each group that has been met.
    paths: FxHashMap<NonZeroU64, Vec<u8>>,
}

/// Fails if the `parameters` name a cgroup that does not exist.
pub fn ensure_exists(machine: &Path, parameters: &Parameters) -> Result<()> {
    let Some(path) = parameters.config.setup.cgroup.get() else {
        return Ok(());
    };
    ensure!(
        directory(&cgroups::enter(machine)?, path.to_bytes()).is_dir(),
        "the cgroup does not exist; name it without {CGROUPS}, as in cgroup=/machine.slice, and \
         create it first or set wait_for_cgroup=1"
    );
    Ok(())
}

impl Scope {
    pub fn new(machine: &Path, parameters: &Parameters) -> Result<Self> {
        let setup = &parameters.config.setup;
        let mut this = Self {
            machine: machine.to_owned(),
            root: setup.cgroup.get().unwrap_or_default().to_bytes().to_owned(),
            group_by: setup.group_by,
            priorities: Priorities::parse(Vec::new()).map_err(|it| anyhow!("{it}"))?,
            hierarchy: None,
            paths: FxHashMap::default(),
        };
        this.set_priorities(parameters)?;
        Ok(this)
    }

    pub fn set_priorities(&mut self, parameters: &Parameters) -> Result<()> {
        let text = Vec::from(parameters.priorities.as_str());
        let priorities = Priorities::parse(text).map_err(|it| anyhow!("{it}"))?;
        let hierarchy = cgroups::matter(parameters).then(|| cgroups::enter(&self.machine));
        (self.hierarchy, self.priorities) = (hierarchy.transpose()?, priorities);
        Ok(())
    }

    /// Whether every thread is alike, so that none need be looked at again.
    pub fn is_plain(&self) -> bool {
        self.hierarchy.is_none()
    }

    /// Returns `None` inside if `task` is out of scope. Fails if it has gone.
    pub fn member(&mut self, task: Task) -> std::io::Result<Option<Member>> {
        if self.is_plain() {
            return Ok(Some(Member::PLAIN));
        }
        let list = fs::read(self.machine.join(format!("proc/{}/cgroup", task.tid)))?;
        let mut lines = list.split(|&byte| byte == b'\n');
        let path = lines.find_map(|line| line.strip_prefix(b"0::"));
        Ok(path.and_then(|path| self.member_in(path)))
    }

    /// The same for a thread in the cgroup at `path`.
    pub fn member_in(&mut self, path: &[u8]) -> Option<Member> {
        let level = names(&self.root).count();
        if !names(path).take(level).eq(names(&self.root)) {
            return None;
        }
        let level = level.try_into().unwrap_or(u8::MAX);
        let Membership { grouping, priority } =
            Membership::of(names(path), level, self.group_by, &self.priorities);
        let (group, young) = match grouping {
            Grouping::Separate => (None, Some(Key::ShortLived)),
            Grouping::SeparateAtOnce => (None, None),
            Grouping::Young(level) => (None, self.group(path, level)),
            Grouping::All(level) => (Some(self.group(path, level)?), None),
        };
        Some(Member {
            group,
            young,
            priority,
        })
    }

    pub fn path(&self, id: NonZeroU64) -> Option<&[u8]> {
        self.paths.get(&id).map(Vec::as_slice)
    }

    /// Forgets the cgroups that have been removed, or made again.
    pub fn review(&mut self) {
        let Some(hierarchy) = &self.hierarchy else {
            return self.paths.clear();
        };
        (self.paths).retain(|&id, path| id_of(hierarchy, path) == Some(id));
    }

    pub fn is_populated(&self, id: NonZeroU64) -> bool {
        let (Some(hierarchy), Some(path)) = (&self.hierarchy, self.path(id)) else {
            return false;
        };
        let events = fs::read_to_string(directory(hierarchy, path).join("cgroup.events"));
        // The root has no such file.
        !events.is_ok_and(|it| it.contains("populated 0"))
    }

    fn group(&mut self, path: &[u8], level: u8) -> Option<Key> {
        let path = Vec::from_iter(names(path).take(level.into())).join(&b'/');
        let id = id_of(self.hierarchy.as_ref()?, &path)?;
        self.paths.insert(id, path);
        Some(Key::Group(id))
    }
}

fn id_of(hierarchy: &Path, path: &[u8]) -> Option<NonZeroU64> {
    NonZeroU64::new(fs::metadata(directory(hierarchy, path)).ok()?.ino())
}
