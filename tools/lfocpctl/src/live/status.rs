// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl status`: what the module makes of each program, once.

use super::{
    manager::Manager,
    map,
    mismatches::Mismatches,
    saturation::Saturation,
    snapshot::{or_dash, Program, Snapshot},
    unfairness::Unfairness,
};
use crate::output;
use anyhow::Result;
use lfocp_core::{policy::Weight, unmanaged::Obstacle};
use serde::Serialize;

const DETAILS: &str = "\
MPKC is L3 misses per thousand cycles. SLOWDOWN is an estimate: the program's speed with the cache
and memory to itself over its speed now. The unfairness covers the busy programs that have one, and is
not given if the others could raise it by over 10%. A limit on a program's memory bandwidth stands in
brackets before its name. The exit status is 0 only if the module or lfocpd is running.

Examples:
  sudo lfocpctl status
  sudo lfocpctl status --json | jq '.programs[] | select(.class == \"streaming\") | .pid'";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// Print JSON, with the curves and the counters too
    #[arg(long)]
    json: bool,
}

pub const HEADER: [&str; 10] = [
    "PID", "L3", "CLASS", "STATUS", "WAYS", "IPC", "MPKC", "CACHE_KB", "SLOWDOWN", "COMMAND",
];
/// The columns that hold numbers.
pub const NUMERIC: [usize; 7] = [0, 1, 4, 5, 6, 7, 8];

pub fn run(args: &Args) -> Result<()> {
    let now = Snapshot::read()?;
    let mismatches = Mismatches::of(now.manager)?;
    if args.json {
        output::print(&json(&now, &mismatches)?)?;
    } else {
        output::print(&text(&now, &mismatches))?;
    }
    now.ensure_running()
}

fn json(now: &Snapshot, mismatches: &Mismatches) -> Result<String> {
    #[derive(Serialize)]
    struct Report<'a> {
        #[serde(flatten)]
        now: &'a Snapshot,
        #[serde(flatten)]
        mismatches: &'a Mismatches,
        unfairness: Unfairness,
        saturated: Vec<Saturation>,
    }
    let unfairness = Unfairness::of(now);
    output::json(&Report {
        now,
        mismatches,
        unfairness,
        saturated: Saturation::all(now),
    })
}

pub fn cells(program: &Program) -> [String; HEADER.len()] {
    let decimal = |value| or_dash(value, |value: f64| format!("{value:.2}"));
    [
        program.pid.to_string(),
        program.llc.to_string(),
        program.class.clone(),
        program.status.clone(),
        program.mask.ways().to_string(),
        decimal(program.ipc),
        decimal(program.mpkc),
        or_dash(program.occupancy_kb, |it| it.to_string()),
        decimal(program.slowdown),
        with_terms(program, program.name()),
    ]
}

/// Adds its limit and its weight to its `name`. The other priorities show as a status.
fn with_terms(program: &Program, name: &str) -> String {
    // `top` cuts off the end, and a tenant's name has no space with which to imitate this.
    let name = match &program.limit {
        Some(limit) => format!("[{limit}] {name}"),
        None => name.to_owned(),
    };
    match program.priority.weight().filter(|&it| it != Weight::NORMAL) {
        Some(weight) => format!("{name} (weight {})", weight.get()),
        None => name,
    }
}

/// Returns a line with the state and the unfairness and, if any program is busy, one that says how
/// many that covers.
pub fn headline(now: &Snapshot) -> String {
    let name = match now.manager {
        Manager::Module => "lfocp",
        Manager::Daemon => "lfocpd",
    };
    let summary = format!("{name}: {}, policy {}", now.state, now.policy);
    let unfairness = Unfairness::of(now);
    let first = match (unfairness.ratio, unfairness.weighted_ratio) {
        (Some(plain), Some(weighted)) if plain != weighted => {
            format!("{summary}, estimated unfairness {plain:.2}, weighted {weighted:.2}")
        }
        (Some(plain), _) => format!("{summary}, estimated unfairness {plain:.2}"),
        (None, _) => summary,
    };
    if unfairness.busy_programs == 0 && !unfairness.out_of_room {
        return first;
    }
    format!("{first}\n{unfairness}")
}

