// SPDX-License-Identifier: GPL-2.0

//! Profiles with a column for each size.

use crate::fixtures::{assert_refused, parse, read, CLEAN};
use lfocp_eval::input::{Profiles, MAX_PROFILES};

/// `CLEAN`, with a row for each metric.
pub const BY_ROWS: &str = "\
program,metric,1,2,3
solver,ipc,0.5,0.8,1.25
solver,mpkc,12.5,6.25,0.5
solver,bandwidth_mbps,1600.5,800,64
copier,ipc,1.125,1.125,1.125
copier,mpkc,30,30,30
copier,bandwidth_mbps,3840,3840,3840
";

/// `CLEAN` without its bandwidth, with a row for each program.
pub const BY_COLUMNS: &str = "\
program,ipc_1,ipc_2,ipc_3,mpkc_1,mpkc_2,mpkc_3
solver,0.5,0.8,1.25,12.5,6.25,0.5
copier,1.125,1.125,1.125,30,30,30
";

const SPEEDS: &str = "program,1,2,3\nsolver,0.5,0.8,1.25\ncopier,1.125,1.125,1.125\n";
const MISSES: &str = "program,1,2,3\nsolver,12.5,6.25,0.5\ncopier,30,30,30\n";

fn without_bandwidth() -> Profiles {
    parse(CLEAN.replace("bandwidth_mbps", "other")).unwrap()
}

#[test]
fn a_row_for_each_metric_reads_as_the_plain_form() {
    let each_line = |change: fn(Vec<&str>) -> String| -> String {
        let cells = |line: &str| change(line.split(',').collect()) + "\n";
        BY_ROWS.lines().map(cells).collect()
    };
    let titled = |sizes: &str| BY_ROWS.replace("1,2,3", sizes);
    let merged = BY_ROWS.replace("solver,m", ",m").replace("copier,b", ",b");
    let variants = [
        BY_ROWS.to_owned(),
        titled("1 way,2 ways,3 Ways"),
        titled("w1,w2,w3"),
        titled("ways_1,ways=2,3-way"),
        titled("1.0,02,3w"),
        BY_ROWS.replace("program", ""),
        BY_ROWS.replace("ipc", "IPC").replace("mpkc", "LLC MPKC"),
        BY_ROWS.replace("3840", "\"3,840\""),
        (BY_ROWS.replace(',', ";").replace('.', ",")).replace("3840", "3.840"),
        BY_ROWS.replace("copier,ipc", "program,metric,1,2,3\ncopier,ipc"),
        format!("Measured in March, 2024\n\n{BY_ROWS}"),
        merged.replace("program", ""),
        merged,
        each_line(|cells| Vec::from_iter(cells.into_iter().rev()).join("\t")),
        each_line(|cells| format!("suite,{},remark", cells.join(","))),
    ];
    let clean = parse(CLEAN).unwrap();
    for variant in variants {
        assert_eq!(parse(&variant).as_ref(), Ok(&clean), "{variant}");
    }
}

#[test]
fn a_title_may_have_the_metric_and_the_size_in_any_spelling() {
    let rows = BY_COLUMNS.split_once('\n').unwrap().1;
    for pattern in [
        "M_N",
        "MN",
        "M@N",
        "M:N",
        "M (N way)",
        "M_wN",
        "M[ways=N]",
        "N-way M",
        "wN.M",
    ] {
        let mut header = "Benchmark".to_owned();
        for metric in ["ipc", "l3_mpkc"] {
            for ways in ["1", "2", "3"] {
                header += &format!(",{}", pattern.replace('N', ways).replace('M', metric));
            }
        }
        let profiles = parse(format!("{header}\n{rows}"));
        assert_eq!(profiles, Ok(without_bandwidth()), "{header}");
    }
}

#[test]
fn the_metric_may_stand_above_the_sizes_or_in_the_corner() {
    let rows = BY_COLUMNS.split_once('\n').unwrap().1;
    for text in [
        format!(",IPC,,,MPKC,,\nprogram,1,2,3,1,2,3\n{rows}"),
        format!(",ipc,ipc,ipc,mpkc,mpkc,mpkc\nways,1,2,3,1,2,3\nprogram,,,,,,\n{rows}"),
        format!("IPC\n{SPEEDS}\nMPKC\n{MISSES}"),
        SPEEDS.replace("program", "IPC") + &MISSES.replace("program", "MPKC"),
    ] {
        assert_eq!(parse(&text), Ok(without_bandwidth()), "{text}");
    }
}

#[test]
fn the_misses_may_be_in_a_second_file() {
    let misses = MISSES.replace(',', ";").replace('.', ",");
    let profiles = read(&[("spec-ipc.csv", SPEEDS), ("spec_l3_mpkc.csv", &misses)]).unwrap();
    assert!(profiles.iter().eq(without_bandwidth().iter()));
    assert_eq!(
        Vec::from_iter(profiles.notes().iter().map(|note| note.message.as_str())),
        [
            "took the values for `ipc`, by the file's name",
            "took the values for `l3_mpkc`, by the file's name"
        ]
    );
}

