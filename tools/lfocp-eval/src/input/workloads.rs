// SPDX-License-Identifier: GPL-2.0

//! The workload file: one mix a line, as a list of program names.

use super::{
    quote,
    rows::{Row, DELIMITERS},
    Error, Profiles, Source, MAX_MIXES,
};
use crate::Profile;
use lfocp_core::policy::MAX_PROGRAMS;

/// Programs that run together. The same one may be there more than once.
#[derive(Debug, PartialEq)]
pub struct Mix<'a> {
    /// Its line in the workload file, or 0 if it is from none.
    pub line: usize,
    /// At least one program.
    pub programs: Vec<&'a Profile>,
}

/// The mixes of one workload file.
#[derive(Debug)]
pub struct Workloads<'a> {
    /// At least one mix.
    pub mixes: Vec<Mix<'a>>,
    /// A remark on the line that was taken for a title. With no header, that is a guess.
    pub skipped_title: Option<Error>,
}

impl<'a> Workloads<'a> {
    /// Parses a workload file that names programs of `profiles`.
    pub fn parse(source: &Source, profiles: &'a Profiles) -> Result<Self, Error> {
        let delimiter = find_delimiter(source, profiles);
        let has_more = source.rows(delimiter).nth(1).is_some();
        let title = source
            .rows(delimiter)
            .next()
            .filter(|row| has_more && is_title(row, profiles));
        let rows = || source.rows(delimiter).skip(title.iter().count());
        // Before any is kept, since so many would take much memory.
        if let Some(row) = rows().nth(MAX_MIXES) {
            let why = format!("the file is over the limit of {MAX_MIXES} mixes; split it");
            return Err(source.error(Some(row.line), why));
        }

        let mut mixes = Vec::new();
        for row in rows() {
            let line = row.line;
            let programs = look_up(&row, profiles).map_err(|why| source.error(Some(line), why))?;
            mixes.push(Mix { line, programs });
        }
        if mixes.is_empty() {
            let why = "it has no mix; write one a line, as program names with commas between";
            return Err(source.error(None, why));
        }
        let skipped_title = title.map(|row| {
            let why = format!(
                "took {} for a title, as it names no program",
                quote(&row.cells[0])
            );
            source.error(Some(row.line), why)
        });
        Ok(Self {
            mixes,
            skipped_title,
        })
    }
}

fn names(row: &Row) -> impl Iterator<Item = &str> {
    row.cells
        .iter()
        .map(String::as_str)
        .filter(|cell| !cell.is_empty())
}

/// Picks the delimiter that finds the most known programs, and then the most cells.
fn find_delimiter(source: &Source, profiles: &Profiles) -> u8 {
    let evidence = |&delimiter: &u8| {
        source
            .rows(delimiter)
            .take(MAX_MIXES)
            .fold((0, 0), |(known, cells), row| {
                let found = names(&row)
                    .take(MAX_PROGRAMS)
                    .filter_map(|name| profiles.get(name));
                (known + found.count(), cells + row.cells.len())
            })
    };
    DELIMITERS
        .into_iter()
        .rev()
        .max_by_key(evidence)
        .unwrap_or(b',')
}

/// Tells a title from a mix with misspelt or unknown names.
fn is_title(row: &Row, profiles: &Profiles) -> bool {
    let cells = names(row).count();
    let reads_as_prose = cells == 1 || cells <= 4 && names(row).any(|cell| cell.contains(' '));
    // So would a mix with spaces for commas, or mixes that a stray quote has joined.
    let mut words = names(row).flat_map(|cell| {
        cell.split(|it: char| it.is_whitespace() || ",;|".contains(it) && row.last_line > row.line)
    });
    reads_as_prose
        && row.ensure_whole().is_ok()
        && words.all(|word| profiles.get(word).is_none())
        && names(row).all(|cell| profiles.nearest(cell).is_none())
}

fn look_up<'a>(row: &Row, profiles: &'a Profiles) -> Result<Vec<&'a Profile>, String> {
    if names(row).count() > MAX_PROGRAMS {
        return Err(format!(
            "this mix is over the limit of {MAX_PROGRAMS} programs; split it"
        ));
    }
    row.ensure_whole()?;
    let unknown = |name| {
        let remedy = match profiles.nearest(name) {
            Some(nearest) => format!("did you mean `{}`?", nearest.name),
            None => "add its profile, or correct the name".to_owned(),
        };
        format!("unknown program {}; {remedy}", quote(name))
    };
    names(row)
        .map(|name| profiles.get(name).ok_or_else(|| unknown(name)))
        .collect()
}
