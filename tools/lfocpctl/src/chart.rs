// SPDX-License-Identifier: GPL-2.0

//! Draws the unfairness and throughput of each mix under each policy.

use anyhow::Result;
use lfocp_eval::model::Score;
use plotters::{coord::Shift, prelude::*};

const SIZE: (u32, u32) = (1200, 760);
const LEGEND_WIDTH: u32 = 150;
const FONT: &str = "sans-serif";
/// More bars than this in a panel would be too thin to tell apart.
const MAX_BARS: usize = 200;

/// Paul Tol's muted scheme, whose colours stay apart for colour-blind readers, and black.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0xdd, 0xcc, 0x77),
    RGBColor(0x88, 0xcc, 0xee),
    RGBColor(0x99, 0x99, 0x33),
    RGBColor(0xaa, 0x44, 0x99),
    RGBColor(0x44, 0xaa, 0x99),
    RGBColor(0x33, 0x22, 0x88),
    RGBColor(0xcc, 0x66, 0x77),
    RGBColor(0x11, 0x77, 0x33),
    RGBColor(0x00, 0x00, 0x00),
    RGBColor(0x88, 0x22, 0x55),
];

/// One policy's score for each mix that it could plan, relative to no partitioning.
pub struct Series {
    pub name: &'static str,
    pub scores: Vec<Option<Score>>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Returns the chart as an SVG document.
pub fn draw(all: &[Series]) -> Result<String> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let page = page.titled("Relative to no partitioning (simulated)", (FONT, 24))?;
        let (plots, legend) = page.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        let panels = plots.split_evenly((2, 1));
        panel(&panels[0], "Unfairness (lower is better)", all, |it| {
            it.unfairness
        })?;
        panel(&panels[1], "STP (higher is better)", all, |it| it.stp)?;
        for ((series, colour), y) in all
            .iter()
            .zip(COLOURS.iter().cycle())
            .zip((20..).step_by(26))
        {
            legend.draw(&Rectangle::new([(0, y), (14, y + 14)], colour.filled()))?;
            legend.draw(&Text::new(series.name, (22, y), (FONT, 18)))?;
        }
        page.present()?;
    }
    Ok(svg)
}

/// Draws a group of bars for each mix, which rise or fall from the value with no partitioning.
/// With many mixes it draws a line for each policy instead, through its values in order.
fn panel(area: &Area<'_>, title: &str, all: &[Series], value: fn(&Score) -> f64) -> Result<()> {
    let mixes = all.first().map_or(0, |series| series.scores.len());
    let as_bars = mixes * all.len() <= MAX_BARS;
    let values = || {
        all.iter()
            .flat_map(|it| it.scores.iter().flatten())
            .map(value)
    };
    let (low, high) = (values().fold(1.0, f64::min), values().fold(1.0, f64::max));
    let margin = ((high - low) * 0.05).max(0.005);
    let (across, caption, labels) = if as_bars {
        (-0.5..mixes as f64 - 0.5, "Workload", mixes.clamp(2, 20))
    } else {
        (0.0..100.0, "Percentile of each policy's workloads", 11)
    };

    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .x_label_area_size(40)
        .y_label_area_size(70)
        .build_cartesian_2d(across.clone(), low - margin..high + margin)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .x_labels(labels)
        .x_label_formatter(&|x| {
            if x.fract() == 0.0 {
                format!("{:.0}", x.abs())
            } else {
                String::new()
            }
        })
        .y_label_formatter(&|y| format!("{y:.3}"))
        .label_style((FONT, 15))
        .axis_desc_style((FONT, 18))
        .x_desc(caption)
        .y_desc(title)
        .draw()?;

    let width = 0.8 / all.len() as f64;
    for (place, (series, colour)) in all.iter().zip(COLOURS.iter().cycle()).enumerate() {
        if as_bars {
            chart.draw_series(series.scores.iter().enumerate().filter_map(|(mix, score)| {
                let left = mix as f64 - 0.4 + place as f64 * width;
                let corners = [(left, 1.0), (left + width, value(score.as_ref()?))];
                Some(Rectangle::new(corners, colour.filled()))
            }))?;
        } else {
            let points = percentiles(series.scores.iter().flatten().map(value).collect());
            chart.draw_series([PathElement::new(points, colour.stroke_width(2))])?;
        }
    }
    chart.draw_series([PathElement::new(
        [(across.start, 1.0), (across.end, 1.0)],
        BLACK,
    )])?;
    Ok(())
}

/// Sorts `values`, and puts each in the middle of its part of the range from 0 to 100.
fn percentiles(mut values: Vec<f64>) -> Vec<(f64, f64)> {
    values.sort_by(f64::total_cmp);
    let step = 100.0 / values.len() as f64;
    let places = (0..).map(|rank| (f64::from(rank) + 0.5) * step);
    places.zip(values).collect()
}
