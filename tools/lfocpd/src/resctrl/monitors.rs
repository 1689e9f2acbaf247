// SPDX-License-Identifier: GPL-2.0

//! The monitor groups in the root and in the daemon's control groups, whoever has made them.

use super::{
    files::{name_of, number_of},
    Resctrl, Setback,
};
use lfocp_host::resctrl::{is_own, Census};
use rustc_hash::{FxHashMap, FxHashSet};
use std::{
    collections::BTreeMap,
    ffi::{OsStr, OsString},
    fs::File,
    os::unix::fs::FileExt,
    path::PathBuf,
};

/// It stays the same when the group moves, and is never given out again.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct MonitorId(u64);

/// The number of a group's control group, unless that is the root, and its own name.
type Address = (Option<usize>, OsString);

pub struct Monitor {
    pub parent: Option<usize>,
    pub name: OsString,
    /// Whether the daemon has moved it from where it was made.
    pub was_moved: bool,
    /// Linux moves no group that has CPUs, and none to where its name is taken.
    has_cpus: bool,
    has_namesake: bool,
    /// Its `llc_occupancy` on each L3 where that has been read, while descriptors last.
    gauges: BTreeMap<u32, File>,
}

pub struct Monitors {
    resctrl: Resctrl,
    all: BTreeMap<MonitorId, Monitor>,
    by_address: FxHashMap<Address, MonitorId>,
    last_id: u64,
    spare_descriptors: usize,
    /// Until the kernel has refused.
    can_rename: bool,
}

impl Monitors {
    pub fn new(resctrl: Resctrl, spare_descriptors: usize) -> Self {
        Self {
            can_rename: resctrl.machine.has_portable_ids(),
            resctrl,
            all: BTreeMap::new(),
            by_address: FxHashMap::default(),
            last_id: 0,
            spare_descriptors,
        }
    }

