// SPDX-License-Identifier: GPL-2.0

//! What the columns of a profile file may be called, and how their units become a profile's.

use super::{list, number::Notation, quote, rows::Row, sizes::Point, visible, MAX_NAME_CHARS};
use crate::Profile;
use lfocp_core::policy::MAX_WAYS;
use std::ops::RangeInclusive;

/// The names of a column, best first. Letter case and punctuation do not matter.
pub(super) type Names = &'static [&'static str];

pub(super) const NAME: Names = &[
    "BENCH",
    "benchmark",
    "program",
    "application",
    "app",
    "workload",
    "name",
];
pub(super) const WAYS: Names = &[
    "NR_WAYS",
    "ways",
    "n_ways",
    "num_ways",
    "llc_ways",
    "l3_ways",
    "cache_ways",
];
pub(super) const IPC: Names = &["ipc"];
const CPI: Names = &["cpi"];
pub(super) const MPKC: Names = &["llcmpkc", "l3_mpkc", "mpkc"];
const MPKI: Names = &["llcmpki", "l3_mpki", "mpki3", "mpki"];
const RPKI: Names = &[Profile::RPKI, "llc_apki", "l3_apki", "apki"];
pub(super) const INSTRUCTIONS: Names = &[
    "instructions",
    "inst_retired.any",
    "instr",
    "instrs",
    "inst",
    "insts",
    "insns",
];
pub(super) const CYCLES: Names = &["cycles", "cpu-cycles", "cpu_clk_unhalted.thread"];
pub(super) const MISSES: Names = &[
    "llc_misses",
    "l3_misses",
    "longest_lat_cache.miss",
    "cache-misses",
    "LLC-load-misses",
    "mem_load_retired.l3_miss",
    "misses",
];
pub(super) const REFERENCES: Names = &[
    "llc_references",
    "l3_references",
    "longest_lat_cache.reference",
    "cache-references",
    "LLC-loads",
    "references",
];
const MEMORY_STALLS: Names = &["stalls_l3_miss"];

/// The metrics that are too small to have their digits in groups, and all the others.
pub(super) const RATES: [Names; 6] = [IPC, CPI, MPKC, MPKI, RPKI, MEMORY_STALLS];
pub(super) const COUNTS: [Names; 6] = [
    INSTRUCTIONS,
    CYCLES,
    MISSES,
    REFERENCES,
    &[Profile::STALLS],
    &[Profile::BANDWIDTH],
];

/// The module counts in thousandths, so it would read anything less as zero.
const IPC_RANGE: RangeInclusive<f64> = 0.001..=100.0;
const CPI_RANGE: RangeInclusive<f64> = 0.01..=1000.0;
/// No core reaches its L3 more than once in a cycle.
const MOST_PER_KILOCYCLE: f64 = 1000.0;
/// Ten times what a socket's memory delivers, in MB/s.
const MOST_BANDWIDTH: f64 = 1e7;
const NOT_NEGATIVE: RangeInclusive<f64> = 0.0..=1e20;
const COUNTED: RangeInclusive<f64> = 1e-9..=1e20;

/// Returns what counts in the name of a column.
pub(super) fn letters(text: &str) -> impl Iterator<Item = char> + '_ {
    (text.chars().filter(|it| it.is_alphanumeric())).map(|it| it.to_ascii_lowercase())
}

/// Tells whether `cell` is `name`. It may have perf's modifiers, as in `cycles:u`.
pub(super) fn spells(cell: &str, name: &str) -> bool {
    letters(cell.split(':').next().unwrap_or(cell)).eq(letters(name))
}

/// A header must have a name, the ways, a speed and the misses.
pub(super) const NEEDS: usize = 4;

/// How many of the four things that a header must have `row` names.
pub(super) fn likeness(row: &Row) -> usize {
    let needs: [&[Names]; NEEDS] = [&[NAME], &[WAYS], &[IPC, CPI, CYCLES], &[MPKC, MPKI, MISSES]];
    let has = |name: &&str| row.cells.iter().any(|cell| spells(cell, name));
    needs
        .iter()
        .filter(|need| need.concat().iter().any(has))
        .count()
}

