// SPDX-License-Identifier: GPL-2.0

//! Where a result goes. It is opened before the work, so that none is wasted on a bad path.

use crate::output;
use anyhow::{Context, Result};
use std::{
    fs::{self, File, Metadata},
    io::{self, Write},
    path::{self, Path, PathBuf},
};
use tempfile::NamedTempFile;

pub enum Destination {
    Stdout,
    /// A file that is replaced whole, or not at all. It keeps its mode and its owner.
    File {
        draft: NamedTempFile,
        path: PathBuf,
    },
    /// A device or a pipe, which must not be replaced.
    Stream(File),
}

impl Destination {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else {
            return Ok(Self::Stdout);
        };
        Self::at(path)
            .with_context(|| format!("cannot write {}; name another file", path.display()))
    }

    pub fn at(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|it| !it.is_file()) {
            return File::options().write(true).open(path).map(Self::Stream);
        }
        if path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let path = path.canonicalize().or_else(|_| path::absolute(path))?;
        let directory = path.with_file_name("");
        let draft = match &existing {
            // Nobody else can open this one before it has the old file's permissions.
            Some(_) => NamedTempFile::new_in(directory),
            None => tempfile::Builder::new().make_in(directory, |it| File::create_new(it)),
        };
        let draft = draft
            // Its own error names the draft, which would only puzzle.
            .map_err(|error| error.kind())?;
        if let Some(old) = existing {
            // A change of owner clears some bits of the mode, so it comes first.
            copy_owner(&old, draft.as_file())?;
            draft.as_file().set_permissions(old.permissions())?;
        }
        Ok(Self::File { draft, path })
    }

    /// Writes a part of a text that may be too long to keep in memory. [`Self::write`] ends it.
    pub fn append(&mut self, text: &str) -> Result<()> {
        match self {
            Self::Stdout => output::print(text),
            Self::Stream(stream) => output::send(stream, text),
            Self::File { draft, .. } => Ok(draft.as_file_mut().write_all(text.as_bytes())?),
        }
    }

    pub fn write(self, text: &str) -> Result<()> {
        match self {
            Self::Stdout => output::print(text),
            Self::Stream(stream) => output::send(stream, text),
            Self::File { mut draft, path } => draft
                .write_all(text.as_bytes())
                // Some file systems tell of a full disk no sooner.
                .and_then(|()| draft.as_file().sync_all())
                .and_then(|()| draft.persist(&path).map(drop).map_err(|it| it.error))
                .with_context(|| format!("cannot write {}", path.display())),
        }
    }
}

#[cfg(unix)]
fn copy_owner(old: &Metadata, new: &File) -> io::Result<()> {
    use std::os::unix::fs::{fchown, MetadataExt};

    let own = new.metadata()?;
    let if_changed = |id: fn(&Metadata) -> u32| Some(id(old)).filter(|&it| it != id(&own));
    match (if_changed(Metadata::uid), if_changed(Metadata::gid)) {
        (None, None) => Ok(()),
        (user, group) => fchown(new, user, group)
            .map_err(|error| io::Error::new(error.kind(), "its owner and group could not be kept")),
    }
}

#[cfg(not(unix))]
fn copy_owner(_old: &Metadata, _new: &File) -> io::Result<()> {
    Ok(())
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use std::{fs::Permissions, os::unix::fs::PermissionsExt};

    #[test]
    fn a_file_keeps_its_text_until_the_new_text_is_whole() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("result");
        fs::write(&path, "old").unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o467)).unwrap();

        drop(Destination::open(Some(&path)).unwrap());
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        Destination::open(Some(&path))
            .unwrap()
            .write("new")
            .unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o467);
        assert_eq!(directory.path().read_dir().unwrap().count(), 1);
    }

    #[test]
    fn a_bad_path_is_refused_at_once() {
        let directory = tempfile::tempdir().unwrap();
        for path in [
            directory.path(),
            &directory.path().join("absent/result"),
            &directory.path().join("absent/"),
        ] {
            assert!(Destination::open(Some(path)).is_err(), "{path:?}");
        }
    }
}
