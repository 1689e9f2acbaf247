// SPDX-License-Identifier: GPL-2.0

//! The text of `/proc/lfocp` and its companions, which `lfocpd` serves too. Columns and
//! counters may be added, never changed.

use core::fmt::{self, Display, Write};

use super::{
    escape::{Escaped, EscapedCgroup},
    syntax::{Syntax, POLICY, TICK},
};
use crate::{
    control::{AbortReason, Experiment, Geometry, PlanReason, Row, Standing, Summary},
    cpu::{NoOccupancy, TickSource},
    policy::{Policy, WayMask, Ways},
};

/// The header of the rows that [`program`] writes.
pub const PROGRAMS: &str =
    "PID     LLC CLASS     THREADS CLOS  MASK    IPC    MPKC OCCUPANCY_KB SLOWDOWN \
     STATUS      RMID REF_TID CGROUP_ID PRIORITY CGROUP \
     WHY_CLASS    WHY_MASK     WHY_ABORT JUDGED_KB JUDGED_SLOWDOWN PREDICTED_SLOWDOWN \
     FILL_KBPS   INSTRUCTIONS         CYCLES MEMORY_SLOWDOWN     LIMIT LIMIT_TIME COMM\n";
/// The header of the rows that [`curves`] writes.
pub const CURVES: &str = "PID     LLC WAYS    IPC    MPKC SLOWDOWN CGROUP_ID\n";
/// The header of the rows that [`llc`] writes.
pub const LLCS: &str =
    "LLC MODE     PROGRAMS WAYS WAY_KB IO_MASK CLOS_IDS RMIDS PARTITIONS CPUS PLAN RESERVED \
     WHY_PLAN WHY_ABORT MEMORY LATENCY WHY_LIMIT\n";

const LINES_PER_KB: u64 = 16;

/// Displays a missing value as a dash.
pub(crate) struct OrDash<T>(pub(crate) Option<T>);

impl<T: Display> Display for OrDash<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(value) => value.fmt(f),
            None => f.pad("-"),
        }
    }
}

/// Displays a cgroup's path, given its names.
pub(crate) struct Path<I>(pub(crate) I);

impl<'a, I: Iterator<Item = &'a [u8]> + Clone> Display for Path<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.clone().next() {
            None => f.write_char('/'),
            _ => (self.0.clone()).try_for_each(|name| write!(f, "/{}", EscapedCgroup(name))),
        }
    }
}

/// Writes the row of a program on the L3 `llc`. A group has the names of its `cgroup`.
pub fn program<'a>(
    out: &mut dyn Write,
    llc: u32,
    row: &Row,
    cgroup: Option<impl Iterator<Item = &'a [u8]> + Clone>,
) -> fmt::Result {
    let identity = &row.identity;
    writeln!(
            out,
            "{:<7} {llc:>3} {:<9} {:>7} {:>4} {:>5x} {:>6} {:>7} {:>12} {:>8} {:<11} {:>4} {:>7} {:>9} {:>8} {:<6} {:<12} {:<12} {:<9} {:>9} {:>15} {:>18} {:>9} {:>14} {:>14} {:>15} {:>9} {:>10} {}",
            identity.pid,
            row.class.name(),
            row.threads,
            row.clos,
            row.mask.bits(),
            OrDash(row.rates.map(|it| it.ipc)),
            OrDash(row.rates.map(|it| it.mpkc)),
            OrDash(row.occupancy.map(|bytes| bytes / 1024)),
            OrDash(row.slowdown),
            row.status.name(),
            OrDash(row.rmid.map(|rmid| rmid.get())),
            OrDash(row.reference_thread),
            OrDash(identity.cgroup),
            row.priority,
            OrDash(cgroup.map(Path)),
            row.class_reason.name(),
            row.mask_reason.name(),
            OrDash(row.aborted.map(AbortReason::name)),
            OrDash(row.judged.map(|(bytes, _)| bytes / 1024)),
            OrDash(row.judged.map(|(_, slowdown)| slowdown)),
            OrDash(row.predicted),
            row.fills / LINES_PER_KB,
            row.total.instructions,
            row.total.cycles,
            OrDash(row.memory_slowdown),
            OrDash(row.limit.map(|(limit, _)| limit)),
            OrDash(row.limit.map(|(_, percent)| percent)),
            Escaped(&identity.name),
        )
}

/// Writes a row for each size that a program's curves reach.
pub fn curves(out: &mut dyn Write, llc: u32, row: &Row) -> fmt::Result {
    let (pid, curves) = (row.identity.pid, &row.curves);
    let cgroup = OrDash(row.identity.cgroup);
    for ways in (1..=curves.largest_measured().get()).map(Ways::new) {
        if let Some((ipc, mpkc)) = curves.measured(ways) {
            let (size, slowdown) = (ways.get(), curves.slowdown(ways));
            writeln!(
                out,
                "{pid:<7} {llc:>3} {size:>4} {ipc:>6} {mpkc:>7} {slowdown:>8} {cgroup:>9}"
            )?;
        }
    }
    Ok(())
}