#[test]
fn misses_are_never_guessed() {
    assert_refused(parse(SPEEDS), "p.csv:1: nothing tells what the values are");
    let refusal = |file: &str| read(&[(file, SPEEDS)]).unwrap_err().message;
    assert!(refusal("ipc-and-mpki.csv").starts_with("nothing tells"));
    assert!(refusal("ipc.csv").starts_with("`copier` has `ipc` but no rate of misses"));
    assert!(refusal("mpki.csv").starts_with("`copier` has `mpki` but no speed"));
}

#[test]
fn units_and_gaps_are_as_in_the_plain_form() {
    let plain = parse("name,ways,cpi,mpki\nxz,1,2,16\nxz,3,0.5,0.5").unwrap();
    for text in [
        "name,metric,1,2,3\nxz,cpi,2,,0.5\nxz,mpki,16,n/a,0.5",
        "name,mpki3,mpki1,cpi1,cpi3\nxz,0.5,16,2,0.5",
        "name;event;1;3\nxz;instructions:u;1.000.000;4.000.000\nxz;cycles:u;2.000.000;2.000.000\n\
         xz;cache-misses;16.000;2.000",
    ] {
        assert_eq!(parse(text).as_ref(), Ok(&plain), "{text}");
    }
}

#[test]
fn what_is_left_out_gets_a_note() {
    let profiles = parse(BY_ROWS.replace("1,2,3", "1,2,3 wyas")).unwrap();
    let note = profiles.notes()[0].to_string();
    assert!(note.starts_with("p.csv:1: left out `3 wyas`"), "{note}");

    let profiles = parse(format!("{BY_ROWS}solver,watts,9,8,7\nMean,ipc,1,1,1")).unwrap();
    assert_eq!(profiles.iter().count(), 2);
    assert_eq!(
        profiles.notes()[0].to_string(),
        "p.csv:8: left out the rows that are totals or have no value of a known metric: this one and 1 more"
    );
}

#[test]
fn a_guess_at_the_column_of_names_gets_a_note() {
    let profiles = parse("job,suite,ipc1,ipc2,mpkc1,mpkc2\nxz,spec,1,2,9,3").unwrap();
    assert_eq!(profiles.get("xz").unwrap().mpkc.values(), [9.0, 3.0]);
    let note = profiles.notes()[0].to_string();
    assert!(note.starts_with("p.csv:1: took column 1 for the names"));
}

#[test]
fn a_plain_table_with_numbered_columns_is_still_plain() {
    let text = "name,ways,ipc,mpkc,ipc_1,ipc_2,mpkc_1,mpkc_2\nxz,1,2,3,4,4,4,4";
    assert_eq!(parse(text).unwrap().get("xz").unwrap().ipc.values(), [2.0]);
    assert_refused(
        parse("name,ways,ipc,mpki1,mpki2\nxz,1,1,1,1"),
        "p.csv:1: the header has no column `llcmpkc`",
    );
}

#[test]
fn a_wrong_table_is_refused_with_its_line_and_cause() {
    for (right, wrong, line, reason) in [
        ("0.8", "x", 2, "for `solver` at 2 ways, `ipc` is `x`, which"),
        ("0.8", "0", 2, "for `solver` at 2 ways, `ipc` is `0`, but"),
        ("12.5", "", 3, "for `solver` at 1 way, `mpkc` is empty"),
        ("6.25", "5e7", 3, "for `solver` at 2 ways, `mpkc` is `50000"),
        ("800", "8e8", 4, "for `solver` at 2 ways, `bandwidth_mbps`"),
        ("0.8", "0,8", 2, "this row has 6 cells and the header 5"),
        (
            "copier,mpkc",
            "solver,mpkc",
            6,
            "duplicate row for `solver`",
        ),
        ("copier,mpkc", "copier,mpck", 5, "`copier` has `ipc`, `band"),
        ("1,2,3", "1,2,1024", 1, "a size is `1024`; give a whole"),
        ("1,2,3", "1,2,2.5", 1, "a size is `2.5`"),
        ("1,2,3", "1,2,2 ways", 1, "the header has the size 2 twice"),
    ] {
        let text = BY_ROWS.replace(right, wrong);
        assert_refused(parse(text), &format!("p.csv:{line}: {reason}"));
    }
    assert_refused(parse("program,metric,1,2"), "p.csv:1: no values");
    let rows = Vec::from_iter((0..=MAX_PROFILES).map(|number| format!("p{number},1,1")));
    assert_refused(
        parse(format!("name,ipc1,ipc2\n{}", rows.join("\n"))),
        "p.csv:4098: the file is over the limit",
    );
}
