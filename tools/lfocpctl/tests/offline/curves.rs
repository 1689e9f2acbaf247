// SPDX-License-Identifier: GPL-2.0

//! The module's own curves as `--profiles`, and profiles with no `--workloads`.

use crate::session::{Session, PROFILES};
use serde_json::Value;

/// From the first release, which lists only the sizes that it measured.
const FIRST_RELEASE: &str = include_str!("../../src/live/samples/lfocp_curves");

/// `PROFILES` as the module would list it, with `solver` and `copier` on L3 0 and `shell` on L3 2.
fn table() -> String {
    let mut table = "PID     LLC WAYS    IPC    MPKC SLOWDOWN CGROUP_ID\n".to_owned();
    for row in PROFILES.lines().skip(1) {
        let cells = Vec::from_iter(row.split(','));
        let program = match cells[0] {
            "solver" => "11 0",
            "copier" => "12 0",
            _ => "13 2",
        };
        table += &format!("{program}   {} - -\n", cells[1..4].join("  "));
    }
    table
}

fn column(plan: &Value, field: &str) -> Vec<Value> {
    let apps = plan["apps"].as_array().unwrap();
    apps.iter().map(|app| app[field].clone()).collect()
}

#[test]
fn a_piped_table_gives_the_plans_of_the_same_profiles() {
    let expected = Session::new(PROFILES, "solver,copier\nshell")
        .run("plan --json")
        .json();
    let run = Session::new(table(), "")
        .run_script("cat profiles.csv | \"$0\" plan --json --profiles /dev/stdin");
    let plans = run.json();
    assert_eq!(plans.len(), 2);
    assert_eq!(column(&plans[0], "program"), ["11", "12"]);
    for (plan, expected) in plans.iter().zip(&expected) {
        for field in ["mask", "slowdown", "class"] {
            assert_eq!(column(plan, field), column(expected, field));
        }
    }
    assert_eq!(
        run.stderr,
        "lfocpctl: note: with no --workloads, workload 0 is the programs of L3 0, \
         workload 1 is the programs of L3 2\n"
    );
}

#[test]
fn every_command_takes_a_table_and_a_mix_of_pids() {
    let session = Session::new(table(), "13,11,12");
    let plans = session.run("plan --json").json();
    assert_eq!(column(&plans[0], "program"), ["13", "11", "12"]);
    assert!(session.run("compare").text().contains("1/1"));
    assert_eq!(session.run("simulate --json --seconds 1").json().len(), 1);
}

#[test]
fn schemata_are_for_the_l3_that_the_mix_ran_on() {
    let session = Session::new(table(), "13");
    let plan = "plan --format schemata --profiles profiles.csv";
    assert!(session.run_bare(plan).text().ends_with("13\nL3:2=f\n"));
    for (more, line) in [
        ("--cache-ids 5", "L3:5=f\n"),
        ("--workloads mixes.csv", "L3:0=f\n"),
    ] {
        let run = session.run_bare(&format!("{plan} {more}"));
        assert!(run.text().ends_with(line), "{}", run.text());
    }
}

#[test]
fn an_early_releases_table_can_be_told_the_size_of_the_cache() {
    let session = Session::new(FIRST_RELEASE, "310");
    let plan = |more: &str| session.run(&format!("plan --json --policy stock{more}"));
    let (guessed, told) = (plan(""), plan(" --ways 11"));
    assert_eq!(column(&guessed.json()[0], "ways"), [6]);
    assert_eq!(column(&told.json()[0], "ways"), [11]);
    let note = "took the largest size, 6 ways, for the whole cache";
    assert!(guessed.stderr.contains(note) && !told.stderr.contains(note));
    plan(" --ways 5").assert_refused(1, "sizes up to 6 ways");
}

#[test]
fn a_refusal_tells_which_mix_it_means() {
    Session::new(table(), "")
        .run_bare("plan --policy dunn --profiles profiles.csv")
        .assert_refused(1, "profiles.csv (the mix with `11`): no plan from dunn");
}
