// SPDX-License-Identifier: GPL-2.0

//! The programs of some profile files, and how to find one of them.

use super::{
    files,
    reader::{no_header, Reader},
    roster::Directory,
    visible, Error, Mix, Source, MAX_NAME_CHARS,
};
use crate::Profile;
use lfocp_core::policy::{Cache, WayMask, Ways};
use std::{collections::BTreeMap, path::Path};

/// Programs that were all measured on the same cache.
#[derive(Debug, PartialEq)]
pub struct Profiles {
    pub(super) ways: Ways,
    /// By lower-case name.
    pub(super) programs: BTreeMap<String, Profile>,
    pub(super) directory: Directory,
    pub(super) notes: Vec<Error>,
}

impl Profiles {
    /// Parses a profile file.
    pub fn parse(source: &Source) -> Result<Self, Error> {
        let mut reader = Reader::default();
        reader.add_file(source)?.ok_or_else(|| no_header(source))?;
        reader.finish(&source.name, None)
    }

    /// Reads profile files and the output of `perf stat`, or directories of those.
    pub fn read(paths: &[impl AsRef<Path>]) -> Result<Self, Error> {
        Self::read_for(paths, None)
    }

    /// Does the same for a cache of so many `ways`, if that is more than the largest size.
    pub fn read_for(paths: &[impl AsRef<Path>], ways: Option<Ways>) -> Result<Self, Error> {
        let mut reader = Reader::default();
        for path in paths.iter().map(AsRef::as_ref) {
            if !path.is_dir() {
                let source = Source::open(path)?;
                reader
                    .add_file(&source)?
                    .ok_or_else(|| no_header(&source))?;
                continue;
            }
            // A directory may also have the mixes, a chart or a script.
            for file in files::within(path)? {
                let is_added = match file.is_file().then(|| Source::open(&file)) {
                    Some(Ok(source)) => reader.add_file(&source)?.is_some(),
                    Some(Err(error)) if error.line.is_none() => return Err(error),
                    _ => false,
                };
                reader.notes.extend((!is_added).then(|| Error {
                    file: file.display().to_string(),
                    line: None,
                    message:
                        "left out, as it is neither a profile file nor from `perf stat -x,`".into(),
                }));
            }
        }
        let names = Vec::from_iter(paths.iter().map(|it| it.as_ref().display().to_string()));
        reader.finish(&names.join(", "), ways)
    }

    /// Returns what was guessed or left out in reading them. The user should be told.
    pub fn notes(&self) -> &[Error] {
        &self.notes
    }

    /// Returns the cache that they were measured on, with no limits but its size.
    pub fn cache(&self) -> Cache {
        Cache {
            ways: self.ways,
            min_ways: Ways::ONE,
            max_clusters: self.ways.get(),
            io_shared: WayMask::default(),
        }
    }

    /// Finds a program by its name, in any letter case. One of the module's also has its PID.
    pub fn get(&self, name: &str) -> Option<&Profile> {
        let name = visible(name).to_lowercase();
        let by_alias = || self.programs.get(self.directory.aliases.get(&name)?);
        self.programs.get(&name).or_else(by_alias)
    }

    /// Returns the L3 that `program` ran on, if it is from a table of the module's.
    pub fn llc_of(&self, program: &Profile) -> Option<u32> {
        let place = self.directory.places.get(&program.name.to_lowercase())?;
        Some(place.llc)
    }

    /// Makes a mix of the programs of each L3 in the module's tables, and one of all other programs.
    pub fn mixes(&self) -> Vec<Mix<'_>> {
        let mut together = BTreeMap::<_, Vec<_>>::new();
        for (key, profile) in &self.programs {
            let place = self.directory.places.get(key);
            together.entry(place).or_default().push(profile);
        }
        let mix = |programs| Mix { line: 0, programs };
        together.into_values().map(mix).collect()
    }

    /// Lists the programs in the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = &Profile> {
        self.programs.values()
    }

    /// Finds the program whose name `name` is most likely a misspelling of.
    pub(super) fn nearest(&self, name: &str) -> Option<&Profile> {
        let name: String = name.to_lowercase().chars().take(MAX_NAME_CHARS).collect();
        let likeness = |known: &str| strsim::normalized_damerau_levenshtein(known, &name);
        let scored = self.programs.iter().map(|(key, it)| (likeness(key), it));
        let (likeness, profile) = scored.rev().max_by(|a, b| a.0.total_cmp(&b.0))?;
        (likeness >= 0.5).then_some(profile)
    }
}
