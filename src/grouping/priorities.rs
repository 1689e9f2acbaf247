// SPDX-License-Identifier: GPL-2.0

//! The `priorities` parameter: `PATH:VALUE,...`. A `*` at the end of a path stands for any text.

use core::{fmt, ops::Deref};

use super::MAX_LEVEL;
use crate::policy::{Priority, Weight};

/// The most entries.
pub const MAX_ENTRIES: usize = u64::BITS as usize;
/// The longest path.
pub const MAX_PATH_BYTES: usize = 255;
/// The longest value, which must fit in a sysfs file.
pub const MAX_TEXT_BYTES: usize = 4000;

const MOUNT_POINT: &[u8] = b"/sys/fs/cgroup";

/// What can be wrong with an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// It is past a limit of the whole value.
    TooMuch,
    /// It has no colon.
    NoValue,
    /// What follows the colon is no priority.
    BadValue,
    /// Its path is not a plain one from the top.
    BadPath,
    /// Its path starts with the hierarchy's mount point, so it would never match.
    MountPoint,
    /// Its path is past a limit.
    LongPath,
    /// An earlier entry has its path.
    Repeated,
}

/// Why a value was refused. It displays as the cause and the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed {
    /// Counted from 1.
    pub entry: usize,
    /// What is wrong with it.
    pub flaw: Flaw,
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "entry {} is not valid; ", self.entry)?;
        match self.flaw {
            Flaw::TooMuch => write!(
                f,
                "there may be at most {MAX_ENTRIES} entries, in {MAX_TEXT_BYTES} bytes"
            ),
            Flaw::NoValue => f.write_str("it must be PATH:VALUE, as in /batch.slice:batch"),
            Flaw::BadValue => write!(
                f,
                "its value must be protect, batch, or a weight from 1 to {}",
                Weight::MAX.get()
            ),
            Flaw::BadPath => f.write_str(
                "its path must start with /, be printable ASCII, and have no //, . or .. in it",
            ),
            Flaw::MountPoint => f.write_str("write its path without /sys/fs/cgroup"),
            Flaw::LongPath => write!(
                f,
                "its path may have at most {MAX_PATH_BYTES} bytes and {MAX_LEVEL} levels"
            ),
            Flaw::Repeated => f.write_str("an earlier entry has the same path, so remove one"),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// Where its path is in the text. That has no slash at its end, so the root's is empty.
    start: u16,
    length: u8,
    priority: Priority,
}

/// An entry that has a cgroup in it.
#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    /// That of the entry's last name.
    pub(super) level: u8,
    /// How many bytes of that name come before its `*`, or else all that there could be.
    fixed_bytes: usize,
    pub(super) priority: Priority,
}

impl Match {
    pub(super) fn of_any_name(level: u8, priority: Priority) -> Self {
        Self {
            level,
            fixed_bytes: 0,
            priority,
        }
    }

    /// Whether it also has each sibling of that cgroup's ancestor at `level`, which has this `stem`.
    pub(super) fn takes_in_all(&self, level: u8, stem: &[u8]) -> bool {
        self.closeness() <= (level, stem.len().saturating_add(".".len()))
    }

    fn closeness(&self) -> (u8, usize) {
        (self.level, self.fixed_bytes)
    }
}

/// A value that has been checked. `T` holds its text.
pub struct Priorities<T> {
    text: T,
    entries: [Entry; MAX_ENTRIES],
    len: usize,
}

impl<T: Deref<Target = [u8]>> Priorities<T> {
    /// Spaces around paths and values do not count. Text with nothing else has no entries.
    pub fn parse(text: T) -> Result<Self, Malformed> {
        let mut entries = [Entry::default(); MAX_ENTRIES];
        let (mut len, mut start) = (0usize, 0usize);
        let pieces = text.split(|&byte| byte == b',');
        for piece in pieces.filter(|_| !text.trim_ascii().is_empty()) {
            let number = len.saturating_add(1);
            let refuse = |flaw| Malformed {
                entry: number,
                flaw,
            };
            let end = start.saturating_add(piece.len());
            let (earlier, [slot, ..]) = entries.split_at_mut(len.min(MAX_ENTRIES)) else {
                return Err(refuse(Flaw::TooMuch));
            };
            if end > MAX_TEXT_BYTES {
                return Err(refuse(Flaw::TooMuch));
            }
            *slot = Entry::parse(piece, start).map_err(refuse)?;
            if earlier.iter().any(|it| it.path(&text) == slot.path(&text)) {
                return Err(refuse(Flaw::Repeated));
            }
            (len, start) = (number, end.saturating_add(1));
        }
        Ok(Self { text, entries, len })
    }

