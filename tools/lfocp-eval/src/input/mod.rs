// SPDX-License-Identifier: GPL-2.0

//! Reads profile and workload files, however a spreadsheet or an editor saved them.

mod columns;
mod curves;
mod draft;
mod files;
mod number;
mod perf;
mod profiles;
mod reader;
mod recorded;
mod roster;
mod rows;
mod sizes;
mod source;
mod wide;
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

/// What is wrong with a file or worth a note, where, and what to do about it.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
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
        let file = visible(&self.file);
        match self.line {
            Some(line) => write!(f, "{file}:{line}: {}", self.message),
            None => write!(f, "{file}: {}", self.message),
        }
    }
}

/// Spells out each character of `text` that a terminal would hide or obey, as in `\u{202e}`.
pub fn visible(text: &str) -> String {
    // The standard library knows what is printable. It spares a combining mark only after a letter.
    let is_printable = |it: char| String::from_iter(['a', it]).escape_debug().count() == 2;
    let is_plain = |it: char| match it {
        ' '..='~' | '\u{a0}' | '\u{3000}' => true,
        _ => !it.is_control() && is_printable(it),
    };
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match is_plain(character) {
            true => shown.push(character),
            false => shown.extend(character.escape_unicode()),
        }
    }
    shown
}

fn ensure_few_enough(programs: usize) -> Result<(), String> {
    if programs > MAX_PROFILES {
        return Err(format!(
            "the file is over the limit of {MAX_PROFILES} programs; split it"
        ));
    }
    Ok(())
}

/// Quotes text from a file for a message, short and with no control characters.
fn quote(text: &str) -> String {
    const SHOWN: usize = 40;
    let printable = |it: char| if it.is_control() { '\u{fffd}' } else { it };
    let shown: String = text.chars().take(SHOWN).map(printable).collect();
    let more = text.chars().nth(SHOWN).map_or("", |_| "...");
    format!("`{}{more}`", visible(&shown))
}

/// Quotes the first few of `texts`.
fn list<'a>(mut texts: impl Iterator<Item = &'a str>) -> String {
    const SHOWN: usize = 12;
    let shown = Vec::from_iter(texts.by_ref().take(SHOWN).map(quote)).join(", ");
    match texts.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
