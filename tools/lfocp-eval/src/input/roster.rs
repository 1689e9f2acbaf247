// SPDX-License-Identifier: GPL-2.0

//! The programs of the module's tables, and the names that they get.
//!
//! A program has a profile for each L3 that it ran on, since other threads of it may run there.

use super::{draft::Draft, ensure_few_enough, list, sizes::Point};
use std::collections::{BTreeMap, BTreeSet};

/// One row of a table.
pub(super) struct Sighting {
    pub(super) pid: u32,
    pub(super) llc: u32,
    pub(super) cgroup: Option<u64>,
    pub(super) comm: Option<String>,
    pub(super) ways: u32,
    pub(super) point: Point,
}

/// Where programs ran together. Two tables are of two moments, or of two servers.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Place {
    table: usize,
    pub(super) llc: u32,
}

/// A group's PID is that of whichever member ran last, so it does not tell groups apart.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Identity {
    Process(u32),
    Group(u64),
}

/// One program in one place.
struct Entry {
    /// The first is the one that it is named by.
    pids: Vec<u32>,
    comm: Option<String>,
    draft: Draft,
}

/// What is known of the module's programs besides their curves. All names are in lower case.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Directory {
    /// The name that each other spelling stands for.
    pub(super) aliases: BTreeMap<String, String>,
    pub(super) places: BTreeMap<String, Place>,
}

#[derive(Default)]
pub(super) struct Roster {
    entries: BTreeMap<(Place, Identity), Entry>,
    tables: usize,
    has_first_release: bool,
}

impl Roster {
    pub(super) fn begin_table(&mut self, is_of_first_release: bool) {
        self.tables += 1;
        self.has_first_release |= is_of_first_release;
    }

    pub(super) fn add(&mut self, seen: Sighting, file: &str, line: usize) -> Result<(), String> {
        let place = Place {
            table: self.tables,
            llc: seen.llc,
        };
        let identity = (seen.cgroup).map_or(Identity::Process(seen.pid), Identity::Group);
        let entry = (self.entries.entry((place, identity))).or_insert_with(|| Entry {
            pids: Vec::new(),
            comm: seen.comm,
            draft: Draft::new(&seen.pid.to_string()),
        });
        if !entry.pids.contains(&seen.pid) {
            entry.pids.push(seen.pid);
        }
        entry.draft.add(seen.ways, seen.point, file, line)?;
        ensure_few_enough(self.entries.len())
    }

    pub(super) fn drafts(&self) -> impl Iterator<Item = &Draft> {
        self.entries.values().map(|entry| &entry.draft)
    }

    /// Tells whether the cache may have more ways than the `largest` size. Early releases list only
    /// the sizes that they measured.
    pub(super) fn may_stop_short(&self, largest: u32) -> bool {
        let lacks_sizes = |draft: &Draft| draft.points.len() < largest as usize;
        self.has_first_release || self.drafts().any(lacks_sizes)
    }

    /// Adds each program to `programs` under a name of its own. Returns a remark too, if any
    /// spelling fits several profiles and stands for the first.
    pub(super) fn settle(
        self,
        programs: &mut BTreeMap<String, Draft>,
    ) -> (Directory, Option<String>) {
        let mut claims = BTreeMap::<String, BTreeSet<(Place, Identity)>>::new();
        let mut pids = BTreeSet::new();
        for (&(place, identity), entry) in &self.entries {
            pids.extend(entry.pids.iter().map(u32::to_string));
            for spelling in entry.spellings(place, identity) {
                let claimants = claims.entry(spelling.to_lowercase()).or_default();
                claimants.insert((place, identity));
            }
        }

        let mut directory = Directory::default();
        let mut keys = BTreeMap::new();
        for ((place, identity), mut entry) in self.entries {
            let is_free = |name: &String| {
                let key = name.to_lowercase();
                let claimants = claims.get(&key).map_or(0, BTreeSet::len);
                claimants <= 1 && !programs.contains_key(&key)
            };
            let names = entry.names(place);
            let numbered = (1..).map(|number| format!("{}~{number}", names[names.len() - 1]));
            let name = names.iter().cloned().chain(numbered).find(is_free);
            entry.draft.name = name.unwrap_or_default();

            let key = entry.draft.name.to_lowercase();
            directory.places.insert(key.clone(), place);
            keys.insert((place, identity), key.clone());
            programs.insert(key, entry.draft);
        }

        let mut shared_pids = Vec::new();
        for (spelling, claimants) in claims {
            let Some(first) = claimants.first() else {
                continue;
            };
            let is_one_program = claimants.iter().all(|(_, identity)| *identity == first.1);
            let is_pid = pids.contains(&spelling);
            if programs.contains_key(&spelling) || !(is_one_program || is_pid) {
                continue;
            }
            if claimants.len() > 1 && is_pid {
                shared_pids.push((spelling.clone(), &programs[&keys[first]].name));
            }
            directory.aliases.insert(spelling, keys[first].clone());
        }
        let remark = shared_pids.first().map(|(pid, name)| {
            format!(
                "there is a profile for each L3 or table that has {}; in a mix, a bare PID stands \
                 for the first, as `{pid}` does for `{name}`",
                list(shared_pids.iter().map(|(pid, _)| pid.as_str()))
            )
        });
        (directory, remark)
    }
}

impl Entry {
    /// Lists what it may be named, best first.
    fn names(&self, place: Place) -> Vec<String> {
        let (pid, llc) = (self.pids[0], place.llc);
        let Some(comm) = &self.comm else {
            return vec![pid.to_string(), format!("{pid}@{llc}")];
        };
        let (with_pid, with_both) = (format!("{comm}-{pid}"), format!("{comm}-{pid}@{llc}"));
        // Such a name could be another program's PID.
        if comm.bytes().all(|byte| byte.is_ascii_digit()) {
            return vec![with_pid, with_both];
        }
        vec![comm.clone(), with_pid, format!("{comm}@{llc}"), with_both]
    }

    /// Lists all that a mix may call it.
    fn spellings(&self, place: Place, identity: Identity) -> Vec<String> {
        let mut ids = Vec::from_iter(self.pids.iter().map(u32::to_string));
        if let Identity::Group(cgroup) = identity {
            ids.push(format!("cgroup-{cgroup}"));
        }
        let mut spellings = self.names(place);
        for id in ids {
            spellings.extend([format!("{id}@{}", place.llc), id]);
        }
        spellings
    }
}
