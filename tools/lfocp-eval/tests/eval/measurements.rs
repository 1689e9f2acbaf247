// SPDX-License-Identifier: GPL-2.0

//! Profiles in other units, at only some sizes, and from perf.

use crate::fixtures::{assert_close, parse, read};
use lfocp_eval::input::Profiles;

#[track_caller]
fn assert_is_xz(profiles: &Profiles) {
    let profile = profiles.get("xz").unwrap();
    assert_close(profile.ipc.values(), &[0.5, 2.0], 1e-12);
    assert_close(profile.mpkc.values(), &[8.0, 1.0], 1e-12);
}

const ONE_WAY: &str = "\
# started on Thu Dec 24 10:00:00 2026

12.51,msec,task-clock,12510000,100.00,0.98,CPUs utilized
1000000,,instructions,12510000,100.00,0.50,insn per cycle
2000000,,cycles,12510000,100.00,,
16000,,cache-misses,12510000,100.00,,
";

#[test]
fn every_unit_gives_the_same_curves() {
    for text in [
        "benchmark,ways,cpi,mpki\nxz,1,2,16\nxz,2,0.5,0.5",
        "App;LLC ways;CPI;L3 MPKC\nxz;1;2,0;8\nxz;2;0,5;1",
        "name,ways,instructions,cycles,misses\nxz,1,1e6,2e6,16000\nxz,2,\"4,000,000\",2000000,2000",
        "name;ways;instructions;cycles;misses\nxz;1;1.000.000;2.000.000;16.000\nxz;2;4.000.000;2.000.000;2.000",
        "name,ways,ipc,instructions:u,LLC-load-misses:u\nxz,1,0.5,1e6,16000\nxz,2,2,4e6,2000",
        "BENCH,NR_WAYS,ipc,cpi,mpkc,llcmpki,misses\nxz,1,0.5,x,x,16,x\nxz,2,2,x,x,0.5,x",
    ] {
        assert_is_xz(&parse(text).unwrap());
    }
}

#[test]
fn counts_in_different_units_are_refused() {
    let error = |row| {
        parse(format!("name,ways,instructions,cycles,misses\n{row}"))
            .unwrap_err()
            .message
    };
    assert!(error("a,1,5,9000000000,1").contains("which no CPU does"));
    assert!(error("a,1,5,9,40000").contains("more than one in every cycle"));
    assert!(error("a,1,5,0,1").starts_with("`cycles` is `0`"));
}

#[test]
fn missing_sizes_are_filled_in_with_a_note() {
    let profiles = parse("name,ways,ipc,mpkc\na,1,1,9\na,5,2,1\nb,2,1,4\nb,3,2,2").unwrap();
    let [a, b] = ["a", "b"].map(|name| profiles.get(name).unwrap());
    assert_eq!(a.ipc.values(), [1.0, 1.25, 1.5, 1.75, 2.0]);
    assert_eq!(a.mpkc.values(), [9.0, 7.0, 5.0, 3.0, 1.0]);
    assert_eq!(b.ipc.values(), [1.0, 1.0, 2.0, 2.0, 2.0]);
    assert_eq!(
        Vec::from_iter(profiles.notes().iter().map(|it| it.message.as_str())),
        [
            "for `a`, interpolated the missing sizes (2, 3, 4 ways)",
            "for `b`, took the values at 2 ways for all smaller sizes, which is too kind",
            "for `b`, took the values at 3 ways for all sizes up to 5",
        ]
    );
}

#[test]
fn every_form_of_perfs_output_reads_the_same() {
    for two_ways in [
        "4000000,,instructions:u,9,100.00\n2000000,,cycles:u,9,100.00\n2000,,cache-misses:u,9,100.00",
        "xz: done, \"ok\n4000;;instructions;0,1%;9;100,00\n2000;;cpu-cycles;0,1%\n2;;LLC-load-misses;0,1%",
        " 1.0,CPU0,3000,,instructions\n 1.0,CPU1,<not counted>,,instructions\n 2.0,CPU0,1000,,instructions\n\
          2.0,CPU0,2000,,cycles\n 2.0,CPU0,2,,cache-misses\n 2.0,CPU0,1,,LLC-load-misses",
        "3000,,cpu_core/instructions/u\n1000,,cpu_atom/instructions/u\n2000,,cpu_core/cycles/u\n\
         <not supported>,,cache-misses\n2,,cpu_core/LLC-load-misses/u",
    ] {
        assert_is_xz(&read(&[("xz-1.csv", ONE_WAY), ("xz-2.csv", two_ways)]).unwrap());
    }
}

#[test]
fn a_files_name_tells_the_program_and_the_ways() {
    let names = [
        "xz-1.csv",
        "xz_2ways.txt",
        "xz.3",
        "xz/4.csv",
        "xz/ways-5.txt",
        "xz.w06.perf",
    ];
    let mut files = Vec::from(names.map(|name| (name, ONE_WAY)));
    files.extend([
        ("401.bzip2-1", ONE_WAY),
        ("401.bzip2-6", ONE_WAY),
        ("mixes.csv", "xz,xz"),
    ]);
    let profiles = read(&files).unwrap();
    assert_eq!(
        Vec::from_iter(profiles.iter().map(|it| &it.name)),
        ["401.bzip2", "xz"]
    );
    let [left_out, gaps] = profiles.notes() else {
        panic!("{:?}", profiles.notes());
    };
    assert!(left_out.file.ends_with("mixes.csv") && gaps.message.starts_with("for `401.bzip2`,"));
}

#[test]
fn what_perf_did_not_count_is_named() {
    let error = |name, text: &str| read(&[(name, text)]).unwrap_err().message;
    assert!(error("bzip2.csv", ONE_WAY).starts_with("its name must tell"));
    assert!(error("a-1", &ONE_WAY.replace("16000", "<not supported>"))
        .starts_with("perf could not count `cache-misses`"));
    assert!(error("a-1", &ONE_WAY.replace("cache-", "branch-"))
        .starts_with("it has `cycles`, `instructions` but no `cache-misses`"));
    assert!(error("a-1", "nothing").starts_with("it has no profile"));
}
