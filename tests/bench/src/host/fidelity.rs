// SPDX-License-Identifier: GPL-2.0

//! How well stand-ins imitate their profiles, each alone in every number of ways.

use anyhow::Result;
use serde::Serialize;

use super::parts::stand_ins::{Original, Originals, BRIEFLY};
use super::profile::WAYS;
use super::{output, Pool};
use crate::class::{slowdowns, Class, Point};
use crate::figure::{median, Figure};
use crate::job::{Manager, Recording, Run};

/// A miss rate's error is taken as a share of at least this, so that nearly none is no error.
const LEAST_MPKC: f64 = 1.0;

/// One stand-in in one number of ways.
#[derive(Serialize)]
struct Row<'a> {
    program: &'a str,
    ways: u32,
    profile_slowdown: f64,
    slowdown: f64,
    profile_mpkc: f64,
    mpkc: f64,
    profile_class: Class,
    class: Class,
    repeat: usize,
}

/// Measures the programs with these `names`, or all. Returns the figures of every repeat.
pub fn run(
    pool: &Pool,
    originals: &Originals,
    names: &[String],
    seeds: &[u64],
) -> Result<Vec<Figure>> {
    let originals = match names {
        [] => originals.all(),
        _ => names
            .iter()
            .map(|name| originals.named(name))
            .collect::<Result<_>>()?,
    };
    let run = |original: &Original, ways| Run {
        programs: vec![original.stand_in()],
        manager: Manager::Ways(ways),
        schedule: BRIEFLY,
        ..Run::default()
    };
    let runs = originals
        .iter()
        .flat_map(|it| (1..=WAYS).map(move |ways| run(it, ways)));
    let title = "Running each stand-in in every number of ways";
    let recordings = pool.repeat(title, &Vec::from_iter(runs), seeds)?;

    let path = output("fidelity.csv")?;
    let (mut file, mut all) = (csv::Writer::from_path(&path)?, Vec::new());
    for (repeat, recordings) in recordings.iter().enumerate() {
        let sweeps = originals.iter().zip(recordings.chunks(WAYS as usize));
        let rows =
            Vec::from_iter(sweeps.flat_map(|(original, sweep)| rows(original, sweep, repeat)));
        rows.iter().try_for_each(|row| file.serialize(row))?;
        for row in rows
            .iter()
            .filter(|it| it.ways == 1 && it.class != it.profile_class)
        {
            println!(
                "{} is {}, and its stand-in {}",
                row.program, row.profile_class, row.class
            );
        }
        all.extend(figures(&rows));
    }
    file.flush()?;
    println!("Every curve, simulated: {}\n", path.display());
    Ok(all)
}

fn rows<'a>(original: &'a Original, sweep: &[Recording], repeat: usize) -> Vec<Row<'a>> {
    let point = |recording: &Recording| recording.programs[0].trace.steady_state().point();
    let (wanted, measured): (_, Vec<Point>) = (original.curve(), sweep.iter().map(point).collect());
    let (wanted_slowdowns, measured_slowdowns) = (slowdowns(&wanted), slowdowns(&measured));
    let row = |(at, ways): (usize, u32)| Row {
        program: &original.profile.name,
        ways,
        profile_slowdown: wanted_slowdowns[at],
        slowdown: measured_slowdowns[at],
        profile_mpkc: wanted[at].mpkc,
        mpkc: measured[at].mpkc,
        profile_class: Class::of(&wanted),
        class: Class::of(&measured),
        repeat,
    };
    (1..=WAYS).enumerate().map(row).collect()
}

fn figures(rows: &[Row]) -> Vec<Figure> {
    let error = |row: &Row| (row.slowdown - row.profile_slowdown).abs();
    let mpkc_error =
        |row: &Row| (row.mpkc - row.profile_mpkc).abs() / row.profile_mpkc.max(LEAST_MPKC);
    let firsts = || rows.iter().filter(|row| row.ways == 1);
    let sensitive = || {
        rows.iter()
            .filter(|row| row.profile_class == Class::Sensitive)
    };
    let right = firsts().filter(|row| row.class == row.profile_class);
    let figures = [
        ("programs", firsts().count() as f64),
        ("right_classes", right.count() as f64),
        ("slowdown_error_median", median(rows.iter().map(error))),
        (
            "slowdown_error_median_sensitive",
            median(sensitive().map(error)),
        ),
        (
            "slowdown_error_worst",
            rows.iter().map(error).fold(0.0, f64::max),
        ),
        (
            "mpkc_error_median_pct",
            100.0 * median(rows.iter().map(mpkc_error)),
        ),
    ];
    let known = figures.into_iter().filter(|(_, value)| !value.is_nan());
    known
        .map(|(name, value)| Figure::new(format!("fidelity_{name}"), value))
        .collect()
}