    /// Whether it has no entry.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether any entry is `protect`.
    pub fn protects_any(&self) -> bool {
        let mut entries = self.entries.iter().take(self.len);
        entries.any(|entry| entry.priority == Priority::Protect)
    }

    /// Each entry's path. The root's is empty.
    pub fn paths(&self) -> impl Iterator<Item = &[u8]> {
        let entries = self.entries.iter().take(self.len);
        entries.map(|entry| entry.path(&self.text))
    }

    /// Finds the closest entry that has the cgroup with these `names` in it.
    pub(super) fn find<'a>(&self, mut names: impl Iterator<Item = &'a [u8]>) -> Option<Match> {
        // The entries that agree with the names so far, and how many bytes of their paths that is.
        let (mut candidates, mut matched) = (u64::MAX, 0usize);
        let mut closest: Option<Match> = None;
        for level in 0..=MAX_LEVEL {
            let name = names.next();
            let mut remaining = 0;
            for (index, entry) in (0..).zip(self.entries.iter().take(self.len)) {
                let bit = 1u64.wrapping_shl(index);
                if candidates & bit == 0 {
                    continue;
                }
                let (level, fixed_bytes) = match (entry.path(&self.text).get(matched..), name) {
                    (Some([]), _) => (level, usize::MAX),
                    (Some([b'/', start @ .., b'*']), Some(name)) if name.starts_with(start) => {
                        (level.saturating_add(1), start.len())
                    }
                    (Some([b'/', rest @ ..]), Some(name)) if rest.starts_with(name) => {
                        remaining |= bit;
                        continue;
                    }
                    _ => continue,
                };
                if closest.is_none_or(|known| known.closeness() < (level, fixed_bytes)) {
                    closest = Some(Match {
                        level,
                        fixed_bytes,
                        priority: entry.priority,
                    });
                }
            }
            let Some(name) = name.filter(|_| remaining != 0) else {
                break;
            };
            (candidates, matched) = (remaining, matched.saturating_add(name.len()));
            matched = matched.saturating_add(1);
        }
        closest
    }
}

impl Entry {
    /// Reads the `piece` of the text that begins at `start`.
    fn parse(piece: &[u8], start: usize) -> Result<Self, Flaw> {
        // Some runtimes put colons in their cgroups' names.
        let mut backwards = piece.rsplitn(2, |&byte| byte == b':');
        let (value, spaced) = backwards
            .next()
            .zip(backwards.next())
            .ok_or(Flaw::NoValue)?;
        let value = core::str::from_utf8(value.trim_ascii()).ok();
        let indent = spaced.len().saturating_sub(spaced.trim_ascii_start().len());
        let path = check_path(spaced.trim_ascii())?;
        Ok(Self {
            start: (start.saturating_add(indent).try_into()).map_err(|_| Flaw::TooMuch)?,
            length: path.len().try_into().map_err(|_| Flaw::LongPath)?,
            priority: value.and_then(Priority::parse).ok_or(Flaw::BadValue)?,
        })
    }

    fn path<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        let rest = text.get(self.start.into()..).unwrap_or_default();
        rest.get(..self.length.into()).unwrap_or_default()
    }
}

/// Returns `written` without the slash that it may end in.
pub(super) fn check_path(written: &[u8]) -> Result<&[u8], Flaw> {
    let path = written.strip_suffix(b"/").unwrap_or(written);
    let names = || path.split(|&byte| byte == b'/').skip(1);
    if !written.starts_with(b"/")
        || !written.iter().all(|byte| (b' '..=b'~').contains(byte))
        || names().any(|name| matches!(name, b"" | b"." | b".."))
    {
        Err(Flaw::BadPath)
    } else if matches!(path.strip_prefix(MOUNT_POINT), Some([] | [b'/', ..])) {
        Err(Flaw::MountPoint)
    } else if path.len() > MAX_PATH_BYTES || names().count() > MAX_LEVEL.into() {
        Err(Flaw::LongPath)
    } else {
        Ok(path)
    }
}
