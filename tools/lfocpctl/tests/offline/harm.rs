// SPDX-License-Identifier: GPL-2.0

//! Plans that are predicted to be worse than no partitioning.

use crate::session::{number, Session, PROFILES};

/// Three that are alike share evenly, but four ways cannot be dealt out evenly among them.
const MIXES: &str = "solver,copier\nsolver,solver,solver\n";
const HARM: &str = "is predicted to be worse than no partitioning: unfairness 1.600 against 1.000";

#[test]
fn every_format_tells_of_such_a_plan_and_of_no_other() {
    let session = Session::new(PROFILES, MIXES);
    let plan = |format: &str| session.run(&format!("plan --policy ucp-slowdown --format {format}"));

    let plans = plan("json").json();
    assert_eq!(plans[0]["worse_than_stock"], false);
    assert_eq!(plans[1]["worse_than_stock"], true);
    let stock = session.run("plan --policy stock --json").json();
    for (plan, stock) in plans.iter().zip(&stock) {
        assert_eq!(plan["stock_unfairness"], stock["unfairness"]);
        assert_eq!(stock["worse_than_stock"], false);
    }

    let table = plan("table");
    assert!(table.text().ends_with(&format!("{HARM} (simulated)\n")));
    assert_eq!(table.text().matches("worse").count(), 1);
    for run in [plan("csv"), plan("schemata")] {
        assert!(!run.text().contains("worse"));
        let note = format!("lfocpctl: note: the plan for workload 1 {HARM} (simulated)\n");
        assert_eq!(run.stderr, note);
    }
}

#[test]
fn with_priorities_it_goes_by_the_weighted_unfairness() {
    let twins = PROFILES.replace("shell", "#") + &PROFILES.replace("solver", "twin");
    let twins = twins.replacen("copier", "#", 4);
    let plans = Session::new(twins, "solver,twin")
        .run("plan --json --policy optimal --priorities twin:1000")
        .json();
    let plan = &plans[0];
    assert!(number(plan, "unfairness") > number(plan, "stock_unfairness"));
    assert!(number(plan, "weighted_unfairness") < number(plan, "stock_weighted_unfairness"));
    assert_eq!(plan["worse_than_stock"], false);
}

#[test]
fn many_such_plans_get_few_notes() {
    let run =
        Session::new(PROFILES, MIXES.repeat(25)).run("plan --policy ucp-slowdown --format csv");
    assert_eq!(run.stderr.lines().count(), 11);
    assert!(run.stderr.contains("so are 15 more"), "{}", run.stderr);
}
