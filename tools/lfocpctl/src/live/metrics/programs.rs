// SPDX-License-Identifier: GPL-2.0

//! The series of single programs. Each row has a fixed number at most, so `max_programs` bounds them.

use super::series::{Gauge, Metrics, KIB};
use crate::live::{
    blame,
    saturation::Saturation,
    snapshot::{Program, Snapshot},
};
use anyhow::Result;
use lfocp_core::policy::Priority;
use std::collections::BTreeMap;

const LABELS: [&str; 7] = ["llc", "pid", "comm", "cgroup", "name", "namespace", "pod"];
/// For each victim.
const MOST_AGGRESSORS: usize = 3;

const PROGRAM_GAUGES: [Gauge<Program>; 11] = [
    (
        "program_busy",
        "Whether it runs enough to be planned for",
        |it| Some(it.is_busy().into()),
    ),
    ("program_threads", "Threads", |it| Some(it.threads.into())),
    ("program_ways", "Ways that it may fill", |it| {
        Some(it.mask.ways().into())
    }),
    (
        "program_instructions_per_cycle",
        "Speed in its last window",
        |it| it.ipc,
    ),
    (
        "program_misses_per_cycle",
        "L3 miss rate in its last window",
        |it| Some(it.mpkc? / 1e3),
    ),
    ("program_occupancy_bytes", "Cache that it fills", |it| {
        Some(it.occupancy_kb? as f64 * KIB)
    }),
    (
        "program_fill_bytes_per_second",
        "The rate at which it fills the cache, and so evicts others",
        |it| Some(it.fill_kbps? as f64 * KIB),
    ),
    (
        "program_slowdown_ratio",
        "Its speed with the cache and memory to itself, over its speed now",
        |it| it.slowdown,
    ),
    (
        "program_memory_slowdown_ratio",
        "The factor in that which comes of busy memory, or of its limit",
        |it| it.memory_slowdown,
    ),
    (
        "program_bandwidth_limit_ratio",
        "Its nominal share of a core's memory bandwidth, if it is limited on Intel",
        |it| Some(limit_in(it, "%")? / 100.0),
    ),
    (
        "program_bandwidth_limit_bytes_per_second",
        "The cap on its class's memory bandwidth, if it is limited on AMD",
        |it| Some(limit_in(it, "MB/s")? * 1e6),
    ),
];

fn limit_in(program: &Program, unit: &str) -> Option<f64> {
    program.limit.as_ref()?.strip_suffix(unit)?.parse().ok()
}

impl Metrics {
    pub(super) fn add_programs(&self, now: &Snapshot) -> Result<()> {
        let programs = now.programs.iter();
        for (name, help, value) in PROGRAM_GAUGES {
            let series = |row| Some((labels_of(row, []), value(row)?));
            self.gauge_of_any(name, help, &LABELS, programs.clone().filter_map(series))?;
        }

        let classes = programs.clone().map(|row| {
            let priority = (row.priority != Priority::NORMAL).then(|| row.priority.to_string());
            (
                labels_of(row, [row.class.clone(), priority.unwrap_or_default()]),
                1.0,
            )
        });
        let labels = [&LABELS[..], &["class", "priority"]].concat();
        self.gauge_of_any("program_info", "Its class", &labels, classes)?;

        // Two aggressors may have one name.
        let mut harms = BTreeMap::new();
        for victim in programs.filter(|row| row.is_busy()) {
            let shares = blame::shares([(victim, 1.0)].into_iter(), now);
            for (aggressor, share) in shares.into_iter().take(MOST_AGGRESSORS) {
                let labels = labels_of(victim, [aggressor.label().to_string()]);
                *harms.entry(labels).or_insert(0.0) += share;
            }
        }
        self.gauge_of_any(
            "program_harm_ratio",
            "The aggressor's share of what others fill in the ways of this slowed program",
            &[&LABELS[..], &["aggressor"]].concat(),
            harms,
        )?;
        let mut users = BTreeMap::new();
        for memory in Saturation::all(now) {
            for user in memory.users {
                let labels = [memory.llc.to_string(), user.label.to_string()];
                *users.entry(labels).or_insert(0.0) += user.share;
            }
        }
        self.gauge_of_any(
            "llc_memory_user_ratio",
            "A heavy user's share of the traffic, on an L3 whose memory is saturated",
            &["llc", "user"],
            users,
        )
    }
}

/// Returns the values of [`LABELS`], and then `more`.
fn labels_of<const N: usize>(row: &Program, more: [String; N]) -> Vec<String> {
    let pod = row.known_as.as_ref().and_then(|name| name.pod.as_ref());
    let values = [
        Some(row.llc.to_string()),
        // A group's processes come and go, so its series say nothing of them.
        row.cgroup.is_none().then(|| row.pid.to_string()),
        Some(row.command().to_owned()),
        row.cgroup.clone(),
        row.known_as.as_ref().map(|name| name.text.clone()),
        pod.map(|pod| pod.namespace.clone()),
        pod.map(|pod| pod.pod.clone()),
    ];
    let values = values.into_iter().map(Option::unwrap_or_default);
    values.chain(more).collect()
}
