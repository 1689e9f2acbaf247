// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl explain`: why a program has its class and its partition.

mod exemptions;
mod reasons;
mod rules;

use super::{
    map, parameters,
    saturation::Saturation,
    snapshot::{or_dash, Llc, Program, Snapshot},
    subject::{self, Subject},
};
use crate::output;
use anyhow::{bail, Result};
use lfocp_core::policy::Thresholds;
use lfocp_host::names::Name;
use rules::{Rule, Sweep};
use serde::Serialize;
use std::cmp::Reverse;

const TEXT_WIDTH: usize = 80;

const DETAILS: &str = "\
A process with threads on several L3s has a class and a partition on each. The L3 on which it is
busy comes first.

Examples:
  sudo lfocpctl explain \"$(pidof -s postgres)\"
  sudo lfocpctl explain /system.slice/redis.service
  sudo lfocpctl explain shop/web-0
  sudo lfocpctl explain 4242 --json | jq '.[].rules'";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// A process, a thread, a group's cgroup or name, or 0 for the short-lived processes
    #[arg(value_name = "PID|CGROUP|NAME")]
    subject: Subject,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// One program on one L3.
#[derive(Serialize)]
struct Explanation<'a> {
    #[serde(flatten)]
    program: &'a Program,
    #[serde(skip)]
    llc: &'a Llc,
    class_reason: String,
    /// Why its last sweep was aborted, if it was.
    abort_reason: Option<String>,
    /// None before its first sweep.
    rules: Vec<Rule>,
    partition_reason: String,
    /// Why its L3's plan last changed: the manager's name for that, and the sentence.
    why_plan: Option<&'a str>,
    plan_reason: Option<String>,
    /// Its L3's memory if that is saturated, and what that or a limit costs it.
    saturated: Option<Saturation>,
    memory_reason: Option<String>,
    /// The other programs in its partition.
    shared_with: Vec<Neighbour<'a>>,
}

#[derive(Serialize)]
struct Neighbour<'a> {
    pid: u32,
    comm: &'a str,
    #[serde(flatten)]
    known_as: Option<&'a Name>,
    class: &'a str,
}

pub fn run(args: &Args) -> Result<()> {
    let now = Snapshot::read()?;
    now.ensure_running()?;
    let thresholds = rules::thresholds(parameters::read)?;
    let explanations = explain(&now, &args.subject.rows(&now)?, &thresholds);
    if explanations.is_empty() {
        return refuse(&now, &args.subject);
    }
    let is_by_name = args
        .subject
        .is_name(explanations[0].program.known_as.as_ref());
    if let (Subject::Pid(thread), false) = (&args.subject, is_by_name) {
        let thread = *thread;
        if let Some(exemption) = exemptions::find(thread)? {
            output::note(format_args!("thread {thread} is left alone: {exemption}"));
        }
    }
    output::print(&match args.json {
        true => output::json(&explanations)?,
        false => {
            let parts = Vec::from_iter(explanations.iter().map(text));
            format!(
                "{}\nThis L3 is managed by {}.\n",
                parts.join("\n"),
                now.manager
            )
        }
    })
}

/// Says why `subject` has no row.
fn refuse(now: &Snapshot, subject: &Subject) -> Result<()> {
    let thread = match subject {
        Subject::Pid(thread) => *thread,
        Subject::Name(name) => return Err(subject::unknown(name)),
        Subject::Cgroup(path) => bail!(
            "{path} is in no group that is tracked; see the parameter group_by, and `lfocpctl \
             status` for the programs"
        ),
    };
    let Some(pid) = subject::process_of(thread) else {
        bail!("there is no process {thread}; `lfocpctl status` lists the programs");
    };
    let reason = exemptions::find(thread)?.or_else(|| exemptions::find_holder(thread));
    let reason = reason.map_or_else(|| why_untracked(now), Ok)?;
    bail!("process {pid} is not tracked: {reason}")
}

