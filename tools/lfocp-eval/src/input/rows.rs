// SPDX-License-Identifier: GPL-2.0

//! Splits text into rows of trimmed cells.
//!
//! `csv`'s own reader would keep every cell of a row, and let a quote in a comment open a cell.

use super::columns::{spells, Names};
use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

/// The characters that may separate cells.
pub(super) const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many rows of titles may come before the header.
pub(super) const MAX_TITLE_ROWS: usize = 20;

/// The width of a spreadsheet. Cells past it are not kept, so that a huge row takes no memory.
const MAX_CELLS: usize = 1 << 14;
/// A longer cell is no name and no number, so its start is enough.
const MAX_CELL_BYTES: usize = 1 << 12;

/// A row that is neither blank nor a comment.
#[derive(Default)]
pub(super) struct Row {
    pub(super) line: usize,
    /// It is later than `line` if a quoted cell has line breaks.
    pub(super) last_line: usize,
    /// The last is not empty.
    pub(super) cells: Vec<String>,
    has_more_cells: bool,
    has_open_quote: bool,
}

impl Row {
    pub(super) fn new(line: usize, cells: Vec<String>) -> Self {
        Self {
            line,
            last_line: line,
            cells,
            ..Self::default()
        }
    }

    /// Splits `text` at its spaces, unless it is blank or a comment. A quote is like any character.
    pub(super) fn of_words(line: usize, text: &str) -> Option<Self> {
        // A spreadsheet that took the line for one cell may have put it in quotes.
        let mut words = tidy(text).split_whitespace();
        let cells = words.by_ref().take(MAX_CELLS).map(str::to_owned);
        let mut row = Self::new(line, cells.collect());
        row.has_more_cells = words.next().is_some();
        let is_comment = row.cells.first()?.starts_with('#');
        (!is_comment).then_some(row)
    }

    /// Returns the cell at `index`, which is empty past the end.
    pub(super) fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", String::as_str)
    }

    /// Returns the index of the cell that spells the best of `names`.
    pub(super) fn position(&self, names: Names) -> Option<usize> {
        let find = |name: &&str| self.cells.iter().position(|cell| spells(cell, name));
        names.iter().find_map(find)
    }

    /// Fails if it has more cells than a header of so many `columns`.
    pub(super) fn ensure_fits(&self, columns: usize) -> Result<(), String> {
        if self.cells.len() > columns {
            return Err(format!(
                "this row has {} cells and the header {columns}; quote any cell that holds the delimiter",
                self.cells.len(),
            ));
        }
        Ok(())
    }

    /// Fails if anything in the file would be lost by going on.
    pub(super) fn ensure_whole(&self) -> Result<(), String> {
        if self.has_open_quote {
            Err("a quote that opens here is never closed; close it or remove it".into())
        } else if self.has_more_cells {
            Err(format!(
                "this row is over the limit of {MAX_CELLS} cells; split it"
            ))
        } else {
            Ok(())
        }
    }
}

pub(super) struct Rows<'a> {
    reader: Reader,
    rest: &'a [u8],
    /// The line that `rest` starts in.
    line: usize,
}

impl<'a> Rows<'a> {
    /// The lines of `text` end in `\n`.
    pub(super) fn new(text: &'a str, delimiter: u8) -> Self {
        Self {
            reader: ReaderBuilder::new().delimiter(delimiter).build(),
            rest: text.as_bytes(),
            line: 1,
        }
    }

    fn advance(&mut self, bytes: usize) -> &'a [u8] {
        let (passed, rest) = self.rest.split_at(bytes);
        self.line += passed.iter().filter(|&&it| it == b'\n').count();
        self.rest = rest;
        passed
    }

    fn skip_blanks_and_comments(&mut self) {
        while let Some(line) = self.rest.split_inclusive(|&it| it == b'\n').next() {
            if !matches!(line.trim_ascii_start(), [] | [b'#', ..]) {
                break;
            }
            self.advance(line.len());
        }
    }

    /// Reads a cell into `buffer`. Returns its length there, and whether it ends its row.
    fn read_cell(&mut self, buffer: &mut [u8; MAX_CELL_BYTES]) -> (usize, bool) {
        let (mut length, mut excess) = (0, [0; 64]);
        loop {
            let is_full = length == MAX_CELL_BYTES;
            let room = if is_full {
                &mut excess
            } else {
                &mut buffer[length..]
            };
            let (outcome, read, written) = self.reader.read_field(self.rest, room);
            self.advance(read);
            length += if is_full { 0 } else { written };
            match outcome {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::Field { record_end } => return (length, record_end),
                ReadFieldResult::End => return (length, true),
            }
        }
    }

    fn read_row(&mut self) -> Row {
        let (start, mut buffer) = (self.rest, [0; MAX_CELL_BYTES]);
        let mut row = Row::new(self.line, Vec::new());
        loop {
            let (length, is_last) = self.read_cell(&mut buffer);
            let cell = String::from_utf8_lossy(&buffer[..length]);
            match row.cells.len() < MAX_CELLS {
                true => row.cells.push(tidy(&cell).to_owned()),
                false => row.has_more_cells |= !tidy(&cell).is_empty(),
            }
            if is_last {
                break;
            }
        }
        let filled = row.cells.iter().rposition(|cell| !cell.is_empty());
        row.cells.truncate(filled.map_or(0, |last| last + 1));

        let text = start[..start.len() - self.rest.len()].trim_ascii_end();
        let count = |wanted: u8| text.iter().filter(|&&it| it == wanted).count();
        row.last_line = row.line + count(b'\n');
        row.has_open_quote = self.rest.is_empty() && count(b'\n') > 0 && count(b'"') % 2 == 1;
        row
    }
}

impl Iterator for Rows<'_> {
    type Item = Row;

    fn next(&mut self) -> Option<Row> {
        loop {
            self.skip_blanks_and_comments();
            if self.rest.is_empty() {
                return None;
            }
            let row = self.read_row();
            // A spreadsheet puts a comment in quotes if it has a delimiter.
            let is_remark = |cell: &String| cell.starts_with('#') || cell.starts_with("sep=");
            if row.ensure_whole().is_err() || !row.cells.first().is_none_or(is_remark) {
                return Some(row);
            }
        }
    }
}

/// Trims `cell`, and removes quotes that a space in front hid from the CSV reader.
fn tidy(cell: &str) -> &str {
    let cell = cell.trim_matches(|it: char| it.is_whitespace() || it == '\u{200b}');
    let unquoted = cell.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    unquoted.unwrap_or(cell)
}
