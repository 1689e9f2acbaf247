// SPDX-License-Identifier: GPL-2.0

//! The header of a wide table: which column has the program, which the metric, and which a size.

use super::metric::{size_in, Metric};
use crate::input::{
    columns::{checked_ways, spells, Names, NAME, WAYS},
    rows::Row,
};
use std::collections::BTreeSet;

const METRIC: Names = &[
    "metric", "measure", "quantity", "event", "counter", "variable", "stat",
];

/// A column of values at one size.
pub(super) struct Size {
    pub(super) column: usize,
    /// Not yet checked.
    ways: f64,
    /// Unless each row names its own.
    pub(super) metric: Option<Metric>,
}

pub(super) struct Header {
    pub(super) row: Row,
    pub(super) name: usize,
    pub(super) metric: Option<usize>,
    pub(super) sizes: Vec<Size>,
}

impl Header {
    /// Returns `None` if `row` is no such header.
    pub(super) fn parse(row: &Row) -> Option<Self> {
        let size = |(column, title): (usize, &String)| {
            let (ways, metric) = size_in(title)?;
            Some(Size {
                column,
                ways,
                metric,
            })
        };
        let mut sizes = Vec::from_iter(row.cells.iter().enumerate().filter_map(size));
        // Beside `ipc_1`, a column called `2019` is something else.
        let has_metrics = sizes.iter().any(|size| size.metric.is_some());
        sizes.retain(|size| size.metric.is_some() == has_metrics);
        let metric = row.position(METRIC).filter(|_| !has_metrics);
        // Over nothing but names and sizes, the first column is the names whatever its title.
        let is_only_sizes = sizes.len() + 1 == row.cells.len() && {
            let corner = row.cell(0);
            let is_ways = WAYS.iter().any(|name| spells(corner, name));
            corner.is_empty() || is_ways || Metric::named(corner).is_some()
        };
        let unnamed = usize::from(metric == Some(0));
        let is_unnamed = (has_metrics || metric.is_some() || is_only_sizes)
            && sizes.iter().all(|size| size.column != unnamed);
        let name = row.position(NAME).or(is_unnamed.then_some(unnamed))?;

        (sizes.len() > 1).then(|| Self {
            row: Row::new(row.line, row.cells.clone()),
            name,
            metric,
            sizes,
        })
    }

    /// Returns the header that `row` is, if it starts another table below this one.
    pub(super) fn successor(&self, row: &Row) -> Option<Self> {
        let (title, cell) = (self.row.cell(self.name), row.cell(self.name));
        let are_metrics = Metric::named(title).is_some() && Metric::named(cell).is_some();
        if are_metrics || cell.eq_ignore_ascii_case(title) {
            return Self::parse(row);
        }
        None
    }

    /// Tells whether another column might as well have the names.
    pub(super) fn has_guessed_names(&self) -> bool {
        let known = self.sizes.len() + usize::from(self.metric.is_some());
        self.row.position(NAME).is_none() && self.row.cells.len() > known + 1
    }

    /// Lists the titles that have a number and are not read, since they may be misspelt sizes.
    pub(super) fn doubtful_titles(&self) -> Vec<&str> {
        let mut titles = Vec::from_iter(self.row.cells.iter().map(String::as_str));
        for column in self.sizes.iter().map(|size| size.column).chain([self.name]) {
            titles[column] = "";
        }
        titles.retain(|title| title.contains(char::is_numeric));
        titles
    }

    /// Tells whether nothing says what its values are.
    pub(super) fn lacks_metric(&self) -> bool {
        self.metric.is_none() && self.sizes.iter().all(|size| size.metric.is_none())
    }

    /// Takes a missing metric from the corner, or from the row `above`, where a title stands for
    /// the columns up to the next one.
    pub(super) fn look_around(&mut self, above: Option<&Row>) {
        if !self.lacks_metric() {
            return;
        }
        if let Some(metric) = Metric::named(self.row.cell(self.name)) {
            return self.assume(metric);
        }
        let Some(above) = above else {
            return;
        };
        let (mut metric, mut passed) = (None, 0);
        for size in &mut self.sizes {
            let titles = (passed..=size.column).map(|column| above.cell(column));
            if let Some(title) = titles.rev().find(|title| !title.is_empty()) {
                metric = Metric::named(title);
            }
            (size.metric, passed) = (metric, size.column + 1);
        }
        if !self.lacks_metric() {
            self.sizes.retain(|size| size.metric.is_some());
        }
    }

    pub(super) fn assume(&mut self, metric: Metric) {
        for size in &mut self.sizes {
            size.metric = Some(metric);
        }
    }

    /// Fails unless each size is a number of ways, and there only once.
    pub(super) fn check(&self) -> Result<(), String> {
        let mut seen = BTreeSet::new();
        for size in &self.sizes {
            let ways = checked_ways("a size", self.row.cell(size.column), Some(size.ways))?;
            if !seen.insert((size.metric, ways)) {
                return Err(format!(
                    "the header has the size {ways} twice; remove one, or call them like `ipc_{ways}` and `mpkc_{ways}`"
                ));
            }
        }
        Ok(())
    }
}

impl Size {
    pub(super) fn ways(&self) -> u32 {
        self.ways as u32
    }
}
