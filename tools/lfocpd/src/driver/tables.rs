// SPDX-License-Identifier: GPL-2.0

//! The driver's rows of the tables that the module has in `/proc`.

use super::{llc::Llc, Driver};
use lfocp_core::{
    control::{Row, Summary},
    cpu::NoOccupancy,
    journal::GroupPath,
    journal_tables,
    tables::{self, Condition},
    unmanaged::{self, Obstacle},
};
use lfocp_host::cgroups;
use std::{
    fmt::{self, Write},
    num::NonZeroU64,
};

/// The most unmanaged processes that the statistics name.
const MOST_NAMED: usize = 16;

impl Driver {
    pub fn write_programs(&self, out: &mut dyn Write) -> fmt::Result {
        self.rows().try_for_each(|(llc, row)| {
            let path = row.identity.cgroup.and_then(|id| self.scope.path(id));
            tables::program(out, llc, &row, path.map(cgroups::names))
        })
    }

    pub fn write_curves(&self, out: &mut dyn Write) -> fmt::Result {
        self.rows()
            .try_for_each(|(llc, row)| tables::curves(out, llc, &row))
    }

    pub fn write_llcs(&self, out: &mut dyn Write) -> fmt::Result {
        self.llcs.iter().try_for_each(|llc| {
            let (cache, summary) = (&llc.cache, summary(llc));
            let partitions = summary.partitions.iter();
            tables::llc(
                out,
                (cache.id, &cache.whole, &summary),
                partitions.map(|(clos, mask)| (clos.get(), cache.lift(mask))),
                cache.cpus.iter().map(|cpu| cpu as u32),
            )
        })
    }

    pub fn write_recording(&self, out: &mut dyn Write) -> fmt::Result {
        let write = |llc: &Llc| journal_tables::piece(out, llc.cache.id, llc.controller.fetched());
        self.llcs.iter().try_for_each(write)
    }

    /// The path of a group's cgroup, if it is still there.
    pub fn group_path(&self, id: NonZeroU64) -> Option<GroupPath> {
        Some(GroupPath::new(cgroups::names(self.scope.path(id)?)))
    }

    /// Writes the statistics, in the `condition` that the service is in.
    pub fn write_statistics(&self, out: &mut dyn Write, condition: Condition<'_>) -> fmt::Result {
        let mut summaries = Vec::from_iter(self.llcs.iter().map(summary));
        // The driver's own counts are put with the first.
        if let Some(first) = summaries.first_mut() {
            (first.mask_writes, first.ipis) = (self.groups.mask_writes(), self.polls);
        }
        let [busy, without_room, without_id] =
            summaries.iter().fold([0; 3], |[busy, room, id], llc| {
                [
                    busy + llc.busy,
                    room + llc.without_room,
                    id + llc.without_id,
                ]
            });
        let shortage =
            (without_id > 0 || self.groups.is_short_of_ids()).then_some(NoOccupancy::TooFewIds);
        let no_limits = self.groups.why_no_limits();
        let condition = Condition {
            no_occupancy: self
                .llcs
                .iter()
                .find_map(|llc| llc.cache.no_occupancy())
                .or(shortage),
            no_limits: no_limits.as_ref().map(|it| it as &dyn fmt::Display),
            repairs: self.repairs,
            in_guests: Some(self.counting.in_guests),
            ..condition
        };
        tables::stats(out, &condition, summaries.into_iter())?;

        let is_locked_out = self
            .lockout
            .as_ref()
            .is_some_and(|lockout| lockout.reason.is_some());
        let entries = || self.unmanaged.lasting().map(|(_, entry)| entry);
        unmanaged::write(out, |obstacle| match obstacle {
            Obstacle::Degraded if is_locked_out || !self.means.may_partition => busy,
            Obstacle::NoRoom => without_room,
            _ => entries()
                .filter(|entry| entry.obstacle == Some(obstacle))
                .count(),
        })?;
        let pids = Vec::from_iter(
            entries()
                .filter_map(|entry| Some(entry.pid?.to_string()))
                .take(MOST_NAMED),
        );
        let pids = if pids.is_empty() {
            "-".to_owned()
        } else {
            pids.join(",")
        };
        writeln!(
            out,
            "pids_unmanaged {pids}\nlost_records {}",
            self.lost_records
        )
    }

    fn rows(&self) -> impl Iterator<Item = (u32, Row)> + '_ {
        self.llcs.iter().flat_map(|llc| {
            let mut programs = Vec::from_iter(&llc.ids);
            programs.sort_by_key(|&(_, id)| id);
            programs.into_iter().filter_map(|(key, &id)| {
                let mut row = llc.controller.row(id)?;
                row.mask = llc.cache.lift(row.mask);
                row.reference_thread = llc.references.get(key).map(|&(thread, _)| thread);
                Some((llc.cache.id, row))
            })
        })
    }
}

fn summary(llc: &Llc) -> Summary {
    let mut summary = llc.controller.summary();
    summary.reserved = llc.cache.lift(summary.reserved);
    summary
}
