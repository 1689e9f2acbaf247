// SPDX-License-Identifier: GPL-2.0

//! `/proc/lfocp` and its companions.

use core::fmt::{self, Write};

use kernel::prelude::*;

use super::{
    journal_tables,
    tables::{self, Condition},
    unmanaged::{self, Obstacle},
};
use crate::{
    control::Row,
    cpu::NoOccupancy,
    grouping::siblings,
    journal::{Cursor, GroupPath},
    os::{cgroup::Cgroup, procfs::File},
    runtime::{Service, State, View},
};

pub(crate) struct ProcFiles {
    _files: [File; 6],
}

impl ProcFiles {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            _files: [
                File::new(c"lfocp", programs)?,
                File::new(c"lfocp_curves", curves)?,
                File::new(c"lfocp_llcs", llcs)?,
                File::new(c"lfocp_stats", stats)?,
                File::new(c"lfocp_history", history)?,
                File::new(c"lfocp_recording", recording)?,
            ],
        })
    }
}

fn each_view(show: &mut dyn FnMut(&View<'_>) -> fmt::Result) -> fmt::Result {
    Service::with(|service| match service.driver() {
        Some(driver) => driver.domains().views().try_for_each(|view| show(&view)),
        None => Ok(()),
    })
}

fn each_row(show: &mut dyn FnMut(&View<'_>, &Row) -> fmt::Result) -> fmt::Result {
    each_view(&mut |view| view.rows().try_for_each(|row| show(view, &row)))
}

fn programs(out: &mut dyn Write) -> fmt::Result {
    out.write_str(tables::PROGRAMS)?;
    each_row(&mut |view, row| match row.identity.cgroup {
        Some(id) if siblings::is_id(id) => {
            let path = view.llc().path_of(id);
            tables::program(out, view.id(), row, path.as_ref().map(GroupPath::names))
        }
        // A `GroupPath` would cut a long one short.
        id => {
            let cgroup = id.and_then(|id| view.llc().cgroup_of(id));
            tables::program(out, view.id(), row, cgroup.as_deref().map(Cgroup::names))
        }
    })
}

fn curves(out: &mut dyn Write) -> fmt::Result {
    out.write_str(tables::CURVES)?;
    each_row(&mut |view, row| tables::curves(out, view.id(), row))
}

fn llcs(out: &mut dyn Write) -> fmt::Result {
    out.write_str(tables::LLCS)?;
    each_view(&mut |view| {
        if view.cpus().is_empty() {
            return Ok(());
        }
        let summary = view.summary();
        tables::llc(
            out,
            (view.id(), view.geometry(), &summary),
            view.numbered(&summary.partitions),
            view.cpus().iter().map(|cpu| cpu.as_u32()),
        )
    })
}

fn stats(out: &mut dyn Write) -> fmt::Result {
    Service::with(|service| {
        let state = service.state();
        let is_degraded = matches!(state, State::Degraded(_));
        let reason: Option<&dyn fmt::Display> = match &state {
            State::Running | State::Disabled => None,
            State::Degraded(trouble) => Some(trouble),
            State::StoodDown(refusal) => Some(refusal),
        };
        let summaries = || {
            let drivers = service.driver().into_iter();
            let views = drivers.flat_map(|driver| driver.domains().views());
            views.map(|view| view.summary())
        };
        let (mut busy, mut without_room, mut lacks_ids) = (0usize, 0usize, false);
        for summary in summaries() {
            busy = busy.saturating_add(summary.busy);
            without_room = without_room.saturating_add(summary.without_room);
            lacks_ids |= summary.without_id > 0;
        }

        let counting = service.driver().map(|it| it.domains().counting());
        let shortage = lacks_ids.then_some(NoOccupancy::TooFewIds);
        let no_throttle = service.no_throttle();
        let condition = Condition {
            state: state.name(),
            reason,
            policy: service.config().settings.policy,
            no_occupancy: service.no_occupancy().or(shortage),
            no_limits: no_throttle.as_ref().map(|it| it as &dyn fmt::Display),
            repairs: service.driver().map_or(0, |it| it.repairs()),
            tick: counting.map(|it| it.tick),
            in_guests: counting.map(|it| it.in_guests),
        };
        tables::stats(out, &condition, summaries())?;
        unmanaged::write(out, |obstacle| match obstacle {
            Obstacle::Degraded if is_degraded => busy,
            Obstacle::NoRoom => without_room,
            _ => 0,
        })
    })
}

fn history(out: &mut dyn Write) -> fmt::Result {
    out.write_str(journal_tables::HISTORY)?;
    let Some(history) = Service::with(|service| service.history()) else {
        return Ok(());
    };
    let mut cursor = Cursor::default();
    while let Some(dated @ (_, happening)) = history.next(&mut cursor) {
        let path = happening.cgroup().and_then(|id| history.path(id));
        journal_tables::happening(out, dated, path.as_ref())?;
    }
    Ok(())
}

fn recording(out: &mut dyn Write) -> fmt::Result {
    out.write_str(journal_tables::RECORDING)?;
    each_view(&mut |view| view.with_tape(|bytes| journal_tables::piece(out, view.id(), bytes)))
}
