// SPDX-License-Identifier: GPL-2.0

//! Sets of CPUs, and the choice of those that share an L3.

use crate::{cgroups, under, CGROUPS};
use anyhow::{ensure, Context, Result};
use rustix::{
    process::Pid,
    thread::{sched_getaffinity, sched_setaffinity, CpuSet},
};
use serde::Serialize;
use std::{collections::BTreeSet, fmt, fs, path::Path, str::FromStr};

/// Where sysfs describes the CPUs.
pub const TOPOLOGY: &str = "/sys/devices/system/cpu";
/// The files there with the CPUs of `isolcpus=` and of `nohz_full=`.
const ISOLATED: [&str; 2] = ["isolated", "nohz_full"];

/// A set of CPUs, written as the kernel writes it: `0-3,8`.
///
/// # Invariants
///
/// Each fits in a [`CpuSet`].
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Cpus(BTreeSet<usize>);

impl Cpus {
    /// Returns those that `thread` may run on, or this one.
    pub fn allowed_for(thread: Option<Pid>) -> Result<Self> {
        let set = sched_getaffinity(thread).context("cannot tell which CPUs are allowed")?;
        Ok((0..CpuSet::MAX_CPU).filter(|&it| set.is_set(it)).collect())
    }

    /// Returns those that this process may move to. It does not inherit the CPUs of `isolcpus=`.
    fn reachable() -> Result<Self> {
        let own = Self::allowed_for(None)?;
        let wider: Self = own.iter().chain(Self::isolated().iter()).collect();
        // The kernel leaves out those that are offline, or belong to another cpuset.
        sched_setaffinity(None, &wider.affinity())?;
        let reachable = Self::allowed_for(None);
        sched_setaffinity(None, &own.affinity())?;
        reachable
    }

    /// Returns those that are online.
    pub fn online() -> Self {
        Self::read(&Path::new(TOPOLOGY).join("online"))
    }

    /// Returns those that have been set aside, which the module leaves alone by default.
    pub fn isolated() -> Self {
        Self::isolated_on(Path::new("/"))
    }

    /// The same for the machine at `root`.
    pub fn isolated_on(root: &Path) -> Self {
        let top = cgroups::top(root).unwrap_or_else(|| under(root, CGROUPS));
        // Older kernels do not list the CPUs of isolated cpuset partitions.
        let partitioned = match top.join("cpuset.cpus.isolated") {
            list if list.exists() => Self::read(&list),
            _ => Self::isolated_below(&top),
        };
        let at_boot = ISOLATED.map(|name| Self::read(&under(root, TOPOLOGY).join(name)));
        let sets = at_boot.into_iter().chain([partitioned]);
        sets.flat_map(|it| it.0).collect()
    }

    /// On those kernels a partition's parent is a partition too, so the walk is short.
    fn isolated_below(cgroup: &Path) -> Self {
        let mut cpus = Self::default();
        for child in fs::read_dir(cgroup).into_iter().flatten().flatten() {
            let child = child.path();
            let kind = fs::read_to_string(child.join("cpuset.cpus.partition"));
            match kind.unwrap_or_default().trim() {
                "isolated" => cpus
                    .0
                    .extend(Self::read(&child.join("cpuset.cpus.effective")).0),
                "root" => {}
                _ => continue,
            }
            cpus.0.extend(Self::isolated_below(&child).0);
        }
        cpus
    }

    /// Reads a file with a list. One that is absent or empty has none.
    pub fn read(list: &Path) -> Self {
        let text = fs::read_to_string(list).unwrap_or_default();
        text.parse().unwrap_or_default()
    }

    /// Tells whether it has none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns those that are in `other` too.
    pub fn intersection(&self, other: &Self) -> Self {
        Self(&self.0 & &other.0)
    }

    /// Returns those that are not in `other`.
    pub fn without(&self, other: &Self) -> Self {
        Self(&self.0 - &other.0)
    }

    /// Lists them in rising order.
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        self.0.iter().copied()
    }

    /// Returns them as the scheduler takes them.
    pub fn affinity(&self) -> CpuSet {
        let mut set = CpuSet::new();
        self.iter().for_each(|cpu| set.set(cpu));
        set
    }
}

impl FromIterator<usize> for Cpus {
    fn from_iter<I: IntoIterator<Item = usize>>(cpus: I) -> Self {
        let fits = |&cpu: &usize| cpu < CpuSet::MAX_CPU;
        Self(cpus.into_iter().filter(fits).collect())
    }
}

