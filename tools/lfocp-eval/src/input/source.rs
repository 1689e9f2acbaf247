// SPDX-License-Identifier: GPL-2.0

//! Turns the bytes of a file into text.

use super::{recorded, rows::Rows, Error, MAX_FILE_BYTES};
use crate::recording::MAGIC;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, UTF_8};
use std::{
    fs::File,
    io::{BufReader, Read},
    path::Path,
};

/// The text of a file, with its name for error messages.
#[derive(Debug)]
pub struct Source {
    pub(super) name: String,
    text: String,
    /// What the user should be told of a recording.
    pub(super) remarks: Vec<String>,
}

impl Source {
    /// Reads the file at `path`. A recording becomes the table of its curves.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        let refuse = |message: String| Error {
            file: name.clone(),
            line: None,
            message,
        };
        let unreadable = |cause| refuse(format!("cannot read it: {cause}"));
        let (file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
        let mut start = (&file).take(MAGIC.len() as u64);
        start.read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes == MAGIC {
            let whole = BufReader::new(MAGIC.chain(file));
            let (text, remarks) = recorded::table(whole).map_err(refuse)?;
            return Ok(Self {
                name,
                text,
                remarks,
            });
        }
        let mut rest = file.take(MAX_FILE_BYTES + 1);
        rest.read_to_end(&mut bytes).map_err(unreadable)?;
        Self::decode(&name, &bytes)
    }

    /// Decodes `bytes` as UTF-8 or UTF-16, with any kind of line ending.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let mut source = Self {
            name: name.to_owned(),
            text: String::new(),
            remarks: Vec::new(),
        };
        if bytes.len() as u64 > MAX_FILE_BYTES {
            let limit = MAX_FILE_BYTES >> 20;
            return Err(source.error(
                None,
                format!("it is over the limit of {limit} MiB; split it"),
            ));
        }

        // `decode` lets a byte-order mark overrule the guess.
        let (text, _, _) = guess_encoding(bytes).decode(bytes);
        let text = text.trim_end_matches(['\0', '\x1a']);
        let sound = text.split(['\0', '\u{fffd}']).next().unwrap_or_default();
        let mut previous = ' ';
        let normal = |it: char| match (std::mem::replace(&mut previous, it), it) {
            ('\r', '\n') | (_, '\u{feff}') => None,
            (_, '\r') => Some('\n'),
            _ => Some(it),
        };
        source.text.reserve_exact(sound.len());
        source.text.extend(sound.chars().filter_map(normal));
        if sound.len() < text.len() {
            let message = "this is not UTF-8 or UTF-16 text; save the file as CSV in UTF-8";
            return Err(source.error(Some(source.text.split('\n').count()), message));
        }
        Ok(source)
    }

    pub(super) fn error(&self, line: Option<usize>, message: impl Into<String>) -> Error {
        Error {
            file: self.name.clone(),
            line,
            message: message.into(),
        }
    }

    /// Splits the text at `delimiter`.
    pub(super) fn rows(&self, delimiter: u8) -> Rows<'_> {
        Rows::new(&self.text, delimiter)
    }

    /// Returns the lines with their numbers, for text that is not CSV.
    pub(super) fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..).zip(self.text.lines())
    }
}

/// Tells UTF-16 by the zero bytes of the ASCII that a file starts with.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => UTF_8,
    }
}
