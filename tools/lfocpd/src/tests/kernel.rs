// SPDX-License-Identifier: GPL-2.0

//! resctrl as `fs/resctrl` has it: few ids, limbo, threads that join only their own control group's
//! monitors, and files that follow every change.

use super::caches::WAYS;
use rustix::io::Errno;
use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

/// Linux frees an id when every L3 has fewer bytes under it. This is the threshold on AMD's Genoa.
const LIMBO_BYTES: u64 = 4096;
const FULL_MASK: u32 = (1 << WAYS) - 1;

#[derive(Clone, Copy)]
pub struct Features {
    pub clos_ids: usize,
    pub rmids: u32,
    pub has_rename: bool,
    /// As on Arm: each control group has so many ids, its own among them.
    pub ids_per_control: Option<usize>,
    /// ABMC.
    pub assigns_counters: bool,
}

pub struct Group {
    rmid: u32,
    /// A control group's. The L3's are in hexadecimal.
    pub schemata: BTreeMap<(String, u32), String>,
    /// What each `llc_occupancy` last said.
    shown: BTreeMap<u32, u64>,
    pub has_counters: bool,
}

pub struct Kernel {
    root: PathBuf,
    pub features: Features,
    domains: Vec<u32>,
    /// By their paths in resctrl. The root's is empty.
    pub groups: BTreeMap<String, Group>,
    pub members: BTreeMap<u32, String>,
    free_ids: VecDeque<u32>,
    pub limbo: BTreeSet<u32>,
    /// The groups that have been made, and removed.
    pub made: usize,
    pub removed: usize,
    /// What every write to a file of this name fails with.
    pub fault: Option<(&'static str, Errno)>,
}

pub fn put(path: impl AsRef<Path>, text: impl AsRef<[u8]>) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}

/// The paths of a group's control group and of its own directory in that.
fn split(group: &str) -> (&str, Option<&str>) {
    match group.split_once("mon_groups/") {
        Some((control, monitor)) => (control.trim_end_matches('/'), Some(monitor)),
        None => (group, None),
    }
}

impl Kernel {
    pub fn mount(root: &Path, features: Features, domains: Vec<u32>, cpus: usize) -> Self {
        let mut this = Self {
            root: root.to_owned(),
            groups: BTreeMap::new(),
            members: BTreeMap::new(),
            free_ids: (0..features.rmids).collect(),
            limbo: BTreeSet::new(),
            made: 0,
            removed: 0,
            fault: None,
            features,
            domains,
        };
        for (file, text) in [
            ("L3/cbm_mask", format!("{FULL_MASK:x}")),
            ("L3/min_cbm_bits", "0".into()),
            ("L3/shareable_bits", "0".into()),
            ("L3/num_closids", features.clos_ids.to_string()),
            ("MB/num_closids", features.clos_ids.to_string()),
            ("L3_MON/mon_features", "llc_occupancy".into()),
            ("L3_MON/num_rmids", features.rmids.to_string()),
            ("last_cmd_status", "Overlaps with other group".into()),
        ] {
            put(this.path("info").join(file), text + "\n");
        }
        this.mkdir("").unwrap();
        put(this.path("cpus_list"), format!("0-{}\n", cpus - 1));
        this
    }

    pub fn path(&self, group: &str) -> PathBuf {
        self.root.join("sys/fs/resctrl").join(group)
    }

    /// The id and the mask that a thread has on an L3.
    pub fn association(&self, tid: u32, domain: u32) -> (u32, u32) {
        let mask = self.limit(tid, "L3", domain);
        (
            self.groups[&self.members[&tid]].rmid,
            u32::from_str_radix(mask, 16).unwrap(),
        )
    }

    pub fn limit(&self, tid: u32, resource: &str, domain: u32) -> &str {
        let (control, _) = split(&self.members[&tid]);
        &self.groups[control].schemata[&(resource.to_owned(), domain)]
    }