/// Returns a program's `name`, from the column `title`, as it is shown.
pub(super) fn checked_name(title: &str, name: &str) -> Result<String, String> {
    if name.is_empty() {
        Err(format!("{title} is empty; name the program"))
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
        Ok(visible(name))
    }
}

/// Returns the number of ways, given the `value` that was read from `cell`.
pub(super) fn checked_ways(title: &str, cell: &str, value: Option<f64>) -> Result<u32, String> {
    match value {
        Some(ways) if ways.fract() == 0.0 && (1.0..=MAX_WAYS as f64).contains(&ways) => {
            Ok(ways as u32)
        }
        _ => Err(format!(
            "{title} is {}; give a whole number of ways from 1 to the limit of {MAX_WAYS}",
            quote(cell)
        )),
    }
}

/// What is wrong with the value in one column.
pub(super) struct Fault {
    pub(super) column: usize,
    pub(super) why: String,
}

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        fault.why
    }
}

/// Tells whether `header` has what it takes to know a program's speed.
pub(super) fn has_speed(header: &Row) -> bool {
    matches!(Speed::find(header), Ok(Some(_)))
}

/// A column that the file has.
#[derive(Clone)]
struct Column {
    /// As a message quotes it.
    title: String,
    index: usize,
}

impl Column {
    fn find(header: &Row, names: Names) -> Result<Option<Self>, String> {
        for name in names {
            let cells = header.cells.iter().enumerate();
            let mut found = Vec::from_iter(cells.filter(|(_, cell)| spells(cell, name)));
            let is_exact = |cell: &str| cell.replace([' ', '-'], "_").eq_ignore_ascii_case(name);
            if found.iter().any(|(_, cell)| is_exact(cell)) {
                found.retain(|(_, cell)| is_exact(cell));
            }
            match found[..] {
                [] => {}
                [(index, cell)] => {
                    return Ok(Some(Self {
                        title: quote(cell),
                        index,
                    }))
                }
                _ => return Err(format!("the header has `{name}` twice; remove one")),
            }
        }
        Ok(None)
    }

    fn cell<'a>(&self, row: &'a Row) -> &'a str {
        row.cell(self.index)
    }

    fn fault(&self, why: String) -> Fault {
        Fault {
            column: self.index,
            why,
        }
    }
}

/// How a file gives a program's speed.
enum Speed {
    Ipc(Column),
    Cpi(Column),
    Counts {
        instructions: Column,
        cycles: Column,
    },
}

/// How a file gives misses or references: for a thousand cycles or instructions, or as a count.
struct Events {
    column: Column,
    per: Per,
    /// The count of those cycles or instructions, if this is a count too.
    base: Option<Column>,
}

#[derive(Clone, Copy, PartialEq)]
enum Per {
    Cycle,
    Instruction,
}

/// Where the values are in a row, and how they are written.
pub(super) struct Columns {
    count: usize,
    notation: Notation,
    name: Column,
    ways: Column,
    speed: Speed,
    misses: Events,
    references: Option<Events>,
    stalls: Option<Column>,
    memory_stalls: Option<Column>,
    bandwidth: Option<Column>,
}

impl Columns {
    pub(super) fn new(header: &Row, body: impl Iterator<Item = Row>) -> Result<Self, String> {
        Self::named_by(NAME, header, body)
    }

