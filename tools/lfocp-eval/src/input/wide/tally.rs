// SPDX-License-Identifier: GPL-2.0

//! Joins the metrics of each program, which wide tables have in several rows or files.

use super::{at_size, metric::Metric};
use crate::input::{
    columns::{has_speed, Columns, NAME, WAYS},
    draft::other_line,
    ensure_few_enough, list,
    rows::Row,
    sizes::Point,
    Error,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    iter,
};

/// The titles of the columns that come before the metrics in a row of the plain form.
const KEYS: [&str; 2] = [NAME[0], WAYS[0]];

/// The row that some values are from.
pub(in crate::input) struct Origin {
    pub(in crate::input) file: String,
    pub(in crate::input) line: usize,
}

impl Origin {
    pub(in crate::input) fn error(&self, message: String) -> Error {
        Error {
            file: self.file.clone(),
            line: Some(self.line),
            message,
        }
    }
}

/// One metric of one program.
struct Series {
    metric: Metric,
    /// By the number of ways.
    values: BTreeMap<u32, f64>,
    origin: Origin,
}

pub(in crate::input) struct Program {
    pub(in crate::input) name: String,
    /// At least one.
    series: Vec<Series>,
}

#[derive(Default)]
pub(in crate::input) struct Tally {
    /// By lower-case name.
    programs: BTreeMap<String, Program>,
}

impl Tally {
    pub(super) fn add(
        &mut self,
        name: &str,
        metric: Metric,
        values: Vec<(u32, f64)>,
        origin: Origin,
    ) -> Result<(), String> {
        let program = (self.programs.entry(name.to_lowercase())).or_insert_with(|| Program {
            name: name.to_owned(),
            series: Vec::new(),
        });
        if let Some(first) = program.series.iter().find(|first| first.metric == metric) {
            return Err(format!(
                "duplicate row for `{name}` with `{}`; remove this one or {}",
                metric.name,
                other_line(&first.origin.file, first.origin.line, &origin.file)
            ));
        }
        program.series.push(Series {
            metric,
            values: values.into_iter().collect(),
            origin,
        });
        ensure_few_enough(self.programs.len())
    }

    pub(in crate::input) fn into_programs(self) -> impl Iterator<Item = Program> {
        self.programs.into_values()
    }
}

impl Program {
    /// Returns its first row.
    pub(in crate::input) fn origin(&self) -> &Origin {
        &self.series[0].origin
    }

    /// Reads each size as a row of the plain form, so that the same units and checks apply.
    pub(in crate::input) fn points(&self) -> Result<Vec<(u32, Point)>, Error> {
        let titles = KEYS.into_iter().chain(self.metrics());
        let header = Row::new(0, titles.map(str::to_owned).collect());
        let columns = Columns::new(&header, iter::empty()).map_err(|_| self.lack(&header))?;

        let sizes = self.series.iter().flat_map(|series| series.values.keys());
        let mut points = Vec::new();
        for &ways in BTreeSet::from_iter(sizes) {
            let mut cells = vec![self.name.clone(), ways.to_string()];
            for series in &self.series {
                let value = series.values.get(&ways);
                cells.push(value.map(f64::to_string).unwrap_or_default());
            }
            let point = columns.point(&Row::new(0, cells)).map_err(|fault| {
                let origin = &self.series[fault.column - KEYS.len()].origin;
                origin.error(at_size(&self.name, ways, &fault.why))
            })?;
            points.push((ways, point));
        }
        Ok(points)
    }

    fn metrics(&self) -> impl Iterator<Item = &'static str> + '_ {
        self.series.iter().map(|series| series.metric.name)
    }

    fn lack(&self, header: &Row) -> Error {
        let (what, remedy) = if has_speed(header) {
            (
                "no rate of misses, by which programs share a partition",
                "`mpkc` or `mpki`",
            )
        } else {
            ("no speed", "`ipc` or `cpi`")
        };
        self.origin().error(format!(
            "`{}` has {} but {what}; add its {remedy}, here or in a second file",
            self.name,
            list(self.metrics())
        ))
    }
}