    pub fn get(&self, id: MonitorId) -> Option<&Monitor> {
        self.all.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (MonitorId, &Monitor)> {
        self.all.iter().map(|(&id, monitor)| (id, monitor))
    }

    pub fn directory(&self, id: MonitorId) -> Option<PathBuf> {
        let monitor = self.get(id)?;
        Some(self.resctrl.monitor_in(monitor.parent, &monitor.name))
    }

    pub fn is_movable(&self, id: MonitorId) -> bool {
        let is_free = |monitor: &Monitor| !monitor.has_cpus && !monitor.has_namesake;
        self.can_rename && self.get(id).is_some_and(is_free)
    }

    /// Returns the id of the group `name` in `parent`, which may be news.
    pub fn found(&mut self, parent: Option<usize>, name: OsString) -> MonitorId {
        *self
            .by_address
            .entry((parent, name))
            .or_insert_with_key(|(_, name)| {
                self.last_id += 1;
                let monitor = Monitor {
                    parent,
                    name: name.clone(),
                    was_moved: false,
                    has_cpus: false,
                    has_namesake: false,
                    gauges: BTreeMap::new(),
                };
                self.all.insert(MonitorId(self.last_id), monitor);
                MonitorId(self.last_id)
            })
    }

    /// Takes in what the `census` found. Returns those that have gone, each with its name.
    pub fn compare(&mut self, census: &Census) -> Vec<(MonitorId, OsString)> {
        let (mut present, mut uses) = (FxHashSet::default(), FxHashMap::<&OsStr, u32>::default());
        for (control, name) in &census.monitors {
            let parent = control.as_deref().and_then(number_of);
            if parent.is_some() || control.is_none() {
                present.insert(self.found(parent, name.clone()));
                *uses.entry(name).or_default() += 1;
            }
        }
        for monitor in self.all.values_mut() {
            monitor.has_namesake = uses.get(monitor.name.as_os_str()) > Some(&1);
            monitor.has_cpus = monitor.has_cpus && has_cpus(&self.resctrl, monitor);
        }
        let gone = Vec::from_iter(self.all.keys().copied().filter(|id| !present.contains(id)));
        gone.into_iter()
            .filter_map(|id| Some((id, self.forget(id)?)))
            .collect()
    }

    /// Makes one of the daemon's own in `parent`.
    pub fn make(&mut self, parent: Option<usize>) -> Result<MonitorId, Setback> {
        let taken = FxHashSet::from_iter(self.all.values().filter_map(|it| number_of(&it.name)));
        let name = name_of((0..).find(|number| !taken.contains(number)).unwrap_or(0));
        self.resctrl
            .make_own(&self.resctrl.monitor_in(parent, &name))?;
        Ok(self.found(parent, name))
    }

    pub fn remove(&mut self, id: MonitorId) -> anyhow::Result<()> {
        if let Some(directory) = self.directory(id) {
            self.resctrl.remove(&directory)?;
            self.forget(id);
        }
        Ok(())
    }

    /// Puts the group in `parent`, with its threads.
    pub fn relocate(&mut self, id: MonitorId, parent: Option<usize>) -> Result<(), Setback> {
        let is_movable = self.is_movable(id);
        let monitor = self.all.get_mut(&id).ok_or(Setback::Gone)?;
        if monitor.parent == parent {
            return Ok(());
        } else if !is_movable {
            return Err(Setback::Unavailable);
        }
        let [from, to] =
            [monitor.parent, parent].map(|it| self.resctrl.monitor_in(it, &monitor.name));
        let outcome = self.resctrl.rename(&from, &to);
        if let Err(Setback::Unavailable) = outcome {
            monitor.has_cpus = has_cpus(&self.resctrl, monitor);
            self.can_rename = monitor.has_cpus;
        }
        outcome?;
        self.by_address
            .remove(&(monitor.parent, monitor.name.clone()));
        self.by_address.insert((parent, monitor.name.clone()), id);
        (monitor.parent, monitor.was_moved) = (parent, true);
        Ok(())
    }

    /// The bytes that the group holds in the L3 `domain`, which interrupts a CPU there.
    pub fn occupancy(&mut self, id: MonitorId, domain: u32) -> Option<u64> {
        let monitor = self.all.get_mut(&id)?;
        if let Some(text) = monitor.gauges.get(&domain).map(read_gauge) {
            match text {
                Ok(bytes) => return bytes,
                // An L3 that has been offline has new files.
                Err(_) => {
                    monitor.gauges.remove(&domain);
                    self.spare_descriptors += 1;
                }
            }
        }
        let directory = self.resctrl.monitor_in(monitor.parent, &monitor.name);
        let file = File::open(directory.join(format!("mon_data/mon_L3_{domain:02}/llc_occupancy")))
            .ok()?;
        let bytes = read_gauge(&file).ok()?;
        if self.spare_descriptors > 0 {
            monitor.gauges.insert(domain, file);
            self.spare_descriptors -= 1;
        }
        bytes
    }

    fn forget(&mut self, id: MonitorId) -> Option<OsString> {
        let monitor = self.all.remove(&id)?;
        self.spare_descriptors += monitor.gauges.len();
        let ((_, name), _) = self
            .by_address
            .remove_entry(&(monitor.parent, monitor.name))?;
        Some(name)
    }
}

impl Monitor {
    pub fn is_own(&self) -> bool {
        is_own(&self.name)
    }
}

fn has_cpus(resctrl: &Resctrl, monitor: &Monitor) -> bool {
    let list = resctrl
        .monitor_in(monitor.parent, &monitor.name)
        .join("cpus_list");
    // One that cannot be read is no evidence against the kernel.
    !resctrl.read(list).is_ok_and(|cpus| cpus.trim().is_empty())
}

/// Each read from the file's start makes its text anew. That may also be `Unavailable`.
fn read_gauge(file: &File) -> std::io::Result<Option<u64>> {
    let mut bytes = [0; 32];
    let length = file.read_at(&mut bytes, 0)?;
    if length == 0 {
        return Err(std::io::ErrorKind::UnexpectedEof.into());
    }
    Ok(String::from_utf8_lossy(&bytes[..length])
        .trim()
        .parse()
        .ok())
}
