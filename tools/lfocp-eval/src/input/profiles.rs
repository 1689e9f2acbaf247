// SPDX-License-Identifier: GPL-2.0

//! The profile file: a header, then a row for each program and number of ways.

use super::{
    number::Notation,
    quote,
    source::{Row, DELIMITERS},
    Error, Source, MAX_NAME_CHARS, MAX_PROFILES,
};
use crate::{Curve, Profile};
use lfocp_core::policy::{Cache, WayMask, Ways, MAX_WAYS};
use std::{
    collections::{BTreeMap, HashMap},
    ops::RangeInclusive,
};

const NAME: &str = "BENCH";
const WAYS: &str = "NR_WAYS";
const IPC: &str = "ipc";
const MPKC: &str = "llcmpkc";
const MPKI: &str = "llcmpki";

/// How many rows of titles may come before the header.
const MAX_TITLE_ROWS: usize = 20;
/// The module counts in thousandths, so it would read anything less as zero.
const IPC_RANGE: RangeInclusive<f64> = 0.001..=100.0;
const RATE_RANGE: RangeInclusive<f64> = 0.0..=1e15;

/// The programs of one profile file, all measured on the same cache.
#[derive(Debug, PartialEq)]
pub struct Profiles {
    ways: Ways,
    /// By lower-case name.
    programs: BTreeMap<String, Profile>,
}

impl Profiles {
    /// Parses a profile file.
    pub fn parse(source: &Source) -> Result<Self, Error> {
        let (header, delimiter) = find_header(source)?;
        let body = || source.rows(delimiter).filter(|row| row.line > header.line);
        let columns =
            Columns::new(&header, body()).map_err(|why| source.error(Some(header.line), why))?;

        let mut drafts = HashMap::new();
        // Files that were joined end to end repeat the header.
        for row in body().filter(|row| row.cells != header.cells) {
            add_row(&mut drafts, &columns, &row)
                .map_err(|why| source.error(Some(row.line), why))?;
        }

        let mut drafts: Vec<_> = drafts.into_iter().collect();
        drafts.sort_by_key(|(_, draft)| draft.line);
        let sizes = drafts.iter().flat_map(|(_, draft)| draft.points.keys());
        let Some(&ways) = sizes.max() else {
            let why = "no rows follow the header; add one for each program and number of ways";
            return Err(source.error(Some(header.line), why));
        };
        let finish = |(key, draft): (String, Draft)| match draft.finish(ways) {
            Ok(profile) => Ok((key, profile)),
            Err(why) => Err(source.error(Some(draft.line), why)),
        };
        Ok(Self {
            ways: Ways::new(ways),
            programs: drafts.into_iter().map(finish).collect::<Result<_, _>>()?,
        })
    }

    /// Returns the cache that they were measured on, with no limits but its size.
    pub fn cache(&self) -> Cache {
        Cache {
            ways: self.ways,
            min_ways: Ways::ONE,
            max_clusters: self.ways.get(),
            io_shared: WayMask::default(),
        }
    }

    /// Finds a program by its name, in any letter case.
    pub fn get(&self, name: &str) -> Option<&Profile> {
        self.programs.get(&name.to_lowercase())
    }

    /// Lists the programs in the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = &Profile> {
        self.programs.values()
    }

    /// Finds the program whose name `name` is most likely a misspelling of.
    pub(super) fn nearest(&self, name: &str) -> Option<&Profile> {
        let name: String = name.to_lowercase().chars().take(MAX_NAME_CHARS).collect();
        let likeness = |known: &str| strsim::normalized_damerau_levenshtein(known, &name);
        let scored = self.programs.iter().map(|(key, it)| (likeness(key), it));
        let (likeness, profile) = scored.rev().max_by(|a, b| a.0.total_cmp(&b.0))?;
        (likeness >= 0.5).then_some(profile)
    }
}

/// Tells whether `cell` names `column`, in any letter case and with any word separator.
fn names(cell: &str, column: &str) -> bool {
    cell.replace([' ', '-'], "_").eq_ignore_ascii_case(column)
}

/// Finds the header, and with it the delimiter.
fn find_header(source: &Source) -> Result<(Row, u8), Error> {
    let is_header = |row: &Row| {
        let known = |cell: &&String| [NAME, WAYS, IPC].iter().any(|it| names(cell, it));
        row.cells.iter().filter(known).count() >= 2
    };
    let found = DELIMITERS.into_iter().find_map(|delimiter| {
        let header = source
            .rows(delimiter)
            .take(MAX_TITLE_ROWS + 1)
            .find(is_header)?;
        Some((header, delimiter))
    });
    found.ok_or_else(|| {
        let why = format!("no header found; start the file with `{NAME},{WAYS},{IPC},{MPKC}`");
        source.error(Some(1), why)
    })
}

/// A column that the file has.
#[derive(Clone, Copy)]
struct Column {
    name: &'static str,
    index: usize,
}

impl Column {
    fn find(header: &Row, name: &'static str) -> Result<Option<Self>, String> {
        let mut found = (0..header.cells.len()).filter(|&at| names(&header.cells[at], name));
        match (found.next(), found.next()) {
            (_, Some(_)) => Err(format!("the header has `{name}` twice; remove one")),
            (index, None) => Ok(index.map(|index| Self { name, index })),
        }
    }

    fn cell(self, row: &Row) -> &str {
        row.cells.get(self.index).map_or("", String::as_str)
    }
}

/// Where the values are in a row, and how they are written.
struct Columns {
    count: usize,
    notation: Notation,
    name: Column,
    ways: Column,
    ipc: Column,
    /// Per cycle if the file has that, and otherwise per instruction.
    misses: Column,
    rpki: Option<Column>,
    stalls: Option<Column>,
    bandwidth: Option<Column>,
}

