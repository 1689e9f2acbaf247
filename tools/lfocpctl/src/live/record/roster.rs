// SPDX-License-Identifier: GPL-2.0

//! Chooses which programs' names and curves go into a recording, and when.

use crate::live::snapshot::{Key, Snapshot};
use lfocp_eval::recording::{pseudonym, Program};
use std::{
    collections::BTreeMap,
    mem,
    time::{Duration, Instant},
};

/// Curves change a little all the time, and would otherwise be most of the file.
const CURVE_INTERVAL: Duration = Duration::from_secs(60);

/// The programs that are there.
#[derive(Default)]
pub struct Roster(BTreeMap<Key, Entry>);

struct Entry {
    /// With the last curves that it had.
    latest: Program,
    /// When it was last written, and whether it had curves then.
    written: Option<(Instant, bool)>,
}

impl Roster {
    /// Returns those that are to be written: each when it comes, when it is first measured, now and
    /// then, and at its end or at the `last` look.
    pub fn news(&mut self, now: &Snapshot, is_anonymous: bool, is_last: bool) -> Vec<Program> {
        let (mut gone, mut news) = (mem::take(&mut self.0), Vec::new());
        for row in now.programs.iter().filter(|row| !row.is_self()) {
            let old = gone.remove(&row.key());
            let mut written = old.as_ref().and_then(|old| old.written);
            let mut curve = Vec::from_iter(
                row.curve
                    .iter()
                    .map(|point| (point.ways, point.ipc, point.mpkc)),
            );
            if let Some(old) = old.filter(|_| curve.is_empty()) {
                curve = old.latest.curve;
            }
            let is_measured = !curve.is_empty();
            let latest = Program {
                llc: row.llc,
                pid: row.pid,
                cgroup_id: row.cgroup_id,
                name: if is_anonymous {
                    pseudonym(row.pid, row.cgroup_id)
                } else {
                    row.path_or_comm().to_owned()
                },
                curve,
                has_ended: false,
            };
            let is_due = written.is_none_or(|(then, was_measured)| {
                is_measured && (!was_measured || is_last || then.elapsed() >= CURVE_INTERVAL)
            });
            if is_due {
                written = Some((Instant::now(), is_measured));
                news.push(latest.clone());
            }
            self.0.insert(row.key(), Entry { latest, written });
        }
        let ended = gone
            .into_values()
            .filter(|entry| !entry.latest.curve.is_empty());
        news.extend(ended.map(|entry| Program {
            has_ended: true,
            ..entry.latest
        }));
        news
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_is_written_when_it_comes_and_with_its_last_curves_when_it_goes() {
        let (mut roster, mut now) = (Roster::default(), Snapshot::sample_of_groups(0));
        let first = roster.news(&now, false, false);
        assert_eq!(first.len(), now.programs.len());
        now.programs.iter_mut().for_each(|row| row.curve.clear());
        assert_eq!(roster.news(&now, false, false), []);

        now.programs.retain(|row| row.cgroup_id != Some(310));
        let measured = first
            .into_iter()
            .find(|program| program.cgroup_id == Some(310));
        let ended = Program {
            has_ended: true,
            ..measured.unwrap()
        };
        assert_eq!(roster.news(&now, false, false), [ended]);
    }

    #[test]
    fn an_anonymous_one_has_neither_a_name_nor_a_path() {
        let news = Roster::default().news(&Snapshot::sample_of_groups(0), true, false);
        let names = Vec::from_iter(news.iter().map(|program| program.name.as_str()));
        assert_eq!(
            names,
            [
                "group-310",
                "group-320",
                "program-330",
                "program-350",
                "group-310",
                "program-340"
            ]
        );
    }
}
