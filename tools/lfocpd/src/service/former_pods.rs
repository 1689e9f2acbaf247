// SPDX-License-Identifier: GPL-2.0

//! Keeps the names of the pods in the history, since the node forgets a pod soon after its end.

use lfocp_host::pods::{self, Pod, PodCgroup};
use std::{
    collections::VecDeque,
    path::{Path, PathBuf},
};

/// As many as the history has paths.
const MOST: usize = 512;

pub struct FormerPods {
    root: PathBuf,
    /// With their UIDs, the oldest first.
    pods: VecDeque<(String, Pod)>,
}

impl FormerPods {
    pub fn new(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            pods: VecDeque::new(),
        }
    }

    /// Looks up the pod that has the cgroup at `path`, if one does.
    pub fn remember(&mut self, path: &[u8]) {
        let is_new = |cgroup: &PodCgroup| self.pods.iter().all(|(uid, _)| *uid != cgroup.uid);
        let Some(cgroup) = PodCgroup::around(path).filter(is_new) else {
            return;
        };
        (self.pods).extend(pods::on_node(&self.root).remove_entry(&cgroup.uid));
        if self.pods.len() > MOST {
            self.pods.pop_front();
        }
    }

    pub fn table(&self) -> String {
        let mut text = String::from("UID NAMESPACE POD\n");
        for (uid, Pod { namespace, pod }) in &self.pods {
            text += &format!("{uid} {namespace} {pod}\n");
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    #[test]
    fn the_latest_pods_are_kept_once_each_after_their_logs_have_gone() {
        let root = tempfile::tempdir().unwrap();
        let mut former = FormerPods::new(root.path());
        for number in 0..MOST + 10 {
            let logs = root
                .path()
                .join(format!("var/log/pods/shop_web {number}_{number}"));
            fs::create_dir_all(&logs).unwrap();
            for _ in 0..2 {
                former.remember(format!("/kubepods/pod{number}").as_bytes());
            }
            fs::remove_dir(logs).unwrap();
        }
        let table = former.table();
        assert_eq!(table.lines().count(), 1 + MOST);
        assert_eq!(table.lines().nth(1), Some(r"10 shop web\x2010"));
    }
}
