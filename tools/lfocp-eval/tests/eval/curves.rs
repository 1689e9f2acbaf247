// SPDX-License-Identifier: GPL-2.0

//! The table of `/proc/lfocp_curves` as profiles.

use crate::fixtures::{assert_refused, parse, read};
use lfocp_core::tables::CURVES;
use lfocp_eval::input::{Profiles, MAX_PROFILES};

/// A process on two L3s, and a group whose PID differs between them.
const ROWS: &str = "\
310       0    1  0.750   9.000    2.000         -
310       0    2  1.500   0.100    1.000         -
400       0    1  0.600  31.000    1.000      7001
400       0    2  0.600  30.500    1.000      7001
310       2    1  1.000   4.000    1.250         -
310       2    2  1.250   2.000    1.000         -
401       2    1  0.500  20.000    1.000      7001
402       2    2  0.500  20.000    1.000      7001
";

pub fn table() -> String {
    format!("{CURVES}{ROWS}")
}

fn each_line(change: impl Fn(Vec<&str>) -> String) -> String {
    let words = |line: &str| change(line.split_whitespace().collect()) + "\n";
    table().lines().map(words).collect()
}

fn mixes(profiles: &Profiles) -> Vec<String> {
    let mut mixes = Vec::new();
    for mix in profiles.mixes() {
        let names = mix.programs.iter().map(|program| program.name.as_str());
        mixes.push(Vec::from_iter(names).join(" "));
    }
    mixes
}

#[track_caller]
fn name<'a>(profiles: &'a Profiles, spelling: &str) -> &'a str {
    &profiles.get(spelling).unwrap().name
}

#[test]
fn a_program_has_a_profile_for_each_l3() {
    let profiles = parse(table()).unwrap();
    assert_eq!(mixes(&profiles), ["310@0 400", "310@2 401"]);
    let second = profiles.get("310@2").unwrap();
    assert_eq!(second.ipc.values(), [1.0, 1.25]);
    assert_eq!(second.mpkc.values(), [4.0, 2.0]);
    assert_eq!(profiles.llc_of(second), Some(2));

    assert_eq!(name(&profiles, "310"), "310@0");
    let [note] = profiles.notes() else {
        panic!("{:?}", profiles.notes());
    };
    assert!(note.message.ends_with("as `310` does for `310@0`"));
}

#[test]
fn a_group_is_one_program_whatever_its_pid() {
    let profiles = parse(table()).unwrap();
    assert_eq!(name(&profiles, "402"), "401");
    assert_eq!(name(&profiles, "cgroup-7001"), "400");
    assert_eq!(name(&profiles, "cgroup-7001@2"), "401");
}

#[test]
fn every_way_of_saving_the_table_reads_the_same() {
    let variants = [
        each_line(|words| words.join(",")),
        each_line(|words| words.join("\t")),
        each_line(|words| words.join(";").replace('.', ",")),
        each_line(|words| format!("\"{}\"", words.join("\",\""))),
        each_line(|words| format!("\"{}\"", words.join("  "))),
        each_line(|words| words.join(",").replace(",-", ",")).replace("7001", "7001.0"),
        each_line(|words| format!("LATER {} NEWER", words.join(" "))),
        table().replace(' ', ","),
        table().replace('\n', "\r\n"),
        format!("$ sudo cat /proc/lfocp_curves\n\n{}# done", table()),
        table().replace("310       2    1", &format!("{CURVES}310 2 1")),
    ];
    let clean = parse(table()).unwrap();
    for variant in variants {
        assert_eq!(parse(&variant).as_ref(), Ok(&clean), "{variant}");
    }
}

#[test]
fn the_first_release_may_have_one_size_of_a_program() {
    let text = "PID LLC WAYS IPC MPKC SLOWDOWN\n7 0 1 1 9 2\n7 0 3 2 1 1\n8 0 1 2 0 1\n9 0 1 - - -";
    let profiles = parse(text).unwrap();
    assert_eq!(mixes(&profiles), ["7 8"]);
    assert_eq!(profiles.get("7").unwrap().ipc.values(), [1.0, 1.5, 2.0]);
    assert_eq!(profiles.get("8").unwrap().ipc.values(), [2.0; 3]);
    let note = profiles.notes()[0].to_string();
    assert!(note.starts_with("p.csv:5: left out this row"), "{note}");
}

#[test]
fn names_are_made_unique_and_pids_still_work() {
    let mut text = "PID LLC WAYS IPC MPKC SLOWDOWN CGROUP_ID COMM\n".to_owned();
    let programs = [
        (1, 0, "a,\"b", "a,\"b"),
        (2, 0, "java", "java-2"),
        (3, 0, "JAVA", "JAVA-3"),
        (4, 0, "db", "db@0"),
        (5, 0, "-", "5"),
        (6, 0, "5", "5-6"),
        (7, 0, "Web Content", "Web Content"),
        (4, 1, "db", "db@0"),
    ];
    for (pid, llc, comm, _) in programs {
        text += &format!("{pid} {llc} 1 1.0 1.0 1.0 - {comm}\n");
    }
    let profiles = parse(text).unwrap();
    for (pid, _, _, expected) in programs {
        assert_eq!(name(&profiles, &pid.to_string()), expected);
    }
    assert_eq!(name(&profiles, "4@1"), "db@1");
    assert_eq!(name(&profiles, "db"), "db@0");
    assert_eq!(profiles.get("java"), None);
}

#[test]
fn tables_of_two_moments_and_other_profiles_stay_apart() {
    let table = "PID LLC WAYS IPC MPKC\n7 0 1 1 1\n8 0 1 1 1";
    let other = "name,ways,ipc,mpkc,PID\n8,1,2,2,99";
    let profiles = read(&[("a", table), ("b", table), ("c", other)]).unwrap();
    assert_eq!(mixes(&profiles), ["8", "7@0~1 8@0~1", "7@0~2 8@0~2"]);
    assert_eq!(profiles.get("8").unwrap().ipc.values(), [2.0]);
}

#[test]
fn a_wrong_table_is_refused_with_its_line_and_cause() {
    assert_refused(parse(CURVES), "p.csv:1: no program has been measured yet; ");
    for (right, wrong, reason) in [
        ("0.750", "fast", "p.csv:2: `IPC` is `fast`"),
        ("   0.100", "", "p.csv:3: this row has 6 cells"),
        ("401 ", "4o1 ", "p.csv:8: `PID` is `4o1`, which is no id"),
        ("401       2", "401 -1", "p.csv:8: `LLC` is `-1`"),
        ("2    2  0.5", "2 1 0.5", "p.csv:9: duplicate row for `401`"),
    ] {
        assert_refused(parse(table().replace(right, wrong)), reason);
    }
    let rows = Vec::from_iter((0..=MAX_PROFILES).map(|pid| format!("{pid} 0 1 1 1 1 -")));
    assert_refused(
        parse(CURVES.to_owned() + &rows.join("\n")),
        "p.csv:4098: the file is over the limit",
    );
}