    /// Does the same for a table in which one of `titles` tells the programs apart.
    pub(super) fn named_by(
        titles: Names,
        header: &Row,
        body: impl Iterator<Item = Row>,
    ) -> Result<Self, String> {
        let find = |names: Names| Column::find(header, names);
        let lacks = |what: &str| {
            let titles = header
                .cells
                .iter()
                .map(String::as_str)
                .filter(|it| !it.is_empty());
            format!(
                "the header has no column {what}; it has {}; add one, or rename it",
                list(titles)
            )
        };
        let name = find(titles)?.ok_or_else(|| lacks("`BENCH` or `benchmark`"))?;
        let ways = find(WAYS)?.ok_or_else(|| lacks("`NR_WAYS` or `ways`"))?;
        let speed = Speed::find(header)?;
        let speed =
            speed.ok_or_else(|| lacks("`ipc` or `cpi`, nor `instructions` with `cycles`"))?;
        let misses = Events::find(
            header,
            &[(MPKC, Per::Cycle), (MPKI, Per::Instruction)],
            MISSES,
        )?
        .ok_or_else(|| {
            lacks("`llcmpkc` or `mpki`, nor `misses` with `instructions` or `cycles`")
        })?;
        // Beside rates, a column called `references` is likely to be something else.
        let counts = if misses.base.is_some() {
            REFERENCES
        } else {
            &[]
        };

        let notation = match &speed {
            Speed::Ipc(rate) | Speed::Cpi(rate) => {
                let rates = [Some(rate), misses.base.is_none().then_some(&misses.column)];
                Notation::of(
                    body.map(|row| rates.iter().flatten().map(|it| it.cell(&row)).collect()),
                )
            }
            Speed::Counts { cycles, .. } => {
                Notation::of_counts(body.map(|row| cycles.cell(&row).to_owned()))
            }
        };
        Ok(Self {
            count: header.cells.len(),
            notation,
            name,
            ways,
            speed,
            misses,
            references: Events::find(header, &[(RPKI, Per::Instruction)], counts)?,
            stalls: find(&[Profile::STALLS])?,
            memory_stalls: find(MEMORY_STALLS).unwrap_or_default(),
            bandwidth: find(&[Profile::BANDWIDTH])?,
        })
    }

    pub(super) fn name(&self, row: &Row) -> Result<String, String> {
        row.ensure_fits(self.count)?;
        checked_name(&self.name.title, self.name.cell(row))
    }

    pub(super) fn notation(&self) -> Notation {
        self.notation
    }

    pub(super) fn ways(&self, row: &Row) -> Result<u32, String> {
        let cell = self.ways.cell(row);
        checked_ways(&self.ways.title, cell, self.notation.plain(cell))
    }

    pub(super) fn point(&self, row: &Row) -> Result<Point, Fault> {
        let is_filled = |column: &Column| !column.cell(row).is_empty();
        let ipc = self.ipc(row)?;
        let references = self.references.as_ref().filter(|it| is_filled(&it.column));
        let stalls = self.stalls.as_ref().filter(|it| is_filled(it));
        let bandwidth = self.bandwidth.as_ref().filter(|it| is_filled(it));
        Ok(Point {
            ipc,
            mpkc: self.rate(row, &self.misses, Per::Cycle, ipc)?,
            rpki: references
                .map(|it| self.rate(row, it, Per::Instruction, ipc))
                .transpose()?,
            // Only their ratios matter, so any unit will do.
            stalls: stalls
                .map(|it| self.count(row, it, NOT_NEGATIVE))
                .transpose()?,
            // The model has an estimate to fall back on.
            memory_stalls: (self.memory_stalls.as_ref())
                .and_then(|it| self.number(row, it, 0.0..=1.0).ok()),
            bandwidth: bandwidth.map(|it| self.bandwidth(row, it)).transpose()?,
        })
    }

    fn ipc(&self, row: &Row) -> Result<f64, Fault> {
        match &self.speed {
            Speed::Ipc(column) => self.number(row, column, IPC_RANGE),
            Speed::Cpi(column) => self.number(row, column, CPI_RANGE).map(f64::recip),
            Speed::Counts {
                instructions,
                cycles,
            } => {
                let ipc =
                    self.count(row, instructions, COUNTED)? / self.count(row, cycles, COUNTED)?;
                IPC_RANGE.contains(&ipc).then_some(ipc).ok_or_else(|| {
                    instructions.fault(format!(
                        "{} over {} is {ipc:.3e}, which no CPU does; give both as plain counts",
                        instructions.title, cycles.title
                    ))
                })
            }
        }
    }

