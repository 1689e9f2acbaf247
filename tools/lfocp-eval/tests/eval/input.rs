// SPDX-License-Identifier: GPL-2.0

//! Files as people save them, and files that are wrong.

use crate::fixtures::{assert_refused, parse, CLEAN};
use lfocp_eval::input::{Error, Source, Workloads, MAX_FILE_BYTES, MAX_MIXES, MAX_PROFILES};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn each_line(change: impl Fn(&str) -> String) -> String {
    CLEAN.lines().map(|line| change(line) + "\n").collect()
}

fn mixes(text: &str) -> Result<(Vec<String>, bool), Error> {
    let profiles = parse(CLEAN).unwrap();
    let workloads = Workloads::parse(&Source::decode("w.csv", text.as_bytes())?, &profiles)?;
    let names = workloads.mixes.iter().map(|mix| {
        let names: Vec<_> = mix.programs.iter().map(|it| it.name.as_str()).collect();
        names.join(" ")
    });
    Ok((names.collect(), workloads.skipped_title.is_some()))
}

#[test]
fn every_way_of_saving_profiles_reads_the_same() {
    let continental = CLEAN.replace(',', ";").replace('.', ",");
    let quoted = each_line(|line| format!("\"{}\"", line.replace(',', "\",\"").replace('.', ",")));
    let variants = [
        format!("\u{feff}{CLEAN}").into_bytes(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace(',', "\t").into(),
        CLEAN.replace(',', " , ").into(),
        CLEAN.replace('\n', ",,\n\n,,,,\n").into(),
        CLEAN.trim_end().into(),
        CLEAN
            .replace("BENCH,NR_WAYS,ipc", "bench,Nr Ways,IPC")
            .into(),
        CLEAN.replace("copier,2", "COPIER,2.0").into(),
        CLEAN.replace("1600.5", "\"1,600.5\"").into(),
        format!("Profiles, March\n\n{CLEAN}").into(),
        format!("Benchmark, ways\n{CLEAN}").into(),
        CLEAN
            .replace("copier,1", "  # was,\"copier\ncopier,1")
            .into(),
        CLEAN
            .replace("BENCH,NR_WAYS,ipc,llcmpkc", "Benchmark,Ways,IPC,LLC MPKC")
            .into(),
        format!("sep=;\n{continental}").into(),
        continental.replace("3840", "3.840").into(),
        quoted.into(),
        each_line(|line| line.rsplit(',').collect::<Vec<_>>().join(",")).into(),
        each_line(|line| format!("note,{line}")).into(),
    ];
    let clean = parse(CLEAN).unwrap();
    assert_eq!(
        clean.get("solver").unwrap().slowdown.values(),
        [2.5, 1.5625, 1.0]
    );
    for (index, variant) in variants.iter().enumerate() {
        assert_eq!(parse(variant).as_ref(), Ok(&clean), "variant {index}");
    }
}

#[test]
fn misses_per_instruction_stand_in_for_misses_per_cycle() {
    let profiles = parse("BENCH,NR_WAYS,ipc,llcmpki\na,1,2,3").unwrap();
    assert_eq!(profiles.get("a").unwrap().mpkc.values(), [6.0]);
}

#[test]
fn a_wrong_profile_is_refused_with_its_line_and_cause() {
    let with = |from, to| parse(CLEAN.replace(from, to));
    assert_refused(
        with("solver,2", "solvr,2"),
        "p.csv:3: `solvr` is measured at one size only",
    );
    assert_refused(
        with("copier,3", "copier,2"),
        "p.csv:7: duplicate row for `copier` with NR_WAYS = 2",
    );
    assert_refused(
        with("0.8", "NaN"),
        "p.csv:3: `ipc` is `NaN`, which is not a finite number",
    );
    assert_refused(
        with("0.8", "0"),
        "p.csv:3: `ipc` is `0`, but must be from 0.001",
    );
    assert_refused(with("0.8", ""), "p.csv:3: `ipc` is empty");
    assert_refused(with("0.8", "0,8"), "p.csv:3: this row has 6 cells");
    assert_refused(with("6.25", "\"6,250\""), "p.csv:3: `llcmpkc` is `6,250`");
    assert_refused(
        with("6.25", "52000000"),
        "p.csv:3: `llcmpkc` is `52000000`, or more than one in every cycle, which cannot be; its unit",
    );
    assert_refused(
        with("800", "8e8"),
        "p.csv:3: `bandwidth_mbps` is `8e8`, which no memory",
    );
    assert_refused(
        with("800", "\"800"),
        "p.csv:3: a quote that opens here is never closed",
    );
    assert_refused(with("6.25", "-1"), "p.csv:3: `llcmpkc` is `-1`");
    assert_refused(
        with("solver,3", "\n\nsolver,33"),
        "p.csv:6: `NR_WAYS` is `33`",
    );
    assert_refused(
        with("solver,3", "sol\x1bver,3"),
        "p.csv:4: the name `sol\u{fffd}ver` has a control",
    );
    assert_refused(
        with("llcmpkc", "misses"),
        "p.csv:1: the header has no column `llcmpkc` or `mpki`, nor `misses` with `instructions` or \
         `cycles`; it has `BENCH`, `NR_WAYS`, `ipc`, `misses`, `bandwidth_mbps`",
    );
    assert_refused(
        with("bandwidth_mbps", "IPC"),
        "p.csv:1: the header has `ipc` twice",
    );
    assert_refused(
        parse([CLEAN.as_bytes(), b"caf\xe9"].concat()),
        "p.csv:8: this is not UTF-8",
    );
    assert_refused(parse(""), "p.csv:1: no header found");
    assert_refused(
        parse(CLEAN.lines().next().unwrap()),
        "p.csv:1: no rows follow",
    );
}

#[test]
fn a_name_cannot_hide_or_turn_text() {
    let profiles = parse(
        CLEAN
            .replace("solver", "a\u{202e}b")
            .replace("copier", "cafe\u{301} 日本"),
    )
    .unwrap();
    assert_eq!(profiles.get("a\u{202e}b").unwrap().name, "a\\u{202e}b");
    assert_eq!(
        profiles.get("cafe\u{301} 日本").unwrap().name,
        "cafe\u{301} 日本"
    );
    assert_refused(
        mixes("copier\nx\u{2066}y"),
        "w.csv:2: unknown program `x\\u{2066}y`",
    );
}

#[test]
fn lines_that_a_quote_joins_get_a_note() {
    let profiles =
        parse("BENCH,NR_WAYS,ipc,llcmpkc,remark\na,1,1,1,\"5\nb,1,1,1,\"\nc,1,1,1").unwrap();
    assert!(profiles.notes()[0]
        .to_string()
        .starts_with("p.csv:2: a quoted cell runs on to line 3"));
}

#[test]
fn every_way_of_saving_mixes_reads_the_same() {
    let expected = vec!["solver copier".to_owned(), "copier".to_owned()];
    for text in [
        "solver,copier\ncopier",
        "Solver; COPIER\r\n;\r\ncopier;\r\n",
        "solver,copier\n# was: a,\"b\ncopier\n",
        "\"# a, b\"\nsolver,copier\n #,\"\ncopier\n#,\"\n",
        "# a, b\nsolver\tcopier\ncopier\n",
    ] {
        assert_eq!(mixes(text), Ok((expected.clone(), false)), "{text:?}");
    }
    assert_eq!(
        mixes("Test mixes, 3 March\nsolver;copier\ncopier"),
        Ok((expected, true))
    );
}

#[test]
fn a_wrong_mix_is_never_taken_for_a_title() {
    assert_refused(
        mixes("solvr\ncopier"),
        "w.csv:1: unknown program `solvr`; did you mean `solver`?",
    );
    assert_refused(
        mixes("xz,gcc\ncopier"),
        "w.csv:1: unknown program `xz`; add its profile",
    );
    assert_refused(
        mixes("solver copier xz\ncopier"),
        "w.csv:1: unknown program",
    );
    assert_refused(mixes("copier\n\nxz"), "w.csv:3: unknown program `xz`");
    assert_refused(
        mixes("\"Mixes\nsolver,copier\n\"\ncopier"),
        "w.csv:1: unknown program",
    );
    assert_refused(
        mixes("copier\n\"#\ncopier\n"),
        "w.csv:2: a quote that opens here",
    );
    assert_refused(mixes("\n"), "w.csv: it has no mix");
}

#[test]
fn limits_are_exact_and_named() {
    let profiles = |count| {
        parse(
            (0..count).fold("BENCH,NR_WAYS,ipc,llcmpkc\n".to_owned(), |text, at| {
                text + &format!("p{at},1,1,1\n")
            }),
        )
    };
    assert!(profiles(MAX_PROFILES).is_ok());
    assert_refused(
        profiles(MAX_PROFILES + 1),
        "p.csv:4098: the file is over the limit of 4096",
    );
    assert!(mixes(&"copier,".repeat(1024)).is_ok());
    assert_refused(
        mixes(&"copier,".repeat(1025)),
        "w.csv:1: this mix is over the limit of 1024",
    );
    assert_refused(
        mixes(&"copier\n".repeat(MAX_MIXES + 1)),
        "w.csv:10001: the file is over the limit",
    );
    assert_refused(
        parse(vec![b' '; MAX_FILE_BYTES as usize + 1]),
        "p.csv: it is over the limit of 16 MiB",
    );
}
