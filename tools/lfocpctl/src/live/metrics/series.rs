// SPDX-License-Identifier: GPL-2.0

//! The manager's state in Prometheus's text format.

use crate::live::{
    mismatches::Mismatches,
    saturation::Saturation,
    snapshot::{Llc, Snapshot},
    unfairness::Unfairness,
};
use anyhow::Result;
use prometheus::{Counter, GaugeVec, Opts, Registry, TextEncoder};

/// These are left out where they do not apply.
const OPTIONAL_LABELS: [&str; 6] = ["pid", "cgroup", "priority", "name", "namespace", "pod"];
pub(super) const KIB: f64 = 1024.0;
const CLASSES: [&str; 4] = ["unknown", "light", "streaming", "sensitive"];
const STATES: [&str; 4] = ["running", "degraded", "disabled", "stood-down"];

/// The name in `/proc/lfocp_stats`, and what it counts.
const COUNTERS: [(&str, &str); 14] = [
    ("admitted", "Programs taken in"),
    (
        "turned_away",
        "Overflows that found a program for which there was no room",
    ),
    ("windows", "Windows outside sweeps"),
    ("sweeps", "Sweeps that got to the end"),
    ("sweeps_aborted", "Sweeps whose program changed or stopped"),
    ("phase_changes", "Changes of phase"),
    ("plans", "Plans made"),
    ("mask_writes", "Masks written"),
    ("masks_adjusted", "Masks that read back as another mask"),
    (
        "ipis",
        "Cross-calls to collect counts, write masks or move threads",
    ),
    ("plans_withdrawn", "Plans that were less fair than none"),
    ("scans", "Searches for limits on memory bandwidth"),
    (
        "repairs",
        "Times that a CPU's counters or lfocpd's groups were put right after a fault",
    ),
    (
        "lost_records",
        "Records that found one of perf's rings full",
    ),
];

/// A gauge's name, its help, and its value for a `T`.
pub(super) type Gauge<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

const UNFAIRNESS_GAUGES: [Gauge<Unfairness>; 5] = [
    (
        "unfairness_ratio",
        "The highest estimated slowdown of a busy program over the lowest",
        |it| it.ratio,
    ),
    (
        "weighted_unfairness_ratio",
        "The same, with each program's extra time multiplied by its weight",
        |it| it.weighted_ratio,
    ),
    (
        "unfairness_busy_programs",
        "Busy programs, batch ones apart",
        |it| Some(it.busy_programs as f64),
    ),
    (
        "unfairness_covered_programs",
        "Busy programs whose slowdown the unfairness covers",
        |it| Some(it.covered_programs as f64),
    ),
    (
        "unfairness_out_of_room",
        "Whether more programs may be running, untracked because of max_programs",
        |it| Some(it.out_of_room.into()),
    ),
];

const LLC_GAUGES: [Gauge<Llc>; 7] = [
    (
        "llc_reserved_ways",
        "Ways that only protected programs fill",
        |it| Some(it.reserved?.ways().into()),
    ),
    ("llc_ways", "Ways of the L3", |it| Some(it.ways.into())),
    ("llc_way_bytes", "Size of one way", |it| {
        Some(it.way_kb as f64 * KIB)
    }),
    ("llc_partitions", "Partitions in force", |it| {
        Some(it.partitions.len() as f64)
    }),
    ("llc_sampling", "Whether a sweep is under way", |it| {
        Some(it.is_sampling().into())
    }),
    (
        "llc_memory_saturated",
        "Whether its memory is saturated, or would be with no limits",
        |it| it.is_saturated().map(f64::from),
    ),
    (
        "llc_memory_latency_ratio",
        "The time of a read with no limits, over that of idle memory",
        |it| it.latency,
    ),
];

