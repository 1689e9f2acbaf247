// SPDX-License-Identifier: GPL-2.0

//! Tells the kinds of profile file apart, and gathers the programs of several files.

use super::{
    columns::{self, Columns},
    curves::Table,
    draft::Draft,
    ensure_few_enough, list,
    perf::Stat,
    profiles::Profiles,
    roster::Roster,
    rows::{Row, DELIMITERS, MAX_TITLE_ROWS},
    sizes::{self, Point},
    wide::{Sheet, Tally},
    Error, Source,
};
use lfocp_core::policy::Ways;
use std::{collections::BTreeMap, iter, mem};

pub(super) fn no_header(source: &Source) -> Error {
    let why = "no header found; start the file with `BENCH,NR_WAYS,ipc,llcmpkc`";
    source.error(Some(1), why)
}

/// Finds the first row that is most like a header, and with it the delimiter.
fn find_header(source: &Source) -> Option<(Row, u8)> {
    let rows = |delimiter: u8| {
        source
            .rows(delimiter)
            .take(MAX_TITLE_ROWS + 1)
            .zip(iter::repeat(delimiter))
    };
    let scored = DELIMITERS
        .into_iter()
        .flat_map(rows)
        .filter(|(row, _)| row.cells.len() > 1);
    let scored = scored
        .map(|it| (columns::likeness(&it.0), it))
        .filter(|it| it.0 > 0);
    scored
        .reduce(|best, it| if it.0 > best.0 { it } else { best })
        .map(|it| it.1)
}

#[derive(Default)]
pub(super) struct Reader {
    /// By lower-case name.
    programs: BTreeMap<String, Draft>,
    /// The programs of the module's tables, which get their names at the end.
    roster: Roster,
    /// Those of wide tables, whose metrics may come from several files.
    tally: Tally,
    pub(super) notes: Vec<Error>,
}

impl Reader {
    /// Returns `None` if `source` is no kind of profile file.
    pub(super) fn add_file(&mut self, source: &Source) -> Result<Option<()>, Error> {
        let remarks = source.remarks.iter();
        self.notes
            .extend(remarks.map(|remark| source.error(None, remark)));
        let header = find_header(source);
        let likeness = header.as_ref().map_or(0, |(row, _)| columns::likeness(row));
        let is_complete = likeness > 2;
        let at = |line: usize| move |why: String| source.error(Some(line), why);
        if let Some(stat) = (!is_complete).then(|| Stat::parse(source)).flatten() {
            let [header, row] = stat.table()?;
            let columns = Columns::new(&header, iter::empty()).map_err(at(row.line))?;
            return self
                .add_row(source, &columns, &row)
                .map(Some)
                .map_err(at(row.line));
        }
        // A header with all that the plain form needs is that form's, whatever else it has.
        if likeness < columns::NEEDS {
            if let Some(table) = Table::find(source) {
                self.notes.extend(table.read_into(&mut self.roster)?);
                return Ok(Some(()));
            }
            // With a column of ways, it is rather a plain table that lacks something.
            let has_ways = |(row, _): &(Row, u8)| row.position(columns::WAYS).is_some();
            let is_plain = is_complete && header.as_ref().is_some_and(has_ways);
            if let Some(sheet) = Sheet::find(source).filter(|_| !is_plain) {
                self.notes.extend(sheet.read_into(&mut self.tally)?);
                return Ok(Some(()));
            }
        }
        let Some((header, delimiter)) = header else {
            return Ok(None);
        };

        // Files that were joined end to end repeat the header.
        let body = || {
            source
                .rows(delimiter)
                .filter(|row| row.line > header.line && row.cells != header.cells)
        };
        let columns = (header
            .ensure_whole()
            .and_then(|()| Columns::new(&header, body())))
        .map_err(at(header.line))?;
        if body().next().is_none() {
            let why = "no rows follow the header; add one for each program and number of ways";
            return Err(source.error(Some(header.line), why));
        }
        let mut run_on = None;
        for row in body() {
            (row.ensure_whole()
                .and_then(|()| self.add_row(source, &columns, &row)))
            .map_err(at(row.line))?;
            run_on = run_on.or((row.last_line > row.line).then_some((row.line, row.last_line)));
        }
        self.notes.extend(run_on.map(|(first, last)| {
            at(first)(format!(
                "a quoted cell runs on to line {last}, so the lines up to there are one row"
            ))
        }));
        Ok(Some(()))
    }

    fn add_row(&mut self, source: &Source, columns: &Columns, row: &Row) -> Result<(), String> {
        let (name, ways) = (columns.name(row)?, columns.ways(row)?);
        self.add_point(&name, ways, columns.point(row)?, (&source.name, row.line))
    }

    fn add_point(
        &mut self,
        name: &str,
        ways: u32,
        point: Point,
        (file, line): (&str, usize),
    ) -> Result<(), String> {
        let draft = self
            .programs
            .entry(name.to_lowercase())
            .or_insert_with(|| Draft::new(name));
        draft.add(ways, point, file, line)?;
        ensure_few_enough(self.programs.len())
    }

    /// `files` names all that was read. The cache has `given` ways, or else the largest size.
    pub(super) fn finish(mut self, files: &str, given: Option<Ways>) -> Result<Profiles, Error> {
        let about_all = |message: String| Error {
            file: files.to_owned(),
            line: None,
            message,
        };
        for program in mem::take(&mut self.tally).into_programs() {
            let origin = program.origin();
            for (ways, point) in program.points()? {
                self.add_point(&program.name, ways, point, (&origin.file, origin.line))
                    .map_err(|why| origin.error(why))?;
            }
        }
        let drafts = self.programs.values().chain(self.roster.drafts());
        let sizes = drafts.flat_map(|draft| draft.points.keys());
        let why = "it has no profile; name a profile file, or the files of `perf stat -x,`";
        let &largest = sizes.max().ok_or_else(|| about_all(why.into()))?;
        let ways = given.map_or(largest, Ways::get);
        if ways < largest {
            return Err(about_all(format!(
                "it has sizes up to {largest} ways, which a cache of {ways} cannot; raise --ways"
            )));
        }

        // The module's programs are spared this, since it may well have measured only one size.
        for draft in self.programs.values() {
            draft.ensure_has_a_curve(largest)?;
        }
        if given.is_none() && self.roster.may_stop_short(largest) {
            self.notes.push(about_all(format!(
                "took the largest size, {largest} ways, for the whole cache; if it has more, give --ways"
            )));
        }
        let (directory, remark) = self.roster.settle(&mut self.programs);
        self.notes.extend(remark.map(about_all));
        ensure_few_enough(self.programs.len()).map_err(about_all)?;

        let mut remarks = BTreeMap::<String, Vec<&str>>::new();
        for draft in self.programs.values() {
            for remark in sizes::remarks(&draft.points, ways) {
                remarks.entry(remark).or_default().push(&draft.name);
            }
        }
        for (remark, names) in remarks {
            let whose = match names.len() {
                count if count > 1 && count == self.programs.len() => {
                    format!("all {count} programs")
                }
                _ => list(names.into_iter()),
            };
            self.notes.push(about_all(format!("for {whose}, {remark}")));
        }
        let profile =
            |(key, draft): (String, Draft)| (key, sizes::profile(&draft.name, &draft.points, ways));
        Ok(Profiles {
            ways: Ways::new(ways),
            programs: self.programs.into_iter().map(profile).collect(),
            directory,
            notes: self.notes,
        })
    }
}