    /// Returns the `events` for a thousand of what is `wanted`.
    fn rate(&self, row: &Row, events: &Events, wanted: Per, ipc: f64) -> Result<f64, Fault> {
        let Events { column, per, base } = events;
        let rate = match base {
            Some(base) => {
                1000.0 * self.count(row, column, NOT_NEGATIVE)? / self.count(row, base, COUNTED)?
            }
            None => self.number(row, column, NOT_NEGATIVE)?,
        };
        let in_unit = |unit: Per| match (per, unit) {
            (Per::Instruction, Per::Cycle) => rate * ipc,
            (Per::Cycle, Per::Instruction) => rate / ipc,
            _ => rate,
        };
        if in_unit(Per::Cycle) <= MOST_PER_KILOCYCLE {
            return Ok(in_unit(wanted));
        }
        let remedy = match (base, per) {
            (Some(base), _) => format!("give it and {} as plain counts", base.title),
            (None, Per::Cycle) => "its unit is events per 1000 cycles, not a count".into(),
            (None, Per::Instruction) => {
                "its unit is events per 1000 instructions, not a count".into()
            }
        };
        Err(column.fault(format!(
            "{} is {}, or more than one in every cycle, which cannot be; {remedy}",
            column.title,
            quote(column.cell(row))
        )))
    }

    fn bandwidth(&self, row: &Row, column: &Column) -> Result<f64, Fault> {
        let value = self.count(row, column, NOT_NEGATIVE)?;
        (value <= MOST_BANDWIDTH).then_some(value).ok_or_else(|| {
            let cell = quote(column.cell(row));
            column.fault(format!(
                "{} is {cell}, which no memory delivers; its unit is MB/s",
                column.title
            ))
        })
    }

    /// Reads a number that is too small to have its digits in groups.
    fn number(&self, row: &Row, column: &Column, range: RangeInclusive<f64>) -> Result<f64, Fault> {
        self.check(column, row, self.notation.plain(column.cell(row)), range)
    }

    fn count(&self, row: &Row, column: &Column, range: RangeInclusive<f64>) -> Result<f64, Fault> {
        self.check(column, row, self.notation.grouped(column.cell(row)), range)
    }

    fn check(
        &self,
        column: &Column,
        row: &Row,
        value: Option<f64>,
        range: RangeInclusive<f64>,
    ) -> Result<f64, Fault> {
        let (title, cell) = (&column.title, column.cell(row));
        let why = match value {
            Some(value) if range.contains(&value) => return Ok(value),
            Some(_) => format!(
                "{title} is {}, but must be from {:?} to {:?}; correct it",
                quote(cell),
                range.start(),
                range.end()
            ),
            None if cell.is_empty() => format!("{title} is empty; fill it in"),
            None => self.notation.refusal(title, cell),
        };
        Err(column.fault(why))
    }
}

impl Speed {
    fn find(header: &Row) -> Result<Option<Self>, String> {
        let find = |names: Names| Column::find(header, names);
        if let Some(column) = find(IPC)? {
            return Ok(Some(Self::Ipc(column)));
        }
        if let Some(column) = find(CPI)? {
            return Ok(Some(Self::Cpi(column)));
        }
        let counts = find(INSTRUCTIONS)?.zip(find(CYCLES)?);
        Ok(counts.map(|(instructions, cycles)| Self::Counts {
            instructions,
            cycles,
        }))
    }
}

impl Events {
    /// Takes the first of `rates` that there is, or else the `counts`.
    fn find(header: &Row, rates: &[(Names, Per)], counts: Names) -> Result<Option<Self>, String> {
        let find = |names: Names| Column::find(header, names);
        // Every column's best name comes before any other name.
        let best = rates.iter().map(|&(names, per)| (&names[..1], per));
        for (names, per) in best.chain(rates.iter().copied()) {
            if let Some(column) = find(names)? {
                return Ok(Some(Self {
                    column,
                    per,
                    base: None,
                }));
            }
        }
        let Some(column) = find(counts)? else {
            return Ok(None);
        };
        let cycles = find(CYCLES)?.map(|it| (it, Per::Cycle));
        let base = cycles.or(find(INSTRUCTIONS)?.map(|it| (it, Per::Instruction)));
        Ok(base.map(|(base, per)| Self {
            column,
            per,
            base: Some(base),
        }))
    }
}
