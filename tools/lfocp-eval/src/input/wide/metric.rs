// SPDX-License-Identifier: GPL-2.0

//! Tells a metric and a size from a title such as `ipc_1`, `2 ways` or `IPC (1 way)`.

use crate::input::columns::{letters, Names, COUNTS, RATES, WAYS};
use std::{collections::BTreeMap, path::Path, sync::LazyLock};

/// A longer text names no metric, so a huge one costs no time.
const MAX_TITLE_BYTES: usize = 100;
/// No metric's name has more words than `mem_load_retired.l3_miss`.
const MAX_WORDS: usize = 5;

/// What the plain form would have a column for.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Metric {
    pub(super) name: &'static str,
    synonyms: Names,
}

/// By the letters of their names.
static METRICS: LazyLock<BTreeMap<String, Metric>> = LazyLock::new(|| {
    let mut metrics = BTreeMap::new();
    for synonyms in RATES.into_iter().chain(COUNTS) {
        for name in synonyms {
            metrics.insert(letters(name).collect(), Metric { name, synonyms });
        }
    }
    metrics
});

/// The letters that may stand next to the number in a title.
static UNITS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let units = ["", "w", "way"].iter().chain(WAYS);
    units.map(|unit| letters(unit).collect()).collect()
});

impl Metric {
    /// Returns the one that `cell` spells. It may have perf's modifiers, as in `cycles:u`.
    pub(super) fn named(cell: &str) -> Option<Self> {
        let name = cell.split(':').next()?;
        if name.len() > MAX_TITLE_BYTES {
            return None;
        }
        METRICS.get(&String::from_iter(letters(name))).copied()
    }

    /// Returns the one that a file's name has among its words, unless it has several.
    pub(super) fn of_file(file: &str) -> Option<Self> {
        let stem = Path::new(file).file_stem()?.to_str()?;
        let words = Vec::from_iter(stem.split(|letter: char| !letter.is_alphanumeric()));
        let phrases = (1..=MAX_WORDS).flat_map(|count| words.windows(count));
        let found = Vec::from_iter(phrases.filter_map(|phrase| Self::named(&phrase.concat())));
        let longest = *found.last()?;
        let agrees = |metric: &Self| metric.synonyms == longest.synonyms;
        found.iter().all(agrees).then_some(longest)
    }

    pub(super) fn is_rate(self) -> bool {
        RATES.contains(&self.synonyms)
    }
}

/// Returns the size that `title` gives, and the metric if it gives that too.
pub(super) fn size_in(title: &str) -> Option<(f64, Option<Metric>)> {
    if title.len() > MAX_TITLE_BYTES {
        return None;
    }
    // A metric's name may have digits as well, as `l3_mpkc` has, but not on both sides of the size.
    let numbers = numbers_in(title);
    for &(start, end) in [numbers.last()?, numbers.first()?] {
        let Ok(size) = title[start..end].replace(',', ".").parse() else {
            continue;
        };
        let [before, after] =
            [&title[..start], &title[end..]].map(|text| String::from_iter(letters(text)));
        for unit in UNITS.iter() {
            let rests = [
                before.strip_suffix(unit).map(|rest| [rest, &after]),
                after.strip_prefix(unit).map(|rest| [&before, rest]),
            ];
            for rest in rests.into_iter().flatten().map(|parts| parts.concat()) {
                if rest.is_empty() || METRICS.contains_key(&rest) {
                    return Some((size, METRICS.get(&rest).copied()));
                }
            }
        }
    }
    None
}

/// Returns where each number in `title` starts and ends. It may have decimals, as `1.0` has.
fn numbers_in(title: &str) -> Vec<(usize, usize)> {
    let mut numbers: Vec<(usize, usize)> = Vec::new();
    for (index, _) in title.match_indices(|letter: char| letter.is_ascii_digit()) {
        match numbers.last_mut() {
            Some((_, end)) if matches!(&title[*end..index], "" | "." | ",") => *end = index + 1,
            _ => numbers.push((index, index + 1)),
        }
    }
    numbers
}