impl FromStr for Cpus {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let range = |part: &str| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let (first, last) = (first.parse::<u16>().ok()?, last.parse::<u16>().ok()?);
            (first <= last).then_some(usize::from(first)..=last.into())
        };
        let ranges: Option<Vec<_>> = text.trim().split(',').map(range).collect();
        let ranges = ranges.context("write a list of CPUs such as 0-3,8")?;
        Ok(ranges.into_iter().flatten().collect())
    }
}

impl fmt::Display for Cpus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpus = Vec::from_iter(self.iter());
        let runs = cpus.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        });
        f.write_str(&Vec::from_iter(runs).join(","))
    }
}

/// Lists the usable CPUs of one L3, with a thread of every core before the second of any.
///
/// Isolated CPUs are someone else's, so they are taken only if `wanted` names them.
pub fn of_one_llc(wanted: Option<&Cpus>) -> Result<Vec<usize>> {
    let usable = match wanted {
        Some(_) => Cpus::reachable()?,
        None => Cpus::allowed_for(None)?.without(&Cpus::isolated()),
    };
    ensure!(
        !usable.is_empty(),
        "this runs on isolated CPUs alone; name some with --cpus"
    );
    choose(Path::new(TOPOLOGY), &usable, wanted)
}

fn choose(topology: &Path, allowed: &Cpus, wanted: Option<&Cpus>) -> Result<Vec<usize>> {
    let neighbours = |cpu: usize, file: &str| -> Result<Cpus> {
        let path = topology.join(format!("cpu{cpu}/{file}"));
        let list = fs::read_to_string(&path);
        list.with_context(|| format!("cannot read {}", path.display()))?
            .parse()
    };
    let candidates = wanted.unwrap_or(allowed);
    let first = candidates.0.first();
    let first = *first
        .filter(|_| candidates.0.is_subset(&allowed.0))
        .with_context(|| format!("--cpus names a CPU that is not usable; choose from {allowed}"))?;
    let llc = neighbours(first, "cache/index3/shared_cpu_list")?;
    ensure!(
        wanted.is_none_or(|wanted| wanted.0.is_subset(&llc.0)),
        "--cpus spans more than one L3; choose from those of one, such as {llc}"
    );

    let mut ranked = Vec::new();
    for &cpu in candidates.0.intersection(&llc.0) {
        let core = neighbours(cpu, "topology/thread_siblings_list")?;
        ranked.push((core.0.range(..cpu).count(), cpu));
    }
    ranked.sort_unstable();
    Ok(ranked.into_iter().map(|(_, cpu)| cpu).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cpus(list: &str) -> Cpus {
        list.parse().unwrap()
    }

    /// Two L3s of two cores, whose threads are numbered side by side.
    fn choice(allowed: &str, wanted: Option<&str>) -> Result<Vec<usize>> {
        let topology = tempfile::tempdir()?;
        for cpu in 0..8 {
            for (directory, file, size) in [
                ("cache/index3", "shared_cpu_list", 4),
                ("topology", "thread_siblings_list", 2),
            ] {
                let directory = topology.path().join(format!("cpu{cpu}/{directory}"));
                let first = cpu / size * size;
                fs::create_dir_all(&directory)?;
                fs::write(
                    directory.join(file),
                    format!("{first}-{}\n", first + size - 1),
                )?;
            }
        }
        choose(topology.path(), &cpus(allowed), wanted.map(cpus).as_ref())
    }

    #[test]
    fn lists_are_read_and_written_as_the_kernel_does() {
        assert_eq!(cpus("8,0-2,3,10,11\n").to_string(), "0-3,8,10-11");
        for bad in ["", "3-1", "1,", "a", "-1", "1-2-3", "0-99999999999"] {
            assert!(bad.parse::<Cpus>().is_err(), "{bad}");
        }
    }

    #[test]
    fn cores_of_one_l3_come_before_their_second_threads() {
        assert_eq!(choice("0-7", None).unwrap(), [0, 2, 1, 3]);
        assert_eq!(choice("5-7", None).unwrap(), [6, 5, 7]);
        assert_eq!(choice("0-7", Some("4,6")).unwrap(), [4, 6]);
    }

    #[test]
    fn a_choice_that_shares_no_cache_or_is_not_allowed_is_refused() {
        let error = |wanted| choice("0-6", Some(wanted)).unwrap_err().to_string();
        assert!(error("3-4").ends_with("such as 0-3"));
        assert!(error("7").ends_with("choose from 0-6"));
    }
}