/// Writes the row of the L3 `id`. `partitions` has the summary's, as the hardware knows them.
pub fn llc(
    out: &mut dyn Write,
    (id, geometry, summary): (u32, &Geometry, &Summary),
    partitions: impl Iterator<Item = (u32, WayMask)>,
    cpus: impl Iterator<Item = u32>,
) -> fmt::Result {
    write!(
        out,
        "{:<3} {:<8} {:>8} {:>4} {:>6} {:>7x} {:>8} {:>5} ",
        id,
        summary.mode.name(),
        summary.programs,
        geometry.ways.get(),
        geometry.way_bytes() / 1024,
        geometry.io_shared.bits(),
        geometry.clos_ids,
        geometry.rmids,
    )?;
    list(out, partitions, |out, (clos, mask)| {
        write!(out, "{clos}:{:x}", mask.bits())
    })?;
    out.write_char(' ')?;
    list(out, cpus, |out, cpu| write!(out, "{cpu}"))?;
    let standing = OrDash(summary.standing.map(Standing::name));
    let plan = OrDash(summary.plan_reason.map(PlanReason::name));
    let abort = OrDash(summary.aborted.map(AbortReason::name));
    let state = |is_saturated: bool| if is_saturated { "saturated" } else { "spare" };
    writeln!(
        out,
        " {standing} {:x} {plan} {abort} {} {} {}",
        summary.reserved.bits(),
        OrDash(summary.memory.map(|(_, is_saturated)| state(is_saturated))),
        OrDash(summary.memory.map(|(latency, _)| latency)),
        summary.limit_reason.name(),
    )
}

/// Writes `items` with commas between them, or a dash if there are none.
fn list<T>(
    out: &mut dyn Write,
    mut items: impl Iterator<Item = T>,
    show: impl Fn(&mut dyn Write, T) -> fmt::Result,
) -> fmt::Result {
    match items.next() {
        Some(first) => show(out, first)?,
        None => out.write_char('-')?,
    }
    items.try_for_each(|item| out.write_char(',').and_then(|()| show(out, item)))
}

type Total = fn(&Summary) -> u64;

const TOTALS: [(&str, Total); 14] = [
    ("programs", |llc| llc.programs as u64),
    ("admitted", |llc| llc.statistics.admitted),
    ("turned_away", |llc| llc.statistics.turned_away),
    ("windows", |llc| llc.statistics.windows),
    ("sweeps", |llc| llc.statistics.sweeps),
    ("sweeps_aborted", |llc| llc.statistics.sweeps_aborted),
    ("sampling_ns", |llc| llc.statistics.sampling_time.get()),
    ("phase_changes", |llc| llc.statistics.phase_changes),
    ("plans", |llc| llc.statistics.plans),
    ("mask_writes", |llc| llc.mask_writes),
    ("masks_adjusted", |llc| llc.masks_adjusted),
    ("ipis", |llc| llc.ipis),
    ("plans_withdrawn", |llc| llc.statistics.plans_withdrawn),
    ("scans", |llc| llc.statistics.scans),
];

/// What the statistics say besides their sums.
pub struct Condition<'a> {
    /// `running`, `degraded`, `disabled` or `stood-down`.
    pub state: &'a str,
    /// The cause and the remedy.
    pub reason: Option<&'a dyn Display>,
    /// As the parameter.
    pub policy: Option<Policy>,
    /// Why occupancy is not measured.
    pub no_occupancy: Option<NoOccupancy>,
    /// Why `bandwidth=on` would be refused, with the remedy.
    pub no_limits: Option<&'a dyn Display>,
    /// How often a CPU's counters were opened again.
    pub repairs: u64,
    /// What drives the tick, if there is one.
    pub tick: Option<TickSource>,
    /// Whether the time in virtual machines is counted, if anything is.
    pub in_guests: Option<bool>,
}

/// Writes the statistics, which are summed over `llcs`.
pub fn stats(
    out: &mut dyn Write,
    condition: &Condition<'_>,
    llcs: impl Iterator<Item = Summary>,
) -> fmt::Result {
    let Condition { state, reason, .. } = *condition;
    write!(out, "state {state}\nreason {}\npolicy ", OrDash(reason))?;
    POLICY.show(&condition.policy, out)?;
    writeln!(out, "\nno_occupancy {}", OrDash(condition.no_occupancy))?;

    let mut sums = [0u64; TOTALS.len()];
    let mut experiment = None;
    for summary in llcs {
        experiment = experiment.or(summary.experiment);
        for (sum, (_, total)) in sums.iter_mut().zip(TOTALS) {
            *sum = sum.saturating_add(total(&summary));
        }
    }
    for ((name, _), sum) in TOTALS.iter().zip(sums) {
        writeln!(out, "{name} {sum}")?;
    }

    write!(out, "repairs {}\ntick ", condition.repairs)?;
    match condition.tick {
        None => out.write_char('-')?,
        tick => TICK.show(&tick, out)?,
    }
    let guests = (condition.in_guests).map(|it| if it { "measured" } else { "unmeasured" });
    writeln!(out, "\nguests {}", OrDash(guests))?;
    writeln!(
        out,
        "experiment {}\nno_limits {}",
        OrDash(experiment.map(Experiment::name)),
        OrDash(condition.no_limits),
    )
}
