// SPDX-License-Identifier: GPL-2.0

//! Finds a container's name by its id, in the files of Docker, Podman, CRI-O or nerdctl.

use super::files::read_json;
use crate::under;
use serde::Deserialize;
use std::{
    cell::OnceCell,
    fs,
    path::{Path, PathBuf},
};

const DOCKER_SETTINGS: &str = "/etc/docker/daemon.json";
const DOCKER_ROOTS: [&str; 2] = ["/var/lib/docker", "/var/snap/docker/common/var-lib-docker"];
/// Podman's and CRI-O's. A container that is run with `--rm` is volatile.
const STORAGE_LISTS: [&str; 3] = [
    "/var/lib/containers/storage/overlay-containers/containers.json",
    "/var/lib/containers/storage/overlay-containers/volatile-containers.json",
    "/run/containers/storage/overlay-containers/volatile-containers.json",
];
/// It has a directory for each of containerd's namespaces.
const CONTAINERD_TASKS: &str = "/run/containerd/io.containerd.runtime.v2.task";

#[derive(Deserialize)]
struct DockerSettings {
    #[serde(rename = "data-root")]
    data_root: String,
}

#[derive(Deserialize)]
struct DockerContainer {
    #[serde(rename = "Name")]
    name: String,
}

#[derive(Deserialize)]
struct StoredContainer {
    id: String,
    #[serde(default)]
    names: Vec<String>,
}

#[derive(Deserialize)]
struct Bundle {
    annotations: Annotations,
}

#[derive(Deserialize)]
struct Annotations {
    #[serde(rename = "nerdctl/name")]
    name: String,
}

pub(super) struct Containers {
    root: PathBuf,
    stored: OnceCell<Vec<StoredContainer>>,
}

impl Containers {
    pub(super) fn on(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            stored: OnceCell::new(),
        }
    }

    pub(super) fn name_of(&self, id: &str) -> Option<String> {
        // It becomes part of a path.
        if !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return None;
        }
        (self.in_docker(id))
            .or_else(|| self.in_storage(id))
            .or_else(|| self.in_containerd(id))
    }

    fn in_docker(&self, id: &str) -> Option<String> {
        let settings: Option<DockerSettings> = read_json(&under(&self.root, DOCKER_SETTINGS));
        let chosen = settings.map(|settings| settings.data_root);
        let mut roots = chosen.into_iter().chain(DOCKER_ROOTS.map(str::to_owned));
        roots.find_map(|data| {
            let file = under(
                &self.root,
                &format!("{data}/containers/{id}/config.v2.json"),
            );
            let DockerContainer { name } = read_json(&file)?;
            Some(name.strip_prefix('/').unwrap_or(&name).to_owned())
        })
    }

    fn in_storage(&self, id: &str) -> Option<String> {
        let read = |list| read_json::<Vec<StoredContainer>>(&under(&self.root, list));
        let stored = (self.stored).get_or_init(|| {
            STORAGE_LISTS
                .into_iter()
                .filter_map(read)
                .flatten()
                .collect()
        });
        let container = stored.iter().find(|container| container.id == id)?;
        container.names.first().cloned()
    }

    fn in_containerd(&self, id: &str) -> Option<String> {
        let namespaces = fs::read_dir(under(&self.root, CONTAINERD_TASKS)).ok()?;
        let mut files = namespaces
            .flatten()
            .map(|namespace| namespace.path().join(id).join("config.json"));
        let Bundle { annotations } = files.find_map(|file| read_json(&file))?;
        Some(annotations.name)
    }
}
