// SPDX-License-Identifier: GPL-2.0

//! Draws each mix's unfairness and STP, with a mark for each policy.

use anyhow::Result;
use plotters::{coord::Shift, prelude::*};

use super::fairness::{Outcome, Trial};
use crate::trace::Score;

const FONT: &str = "sans-serif";
/// For no module, and then for each policy. They stay apart for colour-blind readers.
const COLOURS: [RGBColor; 4] = [
    RGBColor(0x99, 0x99, 0x99),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xe6, 0x9f, 0x00),
];

/// Returns an SVG document.
pub fn draw(trials: &[Trial]) -> Result<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (1000, 640)).into_drawing_area();
    page.fill(&WHITE)?;
    let body = page.titled("lfocp on the virtual server (simulated)", (FONT, 22))?;
    let (upper, lower) = body.split_vertically(50.percent_height());
    panel(&upper, "Unfairness (1 is best)", trials, |it, _| {
        it.unfairness
    })?;
    panel(&lower, "STP against no module", trials, |it, baseline| {
        it.stp / baseline.stp
    })?;
    page.present()?;
    drop((page, body, upper, lower));
    Ok(svg)
}

fn outcomes(trial: &Trial) -> impl Iterator<Item = &Outcome> {
    let managed = trial.managed.iter().map(|(outcome, _)| outcome);
    [&trial.baseline].into_iter().chain(managed)
}

/// Bars that rise or fall from 1.
fn panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    title: &str,
    trials: &[Trial],
    value: fn(Score, Score) -> f64,
) -> Result<()> {
    let heights = |trial: &Trial| {
        let baseline = trial.baseline.score();
        Vec::from_iter(outcomes(trial).map(|it| value(it.score(), baseline)))
    };
    let groups = Vec::from_iter(trials.iter().map(heights));
    let extreme = |pick| groups.iter().flatten().copied().fold(1.0, pick);
    let (low, high) = (extreme(f64::min as fn(_, _) -> _), extreme(f64::max));

    let mut chart = ChartBuilder::on(area)
        .margin(10)
        .set_label_area_size(LabelAreaPosition::Left, 64)
        .set_label_area_size(LabelAreaPosition::Bottom, 40)
        .build_cartesian_2d(-0.5..trials.len() as f64 + 1.0, low..high + 0.01)?;
    let name = |x: &f64| {
        let trial = trials.get(*x as usize).filter(|_| x.fract() == 0.0);
        trial.map_or(String::new(), |trial| trial.number.to_string())
    };
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("Mix").y_desc(title).label_style((FONT, 14));
    mesh.x_labels(trials.len() + 2).x_label_formatter(&name);
    mesh.disable_x_mesh().max_light_lines(0).draw()?;

    let policies = trials.iter().take(1).flat_map(outcomes);
    for (rank, (outcome, colour)) in policies.zip(COLOURS).enumerate() {
        let bar = |(place, heights): (usize, &Vec<f64>)| {
            let edge = |rank| place as f64 + 0.8 * (rank as f64 / heights.len() as f64 - 0.5);
            let corners = [(edge(rank), 1.0), (edge(rank + 1), heights[rank])];
            Rectangle::new(corners, colour.filled())
        };
        chart
            .draw_series(groups.iter().enumerate().map(bar))?
            .label(&outcome.policy)
            .legend(move |(x, y)| Rectangle::new([(x, y - 5), (x + 12, y + 5)], colour.filled()));
    }
    let mut legend = chart.configure_series_labels();
    Ok(legend.label_font((FONT, 14)).draw()?)
}
