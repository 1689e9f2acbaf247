// SPDX-License-Identifier: GPL-2.0

//! The time series of `lfocpctl simulate`.

use crate::session::{number, Session, MIXES, PROFILES};
use std::collections::BTreeMap;

fn rows(session: &Session) -> Vec<BTreeMap<String, String>> {
    let text = session.read("series.csv");
    let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
    rows.map(Result::unwrap).collect()
}

#[test]
fn it_has_every_program_in_every_interval_and_agrees_with_the_summary() {
    // More mixes than are sampled at once.
    let session = Session::new(PROFILES, "solver,copier\n".repeat(9));
    let options = "simulate --json --seconds 4 --phased 0";
    let summary = (session.run(&format!("{options} --series series.csv --interval 1"))).json();
    assert_eq!(summary, session.run(options).json());

    let rows = rows(&session);
    assert_eq!(rows.len(), 9 * 4 * 2);
    for (workload, rows) in rows.chunks(8).enumerate() {
        assert_eq!(rows[7]["workload"], workload.to_string());
        assert_eq!(rows[7]["simulated_seconds"], "4.0");
        for (column, total) in [("slowdown", "stp"), ("stock_slowdown", "stock_stp")] {
            let speeds = rows
                .iter()
                .map(|row| 1.0 / row[column].parse::<f64>().unwrap());
            let stp = speeds.sum::<f64>() / 4.0;
            assert!((stp - number(&summary[workload], total)).abs() < 1e-5);
        }
    }
    let last = ["program", "learned_class", "ways", "control"].map(|column| &rows[7][column]);
    assert_eq!(last, ["copier", "streaming", "1", "closed-loop"]);
}

#[test]
fn names_stay_text_and_an_ideal_run_has_no_learned_class() {
    let rename = |text: &str| text.replace("shell", "=<b>&");
    let session = Session::new(rename(PROFILES), rename(MIXES));
    let files = "--series series.csv --chart chart.svg --chart-workload 1";
    let options = "--policy kpart --seconds 1 --phased 0";
    session.run(&format!("simulate {options} {files}")).text();

    let row = &rows(&session)[4];
    let cells = ["program", "phase", "learned_class", "control"].map(|column| &row[column]);
    assert_eq!(cells, ["'=<b>&", "'=<b>&", "", "ideal"]);
    let chart = session.read("chart.svg");
    assert!(chart.contains("Workload 1 under kpart, ideal (simulated)"));
    assert!(chart.contains("0 =&lt;b&gt;&amp;") && !chart.contains("<b>"));
    // Two of unfairness and two for each of three programs, and the five in the legend.
    assert_eq!(chart.matches(r#"stroke-width="2""#).count(), 8 + 5);
}

#[test]
fn a_long_series_is_not_kept_in_memory_nor_drawn_in_full() {
    let name = "n".repeat(128);
    let mixes = format!("{}\n", format!("{name},").repeat(4)).repeat(16);
    let session = Session::new(PROFILES.replace("solver", &name), mixes);
    let run = session.run_script(
        "ulimit -d 50000; RAYON_NUM_THREADS=2 \"$0\" simulate --profiles profiles.csv \
         --workloads mixes.csv --policy kpart --phased 0 --seconds 30 --interval 0.01 \
         --chart chart.svg --series /dev/fd/3 3>&1 >/dev/null | wc -c",
    );
    let bytes: u64 = run.text().trim().parse().unwrap();
    assert!(bytes > 50_000 << 10, "{bytes}: {}", run.stderr);
    assert!(session.read("chart.svg").len() < 100_000);
}

#[test]
fn what_cannot_be_written_is_refused_before_all_else() {
    let session = Session::new(PROFILES, "unknown");
    for (options, reason) in [
        ("--series absent/a.csv", "cannot write absent/a.csv"),
        ("--chart absent/a.svg", "cannot write absent/a.svg"),
        ("--series a --chart ./a", "name the same file"),
        ("--series a --seconds 101 --interval 0.01", "10000 samples"),
        ("--series a", "unknown program"),
    ] {
        let run = session.run(&format!("simulate {options}"));
        run.assert_refused(1, reason);
        assert!(!session.has("a"));
    }
    Session::new(PROFILES, MIXES)
        .run("simulate --chart a --chart-workload 2")
        .assert_refused(1, "give --chart-workload from 0 to 1");
}
