// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl simulate`.

use crate::session::{number, Session, MIXES, PROFILES};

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
        .run("simulate --policy optimal")
        .assert_refused(2, "possible values: lfoc, lfoc+, refined");
    session
        .run("simulate --noise NaN")
        .assert_refused(2, "give a number from 0 to 0.25");
}
