// SPDX-License-Identifier: GPL-2.0

//! Profiles in wide form, with a column for each size.
//!
//! The metric of a value is in its column's title, in a cell of its row, in the table's corner or
//! above its header, or else in the file's name. A file may have several tables, one below another.

mod header;
mod metric;
mod table;
mod tally;

pub(super) use tally::Tally;

use super::{
    columns::{spells, NAME},
    list,
    number::Notation,
    quote,
    rows::{Row, DELIMITERS, MAX_TITLE_ROWS},
    Error, Source,
};
use header::Header;
use metric::Metric;
use table::{Cells, Table};
use tally::Origin;

pub(super) struct Sheet<'a> {
    source: &'a Source,
    delimiter: u8,
    /// That of the first header.
    line: usize,
}

impl<'a> Sheet<'a> {
    /// Returns `None` if `source` has no wide table.
    pub(super) fn find(source: &'a Source) -> Option<Self> {
        let with = |delimiter: u8| {
            let mut rows = source.rows(delimiter).take(MAX_TITLE_ROWS + 1);
            let line = rows.find(|row| Header::parse(row).is_some())?.line;
            Some(Self {
                source,
                delimiter,
                line,
            })
        };
        let sheets = DELIMITERS.into_iter().filter_map(with);
        sheets.min_by_key(|sheet| sheet.line)
    }

    /// Adds its values to `tally`. Returns what it guessed or left out.
    pub(super) fn read_into(&self, tally: &mut Tally) -> Result<Vec<Error>, Error> {
        let notation = self.notation();
        self.walk(|cells| {
            let mut values = Vec::new();
            for &(ways, cell) in &cells.values {
                let value = if cells.metric.is_rate() {
                    notation.plain(cell)
                } else {
                    notation.grouped(cell)
                };
                let refusal = || notation.refusal(&quote(cells.metric.name), cell);
                let value = value.ok_or_else(|| at_size(cells.program, ways, &refusal()))?;
                values.push((ways, value));
            }
            let origin = Origin {
                file: self.source.name.clone(),
                line: cells.line,
            };
            tally.add(cells.program, cells.metric, values, origin)
        })
    }

    fn notation(&self) -> Notation {
        let (mut of_rates, mut of_counts) = (None, Notation { mark: '.' });
        // A fault is left for the reading, which tells of the first in the file.
        let _ = self.walk(|cells| {
            let texts = || cells.values.iter().map(|&(_, cell)| cell.to_owned());
            if !cells.metric.is_rate() {
                if of_counts.mark == '.' {
                    of_counts = Notation::of_counts(texts());
                }
            } else if texts().any(|cell| cell.contains(['.', ','])) {
                of_rates = Some(Notation::of(texts()));
                return Err("no need to read on".into());
            }
            Ok(())
        });
        of_rates.unwrap_or(of_counts)
    }

    /// Shows `visit` each row's values of each metric. Returns what it guessed or left out.
    fn walk(
        &self,
        mut visit: impl FnMut(Cells<'_>) -> Result<(), String>,
    ) -> Result<Vec<Error>, Error> {
        let at = |line: usize| move |why: String| self.source.error(Some(line), why);
        let (mut guesses, mut left_out, mut has_values) = (Vec::new(), Vec::new(), false);
        let mut table: Option<Table> = None;
        let mut above = None;
        let mut rows = self.source.rows(self.delimiter).peekable();
        while let Some(row) = rows.next() {
            let header = match &table {
                Some(table) => table.header.successor(&row),
                None => Header::parse(&row),
            };
            if let Some(mut header) = header {
                row.ensure_whole().map_err(at(row.line))?;
                let made = (self.complete(&mut header, above.take())).map_err(at(row.line))?;
                // A header that is repeated needs no second note.
                if guesses.is_empty() {
                    guesses.extend(made.into_iter().map(at(row.line)));
                }
                table = Some(Table::new(header));
                continue;
            }
            let Some(table) = (table.as_mut()).filter(|table| !table.ends_at(&row, rows.peek()))
            else {
                above = Some(row);
                continue;
            };
            if table.read(&row, &mut visit).map_err(at(row.line))? {
                has_values = true;
            } else if !is_title_of_names(&row) {
                left_out.push(row.line);
            }
        }

        if !has_values {
            let why = "no values of a known metric follow the header; add a row of `ipc` and one of `mpkc` for each program";
            return Err(self.source.error(Some(self.line), why));
        }
        let left_out = left_out.first().map(|&first| {
            at(first)(format!(
                "left out the rows that are totals or have no value of a known metric: this one and {} more",
                left_out.len() - 1
            ))
        });
        Ok(guesses.into_iter().chain(left_out).collect())
    }

    /// Fills in what `header` does not say, and checks it. Returns the guesses that this took.
    fn complete(&self, header: &mut Header, above: Option<Row>) -> Result<Vec<String>, String> {
        let mut guesses = Vec::new();
        if header.has_guessed_names() {
            guesses.push(format!(
                "took column {} for the names, as none is called `program`",
                header.name + 1
            ));
        }
        header.look_around(above.as_ref());
        if header.lacks_metric() {
            let why = "nothing tells what the values are; add a column `metric` with `ipc` or \
                       `mpkc` in each row, or give two files called like `ipc.csv` and `mpkc.csv`";
            let metric = Metric::of_file(&self.source.name).ok_or(why)?;
            header.assume(metric);
            guesses.push(format!(
                "took the values for `{}`, by the file's name",
                metric.name
            ));
        }
        let doubtful = header.doubtful_titles();
        if !doubtful.is_empty() {
            guesses.push(format!(
                "left out {}, as no size of a known metric",
                list(doubtful.into_iter())
            ));
        }
        header.check()?;
        Ok(guesses)
    }
}

/// Under a header of two rows, pandas gives the title of the names a row to itself.
fn is_title_of_names(row: &Row) -> bool {
    row.cells.len() == 1 && NAME.iter().any(|title| spells(row.cell(0), title))
}

/// Says which value `why` is about, since a row has many.
fn at_size(program: &str, ways: u32, why: &str) -> String {
    let unit = if ways == 1 { "way" } else { "ways" };
    format!("for `{program}` at {ways} {unit}, {why}")
}
