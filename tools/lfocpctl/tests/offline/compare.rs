// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl compare`.

use crate::session::{number, Session, MIXES, PROFILES};

#[test]
fn its_figures_follow_from_the_plans() {
    let session = Session::new(PROFILES, MIXES);
    let unfairness = |policy| {
        let plans = session
            .run(&format!("plan --json --policy {policy}"))
            .json();
        [0, 1].map(|mix| number(&plans[mix], "unfairness"))
    };
    let stock = unfairness("stock");
    let rows = session.run("compare --json").json();
    assert_eq!(rows.len(), 9);
    for row in &rows {
        let own = unfairness(row["policy"].as_str().unwrap());
        let [first, second] = [0, 1].map(|mix| 1.0 - own[mix] / stock[mix]);
        for (field, expected) in [
            ("mean_unfairness_reduction", (first + second) / 2.0),
            ("max_unfairness_reduction", first.max(second)),
            ("min_unfairness_reduction", first.min(second)),
        ] {
            assert!(
                (number(row, field) - expected).abs() < 1e-5,
                "{field} of {row}"
            );
        }
    }
}

#[test]
fn a_policy_leaves_out_the_mixes_that_it_cannot_plan() {
    let session = Session::new(PROFILES, format!("{MIXES}{}", "solver,".repeat(5)));
    let run = session.run("compare --policies ucp-slowdown,lfoc+");
    let counts: Vec<_> = run
        .text()
        .split_whitespace()
        .filter(|it| it.contains('/'))
        .collect();
    assert_eq!(counts, ["2/3", "3/3"]);
    assert!(run
        .stderr
        .contains("ucp-slowdown leaves out 1 of the mixes, the first at mixes.csv:3"));
}

#[test]
fn the_chart_has_bars_for_few_mixes_and_lines_for_many() {
    let chart = |copies| {
        let session = Session::new(PROFILES, MIXES.repeat(copies));
        session
            .run("compare --policies lfoc,refined --chart chart.svg")
            .text();
        session.read("chart.svg")
    };
    let (two, four, many) = (chart(1), chart(2), chart(100));
    for label in ["Unfairness", "STP", "simulated", "lfoc", "refined"] {
        assert!(two.contains(label) && many.contains(label), "{label}");
    }
    let bars = |svg: &str| svg.matches("<rect").count();
    // Two more mixes, under two policies, in two panels.
    assert_eq!(bars(&four), bars(&two) + 8);
    assert_eq!(bars(&many), bars(&two) - 8);
    assert_eq!(many.matches(r#"stroke-width="2""#).count(), 4);
}

#[test]
fn the_chart_shows_what_a_policy_skipped() {
    let session = Session::new(PROFILES, format!("{MIXES}{}", "solver,".repeat(5)));
    session
        .run("compare --policies ucp-slowdown,lfoc+ --chart chart.svg")
        .text();
    let chart = session.read("chart.svg");
    assert!(chart.contains("ucp-slowdown (skips 1)") && !chart.contains("lfoc+ (skips"));
    // The two strokes of a cross, in two panels.
    assert_eq!(chart.matches(r#"stroke-width="3""#).count(), 4);
}

#[test]
fn it_fails_if_it_could_plan_nothing() {
    let run = Session::new(PROFILES, "solver,".repeat(5)).run("compare --policies ucp-slowdown");
    run.assert_refused(1, "no policy could plan any");
}

#[test]
fn a_chart_that_cannot_be_written_is_refused_before_all_else() {
    let run = Session::new(PROFILES, "unknown").run("compare --chart absent/chart.svg");
    run.assert_refused(1, "cannot write the chart to absent/chart.svg");
}

#[test]
fn it_needs_no_files_and_no_mixes_for_profiles() {
    let session = Session::new(PROFILES, MIXES);
    let run = session.run_bare("compare --policies lfoc+");
    assert!(run.text().contains("13/13"), "{}", run.text());
    let run = session.run_bare("compare --policies lfoc+ --profiles profiles.csv");
    assert!(run.text().contains("1/1"), "{}", run.text());
    assert!(run.stderr.contains("all the programs form one mix"));
}
