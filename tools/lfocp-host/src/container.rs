// SPDX-License-Identifier: GPL-2.0

//! The namespaces that a container may have put this process in.

use anyhow::{ensure, Result};
use rustix::thread::{move_into_link_name_space, LinkNameSpaceType};
use std::{
    fs::{self, File},
    os::{fd::AsFd, unix::fs::MetadataExt},
    path::Path,
};

/// A kind of namespace, and the inode of the host's, from `linux/nsfs.h`.
type Kind = (&'static str, u64);
const USER: Kind = ("user", 0xefff_fffd);
const PID: Kind = ("pid", 0xefff_fffc);
const CGROUP: Kind = ("cgroup", 0xefff_fffb);

/// A kernel that lacks the kind has only the host's.
fn is_the_hosts(root: &Path, (name, inode): Kind) -> bool {
    let own = fs::metadata(root.join("proc/thread-self/ns").join(name));
    own.map_or(true, |own| own.ino() == inode)
}

/// Fails unless perf, `/proc` and resctrl all know every thread by the host's id.
pub fn ensure_sees_all_threads(root: &Path) -> Result<()> {
    ensure!(
        is_the_hosts(root, USER),
        "this is a user namespace, in which perf may not count on every CPU; start the container \
         as root with --userns=host, or with `hostUsers: true` in Kubernetes"
    );
    ensure!(
        is_the_hosts(root, PID),
        "this is a PID namespace of its own, which hides the host's threads; start the container \
         with --pid=host, or with `hostPID: true` in Kubernetes"
    );
    ensure!(
        root.join("proc/self/stat").exists(),
        "/proc is not that of the host's PID namespace; mount it afresh, or start the container \
         with --pid=host"
    );
    Ok(())
}

/// Has `/proc` give this thread, and those that it starts, the host's paths of cgroups. Returns
/// whether it does.
pub fn enter_the_hosts_cgroup_namespace(root: &Path) -> bool {
    if !is_the_hosts(root, CGROUP) {
        if let Ok(first) = File::open(root.join("proc/1/ns/cgroup")) {
            // The answer below tells if this was not allowed.
            let _ = move_into_link_name_space(first.as_fd(), Some(LinkNameSpaceType::ControlGroup));
        }
    }
    is_the_hosts(root, CGROUP)
}
