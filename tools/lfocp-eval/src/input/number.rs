// SPDX-License-Identifier: GPL-2.0

//! Reads numbers with a decimal point or a decimal comma.

use super::quote;

/// How one file writes its numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Notation {
    /// The decimal mark.
    pub(super) mark: char,
}

impl Notation {
    /// Learns the notation from `cells` whose values are too small to have a thousands separator.
    pub(super) fn of(mut cells: impl Iterator<Item = String>) -> Self {
        let mark = cells.find_map(|cell| cell.chars().find(|it| matches!(it, '.' | ',')));
        Self {
            mark: mark.unwrap_or('.'),
        }
    }

    /// Learns it from large counts, in which a point that comes twice must separate thousands.
    pub(super) fn of_counts(mut cells: impl Iterator<Item = String>) -> Self {
        let has_points = cells.any(|cell| cell.matches('.').count() > 1);
        Self {
            mark: if has_points { ',' } else { '.' },
        }
    }

    /// Reads a finite number with no thousands separator.
    pub(super) fn plain(self, cell: &str) -> Option<f64> {
        if cell.contains(self.other_mark()) {
            return None;
        }
        let value: f64 = cell.replace(self.mark, ".").parse().ok()?;
        value.is_finite().then_some(value)
    }

    /// Reads a finite number whose whole part may be in groups of three digits.
    pub(super) fn grouped(self, cell: &str) -> Option<f64> {
        let (whole, fraction) = cell.split_at(cell.find(self.mark).unwrap_or(cell.len()));
        let separators = [
            self.other_mark(),
            ' ',
            '\'',
            '\u{a0}',
            '\u{202f}',
            '\u{2019}',
        ];
        let groups: Vec<_> = whole.split(separators).collect();
        let well_grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        if well_grouped {
            self.plain(&(groups.concat() + fraction))
        } else {
            self.plain(cell)
        }
    }

    /// Says that `cell`, in the column `title`, is no number in this notation.
    pub(super) fn refusal(self, title: &str, cell: &str) -> String {
        format!(
            "{title} is {}, which is not a finite number; write it like 1{}25",
            quote(cell),
            self.mark
        )
    }

    fn other_mark(self) -> char {
        if self.mark == '.' {
            ','
        } else {
            '.'
        }
    }
}