    pub fn mkdir(&mut self, group: &str) -> io::Result<()> {
        let (control, monitor) = split(group);
        let controls = self
            .groups
            .keys()
            .filter(|it| split(it).1.is_none())
            .count();
        let siblings = self
            .groups
            .keys()
            .filter(|it| split(it).0 == control)
            .count();
        if self.groups.contains_key(group) {
            return Err(Errno::EXIST.into());
        } else if monitor.is_some() && !self.groups.contains_key(control) {
            return Err(Errno::NOENT.into());
        } else if monitor.is_none() && controls == self.features.clos_ids
            || Some(siblings) == self.features.ids_per_control
        {
            return Err(Errno::NOSPC.into());
        }
        let shortage = if self.limbo.is_empty() {
            Errno::NOSPC
        } else {
            Errno::BUSY
        };
        let mut new = Group {
            rmid: self.free_ids.pop_front().ok_or(shortage)?,
            schemata: BTreeMap::new(),
            shown: BTreeMap::new(),
            has_counters: self.features.assigns_counters,
        };
        let directory = self.path(group);
        put(directory.join("cpus_list"), "\n");
        if new.has_counters {
            let assignments = "mbm_total_bytes:0=e\nmbm_local_bytes:0=e\n";
            put(directory.join("mbm_L3_assignments"), assignments);
        }
        for &domain in &self.domains {
            put(gauge(&directory, domain), "0\n");
            let defaults = [
                ("L3", format!("{FULL_MASK:x}")),
                ("MB", "2048".into()),
                ("SMBA", "2048".into()),
            ];
            new.schemata
                .extend(defaults.map(|(resource, value)| ((resource.to_owned(), domain), value)));
        }
        self.groups.insert(group.to_owned(), new);
        if monitor.is_none() {
            fs::create_dir(directory.join("mon_groups"))?;
            self.show_schemata(group);
        }
        self.show_members(group);
        self.made += 1;
        Ok(())
    }

    pub fn rmdir(&mut self, group: &str) -> io::Result<()> {
        let (control, monitor) = split(group);
        let goes = |other: &str| other == group || monitor.is_none() && split(other).0 == group;
        let gone = Vec::from_iter(self.groups.keys().filter(|it| goes(it)).cloned());
        if gone.is_empty() {
            return Err(Errno::NOENT.into());
        }
        for tid in self.members_of(goes) {
            self.settle(tid, if monitor.is_some() { control } else { "" });
        }
        for group in gone {
            self.kill_gauges(&group, &self.domains.clone());
            self.limbo.insert(self.groups.remove(&group).unwrap().rmid);
            self.removed += 1;
        }
        fs::remove_dir_all(self.path(group))
    }

    pub fn rename(&mut self, from: &str, to: &str) -> io::Result<()> {
        let cpus = fs::read_to_string(self.path(from).join("cpus_list"))?;
        if self.groups.contains_key(to) {
            return Err(Errno::EXIST.into());
        } else if !self.features.has_rename || !cpus.trim().is_empty() {
            return Err(Errno::PERM.into());
        }
        assert!(
            self.features.ids_per_control.is_none(),
            "the group would lose its id"
        );
        fs::rename(self.path(from), self.path(to))?;
        let group = self.groups.remove(from).unwrap();
        self.groups.insert(to.to_owned(), group);
        for tid in self.members_of(|group| group == from) {
            self.settle(tid, to);
        }
        Ok(())
    }

    pub fn write(&mut self, file: &str, text: &str) -> io::Result<()> {
        let (group, name) = file.rsplit_once('/').unwrap_or(("", file));
        let Some(state) = self.groups.get_mut(group) else {
            return Err(Errno::NOENT.into());
        };
        match name {
            _ if self.fault.is_some_and(|(file, _)| file == name) => {
                return Err(self.fault.unwrap().1.into())
            }
            "tasks" => {
                let tid = text.parse().unwrap();
                let (now, _) = split(self.members.get(&tid).ok_or(Errno::SRCH)?);
                if matches!(split(group), (control, Some(_)) if control != now) {
                    return Err(Errno::INVAL.into());
                }
                self.settle(tid, group);
            }
            "schemata" => {
                assert!(text.ends_with('\n') && text.len() <= 4096, "{text}");
                let (resource, cells) = text.trim().split_once(':').unwrap();
                for (domain, value) in cells.split(';').map(|cell| cell.split_once('=').unwrap()) {
                    let key = (resource.to_owned(), domain.parse().unwrap());
                    *state.schemata.get_mut(&key).ok_or(Errno::INVAL)? = value.to_owned();
                }
                self.show_schemata(group);
            }
            "mbm_L3_assignments" => state.has_counters &= text != "mbm_local_bytes:*=_\n",
            _ => panic!("{file} is written"),
        }
        Ok(())
    }