fn why_untracked(now: &Snapshot) -> Result<String> {
    let window = parameters::read("window_instructions")?;
    let mut causes = vec![format!(
        "it is a kernel thread, or has not lately run a whole window of {window} instructions"
    )];
    causes.push("it is younger than period_ms, and so is part of PID 0".to_owned());
    let cgroup = parameters::read("cgroup")?;
    if !cgroup.is_empty() {
        causes.push(format!("it is outside the cgroup {cgroup:?}"));
    }
    if now.has_turned_away() {
        causes.push("max_programs left no room for it".to_owned());
    }
    Ok(causes.join(", or ") + "; `lfocpctl status` lists those that are")
}

fn explain<'a>(
    now: &'a Snapshot,
    rows: &[&'a Program],
    thresholds: &Thresholds,
) -> Vec<Explanation<'a>> {
    let one = |program: &'a Program| {
        let llc = now.llc(program.llc)?;
        let sweep = Sweep::of(program, llc, thresholds);
        let others = now.programs_on(llc.id).filter(|it| {
            map::lane_of(it, llc) == map::lane_of(program, llc) && it.key() != program.key()
        });
        let neighbour = |it: &'a Program| Neighbour {
            pid: it.pid,
            comm: it.command(),
            known_as: it.known_as.as_ref(),
            class: &it.class,
        };
        Some(Explanation {
            program,
            llc,
            class_reason: reasons::for_class(program),
            abort_reason: reasons::for_abort(program),
            rules: sweep.as_ref().map(Sweep::rules).unwrap_or_default(),
            partition_reason: reasons::for_partition(llc, program, sweep.as_ref()),
            why_plan: llc.why_plan.as_deref(),
            plan_reason: reasons::for_plan(llc),
            saturated: Saturation::of(now, llc),
            memory_reason: reasons::for_memory(program),
            shared_with: others.map(neighbour).collect(),
        })
    };
    // A protected program is never shown as idle, so what it holds must tell where it runs.
    let mut rows = rows.to_vec();
    rows.sort_by_key(|it| (!it.is_busy(), Reverse(it.occupancy_kb)));
    rows.into_iter().filter_map(one).collect()
}

fn text(explanation: &Explanation<'_>) -> String {
    let Explanation { program, llc, .. } = explanation;
    let decimal = |value| or_dash(value, |value: f64| format!("{value:.3}"));
    let mut parts = vec![format!(
        "{} (PID {}) is {} on L3 {}. Now: IPC {}, MPKC {}, slowdown {}.\n{}",
        program.full_name(),
        program.pid,
        program.class,
        llc.id,
        decimal(program.ipc),
        decimal(program.mpkc),
        decimal(program.slowdown),
        paragraph(&explanation.class_reason)
    )];
    parts.extend(explanation.abort_reason.as_deref().map(paragraph));
    if !program.curve.is_empty() {
        parts.push(curve_table(program));
    }
    if explanation.rules.iter().any(|it| it.supports_class) {
        parts.push(rule_table(&explanation.rules));
    }
    parts.push(format!(
        "It has {} of {} ways: {} (CLOS {}, mask {})\n{}",
        program.mask.ways(),
        llc.ways,
        map::picture(program.mask, llc, "#", "."),
        program.clos,
        program.mask,
        paragraph(&explanation.partition_reason)
    ));
    parts.extend(explanation.plan_reason.as_deref().map(paragraph));
    if !explanation.shared_with.is_empty() {
        let row = |it: &Neighbour<'_>| {
            let name = it.known_as.map_or(it.comm, |name| &name.text);
            [it.pid.to_string(), it.class.into(), name.into()]
        };
        let rows = explanation.shared_with.iter().map(row);
        let table = output::table(["PID", "CLASS", "COMMAND"], [0], rows);
        parts.push(format!("It shares them with:\n{table}"));
    }
    let saturated = explanation.saturated.as_ref().map(Saturation::to_string);
    parts.extend(saturated.as_deref().map(paragraph));
    parts.extend(explanation.memory_reason.as_deref().map(paragraph));
    parts.join("\n")
}

fn paragraph(text: &str) -> String {
    textwrap::fill(text, TEXT_WIDTH) + "\n"
}

