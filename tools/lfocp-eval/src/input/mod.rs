// SPDX-License-Identifier: GPL-2.0

//! Reads PBBCache's profile and workload files, however a spreadsheet or an editor saved them.

mod number;
mod profiles;
mod source;
mod workloads;

pub use profiles::Profiles;
pub use source::Source;
pub use workloads::{Mix, Workloads};

use std::fmt;

/// The size of the largest file that is read.
pub const MAX_FILE_BYTES: u64 = 16 << 20;
/// The most programs in a profile file.
pub const MAX_PROFILES: usize = 4096;
/// The most characters in a program's name.
pub const MAX_NAME_CHARS: usize = 128;
/// The most mixes in a workload file.
pub const MAX_MIXES: usize = 10_000;

/// What is wrong with a file, where, and what to do about it.
#[derive(Debug, Eq, PartialEq, thiserror::Error)]
pub struct Error {
    /// The file's name.
    pub file: String,
    /// The line, counted from 1, unless the fault is the whole file's.
    pub line: Option<usize>,
    /// The cause and the remedy.
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.message),
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

/// Quotes text from a file for a message, short and with no control characters.
fn quote(text: &str) -> String {
    const SHOWN: usize = 40;
    let printable = |it: char| if it.is_control() { '\u{fffd}' } else { it };
    let shown: String = text.chars().take(SHOWN).map(printable).collect();
    let more = text.chars().nth(SHOWN).map_or("", |_| "...");
    format!("`{shown}{more}`")
}
