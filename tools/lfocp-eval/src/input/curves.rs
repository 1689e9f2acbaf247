// SPDX-License-Identifier: GPL-2.0

//! The table of `/proc/lfocp_curves`, as any release writes it, or as a spreadsheet saved it.

use super::{
    columns::{checked_name, Columns, Names, IPC, MPKC, WAYS},
    quote,
    roster::{Roster, Sighting},
    rows::{Row, DELIMITERS, MAX_TITLE_ROWS},
    Error, Source,
};

const PID: Names = &["PID"];
const LLC: Names = &["LLC"];
const CGROUP_ID: Names = &["CGROUP_ID"];
const COMM: Names = &["COMM"];

/// What stands between the cells.
#[derive(Clone, Copy, PartialEq)]
enum Gap {
    Spaces,
    Delimiter(u8),
    /// A spreadsheet made a cell of every space that lines up the columns.
    Delimiters(u8),
}

impl Gap {
    fn rows(self, source: &Source) -> Box<dyn Iterator<Item = Row> + '_> {
        match self {
            Self::Spaces => {
                Box::new((source.lines()).filter_map(|(line, text)| Row::of_words(line, text)))
            }
            Self::Delimiter(delimiter) => Box::new(source.rows(delimiter)),
            Self::Delimiters(delimiter) => Box::new(source.rows(delimiter).map(|mut row| {
                row.cells.retain(|cell| !cell.is_empty());
                row
            })),
        }
    }
}

pub(super) struct Table<'a> {
    source: &'a Source,
    gap: Gap,
    header: Row,
}

impl<'a> Table<'a> {
    /// Returns `None` if this is not the module's table.
    pub(super) fn find(source: &'a Source) -> Option<Self> {
        let is_header = |row: &Row| {
            let needs = [PID, WAYS, IPC, MPKC];
            needs.iter().all(|names| row.position(names).is_some())
        };
        let with = |gap: Gap| {
            let header = gap.rows(source).take(MAX_TITLE_ROWS + 1).find(is_header)?;
            Some(Self {
                source,
                gap,
                header,
            })
        };
        let mut gaps = DELIMITERS.map(Gap::Delimiter).into_iter();
        let table = gaps.find_map(with).or_else(|| with(Gap::Spaces))?;
        // The module writes five spaces after `PID`.
        let after_pid = table.header.position(PID)? + 1;
        let is_padded = (after_pid..after_pid + 2).all(|index| table.header.cell(index).is_empty());
        match table.gap {
            Gap::Delimiter(delimiter) if is_padded => with(Gap::Delimiters(delimiter)),
            _ => Some(table),
        }
    }

    /// Adds its programs to `roster`. Returns a note if it left rows out.
    pub(super) fn read_into(&self, roster: &mut Roster) -> Result<Option<Error>, Error> {
        let at = |line: usize| move |why: String| self.source.error(Some(line), why);
        let header = &self.header;
        header.ensure_whole().map_err(at(header.line))?;
        let layout = Layout {
            columns: Columns::named_by(PID, header, self.body()).map_err(at(header.line))?,
            llc: header.position(LLC),
            cgroup: header.position(CGROUP_ID),
            comm: header.position(COMM),
        };
        let rates = [header.position(IPC), header.position(MPKC)];

        roster.begin_table(layout.cgroup.is_none());
        let (mut is_empty, mut unmeasured) = (true, None);
        for mut row in self.body() {
            self.fit(&mut row, &layout).map_err(at(row.line))?;
            if rates.iter().flatten().any(|&index| row.cell(index) == "-") {
                unmeasured = unmeasured.or(Some(row.line));
                continue;
            }
            let sighting = layout.read(&row).map_err(at(row.line))?;
            (roster.add(sighting, &self.source.name, row.line)).map_err(at(row.line))?;
            is_empty = false;
        }
        if is_empty {
            let why =
                "no program has been measured yet; let busy programs run until `lfocpctl status` \
                 shows their classes, and read the table again";
            return Err(self.source.error(Some(header.line), why));
        }
        let why = "left out this row, and any other with `-` for its IPC or MPKC";
        Ok(unmeasured.map(|line| self.source.error(Some(line), why)))
    }

    /// Tables that were joined end to end repeat the header.
    fn body(&self) -> impl Iterator<Item = Row> + '_ {
        let rows = self.gap.rows(self.source);
        rows.filter(|row| row.line > self.header.line && row.cells != self.header.cells)
    }

    /// With spaces between them, only their number tells which column each cell is in.
    fn fit(&self, row: &mut Row, layout: &Layout) -> Result<(), String> {
        row.ensure_whole()?;
        if matches!(self.gap, Gap::Delimiter(_)) {
            return Ok(());
        }
        let columns = self.header.cells.len();
        if layout.comm == Some(columns - 1) && row.cells.len() > columns {
            let name = row.cells.split_off(columns - 1).join(" ");
            row.cells.push(name);
        }
        if row.cells.len() != columns {
            return Err(format!(
                "this row has {} cells and the header {columns}; copy the table again, whole",
                row.cells.len()
            ));
        }
        Ok(())
    }
}

/// Where the values are in a row.
struct Layout {
    columns: Columns,
    llc: Option<usize>,
    cgroup: Option<usize>,
    comm: Option<usize>,
}

impl Layout {
    fn read(&self, row: &Row) -> Result<Sighting, String> {
        let given = |index: Option<usize>| {
            let cell = row.cell(index?);
            (!matches!(cell, "" | "-")).then_some(cell)
        };
        let llc = self.llc.map(|index| self.id("LLC", row.cell(index)));
        let cgroup = given(self.cgroup).map(|cell| self.id("CGROUP_ID", cell));
        let comm = given(self.comm).map(|cell| checked_name("`COMM`", cell));
        Ok(Sighting {
            pid: self.id("PID", &self.columns.name(row)?)?,
            llc: llc.transpose()?.unwrap_or(0),
            cgroup: cgroup.transpose()?,
            comm: comm.transpose()?,
            ways: self.columns.ways(row)?,
            point: self.columns.point(row)?,
        })
    }

    fn id<T: TryFrom<u64>>(&self, title: &str, cell: &str) -> Result<T, String> {
        // A spreadsheet may write it as `1,234` or `1234.0`.
        let respelt = || {
            let value = self.columns.notation().grouped(cell)?;
            (value >= 0.0 && value.fract() == 0.0).then_some(value as u64)
        };
        let whole = cell.parse().ok().or_else(respelt);
        let id = whole.and_then(|whole| T::try_from(whole).ok());
        id.ok_or_else(|| format!("`{title}` is {}, which is no id; correct it", quote(cell)))
    }
}