/// Lists what keeps the module from seeing everything.
fn caveats(now: &Snapshot) -> String {
    let mut caveats = String::new();
    if let Some(experiment) = &now.experiment {
        caveats +=
            &format!("A survey or an evaluation overrules the policy for now ({experiment}).\n");
    }
    if let Some(reason) = &now.no_occupancy {
        caveats += &format!("Occupancy is not measured: {reason}.\n");
    }
    if now.guests.as_deref() == Some("unmeasured") {
        caveats += "Virtual machines are not measured or confined: KVM gives them the PMU.\n";
    }
    if let Some(unmanaged) = &now.unmanaged {
        for (name, &count) in unmanaged.reasons.iter().filter(|(_, &count)| count > 0) {
            let obstacle = Obstacle::ALL.iter().find(|it| it.name() == name);
            let reason = obstacle.map_or_else(|| name.clone(), Obstacle::to_string);
            let programs = if count == 1 {
                "program is"
            } else {
                "programs are"
            };
            caveats += &format!("{count} busy {programs} unmanaged: {reason}.\n");
        }
        if !unmanaged.pids.is_empty() {
            let pids = Vec::from_iter(unmanaged.pids.iter().map(u32::to_string)).join(", ");
            caveats += &format!("`lfocpctl explain PID` tells more of these: {pids}.\n");
        }
    }
    if let Some(count @ 1..) = now.counters.get("ignored_annotations") {
        caveats += &format!("Pods whose annotation is ignored: {count}; lfocpd's log says why.\n");
    }
    if now.has_turned_away() {
        caveats += "Some programs found no room and ran unpartitioned; raise max_programs.\n";
    }
    let unclear = now.programs.iter().filter(|it| it.status == "unclear");
    for program in unclear {
        let (comm, pid) = (program.name(), program.pid);
        caveats += &format!("The class of {comm} cannot be told; see `lfocpctl explain {pid}`.\n");
    }
    caveats
}