fn curve_table(program: &Program) -> String {
    let rows = program.curve.iter().map(|point| {
        let [ipc, mpkc, slowdown] =
            [point.ipc, point.mpkc, point.slowdown].map(|it| format!("{it:.3}"));
        [point.ways.to_string(), ipc, mpkc, slowdown]
    });
    let table = output::table(["WAYS", "IPC", "MPKC", "SLOWDOWN"], 0..4, rows);
    format!("Its curves:\n{table}")
}

fn rule_table(rules: &[Rule]) -> String {
    let rows = rules.iter().filter(|it| it.supports_class).map(|rule| {
        [
            rule.class.to_owned(),
            rule.measure.clone(),
            format!("{:.3}", rule.value),
            format!("{} {:.3}", rule.comparison, rule.threshold),
            if rule.met { "yes" } else { "no" }.to_owned(),
            rule.parameter.to_owned(),
        ]
    });
    let header = ["TO BE", "MEASURE", "VALUE", "NEEDS", "MET", "PARAMETER"];
    let table = output::table(header, [2, 3], rows);
    format!("The rules that support its class:\n{table}")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the explanation with single spaces between its words.
    fn words(now: &Snapshot, pid: u32, thresholds: &Thresholds) -> String {
        let rows = Vec::from_iter(now.programs.iter().filter(|it| it.pid == pid));
        let text: String = explain(now, &rows, thresholds).iter().map(text).collect();
        Vec::from_iter(text.split_whitespace()).join(" ")
    }

    #[track_caller]
    fn assert_says(now: &Snapshot, pid: u32, phrases: &[&str]) {
        let words = words(now, pid, &Thresholds::PAPER);
        for phrase in phrases {
            assert!(words.contains(phrase), "{phrase}\n{words}");
        }
    }

    fn sample_with(from: &str, to: &str) -> Snapshot {
        Snapshot::sample_with(|text| text.replace(from, to)).unwrap()
    }

    #[test]
    fn each_class_is_shown_with_its_numbers_and_its_place() {
        let now = Snapshot::sample();
        assert_says(
            &now,
            320,
            &[
                "backup (PID 320) is streaming on L3 0",
                "It misses often",
                "<= 1.030 31.000 >= 10.000 yes high_mpkc",
                "1+ ways 1.017 < 1.060 yes",
                "1 of 11 ways: ..........# (CLOS 15, mask 0x1) The plan confines it",
                "The plan last changed because programs came",
                "330 light \\x1b[2J",
            ],
        );
        assert_says(
            &now,
            310,
            &[
                "slowdown at 3900 KB 1.700 >= 1.050 yes sensitive_slowdown",
                "The plan gives it these ways",
                "Alone in 5 ways or more",
                "is unknown on L3 2",
                "too little to be given a partition",
            ],
        );
        assert_says(&now, 330, &["It hardly misses", "The plan confines it"]);
        assert_says(
            &now,
            350,
            &[
                "not been measured yet. It is due for a sweep.",
                "aborted because it stopped running",
                "It is in no plan",
            ],
        );
        assert_says(
            &now,
            340,
            &[
                "fixed through set_class",
                "No plan is in force",
                "promises no gain",
                "because an operator",
            ],
        );
        assert!(!words(&now, 320, &Thresholds::PAPER).contains("aborted"));
    }

    #[test]
    fn priorities_are_stated_beside_the_reason() {
        let mut now = Snapshot::sample_of_groups(0);
        now.programs[1].why_mask = Some("batch".into());
        assert_says(
            &now,
            320,
            &["backup.service (PID 320)", "It is a batch program"],
        );
        assert_says(&now, 310, &["Its weight is 200"]);
        now.programs[0].why_mask = Some("protected".into());
        now.llcs[0].reserved = Some("f".to_owned().try_into().unwrap());
        assert_says(&now, 310, &["It is protected", "a reserve of 4 ways"]);
    }

    #[test]
    fn saturated_memory_is_stated_with_its_cost_and_its_cause() {
        let victim = [
            "Busy memory slows it by a factor of 1.50",
            "users: backup (320)",
            "bandwidth=on",
        ];
        assert_says(&Snapshot::sample_saturated("off"), 310, &victim);
        let hog = ["limited to 20% for 75% of the time", "330 light"];
        assert_says(&Snapshot::sample_saturated("fairer"), 320, &hog);
        assert!(!words(&Snapshot::sample(), 310, &Thresholds::PAPER).contains("memory"));
    }

    #[test]
    fn the_state_is_stated_beside_the_reason() {
        let outdated = sample_with("classified", "waiting");
        assert_says(&outdated, 320, &["It misses often", "keeps its class"]);
        let uncontended = sample_with("waiting", "uncontended");
        assert_says(&uncontended, 350, &["misses enough"]);
        assert_says(&sample_with("350 ", "0 "), 0, &["all processes younger"]);
        let withdrawn = sample_with("applied 0 programs", "withdrawn 0 harm");
        assert_says(&withdrawn, 320, &["withdrawn for a while", "less fair"]);
    }

    #[test]
    fn a_rule_that_goes_against_the_class_is_only_in_the_json() {
        let read = |name: &str| Ok(if name == "high_mpkc" { "40" } else { "1.04" }.to_owned());
        let (now, thresholds) = (Snapshot::sample(), rules::thresholds(read).unwrap());
        let words = words(&now, 320, &thresholds);
        assert!(words.contains("It misses often") && words.contains("1.000 >= 1.040 no"));
        assert!(!words.contains("high_mpkc"), "{words}");

        let json = serde_json::to_value(explain(&now, &[&now.programs[1]], &thresholds)).unwrap();
        let rule = &json[0]["rules"][0];
        assert_eq!(rule["threshold"], 40.0);
        assert_eq!([&rule["met"], &rule["supports_class"]], [false, false]);
    }

    #[test]
    fn the_json_has_each_name_and_its_sentence() {
        let now = Snapshot::sample();
        let json = serde_json::to_value(explain(&now, &[&now.programs[3]], &Thresholds::PAPER));
        let json = &json.unwrap()[0];
        for (why, name, reason, phrase) in [
            ("why_class", "unmeasured", "class_reason", "measured yet"),
            ("why_mask", "unmeasured", "partition_reason", "in no plan"),
            ("why_plan", "programs", "plan_reason", "programs came"),
            ("why_abort", "stopped", "abort_reason", "stopped running"),
        ] {
            assert_eq!(json[why], name);
            assert!(json[reason].as_str().unwrap().contains(phrase), "{json}");
        }
    }

    #[test]
    fn a_later_managers_reason_is_printed_as_it_is() {
        for (known, pid, what) in [
            ("misses-often", 320, "its class"),
            ("confined", 320, "its ways"),
            ("operator", 340, "the last change of plan"),
            ("stopped", 350, "aborting its last sweep"),
        ] {
            let sentence = format!("The reason for {what} is `brand-new`.");
            assert_says(&sample_with(known, "brand-new"), pid, &[&sentence]);
        }
    }

    #[test]
    fn an_earlier_manager_gives_no_reasons_but_all_the_rest() {
        // Columns that are not known are as good as absent.
        let now = Snapshot::sample_with(|it| it.replace("WHY_", "A_").replace("JUDGED_", "B_"));
        assert_says(
            &now.unwrap(),
            310,
            &[
                "is sensitive on L3 0",
                "gives no reason for its class",
                "2+ ways 1.500 >= 1.050 yes sensitive_slowdown",
                "10 of 11 ways",
                "gives no reason for its ways",
            ],
        );
    }

    #[test]
    fn the_l3_where_it_is_busy_comes_first() {
        let order = |statuses: [&str; 2], occupancy_kb| {
            let mut now = Snapshot::sample();
            now.programs.retain(|it| it.pid == 310);
            for (program, status) in now.programs.iter_mut().zip(statuses) {
                program.status = status.into();
            }
            now.programs[1].occupancy_kb = occupancy_kb;
            let explanations = explain(&now, &Vec::from_iter(&now.programs), &Thresholds::PAPER);
            Vec::from_iter(explanations.iter().map(|it| it.llc.id))
        };
        assert_eq!(order(["classified", "idle"], Some(25_000)), [0, 2]);
        assert_eq!(order(["idle", "warmup"], None), [2, 0]);
        assert_eq!(order(["protected", "protected"], Some(25_000)), [2, 0]);
    }
}
