// SPDX-License-Identifier: GPL-2.0

//! Plots of quantities in time, one below another.

use crate::{colour, page, Area, COLOURS, FONT};
use anyhow::Result;
use plotters::prelude::*;

/// More points than this would be closer than the eye can tell, so neighbours are averaged.
const MAX_POINTS: usize = 500;
/// What fits the legend.
const MAX_NAME_CHARS: usize = 20;

/// One quantity, for some of the series.
pub struct Strip {
    /// What is measured.
    pub quantity: &'static str,
    /// The later ones are drawn on top.
    pub lines: Vec<Line>,
}

/// One series' values.
pub struct Line {
    /// Its place in the legend.
    pub series: usize,
    /// Each time and its value, in order.
    pub points: Vec<(f64, f64)>,
}

/// Returns an SVG document with these `strips`, and a legend that names the `series`. `time` is
/// the caption of their common axis, which starts at zero.
pub fn draw_timeline(
    title: &str,
    time: &str,
    series: &[impl AsRef<str>],
    strips: &[Strip],
) -> Result<String> {
    let times = strips.iter().flat_map(Strip::points).map(|point| point.0);
    let end = times.fold(f64::MIN_POSITIVE, f64::max);
    page(title, |plots, legend| {
        for (strip, area) in strips.iter().zip(plots.split_evenly((strips.len(), 1))) {
            strip.draw(&area, time, end)?;
        }
        for ((index, name), y) in series.iter().enumerate().zip((20..).step_by(26)) {
            let key = [(0, y + 7), (20, y + 7)];
            legend.draw(&PathElement::new(key, stroke(index)))?;
            legend.draw(&Text::new(shortened(name.as_ref()), (26, y), (FONT, 18)))?;
        }
        Ok(())
    })
}

impl Strip {
    fn points(&self) -> impl Iterator<Item = &(f64, f64)> {
        self.lines.iter().flat_map(|line| &line.points)
    }

    fn draw(&self, area: &Area<'_>, time: &str, end: f64) -> Result<()> {
        let values = || self.points().map(|point| point.1);
        let low = values().reduce(f64::min).unwrap_or(0.0);
        let high = values().fold(low, f64::max);
        let margin = ((high - low) * 0.05).max(0.005);
        let mut chart = ChartBuilder::on(area)
            .margin(12)
            .margin_right(30)
            .x_label_area_size(42)
            .y_label_area_size(70)
            .build_cartesian_2d(0.0..end, (low - margin).max(0.0)..high + margin)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .y_labels(6)
            .label_style((FONT, 15))
            .axis_desc_style((FONT, 18))
            .x_desc(time)
            .y_desc(self.quantity)
            .draw()?;
        let canvas = chart.plotting_area();
        for line in &self.lines {
            let (points, style) = (thinned(&line.points), stroke(line.series));
            match points[..] {
                [only] => canvas.draw(&Circle::new(only, 4, style))?,
                _ => canvas.draw(&PathElement::new(points, style))?,
            }
        }
        Ok(())
    }
}

/// Once the colours run out, the width tells the series apart.
fn stroke(series: usize) -> ShapeStyle {
    let widths = [2, 4, 1];
    colour(series).stroke_width(widths[series / COLOURS.len() % widths.len()])
}

fn thinned(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let mean = |group: &[(f64, f64)]| {
        let (times, values) =
            (group.iter()).fold((0.0, 0.0), |sum, point| (sum.0 + point.0, sum.1 + point.1));
        (times / group.len() as f64, values / group.len() as f64)
    };
    let group = points.len().div_ceil(MAX_POINTS).max(1);
    points.chunks(group).map(mean).collect()
}

fn shortened(name: &str) -> String {
    if name.chars().count() <= MAX_NAME_CHARS {
        return name.to_owned();
    }
    String::from_iter(name.chars().take(MAX_NAME_CHARS - 1)) + "…"
}
