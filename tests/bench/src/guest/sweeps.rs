// SPDX-License-Identifier: GPL-2.0

//! Finds the module's sweeps among its tracepoints.

use std::ops::Range;

use anyhow::{Context, Result};

/// Markers in the trace, around the steady state.
pub const SPAN_STARTS: &str = "span_starts";
pub const SPAN_ENDS: &str = "span_ends";

/// The sweeps of one L3, which never overlap. Times are seconds on the trace's clock.
#[derive(Default)]
pub struct Sweeps {
    /// The process and the time of each. One that has not ended goes on for ever.
    all: Vec<(u32, Range<f64>)>,
    span: Range<f64>,
}

impl Sweeps {
    pub fn among(events: &str) -> Result<Self> {
        let mut this = Self::default();
        for line in events.lines().filter(|line| !line.starts_with('#')) {
            this.note(line)
                .with_context(|| format!("cannot read the event '{line}'"))?;
        }
        Ok(this)
    }

    fn note(&mut self, line: &str) -> Option<()> {
        let mut parts = line.splitn(3, ": ");
        let time = parts.next()?.rsplit(' ').next()?.parse().ok()?;
        let pid_in = |fields: &str| -> Option<u32> {
            let pid = fields.split(' ').find_map(|it| it.strip_prefix("pid="));
            pid?.parse().ok()
        };
        match (parts.next()?, parts.next()?) {
            ("lfocp_sweep_start", fields) => self.all.push((pid_in(fields)?, time..f64::INFINITY)),
            ("lfocp_sweep_end", fields) => {
                let pid = pid_in(fields)?;
                self.all.iter_mut().rfind(|it| it.0 == pid)?.1.end = time;
            }
            (_, SPAN_STARTS) => self.span.start = time,
            (_, SPAN_ENDS) => self.span.end = time,
            _ => {}
        }
        Some(())
    }

    /// The sweeps of these processes that began before the steady state ended.
    pub fn count_of(&self, pids: &[u32]) -> usize {
        let counts =
            |(pid, time): &&(u32, Range<f64>)| pids.contains(pid) && time.start < self.span.end;
        self.all.iter().filter(counts).count()
    }

    /// The time in sweeps over the time, in the steady state. This is how the paper counts.
    ///
    /// The first sweep of each of `residents`, the processes that the run began with, belongs to
    /// its start. If it comes late, its time is left out on both sides.
    pub fn share_of_span(&self, residents: &[u32]) -> f64 {
        let Range { start, end } = self.span;
        let (mut unswept, mut first, mut later) = (residents.to_vec(), 0.0, 0.0);
        // Programs that are swept together take their time only once.
        let mut counted = start;
        for (pid, sweep) in &self.all {
            let total = if unswept.contains(pid) {
                &mut first
            } else {
                &mut later
            };
            *total += (sweep.end.min(end) - sweep.start.max(counted)).max(0.0);
            counted = counted.max(sweep.end);
            unswept.retain(|it| it != pid);
        }
        later / (end - start - first).max(f64::MIN_POSITIVE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_time_in_the_span_counts_but_for_a_residents_first_sweep() {
        let events = [
            (1.0, "lfocp_sweep_start: llc=0 pid=7"),
            (2.0, "lfocp_sweep_end: llc=0 pid=7"),
            (9.0, "lfocp_sweep_start: llc=0 pid=8"),
            (10.0, "tracing_mark_write: span_starts"),
            (11.0, "lfocp_sweep_end: llc=0 pid=8"),
            (12.0, "lfocp_plan: llc=0"),
            (18.0, "lfocp_sweep_start: llc=0 pid=7"),
            (20.0, "tracing_mark_write: span_ends"),
        ];
        let line = |(time, event)| format!("  lfocp/0-55  [000] .....  {time:.6}: {event}\n");
        let sweeps = Sweeps::among(&String::from_iter(events.map(line))).unwrap();
        assert_eq!(
            (sweeps.share_of_span(&[7]), sweeps.count_of(&[7])),
            (0.3, 2)
        );
        assert_eq!(sweeps.share_of_span(&[7, 8]), 2.0 / 9.0);
    }

    #[test]
    fn programs_that_are_swept_together_count_once() {
        let events = "\
            a 10.0: tracing_mark_write: span_starts
            a 11.0: lfocp_sweep_start: llc=0 pid=7
            a 11.0: lfocp_sweep_start: llc=0 pid=8
            a 12.0: lfocp_sweep_end: llc=0 pid=7
            a 13.0: lfocp_sweep_end: llc=0 pid=8
            a 20.0: tracing_mark_write: span_ends";
        assert_eq!(Sweeps::among(events).unwrap().share_of_span(&[]), 0.2);
    }
}
