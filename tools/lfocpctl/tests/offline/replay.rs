// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl replay`, and a recording as profiles.
//!
//! `version-1.rec` was made by the module on the virtual server, with `group_by=child`. It stands for
//! the files that users have stored, so it is never made again.

use crate::session::{number, Session};
use serde_json::Value;

const STORED: &[u8] = include_bytes!("version-1.rec");
const EVENTS: usize = 23;

fn session(recording: &[u8]) -> Session {
    Session::new(recording, "")
}

fn replay(session: &Session) -> (Value, String) {
    let run = session.run_bare("replay --json profiles.csv");
    (serde_json::from_str(run.text()).unwrap(), run.stderr)
}

fn events(report: &Value) -> &[Value] {
    report["events"].as_array().unwrap()
}

/// A later controller may decide otherwise, but must still list all that was recorded.
#[test]
fn a_stored_recording_opens_whole() {
    let (report, _) = replay(&session(STORED));
    assert_eq!(
        (&report["whole"], &report["manager"]),
        (&true.into(), &"module".into())
    );
    assert_eq!(report["parameters"]["group_by"], "child");
    assert_eq!(events(&report).len(), EVENTS);
    assert!(events(&report).is_sorted_by_key(|event| number(event, "time")));
    let has = |kind: &str, reason: &str, cgroup: &str| {
        let is_it = |event: &Value| {
            event["kind"] == kind && event["reason"] == reason && event["cgroup"] == cgroup
        };
        events(&report).iter().any(is_it)
    };
    assert!(has("class", "slows-down", "/shop") && has("mask", "confined", r"/back\x1b<up>"));
}

#[test]
fn its_table_has_the_machine_and_the_decisions_as_plain_text() {
    let run = session(STORED).run_script("TZ=UTC $0 replay profiles.csv");
    let text = run.text();
    assert!(
        text.starts_with("Recorded at 2026-12-30 ") && text.contains("Simulated skylake"),
        "{text}"
    );
    assert_eq!(
        text.lines()
            .filter(|line| line.starts_with("2026-12-30 "))
            .count(),
        EVENTS
    );
    assert!(!text.contains(|letter: char| letter.is_control() && letter != '\n'));
}

#[test]
fn a_file_that_is_cut_or_damaged_gives_what_is_whole_and_says_where_that_ends() {
    let (whole, _) = replay(&session(STORED));
    let mut counts = Vec::new();
    for place in (1000..STORED.len())
        .step_by(STORED.len() / 12)
        .chain([STORED.len() - 1])
    {
        let mut damaged = STORED.to_vec();
        // The last bytes of a block are its length, and a few at its start mean nothing.
        damaged[place..]
            .iter_mut()
            .take(12)
            .for_each(|byte| *byte ^= 0x10);
        for bytes in [&STORED[..place], &damaged[..]] {
            let (report, notes) = replay(&session(bytes));
            assert_eq!(report["whole"], false, "{place}");
            assert!(events(&whole).starts_with(events(&report)), "{place}");
            let (_, rest) = notes.split_once("what is whole ends at byte ").unwrap();
            let end: usize = rest.split(',').next().unwrap().parse().unwrap();
            assert!(end <= place && place - end < 4000, "{notes} at {place}");
            counts.push(events(&report).len());
        }
    }
    assert!(
        counts.is_sorted() && counts[0] == 0 && counts.last() == Some(&EVENTS),
        "{counts:?}"
    );

    let (joined, notes) = replay(&session(&STORED.repeat(2)));
    assert!(
        joined["whole"] == false && notes.contains(&format!("byte {}", STORED.len())),
        "{notes}"
    );
}

#[test]
fn what_is_no_recording_is_refused_with_the_cause() {
    let later = [b"lfocp recording 2", &STORED[17..]].concat();
    for (bytes, cause) in [
        (&b""[..], "it is not a recording"),
        (b"PID LLC WAYS\n", "it is not a recording"),
        (&STORED[..100], "none of it is whole"),
        (&later, "version 2 of the format"),
    ] {
        session(bytes)
            .run_bare("replay profiles.csv")
            .assert_refused(1, cause);
    }
    session(b"")
        .run_bare("replay absent")
        .assert_refused(1, "absent: cannot read it");
    session(b"")
        .run_bare("replay /dev/zero")
        .assert_refused(1, "it is not a recording");
}

#[test]
fn a_block_past_the_limit_is_damage() {
    let session = session(STORED);
    let script = "head -c 20000000 /dev/zero | gzip -1 >bomb; \
        head -c -21 profiles.csv | cat - bomb >long; $0 replay long";
    let run = session.run_script(script);
    assert!(
        run.text().contains("the replay reached") && run.stderr.contains("it is damaged"),
        "{}",
        run.stderr
    );
}

#[test]
fn plan_compare_and_simulate_take_it_as_profiles_even_if_it_is_cut() {
    for bytes in [STORED, &STORED[..STORED.len() - 1]] {
        let session = session(bytes);
        let run = session.run_bare("plan --json --profiles profiles.csv");
        assert_eq!(run.stderr.contains("it is cut"), bytes != STORED);
        let plans = run.json();
        let apps = plans[0]["apps"].as_array().unwrap();
        let shop = apps.iter().find(|app| app["program"] == "shop").unwrap();
        assert!(
            shop["class"] == "sensitive" && number(shop, "ways") > 8.0,
            "{shop}"
        );

        for command in [
            "compare --policies lfoc+",
            "simulate --seconds 5 --phased 0",
        ] {
            let rows = session
                .run_bare(&format!("{command} --json --profiles profiles.csv"))
                .json();
            let cut = rows[0]
                .get("mean_unfairness_reduction")
                .or(rows[0].get("unfairness_reduction"));
            assert!(cut.and_then(Value::as_f64) > Some(0.2), "{}", rows[0]);
        }
    }
}
