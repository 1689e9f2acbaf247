// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl simulate`.

use crate::session::{number, Session, MIXES, PROFILES};
use lfocp_eval::Policy;

#[test]
fn steady_programs_are_classified_and_end_up_fairer() {
    let rows = Session::new(PROFILES, MIXES)
        .run("simulate --json --seconds 20 --phased 0 --noise 0")
        .json();
    assert_eq!(rows.len(), 2);
    for row in &rows {
        // The second mix adds a light program, which needs no sweep.
        let sweeps = number(row, "sweeps_per_second");
        assert_eq!(sweeps, number(&rows[0], "sweeps_per_second"), "{row}");
        assert!(sweeps >= 2.0 / 20.0, "{row}");
        assert!(number(row, "class_accuracy") > 0.9, "{row}");
        assert!(number(row, "unfairness_reduction") > 0.4, "{row}");
        assert!(number(row, "stp") > number(row, "stock_stp"), "{row}");
        let sampling = number(row, "sweeps_per_second") * number(row, "mean_sweep_ms") / 1000.0;
        assert!(
            (number(row, "sampling_fraction") - sampling).abs() < 1e-5,
            "{row}"
        );
    }
}

#[test]
fn every_policy_runs_ideally_and_comes_close_to_its_plan() {
    let session = Session::new(PROFILES, "shell,solver,copier");
    for policy in Policy::ALL.map(Policy::name) {
        let plan = &session
            .run(&format!("plan --json --policy {policy}"))
            .json()[0];
        let options = "--json --seconds 10 --phased 0 --ideal";
        let row = &(session.run(&format!("simulate {options} --policy {policy}"))).json()[0];
        for field in ["unfairness", "stock_unfairness", "stp"] {
            let error = number(row, field) / number(plan, field) - 1.0;
            assert!(error.abs() < 0.01, "{field} of {policy}: {row} for {plan}");
        }
        assert!(row["class_accuracy"].is_null() && row["mean_sweep_ms"].is_null());
    }
}

#[test]
fn a_run_says_what_controlled_it() {
    let session = Session::new(PROFILES, "solver,copier");
    let run = |options: &str| session.run(&format!("simulate --seconds 2 --policy {options}"));
    let stock = &run("stock --json").json()[0];
    assert_eq!(number(stock, "unfairness_reduction"), 0.0);
    for (options, control) in [
        ("lfoc", "closed-loop"),
        ("lfoc --ideal", "ideal"),
        ("optimal", "ideal"),
        ("stock", "unpartitioned"),
    ] {
        let row = &run(&format!("{options} --json")).json()[0];
        assert_eq!(row["control"], control);
        assert_eq!(row["stock_unfairness"], stock["unfairness"]);
    }

    let table = run("optimal");
    let lines = Vec::from_iter(table.text().lines());
    assert_eq!(lines[0], "2 s under optimal, ideal (simulated)");
    assert_eq!(
        Vec::from_iter(lines[2].split_whitespace().skip(6)),
        ["-"; 4]
    );
    assert!(lines[4].contains("from the true profiles, with no sweeps"));
    assert!(run("optimal --format csv").text().ends_with(",,,,,ideal\n"));
}

#[test]
fn a_policy_refuses_what_it_refuses_in_plan() {
    let profiles = PROFILES.replace("stalls_l2_miss", "other");
    for (options, solvers) in [
        ("optimal", 17),
        ("ucp-slowdown", 5),
        ("dunn", 1),
        ("best-2c --max-clusters 2", 6),
    ] {
        let session = Session::new(&profiles, format!("{MIXES}{}", "solver,".repeat(solvers)));
        let plan = session.run(&format!("plan --policy {options}"));
        plan.assert_refused(1, "no plan from");
        let run = session.run(&format!("simulate --policy {options}"));
        run.assert_refused(1, &plan.stderr);
    }
}

#[test]
fn a_column_that_only_a_later_phase_lacks_is_missed_at_once() {
    let session = Session::new(PROFILES.replace(",0.01,", ",,"), "solver,".repeat(20));
    let run = |phased| {
        session.run(&format!(
            "simulate --policy dunn --seconds 0.1 --phased {phased}"
        ))
    };
    run(1).assert_refused(1, "`shell` lacks; add it, or run with no phases");
    assert!(run(0).text().contains("ideal"));
}

#[test]
fn only_the_closed_loop_needs_room_for_sweeps() {
    let session = Session::new(PROFILES, MIXES);
    let options = "simulate --json --seconds 1 --max-clusters 1";
    session.run(options).assert_refused(1, "sampling needs");
    let rows = session.run(&format!("{options} --ideal")).json();
    assert_eq!(number(&rows[0], "unfairness_reduction"), 0.0);
}

#[test]
fn the_seed_decides_the_output() {
    let session = Session::new(PROFILES, MIXES);
    let output = |seed| {
        session
            .run(&format!("simulate --format csv --phased 1 --seed {seed}"))
            .text()
            .to_owned()
    };
    assert_eq!(output(1), output(1));
    assert_ne!(output(1), output(2));
}

#[test]
fn what_it_cannot_run_is_refused() {
    let session = Session::new(PROFILES, "solver,".repeat(21));
    session
        .run("simulate")
        .assert_refused(1, "mixes.csv:1: the mix has 21 programs");
    session
        .run("simulate --policy kpart")
        .assert_refused(1, "mixes.csv:1: the mix has 21 programs");
    session
        .run("simulate --noise NaN")
        .assert_refused(2, "give a number from 0 to 0.25");
}
