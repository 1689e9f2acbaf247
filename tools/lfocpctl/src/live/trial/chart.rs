// SPDX-License-Identifier: GPL-2.0

//! Draws a trial: each program's slowdown above, and unfairness and STP below.

use super::report::{Policy, Report, Spread};
use anyhow::Result;
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

const SIZE: (u32, u32) = (1200, 760);
const FONT: &str = "sans-serif";
/// The part of a group's width that its bars fill.
const FILL: f64 = 0.8;
/// With more bars than this, their values no longer fit above them.
const MAX_LABELLED_BARS: usize = 24;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Bars that stand together over one name. Each has the index of its policy.
struct Group<'a> {
    name: &'a str,
    bars: Vec<(usize, &'a Spread)>,
}

/// Returns the chart as an SVG document. The lower panels are the legend of the upper one.
pub fn draw<'a>(report: &'a Report<'_>) -> Result<String> {
    let policies = || report.policies.iter().enumerate();
    let by_program = report.programs.iter().enumerate().map(|(at, it)| Group {
        name: it.name,
        bars: policies()
            .map(|(index, policy)| (index, &policy.programs[at].slowdown))
            .collect(),
    });
    let by_policy = |figure: fn(&'a Policy<'_>) -> &'a Spread| {
        policies().map(move |(index, policy)| Group {
            name: policy.name,
            bars: vec![(index, figure(policy))],
        })
    };

    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let page = page.titled(&report.title(), (FONT, 24))?;
        let (upper, lower) = page.split_vertically(SIZE.1 / 2);
        let (left, right) = lower.split_horizontally(SIZE.0 / 2);
        panel(&upper, "Slowdown against running alone", by_program)?;
        panel(
            &left,
            "Unfairness (lower is better)",
            by_policy(|it| &it.unfairness),
        )?;
        panel(&right, "STP (higher is better)", by_policy(|it| &it.stp))?;
        page.present()?;
    }
    Ok(svg)
}

fn panel<'a>(area: &Area<'_>, title: &str, groups: impl Iterator<Item = Group<'a>>) -> Result<()> {
    let groups = Vec::from_iter(groups);
    let top = |spread: &Spread| spread.mean + spread.deviation.unwrap_or(0.0);
    let bars = || groups.iter().flat_map(|group| &group.bars);
    let highest = bars().map(|(_, spread)| top(spread)).fold(1.0, f64::max);

    let mut chart = ChartBuilder::on(area)
        .margin(12)
        .x_label_area_size(30)
        .y_label_area_size(70)
        .build_cartesian_2d(0.0..groups.len() as f64, 0.0..highest * 1.1)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .x_labels(0)
        .label_style((FONT, 15))
        .axis_desc_style((FONT, 18))
        .y_desc(title)
        .draw()?;

    let canvas = chart.plotting_area();
    let write = |text: String, at: (f64, f64), lower_by: i32| {
        let style = TextStyle::from((FONT, 16)).pos(Pos::new(HPos::Center, VPos::Center));
        let ((x, y), (left, top)) = (chart.backend_coord(&at), area.get_base_pixel());
        area.draw_text(&text, &style, (x - left, y - top + lower_by))
    };
    for (place, group) in groups.iter().enumerate() {
        let centre = place as f64 + 0.5;
        let width = FILL / group.bars.len() as f64;
        write(group.name.to_owned(), (centre, 0.0), 16)?;
        for (rank, &(policy, spread)) in group.bars.iter().enumerate() {
            let x = centre - FILL / 2.0 + (rank as f64 + 0.5) * width;
            let corners = [(x - width / 2.0, 0.0), (x + width / 2.0, spread.mean)];
            canvas.draw(&Rectangle::new(corners, Palette9999::pick(policy).filled()))?;
            if let Some(deviation) = spread.deviation {
                let (low, mean) = (spread.mean - deviation, spread.mean);
                canvas.draw(&ErrorBar::new_vertical(x, low, mean, top(spread), BLACK, 6))?;
            }
            if bars().count() <= MAX_LABELLED_BARS {
                write(format!("{:.2}", spread.mean), (x, top(spread)), -10)?;
            }
        }
    }
    Ok(())
}