fn text(now: &Snapshot, mismatches: &Mismatches) -> String {
    let mut head = format!("{}\n{}{}", headline(now), caveats(now), mismatches.text());
    head.extend(
        Saturation::all(now)
            .iter()
            .map(|memory| format!("{memory}\n")),
    );
    if !now.is_running() {
        return head;
    }
    let programs = if now.programs.is_empty() {
        "No program has run a whole window yet.\n".to_owned()
    } else {
        let row = |program| {
            let mut cells = cells(program);
            cells[HEADER.len() - 1] = with_terms(program, program.full_name());
            cells
        };
        output::table(HEADER, NUMERIC, now.programs.iter().map(row))
    };
    [head, programs, map::draw(now)].join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(now: &Snapshot) -> String {
        super::text(now, &Mismatches::default())
    }

    fn json(now: &Snapshot) -> Result<String> {
        super::json(now, &Mismatches::default())
    }

    #[test]
    fn unmanaged_programs_are_counted_with_their_reasons_and_withhold_the_unfairness() {
        let stats = "ipis 210\nunmanaged 3\nunmanaged_control_group 2\nunmanaged_unseen 0\n\
            unmanaged_novel 1\npids_unmanaged 7,8";
        let mut now = Snapshot::sample_with_unfairness();
        now.unmanaged = Snapshot::sample_with(|text| text.replace("ipis 210", stats))
            .unwrap()
            .unmanaged;
        let text = text(&now);
        for part in [
            "and more are unmanaged.\n2 busy programs are unmanaged: another tool has",
            "\n1 busy program is unmanaged: novel.\n`lfocpctl explain PID` tells more of these: 7, 8.\n",
        ] {
            assert!(text.contains(part), "{text}");
        }
    }

    #[test]
    fn every_program_has_a_row_of_plain_text() {
        let text = text(&Snapshot::sample());
        let row = |pid| {
            let line = text.lines().find(|line| line.contains(pid)).unwrap();
            Vec::from_iter(line.split_whitespace()).join(" ")
        };
        assert_eq!(
            row("310 "),
            "310 0 sensitive classified 10 1.45 0.40 20480 1.03 postgres"
        );
        assert_eq!(row("350 "), "350 0 unknown waiting 1 0.90 4.00 - -");
        assert!(row("330 ").ends_with(r#" \x1b[2J"<b>\x0a\x5c"#));
    }

    #[test]
    fn an_unfairness_comes_with_the_programs_that_it_covers() {
        assert!(text(&Snapshot::sample_with_unfairness()).starts_with(
            "lfocp: running, policy lfoc+, estimated unfairness 1.03\n\
             The unfairness covers 3 of 5 busy programs.\n\n"
        ));
        let mut now = Snapshot::sample();
        assert!(text(&now).starts_with("lfocp: running, policy lfoc+\nNo unfairness: "));
        now.programs.clear();
        assert_eq!(headline(&now), "lfocp: running, policy lfoc+");
    }

    #[test]
    fn so_it_does_in_json() {
        let parsed = |now| serde_json::from_str::<serde_json::Value>(&json(&now).unwrap()).unwrap();
        let withheld = parsed(Snapshot::sample());
        let expected = serde_json::json!({
            "ratio": null,
            "weighted_ratio": null,
            "covered_programs": 3,
            "busy_programs": 5,
            "out_of_room": false,
        });
        assert_eq!(withheld["unfairness"], expected);
        assert_eq!(withheld["programs"][0]["comm"], "postgres");
        let given = parsed(Snapshot::sample_with_unfairness());
        assert!(given["unfairness"]["ratio"].as_f64() > Some(1.02));
    }

    #[test]
    fn a_group_is_shown_by_its_name_and_weighed() {
        let text = text(&Snapshot::sample_of_groups(1));
        for part in [
            "unfairness 1.03, weighted 1.06\n",
            "  /system.slice/backup.service\n",
            r#"/kubepods/pod"<b>\x1b (weight 200)"#,
            "##  backup.service, ",
        ] {
            assert!(text.contains(part), "{part}\n{text}");
        }
    }

    #[test]
    fn a_pod_is_shown_by_its_name_and_keeps_its_path_in_json() {
        let now = Snapshot::sample_with_pod("shop", "web-0");
        let text = text(&now);
        assert!(
            text.contains("  shop/web-0 (weight 200)\n") && !text.contains("<b>\\x1b"),
            "{text}"
        );
        let json: serde_json::Value = serde_json::from_str(&json(&now).unwrap()).unwrap();
        let [pod, service] = [0, 1].map(|index| &json["programs"][index]);
        assert_eq!(
            ["name", "namespace", "pod"].map(|key| &pod[key]),
            ["shop/web-0", "shop", "web-0"]
        );
        assert!(
            pod["cgroup"].as_str().unwrap().starts_with("/kubepods/")
                && service.get("name").is_none()
        );
    }

    #[test]
    fn saturated_memory_and_limits_are_pointed_out() {
        assert!(!text(&Snapshot::sample()).contains("memory"));
        assert!(text(&Snapshot::sample_saturated("off")).contains("set bandwidth=on`.\n"));
        let limited = Snapshot::sample_saturated("fairer");
        assert!(text(&limited).contains("  [20%] backup\n"));
        let json: serde_json::Value = serde_json::from_str(&json(&limited).unwrap()).unwrap();
        assert_eq!(json["saturated"][0]["users"][0]["pid"], 320);
        assert_eq!(json["programs"][1]["limit"], "20%");
    }

    #[test]
    fn blind_spots_are_pointed_out() {
        let now = Snapshot::sample_with(|text| {
            text.replace("turned_away 0", "turned_away 7")
                .replace("no_occupancy -", "no_occupancy SNC is on")
                .replace("waiting", "unclear")
        });
        let text = text(&now.unwrap());
        assert!(text.contains("not measured: SNC is on.\n") && text.contains("raise max_programs"));
        assert!(text.contains("cannot be told; see `lfocpctl explain 350`"));
    }
}
