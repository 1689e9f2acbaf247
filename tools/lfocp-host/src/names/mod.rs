// SPDX-License-Identifier: GPL-2.0

//! What people call the pods, containers, guests and jobs that are groups.
//!
//! Tenants choose these names, so each is escaped to one word of printable ASCII.

mod containers;
mod files;
#[cfg(test)]
mod tests;

use crate::{
    cgroups,
    pods::{self, Pod, PodCgroup},
    under,
};
use containers::Containers;
use lfocp_core::{
    escape::Escaped,
    grouping::{Kind, Unit},
};
use serde::Serialize;
use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

/// Of a longer name, the rest is cut off. A pod's can be no longer.
const MAX_NAME_BYTES: usize = 253;
/// What Docker and Podman show of a container's id.
const SHORT_ID_DIGITS: usize = 12;
const LIBVIRT_DRIVERS: [&str; 3] = ["qemu", "lxc", "ch"];

/// A group's name.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Name {
    /// As it is shown.
    #[serde(rename = "name")]
    pub text: String,
    /// The pod that it is, or is a part of.
    #[serde(flatten)]
    pub pod: Option<Pod>,
    /// What else a command may call it.
    #[serde(skip)]
    aliases: Vec<String>,
}

impl Name {
    /// Whether that is what a user means by `word`.
    pub fn answers_to(&self, word: &str) -> bool {
        self.text == word || self.aliases.iter().any(|alias| alias == word)
    }

    /// That of a whole pod.
    pub fn of_pod(pod: Pod) -> Self {
        let text = format!("{}/{}", pod.namespace, pod.pod);
        Self {
            aliases: vec![format!("pod:{text}"), pod.pod.clone()],
            text,
            pod: Some(pod),
        }
    }

    /// It is shown as `KIND:NAME` where it could be taken for a PID, a path, a pod or another kind.
    fn new(kind: &str, name: &[u8], ids: &[&str]) -> Option<Self> {
        let name = name.get(..MAX_NAME_BYTES).unwrap_or(name);
        let name = Some(Escaped(name).to_string()).filter(|name| name != "-")?;
        let is_unclear =
            name.bytes().all(|byte| byte.is_ascii_digit()) || name.contains(['/', ':']);
        let words = ids.iter().copied().chain([name.as_str()]);
        Some(Self {
            aliases: words
                .flat_map(|word| [word.to_owned(), format!("{kind}:{word}")])
                .collect(),
            text: if is_unclear {
                format!("{kind}:{name}")
            } else {
                name
            },
            pod: None,
        })
    }
}

/// Finds names in the files of one machine. It does not see what changes while it lives.
pub struct Names {
    root: PathBuf,
    pods: BTreeMap<String, Pod>,
    containers: Containers,
}

impl Names {
    /// For the machine at `root`.
    pub fn on(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            pods: pods::on_node(root),
            containers: Containers::on(root),
        }
    }

    /// Adds a pod that the node may have forgotten.
    pub fn add_pod(&mut self, uid: String, pod: Pod) {
        self.pods.entry(uid).or_insert(pod);
    }

    /// The name of the group at `path`, which is escaped as the tables have it.
    pub fn of(&self, path: &str) -> Option<Name> {
        let unit = Unit::around(cgroups::names(path.as_bytes()))?;
        let mut name = self.of_unit(path, &unit)?;
        // A part that has a priority of its own is a group of its own.
        for part in path
            .split('/')
            .filter(|part| !part.is_empty())
            .skip(unit.level.into())
        {
            name.text = format!("{}/{part}", name.text);
            name.aliases.clear();
        }
        Some(name)
    }

    fn of_unit(&self, path: &str, unit: &Unit<'_>) -> Option<Name> {
        let id = std::str::from_utf8(unit.id).ok()?;
        match unit.kind {
            Kind::Lxc => Name::new("container", &unescape(id), &[]),
            Kind::Machine => Name::new("guest", without_libvirts_prefix(&unescape(id)), &[]),
            // By an id of its own choice, a user would get another's name.
            _ if unit.is_a_users => None,
            Kind::Pod => {
                let pod = self.pods.get(&PodCgroup::around(path.as_bytes())?.uid)?;
                Some(Name::of_pod(pod.clone()))
            }
            Kind::Container => {
                let name = self.containers.name_of(id)?;
                Name::new(
                    "container",
                    name.as_bytes(),
                    &[id, id.get(..SHORT_ID_DIGITS)?],
                )
            }
            Kind::ProxmoxMachine => self.of_proxmox_guest("qemu-server", "name:", id),
            Kind::ProxmoxContainer => self.of_proxmox_guest("lxc", "hostname:", id),
            Kind::Job => Name::new("job", unit.id, &[]),
            Kind::Allocation => Name::new("allocation", unit.id, &[id.split('-').next()?]),
            Kind::Service | Kind::Runtime | Kind::Described => None,
        }
    }

    fn of_proxmox_guest(&self, directory: &str, key: &str, id: &str) -> Option<Name> {
        let file = under(&self.root, &format!("/etc/pve/{directory}/{id}.conf"));
        let bytes = files::read(&file).unwrap_or_default();
        // The sections that follow are snapshots, and changes that are still to come.
        let lines = bytes.split(|&byte| byte == b'\n');
        let mut lines = lines.take_while(|line| !line.starts_with(b"["));
        let name = lines.find_map(|line| line.strip_prefix(key.as_bytes()));
        let name = name.and_then(|name| Name::new("guest", name.trim_ascii(), &[id]));
        name.or_else(|| Name::new("guest", id.as_bytes(), &[]))
    }
}

/// Undoes the `\xNN` of systemd, and of the tables.
fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split(r"\x");
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let split = piece.split_at_checked(2);
        match split.and_then(|(digits, rest)| Some((u8::from_str_radix(digits, 16).ok()?, rest))) {
            Some((byte, rest)) => bytes.extend([byte].into_iter().chain(rest.bytes())),
            None => bytes.extend(br"\x".iter().copied().chain(piece.bytes())),
        }
    }
    bytes
}

/// libvirt calls a machine `DRIVER-NUMBER-NAME`.
fn without_libvirts_prefix(machine: &[u8]) -> &[u8] {
    let is_driver = |word: &[u8]| {
        LIBVIRT_DRIVERS
            .iter()
            .any(|driver| driver.as_bytes() == word)
    };
    match Vec::from_iter(machine.splitn(3, |&byte| byte == b'-'))[..] {
        [driver, number, name] if is_driver(driver) && number.iter().all(u8::is_ascii_digit) => {
            name
        }
        _ => machine,
    }
}
