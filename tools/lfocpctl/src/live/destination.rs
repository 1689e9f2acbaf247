// SPDX-License-Identifier: GPL-2.0

//! Where a result goes. It is opened before the work, so that none is wasted on a bad path.

use crate::output;
use anyhow::{Context, Result};
use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{self, Path, PathBuf},
};
use tempfile::NamedTempFile;

pub enum Destination {
    Stdout,
    /// A file that is replaced whole, or not at all.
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

    fn at(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|it| !it.is_file()) {
            return File::options().write(true).open(path).map(Self::Stream);
        }
        let path = path.canonicalize().or_else(|_| path::absolute(path))?;
        let permissions = existing.map_or(Permissions::from_mode(0o666), |it| it.permissions());
        let draft = tempfile::Builder::new()
            .permissions(permissions)
            .tempfile_in(path.with_file_name(""))
            // Its own error names the draft, which would only puzzle.
            .map_err(|error| error.kind())?;
        Ok(Self::File { draft, path })
    }

    pub fn write(self, text: &str) -> Result<()> {
        match self {
            Self::Stdout => output::print(text),
            Self::Stream(mut stream) => Ok(stream.write_all(text.as_bytes())?),
            Self::File { mut draft, path } => draft
                .write_all(text.as_bytes())
                .and_then(|()| draft.persist(&path).map(drop).map_err(|it| it.error))
                .with_context(|| format!("cannot write {}", path.display())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_keeps_its_text_until_the_new_text_is_whole() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("result");
        fs::write(&path, "old").unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o400)).unwrap();

        drop(Destination::open(Some(&path)).unwrap());
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        Destination::open(Some(&path))
            .unwrap()
            .write("new")
            .unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert!(path.metadata().unwrap().permissions().readonly());
        assert_eq!(directory.path().read_dir().unwrap().count(), 1);
    }

    #[test]
    fn a_bad_path_is_refused_at_once() {
        let directory = tempfile::tempdir().unwrap();
        for path in [directory.path(), &directory.path().join("absent/result")] {
            assert!(Destination::open(Some(path)).is_err(), "{path:?}");
        }
    }
}
