// SPDX-License-Identifier: GPL-2.0

//! Turns the bytes of a file into rows of trimmed cells.

use super::{Error, MAX_FILE_BYTES};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, UTF_8};
use std::{fs::File, io::Read, path::Path};

/// The characters that may separate cells.
pub(super) const DELIMITERS: [u8; 4] = *b",;\t|";

/// The text of a file, with its name for error messages.
#[derive(Debug)]
pub struct Source {
    name: String,
    text: String,
}

/// A line that is neither blank nor a comment.
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

impl Source {
    /// Reads the file at `path`.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        match File::open(path).and_then(|it| it.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)) {
            Ok(_) => Self::decode(&name, &bytes),
            Err(cause) => Err(Error {
                file: name,
                line: None,
                message: format!("cannot read it: {cause}"),
            }),
        }
    }

    /// Decodes `bytes` as UTF-8 or UTF-16, with any kind of line ending.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let mut source = Self {
            name: name.to_owned(),
            text: String::new(),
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
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        source.text = text
            .trim_end_matches(['\0', '\x1a'])
            .replace('\u{feff}', "");

        match source
            .text
            .lines()
            .position(|line| line.contains(['\0', '\u{fffd}']))
        {
            None => Ok(source),
            Some(index) => {
                let message = "this is not UTF-8 or UTF-16 text; save the file as CSV in UTF-8";
                Err(source.error(Some(index + 1), message))
            }
        }
    }

    pub(super) fn error(&self, line: Option<usize>, message: impl Into<String>) -> Error {
        Error {
            file: self.name.clone(),
            line,
            message: message.into(),
        }
    }

    /// Splits the text at `delimiter`.
    pub(super) fn rows(&self, delimiter: u8) -> impl Iterator<Item = Row> + '_ {
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(self.text.as_bytes());
        // Reading cannot fail: the text is in memory, is UTF-8, and may have rows of any length.
        reader.into_records().flatten().filter_map(|record| {
            // A record's position is that of the empty lines before it.
            let start = record.position()?;
            let ahead = self.text.as_bytes().get(start.byte() as usize..)?;
            let line = start.line() as usize + ahead.iter().take_while(|&&it| it == b'\n').count();

            let mut cells: Vec<_> = record.iter().map(tidy).collect();
            cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
            let is_remark = cells[0].starts_with('#') || cells[0].starts_with("sep=");
            (!is_remark).then_some(Row { line, cells })
        })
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

/// Trims `cell`, and removes quotes that a space in front hid from the CSV reader.
fn tidy(cell: &str) -> String {
    let cell = cell.trim_matches(|it: char| it.is_whitespace() || it == '\u{200b}');
    let unquoted = cell.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    unquoted.unwrap_or(cell).to_owned()
}
