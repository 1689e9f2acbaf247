// SPDX-License-Identifier: GPL-2.0

//! The sizes of one program that have been read so far.

use super::{sizes::Point, visible, Error};
use std::collections::BTreeMap;

pub(super) struct Draft {
    pub(super) name: String,
    pub(super) points: BTreeMap<u32, Point>,
    /// The file and the line of each point.
    origins: BTreeMap<u32, (String, usize)>,
}

impl Draft {
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            points: BTreeMap::new(),
            origins: BTreeMap::new(),
        }
    }

    /// Adds what `line` of `file` has for so many `ways`.
    pub(super) fn add(
        &mut self,
        ways: u32,
        point: Point,
        file: &str,
        line: usize,
    ) -> Result<(), String> {
        self.points.insert(ways, point);
        let Some((first_file, first_line)) = self.origins.insert(ways, (file.to_owned(), line))
        else {
            return Ok(());
        };
        Err(format!(
            "duplicate row for `{}` with NR_WAYS = {ways}; remove this one or {}",
            self.name,
            other_line(&first_file, first_line, file)
        ))
    }

    /// A program with one row is likely to be a misspelling of another.
    pub(super) fn ensure_has_a_curve(&self, ways: u32) -> Result<(), Error> {
        match Vec::from_iter(self.origins.values())[..] {
            [(file, line)] if ways > 1 => Err(Error {
                file: file.clone(),
                line: Some(*line),
                message: format!(
                    "`{}` is measured at one size only; add a second, or correct its name",
                    self.name
                ),
            }),
            _ => Ok(()),
        }
    }
}

/// Names `line` of `file`, in a message about the file `current`.
pub(super) fn other_line(file: &str, line: usize, current: &str) -> String {
    if file == current {
        format!("line {line}")
    } else {
        format!("line {line} of {}", visible(file))
    }
}