impl Columns {
    fn new(header: &Row, body: impl Iterator<Item = Row>) -> Result<Self, String> {
        let find = |name| Column::find(header, name);
        let lacks = |name| format!("the header has no column `{name}`; add it");
        let require = |name| find(name)?.ok_or_else(|| lacks(name));
        let (name, ways, ipc) = (require(NAME)?, require(WAYS)?, require(IPC)?);
        let misses = find(MPKC)?.or(find(MPKI)?).ok_or_else(|| lacks(MPKC))?;
        Ok(Self {
            count: header.cells.len(),
            notation: Notation::of(body.map(|row| [ipc.cell(&row), misses.cell(&row)].concat())),
            name,
            ways,
            ipc,
            misses,
            rpki: find(Profile::RPKI)?,
            stalls: find(Profile::STALLS)?,
            bandwidth: find(Profile::BANDWIDTH)?,
        })
    }

    fn number(&self, row: &Row, column: Column, range: RangeInclusive<f64>) -> Result<f64, String> {
        let (name, cell) = (column.name, column.cell(row));
        let value = match name {
            Profile::BANDWIDTH | Profile::STALLS => self.notation.grouped(cell),
            _ => self.notation.plain(cell),
        };
        match value {
            Some(value) if range.contains(&value) => Ok(value),
            Some(_) => Err(format!(
                "`{name}` is {}, but must be from {:?} to {:?}; correct it",
                quote(cell),
                range.start(),
                range.end()
            )),
            None if cell.is_empty() => Err(format!("`{name}` is empty; fill it in")),
            None => Err(format!(
                "`{name}` is {}, which is not a finite number; write it like 1{}25",
                quote(cell),
                self.notation.mark
            )),
        }
    }

    fn name<'a>(&self, row: &'a Row) -> Result<&'a str, String> {
        let name = self.name.cell(row);
        if name.is_empty() {
            Err(format!("`{NAME}` is empty; name the program"))
        } else if name.chars().count() > MAX_NAME_CHARS {
            Err(format!(
                "the name is over the limit of {MAX_NAME_CHARS} characters; shorten it"
            ))
        } else if name.contains(char::is_control) {
            Err(format!(
                "the name {} has a control character; remove it",
                quote(name)
            ))
        } else {
            Ok(name)
        }
    }

    fn ways(&self, row: &Row) -> Result<u32, String> {
        let cell = self.ways.cell(row);
        match self.notation.plain(cell) {
            Some(ways) if ways.fract() == 0.0 && (1.0..=MAX_WAYS as f64).contains(&ways) => {
                Ok(ways as u32)
            }
            _ => Err(format!(
                "`{WAYS}` is {}; give a whole number of ways from 1 to the limit of {MAX_WAYS}",
                quote(cell)
            )),
        }
    }

    fn point(&self, row: &Row) -> Result<Point, String> {
        let optional = |column: Option<Column>| {
            let filled = column.filter(|column| !column.cell(row).is_empty());
            filled
                .map(|it| self.number(row, it, RATE_RANGE))
                .transpose()
        };
        let ipc = self.number(row, self.ipc, IPC_RANGE)?;
        let misses = self.number(row, self.misses, RATE_RANGE)?;
        Ok(Point {
            line: row.line,
            ipc,
            mpkc: misses * if self.misses.name == MPKC { 1.0 } else { ipc },
            rpki: optional(self.rpki)?,
            stalls: optional(self.stalls)?,
            bandwidth: optional(self.bandwidth)?,
        })
    }
}

/// The values of one row.
struct Point {
    line: usize,
    ipc: f64,
    mpkc: f64,
    rpki: Option<f64>,
    stalls: Option<f64>,
    bandwidth: Option<f64>,
}

/// The rows of one program so far.
struct Draft {
    name: String,
    line: usize,
    points: BTreeMap<u32, Point>,
}

impl Draft {
    fn finish(&self, ways: u32) -> Result<Profile, String> {
        if let Some(missing) = (1..=ways).find(|ways| !self.points.contains_key(ways)) {
            return Err(format!(
                "`{}` has no row with {WAYS} = {missing}; every program needs 1 to {ways} ways",
                self.name
            ));
        }
        let (ipc, mpkc): (Vec<_>, Vec<_>) =
            self.points.values().map(|it| (it.ipc, it.mpkc)).unzip();
        let optional = |value: fn(&Point) -> Option<f64>| {
            let values: Option<Vec<_>> = self.points.values().map(value).collect();
            values.as_deref().map(Curve::new)
        };
        Ok(Profile {
            rpki: optional(|point| point.rpki),
            stalls: optional(|point| point.stalls),
            bandwidth: optional(|point| point.bandwidth),
            ..Profile::new(&self.name, &ipc, &mpkc)
        })
    }
}

fn add_row(
    drafts: &mut HashMap<String, Draft>,
    columns: &Columns,
    row: &Row,
) -> Result<(), String> {
    if row.cells.len() > columns.count {
        return Err(format!(
            "this row has {} cells and the header {}; quote any cell that holds the delimiter",
            row.cells.len(),
            columns.count
        ));
    }
    let (name, ways) = (columns.name(row)?, columns.ways(row)?);
    let draft = drafts.entry(name.to_lowercase()).or_insert_with(|| Draft {
        name: name.to_owned(),
        line: row.line,
        points: BTreeMap::new(),
    });
    if let Some(first) = draft.points.insert(ways, columns.point(row)?) {
        return Err(format!(
            "duplicate row for `{name}` with {WAYS} = {ways}; remove this one or line {}",
            first.line
        ));
    }
    if drafts.len() > MAX_PROFILES {
        return Err(format!(
            "the file is over the limit of {MAX_PROFILES} programs; split it"
        ));
    }
    Ok(())
}
