// SPDX-License-Identifier: GPL-2.0

//! How a simulated run went in time, as CSV and as a chart.

use crate::{
    destination::Destination,
    offline::number_in,
    output::{self, rounded},
};
use anyhow::{ensure, Context, Result};
use lfocp_chart::{Line, Strip};
use lfocp_eval::{
    simulation::{Reading, Sample},
    Profile,
};
use serde::Serialize;
use std::path::{self, PathBuf};

/// A mix's samples are in memory until it is written, so this bounds that.
const MAX_SAMPLES: f64 = 10_000.0;

#[derive(clap::Args)]
#[command(next_help_heading = "Time series")]
pub struct Options {
    /// Also write a row for each program in each interval, as CSV
    #[arg(long, value_name = "FILE")]
    series: Option<PathBuf>,
    /// Also draw one mix's unfairness, slowdowns and shares of the cache in time, as SVG
    #[arg(long, alias = "svg", value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The mix that the chart shows
    #[arg(long, value_name = "N", default_value_t = 0, requires = "chart")]
    chart_workload: usize,
    /// The time between two samples
    #[arg(long, value_name = "SECONDS", default_value_t = 0.5, value_parser = number_in(0.01..=3600.0))]
    interval: f64,
}

/// One mix under a policy, and with no partitioning.
pub struct Course<'a> {
    pub workload: usize,
    pub policy: &'static str,
    pub control: &'static str,
    pub mix: &'a [&'a Profile],
    pub samples: &'a [Sample<'a>],
    pub stock: &'a [Sample<'a>],
}

/// One program in one interval.
#[derive(Serialize)]
struct Row {
    workload: usize,
    simulated_seconds: f64,
    app: usize,
    program: String,
    phase: String,
    class: &'static str,
    learned_class: Option<&'static str>,
    ways: u32,
    mask: String,
    held_ways: f64,
    slowdown: f64,
    stock_slowdown: f64,
    unfairness: f64,
    stock_unfairness: f64,
    policy: &'static str,
    control: &'static str,
}

/// The files that were asked for. They are replaced only once every mix has run.
pub struct Files<'a> {
    options: &'a Options,
    series: Option<Destination>,
    has_header: bool,
    chart: Option<Destination>,
    drawing: String,
}

impl Options {
    /// Opens the files for a run of so many `seconds`.
    pub fn open(&self, seconds: f64) -> Result<Files<'_>> {
        let is_wanted = self.series.is_some() || self.chart.is_some();
        ensure!(
            !is_wanted || seconds / self.interval <= MAX_SAMPLES,
            "the series is over the limit of {MAX_SAMPLES} samples for a mix; raise --interval"
        );
        if let (Some(series), Some(chart)) = (&self.series, &self.chart) {
            ensure!(
                path::absolute(series)? != path::absolute(chart)?,
                "--series and --chart name the same file; name another"
            );
        }
        let open = |path: &Option<PathBuf>| {
            let path = path.as_deref();
            path.map(|path| Destination::open(Some(path))).transpose()
        };
        Ok(Files {
            options: self,
            series: open(&self.series)?,
            has_header: false,
            chart: open(&self.chart)?,
            drawing: String::new(),
        })
    }

    /// Fails unless the chart's mix is one of so many `mixes`.
    pub fn check(&self, mixes: usize) -> Result<()> {
        ensure!(
            self.chart_workload < mixes,
            "there is no workload {}; give --chart-workload from 0 to {}",
            self.chart_workload,
            mixes - 1
        );
        Ok(())
    }

    /// Tells whether the samples of every mix are needed.
    pub fn wants_all(&self) -> bool {
        self.series.is_some()
    }

    /// Returns the time between the samples of `workload`, if any are needed.
    pub fn interval_of(&self, workload: usize) -> Option<f64> {
        (self.wants_all() || self.draws(workload)).then_some(self.interval)
    }

    fn draws(&self, workload: usize) -> bool {
        self.chart.is_some() && workload == self.chart_workload
    }
}

impl Files<'_> {
    /// Adds the next mix.
    pub fn add(&mut self, course: &Course<'_>) -> Result<()> {
        if self.options.draws(course.workload) {
            self.drawing = course.draw()?;
        }
        let (Some(series), Some(path)) = (&mut self.series, &self.options.series) else {
            return Ok(());
        };
        for (sample, stock) in course.samples.iter().zip(course.stock) {
            let mut writer = csv::WriterBuilder::new()
                .has_headers(!self.has_header)
                .from_writer(Vec::new());
            for row in course.rows(sample, stock) {
                writer.serialize(row)?;
            }
            self.has_header = true;
            series
                .append(&String::from_utf8(writer.into_inner()?)?)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        // Neither should be lost with the other.
        let series = self.series.map_or(Ok(()), |series| series.write(""));
        let chart = self
            .chart
            .map_or(Ok(()), |chart| chart.write(&self.drawing));
        series.and(chart)
    }
}

impl Course<'_> {
    fn rows(&self, sample: &Sample<'_>, stock: &Sample<'_>) -> Vec<Row> {
        let [unfairness, stock_unfairness] =
            [sample, stock].map(|sample| rounded(sample.score().unfairness));
        let row = |(app, reading): (usize, &Reading<'_>)| Row {
            workload: self.workload,
            simulated_seconds: rounded(sample.seconds),
            app,
            program: output::spreadsheet_text(&self.mix[app].name),
            phase: output::spreadsheet_text(&reading.phase.name),
            class: reading.class.name(),
            learned_class: reading.learned_class.map(|class| class.name()),
            ways: reading.mask.ways().get(),
            mask: format!("{:#x}", reading.mask.bits()),
            held_ways: rounded(reading.held),
            slowdown: rounded(reading.slowdown),
            stock_slowdown: rounded(stock.readings[app].slowdown),
            unfairness,
            stock_unfairness,
            policy: self.policy,
            control: self.control,
        };
        sample.readings.iter().enumerate().map(row).collect()
    }

    fn draw(&self) -> Result<String> {
        let mut names = vec!["no partitioning".to_owned(), self.policy.to_owned()];
        let first_program = names.len();
        let programs = self.mix.iter().enumerate();
        names.extend(programs.map(|(app, profile)| format!("{app} {}", profile.name)));

        let unfairness = |sample: &Sample<'_>| sample.score().unfairness;
        let each_program = |quantity: &'static str, value: fn(&Reading<'_>) -> f64| {
            let of_app = |app: usize| {
                line(first_program + app, self.samples, |sample| {
                    value(&sample.readings[app])
                })
            };
            let lines = (0..self.mix.len()).map(of_app).collect();
            Strip { quantity, lines }
        };
        let strips = [
            Strip {
                quantity: "Unfairness",
                lines: vec![
                    line(0, self.stock, unfairness),
                    line(1, self.samples, unfairness),
                ],
            },
            each_program("Slowdown", |reading| reading.slowdown),
            each_program("Ways held", |reading| reading.held),
        ];
        let title = format!(
            "Workload {} under {}, {} (simulated)",
            self.workload, self.policy, self.control
        );
        lfocp_chart::draw_timeline(&title, "Seconds", &names, &strips)
    }
}

fn line(series: usize, samples: &[Sample<'_>], value: impl Fn(&Sample<'_>) -> f64) -> Line {
    let points = samples.iter().map(|sample| (sample.seconds, value(sample)));
    Line {
        series,
        points: points.collect(),
    }
}
