// SPDX-License-Identifier: GPL-2.0

//! Which threads are tracked, which of them make up one program, and with what priority.

use crate::{annotations::Granted, meter::Task};
use anyhow::{anyhow, ensure, Result};
use lfocp_core::{
    config::CgroupPath,
    grouping::{siblings, GroupBy, Grouping, Membership, Patterns, Priorities, Rules},
    journal::GroupPath,
    policy::Priority,
};
use lfocp_host::{
    cgroups::{self, directory, names},
    parameters::Parameters,
    pods::{PodCgroup, QosPriorities},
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
    units: Patterns,
    priorities: Priorities<Vec<u8>>,
    by_qos: QosPriorities,
    /// What pods have asked for by annotations.
    granted: Granted,
    /// Where the unified hierarchy is, unless cgroups decide nothing.
    hierarchy: Option<PathBuf>,
    /// Each group that has been met.
    groups: FxHashMap<NonZeroU64, Group>,
}

struct Group {
    path: Vec<u8>,
    /// The path and the id of its cgroup. Of siblings, that is the last to be met.
    cgroup: Vec<u8>,
    cgroup_id: NonZeroU64,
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
            units: setup.units,
            by_qos: QosPriorities::default(),
            granted: Granted::default(),
            hierarchy: None,
            groups: FxHashMap::default(),
        };
        this.set_priorities(parameters)?;
        Ok(this)
    }

    pub fn set_priorities(&mut self, parameters: &Parameters) -> Result<()> {
        let text = Vec::from(parameters.priorities.as_str());
        let priorities = Priorities::parse(text).map_err(|it| anyhow!("{it}"))?;
        let hierarchy = cgroups::matter(parameters).then(|| cgroups::enter(&self.machine));
        (self.hierarchy, self.priorities) = (hierarchy.transpose()?, priorities);
        self.by_qos = parameters.pods.by_qos;
        Ok(())
    }

    pub fn set_granted(&mut self, granted: Granted) {
        self.granted = granted;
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
        let rules = Rules {
            scope: level.try_into().unwrap_or(u8::MAX),
            group_by: self.group_by,
            units: &self.units,
            priorities: &self.priorities,
        };
        let Membership { grouping, priority } = rules.apply(names(path), self.of_pod(path));
        let (group, young) = match grouping {
            Grouping::Separate => (None, Some(Key::ShortLived)),
            Grouping::SeparateAtOnce => (None, None),
            Grouping::Young(level) => (None, self.group(path, level)),
            Grouping::All(level) => (Some(self.group(path, level)?), None),
            Grouping::Siblings(level) => (Some(self.siblings(path, level)?), None),
        };
        Some(Member {
            group,
            young,
            priority,
        })
    }

    /// The group that has the cgroup at `path` in it, or that has this very path.
    pub fn group_at(&mut self, path: &CgroupPath) -> Option<Key> {
        if let Some((parent, name)) = path.of_siblings() {
            let parent = id_of(self.hierarchy.as_ref()?, parent.get()?.to_bytes())?;
            return Some(Key::Group(siblings::id(parent.get(), name.as_bytes())));
        }
        let member = self.member_in(path.get()?.to_bytes())?;
        (member.group.or(member.young)).filter(|&key| key != Key::ShortLived)
    }

    pub fn path(&self, id: NonZeroU64) -> Option<&[u8]> {
        Some(&self.groups.get(&id)?.path)
    }

    /// Forgets the cgroups that have been removed, or made again.
    pub fn review(&mut self) {
        let Some(hierarchy) = &self.hierarchy else {
            return self.groups.clear();
        };
        (self.groups).retain(|_, group| id_of(hierarchy, &group.cgroup) == Some(group.cgroup_id));
    }

    pub fn is_populated(&self, id: NonZeroU64) -> bool {
        let (Some(hierarchy), Some(group)) = (&self.hierarchy, self.groups.get(&id)) else {
            return false;
        };
        let events = fs::read_to_string(directory(hierarchy, &group.cgroup).join("cgroup.events"));
        // The root has no such file.
        !events.is_ok_and(|it| it.contains("populated 0"))
    }

    /// The level of the pod that has the cgroup at `path`, and the priority that it has as a pod.
    fn of_pod(&self, path: &[u8]) -> Option<(u8, Priority)> {
        if self.granted.is_empty() && self.by_qos.is_empty() {
            return None;
        }
        let pod = PodCgroup::around(path)?;
        let granted = self.granted.get(&pod.uid).copied();
        Some((pod.level, granted.or(self.by_qos.of(pod.qos))?))
    }

    fn group(&mut self, path: &[u8], level: u8) -> Option<Key> {
        let cgroup = ancestor(path, level);
        let cgroup_id = id_of(self.hierarchy.as_ref()?, &cgroup)?;
        let group = Group {
            path: cgroup.clone(),
            cgroup,
            cgroup_id,
        };
        self.groups.insert(cgroup_id, group);
        Some(Key::Group(cgroup_id))
    }

    fn siblings(&mut self, path: &[u8], level: u8) -> Option<Key> {
        let (hierarchy, cgroup) = (self.hierarchy.as_ref()?, ancestor(path, level));
        let parent = id_of(hierarchy, &ancestor(path, level.checked_sub(1)?))?;
        let id = siblings::id(parent.get(), names(&cgroup).last()?);
        let group = Group {
            path: Vec::from_iter(GroupPath::of_siblings(names(&cgroup)).names()).join(&b'/'),
            cgroup_id: id_of(hierarchy, &cgroup)?,
            cgroup,
        };
        self.groups.insert(id, group);
        Some(Key::Group(id))
    }
}

fn ancestor(path: &[u8], level: u8) -> Vec<u8> {
    Vec::from_iter(names(path).take(level.into())).join(&b'/')
}

fn id_of(hierarchy: &Path, path: &[u8]) -> Option<NonZeroU64> {
    NonZeroU64::new(fs::metadata(directory(hierarchy, path)).ok()?.ino())
}