    /// Puts a thread in a group, and shows it there.
    pub fn settle(&mut self, tid: u32, group: &str) {
        let (control, monitor) = split(group);
        let name = if control.is_empty() { "/" } else { control };
        let text = format!("res:{name}\nmon:{}\n", monitor.unwrap_or(""));
        put(
            self.root.join(format!("proc/{tid}/cpu_resctrl_groups")),
            text,
        );
        let old = self
            .members
            .insert(tid, group.to_owned())
            .unwrap_or_default();
        for group in BTreeSet::from([old.as_str(), split(&old).0, group, control]) {
            self.show_members(group);
        }
    }

    /// Shows the `bytes` that each id has in an L3.
    pub fn show_occupancy(&mut self, domain: u32, bytes: &BTreeMap<u32, u64>) {
        let top = self.path("");
        for (path, group) in &mut self.groups {
            let (now, shown) = (
                *bytes.get(&group.rmid).unwrap_or(&0),
                group.shown.entry(domain).or_default(),
            );
            if now.abs_diff(*shown) > *shown / 128 {
                let file = File::options()
                    .write(true)
                    .open(gauge(&top.join(path), domain))
                    .unwrap();
                file.write_all_at(format!("{now:12}\n").as_bytes(), 0)
                    .unwrap();
                *shown = now;
            }
        }
    }

    /// Frees the ids that have drained from all these L3s.
    pub fn check_limbo(&mut self, bytes: &[BTreeMap<u32, u64>]) {
        let is_dirty = |rmid: &u32| bytes.iter().any(|l3| l3.get(rmid) >= Some(&LIMBO_BYTES));
        self.free_ids
            .extend(self.limbo.iter().filter(|rmid| !is_dirty(rmid)));
        self.limbo.retain(is_dirty);
    }

    /// An L3 has been offline: every group has new files for it, and its default masks.
    pub fn reset_domain(&mut self, domain: u32) {
        for name in Vec::from_iter(self.groups.keys().cloned()) {
            self.kill_gauges(&name, &[domain]);
            put(gauge(&self.path(&name), domain), "0\n");
            let group = self.groups.get_mut(&name).unwrap();
            group.shown.remove(&domain);
            group
                .schemata
                .insert(("L3".into(), domain), format!("{FULL_MASK:x}"));
            self.show_schemata(&name);
        }
    }

    /// A descriptor of such a file gives nothing more.
    fn kill_gauges(&self, group: &str, domains: &[u32]) {
        for &domain in domains {
            put(gauge(&self.path(group), domain), "");
            fs::remove_file(gauge(&self.path(group), domain)).unwrap();
        }
    }

    fn members_of(&self, is_chosen: impl Fn(&str) -> bool) -> Vec<u32> {
        self.members
            .iter()
            .filter(|(_, group)| is_chosen(group))
            .map(|(&tid, _)| tid)
            .collect()
    }

    /// The root's list is left out, as it is long and nothing reads it.
    fn show_members(&self, group: &str) {
        if !group.is_empty() && self.groups.contains_key(group) {
            let tids = self
                .members_of(|own| own == group || own.starts_with(group) && split(own).0 == group);
            put(
                self.path(group).join("tasks"),
                String::from_iter(tids.iter().map(|tid| format!("{tid}\n"))),
            );
        }
    }

    fn show_schemata(&self, group: &str) {
        let line = |resource: &str| {
            let cell = |&domain: &u32| {
                format!(
                    "{domain}={:>4}",
                    self.groups[group].schemata[&(resource.to_owned(), domain)]
                )
            };
            format!(
                "{resource:>4}:{}\n",
                Vec::from_iter(self.domains.iter().map(cell)).join(";")
            )
        };
        put(
            self.path(group).join("schemata"),
            ["MB", "SMBA", "L3"].map(line).concat(),
        );
    }
}

fn gauge(group: &Path, domain: u32) -> PathBuf {
    group.join(format!("mon_data/mon_L3_{domain:02}/llc_occupancy"))
}
