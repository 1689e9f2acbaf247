// SPDX-License-Identifier: GPL-2.0

//! The host's unified cgroup hierarchy, and what the parameters cannot find in it.

use crate::{container, parameters::Parameters, under, CGROUPS};
use anyhow::{anyhow, bail, ensure, Result};
use lfocp_core::{
    escape::EscapedCgroup,
    grouping::{GroupBy, Grouping, Priorities, Rules},
};
use std::{
    collections::VecDeque,
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

pub use lfocp_core::grouping::names;

const USE_V2: &str = "boot with systemd.unified_cgroup_hierarchy=1";
/// The most cgroups of one old hierarchy that are searched for units, the highest first.
const MOST_SEARCHED: usize = 512;

/// The directory of the cgroup at `path`, in the hierarchy whose root is the directory `top`.
pub fn directory(top: &Path, path: &[u8]) -> PathBuf {
    let mut directory = top.to_owned();
    directory.extend(names(path).map(OsStr::from_bytes));
    directory
}

/// Whether the cgroup at `path` is in the group or the subtree at `outer`, which may end in a `*`.
pub fn is_within(path: &str, outer: &str) -> bool {
    match outer.strip_suffix('*') {
        Some(start) => path.starts_with(start),
        None => Path::new(path).starts_with(outer),
    }
}

/// Whether the hierarchy at `top` has a cgroup for a priority's `path`, which may end in a `*`.
fn has_match(top: &Path, path: &[u8]) -> bool {
    let wanted = directory(top, path);
    let Some(start) = wanted.as_os_str().as_bytes().strip_suffix(b"*") else {
        return wanted.is_dir();
    };
    let siblings = wanted.parent().map(subdirectories).unwrap_or_default();
    (siblings.iter()).any(|sibling| sibling.as_os_str().as_bytes().starts_with(start))
}

/// Where the host's cgroups may be mounted: here, or as its first process sees them.
fn mounts(root: &Path) -> [PathBuf; 2] {
    [root, &root.join("proc/1/root")].map(|root| under(root, CGROUPS))
}

/// Finds the root of the unified hierarchy. A hybrid host has it beside the old hierarchies.
pub fn top(root: &Path) -> Option<PathBuf> {
    let places = mounts(root).map(|mount| [mount.join("unified"), mount]);
    // A container's own mount begins at a cgroup further down, which has a type.
    let is_top = |place: &PathBuf| {
        place.join("cgroup.controllers").exists() && !place.join("cgroup.type").exists()
    };
    places.into_iter().flatten().find(is_top)
}

/// Whether what is mounted here is only a container's part of the hierarchy.
pub fn is_nested(root: &Path) -> bool {
    under(root, CGROUPS).join("cgroup.type").exists()
}

/// Whether the `parameters` make any thread differ from another by its cgroup.
pub fn matter(parameters: &Parameters) -> bool {
    let setup = &parameters.config.setup;
    setup.cgroup.get().is_some()
        || setup.group_by != GroupBy::Process
        || !parameters.priorities.is_empty()
        || parameters.pods.have_priorities()
}

/// As [`top`], but it also sees to it that the paths in `/proc` begin there.
pub fn enter(root: &Path) -> Result<PathBuf> {
    const HIDDEN: &str = "this is a cgroup namespace of its own, which hides the host's cgroups; \
        start the container with --cgroupns=host, or give it CAP_SYS_ADMIN and CAP_SYS_PTRACE";
    ensure!(container::enter_the_hosts_cgroup_namespace(root), HIDDEN);
    match top(root) {
        Some(top) => Ok(top),
        None if is_nested(root) => bail!(HIDDEN),
        None => bail!("there is no cgroup v2 hierarchy, and cgroup v1 will not do; {USE_V2}"),
    }
}

fn priorities(parameters: &Parameters) -> Result<Priorities<&[u8]>> {
    Priorities::parse(parameters.priorities.as_bytes()).map_err(|flaw| anyhow!("{flaw}"))
}

/// Lists the paths of the priorities that are no cgroup's now.
pub fn unmatched(top: Option<&Path>, parameters: &Parameters) -> Result<Vec<String>> {
    let mut unmatched = Vec::new();
    for path in priorities(parameters)?.paths() {
        if !path.is_empty() && !top.is_some_and(|top| has_match(top, path)) {
            unmatched.push(String::from_utf8_lossy(path).into_owned());
        }
    }
    Ok(unmatched)
}

/// Fails if the `parameters` should match a cgroup that only an old hierarchy has.
pub fn ensure_none_only_in_v1(root: &Path, parameters: &Parameters) -> Result<()> {
    let (top, priorities) = (top(root), priorities(parameters)?);
    let is_in_v2 = |path: &[u8]| top.as_ref().is_some_and(|top| has_match(top, path));
    let setup = &parameters.config.setup;
    let scope = setup.cgroup.get().unwrap_or_default().to_bytes();
    let rules = Rules {
        scope: names(scope).count().try_into().unwrap_or(u8::MAX),
        group_by: setup.group_by,
        units: &setup.units,
        priorities: &priorities,
    };
    let is_unit = |path: &[u8]| match rules.apply(names(path), None).grouping {
        Grouping::All(level) | Grouping::Siblings(level) => {
            names(path).count() == usize::from(level)
        }
        _ => false,
    };

    for old in old_hierarchies(root) {
        let mut wanted = Vec::from_iter(priorities.paths().chain([scope]).map(Vec::from));
        if setup.group_by != GroupBy::Process {
            let units = descendants(&old, scope)
                .into_iter()
                .filter(|path| is_unit(path));
            wanted.extend(units.filter(|path| !is_in_v2(path) && has_threads(&old, path)));
        }
        wanted.retain(|path| !path.is_empty() && !is_in_v2(path) && has_match(&old, path));
        if let Some(path) = wanted.first() {
            bail!(
                "{} is only in cgroup v1, where cgroup, group_by and priorities match nothing; {USE_V2}",
                EscapedCgroup(path)
            );
        }
    }
    Ok(())
}

fn old_hierarchies(root: &Path) -> Vec<PathBuf> {
    let mount = under(root, CGROUPS);
    if mount.join("cgroup.controllers").exists() {
        return Vec::new();
    }
    let mut hierarchies = subdirectories(&mount);
    hierarchies.retain(|top| top.join("tasks").exists());
    hierarchies
}

/// Lists the paths of the cgroups below the one at `path`.
fn descendants(top: &Path, path: &[u8]) -> Vec<Vec<u8>> {
    let (mut found, mut parents) = (Vec::new(), VecDeque::from([directory(top, path)]));
    while let Some(parent) = parents.pop_front().filter(|_| found.len() < MOST_SEARCHED) {
        for child in subdirectories(&parent) {
            let path = child.strip_prefix(top).unwrap_or(&child);
            found.push([b"/", path.as_os_str().as_bytes()].concat());
            parents.push_back(child);
        }
    }
    found
}

fn has_threads(top: &Path, path: &[u8]) -> bool {
    let has_own = |path: &[u8]| {
        fs::read(directory(top, path).join("tasks")).is_ok_and(|threads| !threads.is_empty())
    };
    has_own(path) || descendants(top, path).iter().any(|path| has_own(path))
}

fn subdirectories(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let entries = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    let mut paths = Vec::from_iter(entries.map(|entry| entry.path()));
    paths.sort();
    paths
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "docker/0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

    fn host(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in files {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        root
    }

    fn with(name: &str, value: &str) -> Parameters {
        let mut parameters = Parameters::default();
        parameters.set(name, value).unwrap();
        parameters
    }

    #[test]
    fn a_containers_own_mount_is_not_the_top() {
        let own = [
            ("sys/fs/cgroup/cgroup.controllers", ""),
            ("sys/fs/cgroup/cgroup.type", "domain"),
        ];
        let error = enter(host(&own).path()).unwrap_err().to_string();
        assert!(error.contains("--cgroupns=host"), "{error}");

        let root = host(&[
            own[0],
            own[1],
            ("proc/1/root/sys/fs/cgroup/cgroup.controllers", ""),
        ]);
        assert!(enter(root.path())
            .unwrap()
            .ends_with("proc/1/root/sys/fs/cgroup"));
    }

    #[test]
    fn only_what_the_parameters_would_match_in_v1_is_a_fault() {
        let root = host(&[
            ("sys/fs/cgroup/unified/cgroup.controllers", ""),
            (
                "sys/fs/cgroup/unified/system.slice/a.service/cgroup.type",
                "",
            ),
            ("sys/fs/cgroup/pids/tasks", "1\n"),
            ("sys/fs/cgroup/pids/system.slice/a.service/tasks", "2\n"),
            ("sys/fs/cgroup/pids/system.slice/dead.service/tasks", ""),
            ("sys/fs/cgroup/pids/shield/tasks", "3\n"),
        ]);
        let check = |name, value| ensure_none_only_in_v1(root.path(), &with(name, value));
        check("group_by", "unit").unwrap();
        check("priorities", "/system.slice/a.service:protect,/later:batch").unwrap();
        for (name, value) in [("priorities", "/shield:batch"), ("cgroup", "/shield")] {
            let error = check(name, value).unwrap_err().to_string();
            assert!(error.starts_with("/shield is only in cgroup v1"), "{error}");
        }

        let container = root.path().join("sys/fs/cgroup/pids").join(ID);
        fs::create_dir_all(&container).unwrap();
        fs::write(container.join("tasks"), "4\n").unwrap();
        assert!(check("group_by", "unit")
            .unwrap_err()
            .to_string()
            .contains(ID));
        check("group_by", "process").unwrap();
    }

    #[test]
    fn priorities_with_no_cgroup_are_listed() {
        let root = host(&[("a/cgroup.type", "")]);
        let parameters = with("priorities", "/:200,/a:batch,/a/b:protect");
        assert_eq!(unmatched(Some(root.path()), &parameters).unwrap(), ["/a/b"]);
        assert_eq!(unmatched(None, &parameters).unwrap(), ["/a", "/a/b"]);

        let parameters = with("priorities", "/*:200,/a*:batch,/b*:batch,/a/*:protect");
        let found = unmatched(Some(root.path()), &parameters).unwrap();
        assert_eq!(found, ["/b*", "/a/*"]);
    }
}
