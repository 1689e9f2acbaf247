// SPDX-License-Identifier: GPL-2.0

//! What a Kubernetes node knows of its pods, without asking the API server.

mod parameters;

pub use parameters::{ByQos, Namespaces, PodPriorities, QosPriorities, SocketPath};

use crate::{cgroups, under};
use lfocp_core::{
    escape::Escaped,
    grouping::{Kind, Unit},
};
use serde::Serialize;
use std::{collections::BTreeMap, fs, os::unix::ffi::OsStrExt, path::Path};

/// The kubelet makes `NAMESPACE_POD_UID` in here before it starts a pod.
const LOGS: &str = "/var/log/pods";

/// A pod's names, in printable ASCII.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Pod {
    /// Its namespace's.
    pub namespace: String,
    /// Its own.
    pub pod: String,
}

/// Kubernetes's classes of quality of service.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Qos {
    /// Its requests are its limits.
    Guaranteed,
    /// It has some requests or limits.
    Burstable,
    /// It has none.
    BestEffort,
}

impl Qos {
    const ALL: [Self; 3] = [Self::Guaranteed, Self::Burstable, Self::BestEffort];

    fn name(self) -> &'static str {
        match self {
            Self::Guaranteed => "guaranteed",
            Self::Burstable => "burstable",
            Self::BestEffort => "besteffort",
        }
    }
}

/// What a pod's cgroup tells of it.
#[derive(Debug, PartialEq)]
pub struct PodCgroup {
    /// That of the cgroup.
    pub level: u8,
    /// As Kubernetes writes it.
    pub uid: String,
    /// Its class.
    pub qos: Qos,
}

impl PodCgroup {
    /// Finds the kubelet's pod that has the cgroup at `path` in it. What a tenant or a user has
    /// made to look like a pod is none.
    pub fn around(path: &[u8]) -> Option<Self> {
        let unit = Unit::around(cgroups::names(path))?;
        if unit.kind != Kind::Pod || unit.is_a_users {
            return None;
        }
        // With systemd's driver the class is in the pod's own name, and otherwise it is its parent.
        let names = Vec::from_iter(cgroups::names(path).take(unit.level.into()));
        let (own, parents) = names.split_last()?;
        let is_its = |qos: &Qos| {
            let class = qos.name().as_bytes();
            parents.last() == Some(&class)
                || own.split(|&byte| byte == b'-').any(|word| word == class)
        };
        Some(Self {
            level: unit.level,
            uid: Escaped(unit.id).to_string().replace('_', "-"),
            qos: Qos::ALL.into_iter().find(is_its).unwrap_or(Qos::Guaranteed),
        })
    }
}

/// Lists the pods of the node at `root`, by their UIDs.
pub fn on_node(root: &Path) -> BTreeMap<String, Pod> {
    let mut pods = BTreeMap::new();
    for entry in fs::read_dir(under(root, LOGS))
        .into_iter()
        .flatten()
        .flatten()
    {
        pods.extend(parse(&Escaped(entry.file_name().as_bytes()).to_string()));
    }
    pods
}

fn parse(directory: &str) -> Option<(String, Pod)> {
    let (namespace, rest) = directory.split_once('_')?;
    let (pod, uid) = rest.rsplit_once('_')?;
    // A lone dash is how the tables show a missing value.
    if [namespace, pod, uid]
        .iter()
        .any(|part| ["", "-"].contains(part))
    {
        return None;
    }
    let (namespace, pod) = (namespace.to_owned(), pod.to_owned());
    Some((uid.to_owned(), Pod { namespace, pod }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_driver_tells_the_uid_and_the_class() {
        for (path, level, qos) in [
            ("/kubepods/pod6f-1c/container", 2, Qos::Guaranteed),
            (
                "/burstable/kubepods/pod6f-1c/besteffort",
                3,
                Qos::Guaranteed,
            ),
            ("/kubepods/besteffort/pod6f-1c", 3, Qos::BestEffort),
            (
                "/kubepods.slice/kubepods-pod6f_1c.slice/crio-1.scope",
                2,
                Qos::Guaranteed,
            ),
            (
                "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod6f_1c.slice",
                3,
                Qos::Burstable,
            ),
            (
                "/system.slice/kubepods-besteffort-pod6f_1c.slice:cri-containerd:1",
                2,
                Qos::BestEffort,
            ),
            (
                "/system.slice/k3s.service/kubepods-burstable-pod6f_1c.*",
                3,
                Qos::Burstable,
            ),
        ] {
            let uid = "6f-1c".to_owned();
            assert_eq!(
                PodCgroup::around(path.as_bytes()),
                Some(PodCgroup { level, uid, qos }),
                "{path}"
            );
        }
    }

    #[test]
    fn nobody_passes_for_a_pod() {
        for path in [
            "/system.slice/ci.service/kubepods/pod6f-1c",
            "/lxc.payload.web/kubepods.slice/kubepods-pod6f_1c.slice",
            "/user.slice/user-7.slice/user@7.service/kubepods.slice/kubepods-pod6f_1c.slice",
        ] {
            assert_eq!(PodCgroup::around(path.as_bytes()), None, "{path}");
        }
        let nested = PodCgroup::around(b"/kubepods/besteffort/pod1/kubepods/pod2").unwrap();
        assert_eq!((nested.uid.as_str(), nested.qos), ("1", Qos::BestEffort));
    }
}
