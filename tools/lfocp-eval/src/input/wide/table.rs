// SPDX-License-Identifier: GPL-2.0

//! The rows under one header of a wide table.

use super::{header::Header, metric::Metric};
use crate::input::{
    columns::{checked_name, spells, Names},
    rows::Row,
};
use std::collections::BTreeMap;

/// How a size that was not measured is written.
const MISSING: [&str; 5] = ["", "-", "NA", "N/A", "#N/A"];
/// What a row is called that sums up the others.
const TOTALS: Names = &[
    "total",
    "grand total",
    "mean",
    "average",
    "avg",
    "geomean",
    "gmean",
    "median",
];

/// What one row has of one metric.
pub(super) struct Cells<'a> {
    pub(super) program: &'a str,
    pub(super) metric: Metric,
    pub(super) line: usize,
    /// The ways and the text of each that is filled in.
    pub(super) values: Vec<(u32, &'a str)>,
}

/// The table that is being read.
pub(super) struct Table {
    pub(super) header: Header,
    /// The last program or metric, whichever is further left. Merged cells are saved as empty ones.
    carried: String,
}

impl Table {
    pub(super) fn new(header: Header) -> Self {
        Self {
            header,
            carried: String::new(),
        }
    }

    /// Tells whether `row` is rather the title of another table, whose header is `next`.
    pub(super) fn ends_at(&self, row: &Row, next: Option<&Row>) -> bool {
        let is_number = |cell: &str| cell.starts_with(|letter: char| letter.is_ascii_digit());
        let mut sizes = self.header.sizes.iter();
        !sizes.any(|size| is_number(row.cell(size.column)))
            && next.is_some_and(|next| self.header.successor(next).is_some())
    }

    /// Shows `visit` the values of `row`, and tells whether it has any of a program.
    pub(super) fn read(
        &mut self,
        row: &Row,
        visit: &mut impl FnMut(Cells<'_>) -> Result<(), String>,
    ) -> Result<bool, String> {
        let header = &self.header;
        row.ensure_whole()?;
        row.ensure_fits(header.row.cells.len())?;
        let outer = header.metric.map(|metric| metric.min(header.name));
        if let Some(cell) = outer.map(|column| row.cell(column)) {
            if !cell.is_empty() {
                cell.clone_into(&mut self.carried);
            }
        }
        let label = |column: usize| {
            if Some(column) == outer {
                &self.carried
            } else {
                row.cell(column)
            }
        };
        let of_row = header
            .metric
            .and_then(|column| Metric::named(label(column)));

        let mut by_metric = BTreeMap::<Metric, Vec<_>>::new();
        for size in &header.sizes {
            let cell = row.cell(size.column);
            let is_missing = MISSING.iter().any(|text| text.eq_ignore_ascii_case(cell));
            if let Some(metric) = size.metric.or(of_row).filter(|_| !is_missing) {
                let values = by_metric.entry(metric).or_default();
                values.push((size.ways(), cell));
            }
        }
        let is_total = TOTALS.iter().any(|total| spells(label(header.name), total));
        if by_metric.is_empty() || is_total {
            return Ok(false);
        }
        let program = &checked_name("the name", label(header.name))?;
        for (metric, values) in by_metric {
            visit(Cells {
                program,
                metric,
                line: row.line,
                values,
            })?;
        }
        Ok(true)
    }
}