pub(super) fn render(now: Option<(&Snapshot, &Mismatches)>, with_programs: bool) -> Result<String> {
    let metrics = Metrics(Registry::new_custom(Some("lfocp".to_owned()), None)?);
    metrics.gauge(
        "loaded",
        "Whether the module is loaded or lfocpd is running",
        [],
        [([], now.is_some().into())],
    )?;
    if let Some((now, mismatches)) = now {
        metrics.add_module(now)?;
        metrics.add_blind_spots(now, mismatches)?;
        metrics.add_llcs(now)?;
        if with_programs {
            metrics.add_programs(now)?;
        }
    }
    let mut families = metrics.0.gather();
    for series in families.iter_mut().flat_map(|it| it.mut_metric()) {
        let mut labels = series.take_label();
        labels.retain(|it| !it.value().is_empty() || !OPTIONAL_LABELS.contains(&it.name()));
        series.set_label(labels);
    }
    Ok(TextEncoder::new().encode_to_string(&families)?)
}

pub(super) struct Metrics(Registry);

impl Metrics {
    fn gauge<const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        series: impl IntoIterator<Item = ([String; N], f64)>,
    ) -> Result<()> {
        self.gauge_of_any(name, help, &labels, series)
    }

    /// Of two `series` with the same labels, the later counts.
    pub(super) fn gauge_of_any(
        &self,
        name: &str,
        help: &str,
        labels: &[&str],
        series: impl IntoIterator<Item = (impl AsRef<[String]>, f64)>,
    ) -> Result<()> {
        let gauge = GaugeVec::new(Opts::new(name, help), labels)?;
        for (labels, value) in series {
            gauge
                .get_metric_with_label_values(labels.as_ref())?
                .set(value);
        }
        Ok(self.0.register(Box::new(gauge))?)
    }

    fn counter(&self, name: &str, help: &str, value: f64) -> Result<()> {
        let counter = Counter::new(format!("{name}_total"), help)?;
        counter.inc_by(value);
        Ok(self.0.register(Box::new(counter))?)
    }

    fn add_module(&self, now: &Snapshot) -> Result<()> {
        let states = STATES.map(|state| ([state.to_owned()], (state == now.state).into()));
        self.gauge(
            "state",
            "Whether the module is in this state",
            ["state"],
            states,
        )?;
        self.gauge(
            "policy_info",
            "The policy",
            ["policy"],
            [([now.policy.clone()], 1.0)],
        )?;
        let reason = now.reason.iter().map(|reason| ([reason.clone()], 1.0));
        self.gauge("reason_info", "Why it is not running", ["reason"], reason)?;
        let manager = [([now.manager.name().to_owned()], 1.0)];
        self.gauge(
            "manager_info",
            "What manages the cache",
            ["manager"],
            manager,
        )?;
        let unfairness = Unfairness::of(now);
        for (name, help, value) in UNFAIRNESS_GAUGES {
            self.gauge(name, help, [], value(&unfairness).map(|it| ([], it)))?;
        }

        for (name, help) in COUNTERS {
            if let Some(&value) = now.counters.get(name) {
                self.counter(name, help, value as f64)?;
            }
        }
        if let Some(&nanoseconds) = now.counters.get("sampling_ns") {
            self.counter(
                "sampling_seconds",
                "Time in sweeps",
                nanoseconds as f64 / 1e9,
            )?;
        }
        Ok(())
    }

    fn add_blind_spots(&self, now: &Snapshot, mismatches: &Mismatches) -> Result<()> {
        let reasons = now.unmanaged.iter().flat_map(|it| &it.reasons);
        self.gauge(
            "unmanaged_programs",
            "Busy programs in scope that cannot be measured or placed now",
            ["reason"],
            reasons.map(|(reason, &count)| ([reason.clone()], count as f64)),
        )?;
        let ignored = now.counters.get("ignored_annotations");
        self.gauge(
            "ignored_annotations",
            "Pods whose annotation for a priority is not allowed or not valid",
            [],
            ignored.map(|&count| ([], count as f64)),
        )?;
        for (name, help, value) in [
            (
                "unmatched_priorities",
                "Priorities that match no cgroup",
                mismatches.unmatched_priorities.len(),
            ),
            (
                "cgroup_v1_only",
                "Whether what should match is only in cgroup v1",
                mismatches.cgroup_v1.is_some().into(),
            ),
            (
                "managers",
                "How many of the module and lfocpd are there",
                1 + usize::from(mismatches.both_managers),
            ),
        ] {
            self.gauge(name, help, [], [([], value as f64)])?;
        }
        Ok(())
    }

    fn add_llcs(&self, now: &Snapshot) -> Result<()> {
        for (name, help, value) in LLC_GAUGES {
            let series = |llc: &Llc| Some(([llc.id.to_string()], value(llc)?));
            self.gauge(name, help, ["llc"], now.llcs.iter().filter_map(series))?;
        }
        let saturated = Saturation::all(now);
        self.gauge(
            "llc_bandwidth_may_help",
            "Whether bandwidth=on may help, on an L3 whose memory is saturated",
            ["llc"],
            saturated
                .iter()
                .map(|it| ([it.llc.to_string()], it.may_help.into())),
        )?;
        let census = now.llcs.iter().flat_map(|llc| {
            CLASSES.map(|class| {
                let programs = now.programs_on(llc.id).filter(|it| it.class == class);
                (
                    [llc.id.to_string(), class.to_owned()],
                    programs.count() as f64,
                )
            })
        });
        self.gauge(
            "llc_programs",
            "Programs of each class",
            ["llc", "class"],
            census,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn render(now: Option<&Snapshot>, with_programs: bool) -> Result<String> {
        super::render(now.zip(Some(&Mismatches::default())), with_programs)
    }

    #[test]
    fn unmanaged_programs_have_a_series_for_each_reason() {
        let stats = "ipis 210\nunmanaged 2\nunmanaged_control_group 2\nunmanaged_unseen 0";
        let now = Snapshot::sample_with(|text| text.replace("ipis 210", stats)).unwrap();
        let text = render(Some(&now), false).unwrap();
        for series in [r#"{reason="control_group"} 2"#, r#"{reason="unseen"} 0"#] {
            assert!(
                text.contains(&format!("\nlfocp_unmanaged_programs{series}\n")),
                "{text}"
            );
        }
    }

    #[test]
    fn values_are_in_base_units_and_names_stay_inside_their_quotes() {
        let text = render(Some(&Snapshot::sample()), true).unwrap();
        for line in [
            "lfocp_loaded 1",
            r#"lfocp_state{state="disabled"} 0"#,
            r#"lfocp_state{state="running"} 1"#,
            "lfocp_sampling_seconds_total 1.25",
            "lfocp_sweeps_total 12",
            r#"lfocp_llc_programs{class="sensitive",llc="2"} 0"#,
            r#"lfocp_program_misses_per_cycle{comm="backup",llc="0",pid="320"} 0.031"#,
            r#"lfocp_program_occupancy_bytes{comm="\\x1b[2J\"<b>\\x0a\\x5c",llc="0",pid="330"} 98304"#,
        ] {
            assert!(text.lines().any(|it| it == line), "{line}\n{text}");
        }
    }

    #[test]
    fn the_programs_covered_are_counted_with_or_without_an_unfairness() {
        let [given, withheld] = [Snapshot::sample_with_unfairness(), Snapshot::sample()]
            .map(|now| render(Some(&now), false).unwrap());
        for name in ["unfairness_ratio", "weighted_unfairness_ratio"] {
            assert!(given.contains(&format!("\nlfocp_{name} 1.0")), "{given}");
            assert!(!withheld.contains(name), "{withheld}");
        }
        for series in ["covered_programs 3", "busy_programs 5", "out_of_room 0"] {
            let line = format!("\nlfocp_unfairness_{series}\n");
            assert!(given.contains(&line) && withheld.contains(&line), "{line}");
        }
    }

    #[test]
    fn a_groups_series_outlast_its_processes() {
        let [first, second] =
            [1, 2].map(|pid| render(Some(&Snapshot::sample_of_groups(pid)), true));
        let text = first.unwrap();
        assert_eq!(text, second.unwrap());
        let labels = r#"cgroup="/system.slice/backup.service",class="streaming",comm="backup.service",llc="0",priority="batch""#;
        assert!(text.contains(&format!("info{{{labels}}} 1\n")), "{text}");
        assert!(text.contains(r#"{cgroup="/kubepods/pod\"<b>\\x1b","#));
    }

    #[test]
    fn a_pod_has_its_names_beside_its_other_labels_and_cannot_add_one() {
        let text = render(
            Some(&Snapshot::sample_with_pod("shop", r#"a",b="\x0a"#)),
            true,
        )
        .unwrap();
        let labels = r#"cgroup="/kubepods/pod\"<b>\\x1b",comm="pod\"<b>\\x1b",llc="0",name="shop/a\",b=\"\\x0a",namespace="shop",pod="a\",b=\"\\x0a""#;
        assert!(
            text.contains(&format!("\nlfocp_program_ways{{{labels}}} 10\n")),
            "{text}"
        );
    }

    #[test]
    fn a_victim_names_only_its_worst_aggressors() {
        let mut now = Snapshot::sample_with_pod("shop", "web-0");
        now.programs.truncate(2);
        now.programs[0].slowdown = Some(2.0);
        let mut stream = now.programs.pop().unwrap();
        (stream.mask, stream.cgroup, stream.cgroup_id) = (now.programs[0].mask, None, None);
        for pid in 1..=4 {
            (stream.pid, stream.fill_kbps) = (pid, Some(pid.into()));
            now.programs.push(stream.clone());
        }
        let text = render(Some(&now), true).unwrap();
        let harms = Vec::from_iter(
            text.lines()
                .filter_map(|line| line.strip_prefix("lfocp_program_harm_ratio{")),
        );
        assert_eq!(harms.len(), 3, "{text}");
        assert!(
            harms[2].starts_with(r#"aggressor="worker0 (4)","#)
                && harms[2].ends_with(r#"pod="web-0"} 0.4"#),
            "{text}"
        );
    }

    #[test]
    fn saturated_memory_has_its_users_and_its_limits() {
        let text = |why| render(Some(&Snapshot::sample_saturated(why)), true).unwrap();
        for (why, line) in [
            ("off", r#"lfocp_llc_memory_saturated{llc="0"} 1"#),
            ("off", r#"lfocp_llc_bandwidth_may_help{llc="0"} 1"#),
            (
                "off",
                r#"lfocp_llc_memory_user_ratio{llc="0",user="backup (320)"} 0.811306"#,
            ),
            (
                "off",
                r#"lfocp_program_memory_slowdown_ratio{comm="postgres",llc="0",pid="310"} 1.5"#,
            ),
            ("fairer", r#"lfocp_llc_bandwidth_may_help{llc="0"} 0"#),
            (
                "fairer",
                r#"lfocp_program_bandwidth_limit_ratio{comm="backup",llc="0",pid="320"} 0.2"#,
            ),
        ] {
            assert!(
                text(why).lines().any(|it| it == line),
                "{line}\n{}",
                text(why)
            );
        }
        // The cache costs it only 1%, so nobody is blamed for that.
        assert!(!text("off").contains("harm_ratio") && !text("off").contains("limit_ratio"));
    }

    #[test]
    fn what_is_not_known_or_not_wanted_has_no_series() {
        let series = |now, with_programs| {
            let text = render(now, with_programs).unwrap();
            Vec::from_iter(
                text.lines()
                    .filter(|it| !it.starts_with('#'))
                    .map(str::to_owned),
            )
        };
        let now = Snapshot::sample();
        let is_guess = |it: &String| it.contains("slowdown") && it.contains("350");
        assert!(!series(Some(&now), true).iter().any(is_guess));
        assert!(!series(Some(&now), false).concat().contains("pid="));
        assert_eq!(series(None, true), ["lfocp_loaded 0"]);
    }
}
