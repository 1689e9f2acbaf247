// SPDX-License-Identifier: GPL-2.0

//! The caches to manage: their CPUs, and the ways that the daemon may divide.

use anyhow::{ensure, Context, Result};
use lfocp_core::{
    control::Geometry,
    cpu::NoOccupancy,
    policy::{WayMask, Ways},
};
use lfocp_host::{
    cpus::{Cpus, TOPOLOGY},
    parameters::FEWEST_GROUPS,
    resctrl::{Info, Masks},
    under,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

/// As for the module.
const FEWEST_WAYS: u32 = 4;

/// An L3, or under sub-NUMA clustering one node's part of it.
pub struct Cache {
    /// What users see: the L3's id, or the node's.
    pub id: u32,
    /// The L3's id in resctrl.
    pub domain: u32,
    pub cpus: Cpus,
    /// The nodes of its L3, and which of them it is unless they are planned together.
    nodes: u32,
    node: Option<u32>,
    /// The hardware's.
    pub whole: Geometry,
    /// The root group's ways. Another tool's exclusive ones cannot be among them.
    usable: WayMask,
    /// Each CPU's directory for the L3, and its inode. A CPU that has been offline has a new one.
    stamps: Vec<(PathBuf, Option<u64>)>,
}

/// One L3 as sysfs has it.
#[derive(Default)]
struct L3 {
    bytes: u64,
    /// By node, each CPU with its directory for the L3.
    nodes: BTreeMap<u32, Vec<(usize, PathBuf)>>,
}

/// Finds the caches of the `managed` CPUs, given the root group's `masks` and so many `groups`.
pub fn discover(
    root: &Path,
    info: &Info,
    masks: &Masks,
    managed: &Cpus,
    groups: u32,
) -> Result<Vec<Cache>> {
    let mut caches = Vec::new();
    let managed = BTreeSet::from_iter(managed.iter());
    for (domain, l3) in survey(&under(root, TOPOLOGY))? {
        let nodes = l3.nodes.len() as u32;
        let parts = match is_planned_apart(nodes, groups) {
            true => Vec::from_iter(
                (0..)
                    .zip(l3.nodes)
                    .map(|(rank, (node, cpus))| (node, Some(rank), cpus)),
            ),
            false => vec![(domain, None, l3.nodes.into_values().flatten().collect())],
        };
        for (id, node, mut cpus) in parts {
            cpus.retain(|(cpu, _)| managed.contains(cpu));
            if cpus.is_empty() {
                continue;
            }
            let usable = longest_run(
                *masks
                    .get(&domain)
                    .context("resctrl lacks an L3; try again")?,
            );
            ensure!(
                usable.ways().get() >= FEWEST_WAYS,
                "resctrl's root group has under {FEWEST_WAYS} adjacent ways of L3 {domain}; give it more"
            );
            caches.push(Cache {
                cpus: cpus.iter().map(|&(cpu, _)| cpu).collect(),
                stamps: cpus
                    .into_iter()
                    .map(|(_, path)| (path.clone(), inode(&path)))
                    .collect(),
                whole: Geometry {
                    bytes: l3.bytes / u64::from(node.map_or(1, |_| nodes)),
                    ways: info.ways,
                    min_ways: info.min_ways,
                    io_shared: info.io_shared,
                    clos_ids: info.clos_ids,
                    rmids: if nodes == 1 { info.rmids } else { 0 },
                },
                id,
                domain,
                nodes,
                node,
                usable,
            });
        }
    }
    ensure!(
        !caches.is_empty(),
        "no CPU with an L3 is left to manage; leave some in resctrl's root group, or set manage_isolated=1"
    );
    Ok(caches)
}

/// The nodes of an L3 share its groups. With too few for each, they have one plan.
fn is_planned_apart(nodes: u32, groups: u32) -> bool {
    nodes > 1 && groups >= nodes * FEWEST_GROUPS
}

impl Cache {
    /// The usable ways as a cache of their own, given so many of resctrl's `groups`.
    pub fn geometry(&self, groups: u32) -> Geometry {
        let ways = self.usable.ways();
        let io_shared = self.whole.io_shared.intersection(self.usable);
        let own = match self.node {
            Some(rank) => groups / self.nodes + u32::from(rank < groups % self.nodes),
            None => groups,
        };
        Geometry {
            bytes: self.whole.way_bytes() * u64::from(ways.get()),
            ways,
            io_shared: WayMask::new(io_shared.bits() >> self.first_way()),
            clos_ids: own.max(FEWEST_GROUPS) + 1,
            ..self.whole
        }
    }

    /// The fewest groups that it can be managed with.
    pub fn fewest_groups(&self) -> u32 {
        FEWEST_GROUPS * self.node.map_or(1, |_| self.nodes)
    }

    /// Whether [`discover`] would divide its L3 in the same way with so many `groups`.
    pub fn suits(&self, groups: u32) -> bool {
        self.node.is_some() == is_planned_apart(self.nodes, groups)
    }

    /// Whether all its CPUs have been offline since this was last asked.
    pub fn has_been_offline(&mut self) -> bool {
        if self
            .stamps
            .first()
            .is_none_or(|(path, stamp)| inode(path) == *stamp)
        {
            return false;
        }
        let mut are_all_new = true;
        for (path, stamp) in &mut self.stamps {
            let now = inode(path);
            are_all_new &= std::mem::replace(stamp, now) != now;
        }
        are_all_new
    }

    /// Turns a mask of [`Self::geometry`] into the hardware's.
    pub fn lift(&self, mask: WayMask) -> WayMask {
        WayMask::new(mask.bits() << self.first_way())
    }

    /// The hardware's number for the lowest way of [`Self::geometry`].
    pub fn first_way(&self) -> u32 {
        self.usable.bits().trailing_zeros()
    }

    pub fn no_occupancy(&self) -> Option<NoOccupancy> {
        (self.whole.rmids == 0).then_some(match self.nodes {
            1 => NoOccupancy::Absent,
            _ => NoOccupancy::SubNumaClustering,
        })
    }
}

/// Lists the L3s of all the online CPUs, by id. One that is not managed still makes a node.
fn survey(topology: &Path) -> Result<BTreeMap<u32, L3>> {
    let mut l3s = BTreeMap::<u32, L3>::new();
    for cpu in Cpus::read(&topology.join("online")).iter() {
        let directory = topology.join(format!("cpu{cpu}"));
        let fact = |cache: &Path, name: &str| {
            Some(fs::read_to_string(cache.join(name)).ok()?.trim().to_owned())
        };
        let mut caches = (0..8)
            .rev()
            .map(|index| directory.join(format!("cache/index{index}")));
        // It may have gone offline just now.
        let Some(cache) = caches.find(|cache| fact(cache, "level").as_deref() == Some("3")) else {
            continue;
        };
        let id = fact(&cache, "id").and_then(|id| id.parse().ok());
        let kib = fact(&cache, "size").and_then(|size| size.strip_suffix('K')?.parse::<u32>().ok());
        let (id, kib) = id.zip(kib.filter(|&kib| kib > 0)).with_context(|| {
            format!(
                "{} gives no id or no size; update the firmware",
                cache.display()
            )
        })?;
        let l3 = l3s.entry(id).or_default();
        l3.bytes = u64::from(kib) << 10;
        l3.nodes
            .entry(node_of(&directory).unwrap_or(0))
            .or_default()
            .push((cpu, cache));
    }
    Ok(l3s)
}

fn node_of(cpu: &Path) -> Option<u32> {
    let mut entries = fs::read_dir(cpu).ok()?.flatten();
    entries.find_map(|it| it.file_name().to_str()?.strip_prefix("node")?.parse().ok())
}

fn inode(path: &Path) -> Option<u64> {
    Some(fs::metadata(path).ok()?.ino())
}

fn longest_run(mask: WayMask) -> WayMask {
    let run = |first: u32| WayMask::span(first, Ways::new((mask.bits() >> first).trailing_ones()));
    (0..u32::BITS)
        .map(run)
        .max_by_key(|it| it.ways())
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_adjacent_ways_are_divided() {
        for (mask, run) in [
            (0x7f8, 0x7f8),
            (0xf3e7, 0x3e0),
            (u32::MAX, u32::MAX),
            (0, 0),
        ] {
            assert_eq!(longest_run(WayMask::new(mask)).bits(), run);
        }
    }
}
