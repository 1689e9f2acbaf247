// SPDX-License-Identifier: GPL-2.0

//! Keeps what virtual servers have recorded, under names that change with anything that could
//! change the result. So a stopped benchmark can go on, and never mixes two versions of the code.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{ensure, Context, Result};
use serde::Serialize;

use super::{checkout, output};

/// What every run depends on, and what only those with the module or the daemon do.
const RIG: [&str; 5] = [
    "scripts/config/guest.packages",
    "tests/bench/src/guest",
    "tests/virtual-server/model/src",
    "tests/virtual-server/plugin/src",
    "tests/virtual-server/workload/src",
];
const PRODUCT: [&str; 4] = [
    "src",
    "tools/lfocp-core/src",
    "tools/lfocp-host/src",
    "tools/lfocpd/src",
];

/// The state of the source tree.
#[derive(PartialEq)]
pub struct Takes {
    rig: u64,
    product: u64,
}

impl Takes {
    pub fn open() -> Result<Self> {
        Ok(Self {
            rig: fingerprint(&RIG.map(checkout))?,
            product: fingerprint(&PRODUCT.map(checkout))?,
        })
    }

    /// The file for one `repeat` of a `job`.
    pub fn file(&self, job: &impl Serialize, uses_product: bool, repeat: usize) -> Result<PathBuf> {
        let mut hasher = DefaultHasher::new();
        let product = uses_product.then_some(self.product);
        (serde_json::to_string(job)?, self.rig, product).hash(&mut hasher);
        output(&format!(
            "recordings/{:016x}-{repeat}.json",
            hasher.finish()
        ))
    }

    /// Writes a `file` whole or not at all. Each virtual server is built from the tree as it then is.
    pub fn keep(&self, file: &Path, text: &str) -> Result<()> {
        ensure!(
            Self::open()? == *self,
            "the source has changed during the benchmark; start it again, in a checkout of its own"
        );
        let partial = file.with_extension("partial");
        fs::write(&partial, text)?;
        Ok(fs::rename(partial, file)?)
    }
}

fn fingerprint(paths: &[PathBuf]) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    for path in paths {
        hash_tree(path, &mut hasher).with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(hasher.finish())
}

fn hash_tree(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    path.file_name().hash(hasher);
    if !path.is_dir() {
        fs::read(path)?.hash(hasher);
        return Ok(());
    }
    let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
    entries.sort();
    entries.iter().try_for_each(|it| hash_tree(it, hasher))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_change_to_a_tree_changes_its_fingerprint() {
        let root = tempfile::tempdir().unwrap();
        let (tree, file) = ([root.path().to_owned()], root.path().join("a/b.rs"));
        fs::create_dir(root.path().join("a")).unwrap();
        let after = |text| {
            fs::write(&file, text).unwrap();
            fingerprint(&tree).unwrap()
        };
        assert_eq!(after("one"), after("one"));
        assert_ne!(after("one"), after("two"));
    }

    #[test]
    fn only_runs_with_a_manager_are_made_again_for_a_new_product() {
        let [old, new] = [1, 2].map(|product| Takes { rig: 0, product });
        let is_kept = |uses| old.file(&0, uses, 0).unwrap() == new.file(&0, uses, 0).unwrap();
        assert_eq!((is_kept(false), is_kept(true)), (true, false));
    }
}
