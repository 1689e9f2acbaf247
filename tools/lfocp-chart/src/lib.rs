// SPDX-License-Identifier: GPL-2.0

//! Draws charts that set a few series, such as policies, side by side.

#![forbid(unsafe_code)]

mod panel;
mod timeline;

pub use panel::{Bar, Group, Panel};
pub use timeline::{draw_timeline, Line, Strip};

use anyhow::Result;
use plotters::{coord::Shift, prelude::*};

const SIZE: (u32, u32) = (1200, 760);
const LEGEND_WIDTH: u32 = 210;
const FONT: &str = "sans-serif";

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

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Returns an SVG document with these `rows` of panels, and a legend that names the `series`.
pub fn draw(title: &str, series: &[impl AsRef<str>], rows: &[&[Panel]]) -> Result<String> {
    page(title, |plots, legend| {
        for (row, strip) in rows.iter().zip(plots.split_evenly((rows.len(), 1))) {
            for (panel, area) in row.iter().zip(strip.split_evenly((1, row.len()))) {
                panel.draw(&area)?;
            }
        }
        for ((index, name), y) in series.iter().enumerate().zip((20..).step_by(26)) {
            legend.draw(&Rectangle::new(
                [(0, y), (14, y + 14)],
                colour(index).filled(),
            ))?;
            legend.draw(&Text::new(name.as_ref(), (22, y), (FONT, 18)))?;
        }
        Ok(())
    })
}

/// Returns an SVG document in which `fill` has drawn the plots and the legend.
fn page(title: &str, fill: impl FnOnce(&Area<'_>, &Area<'_>) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let page = page.titled(title, (FONT, 24))?;
        let (plots, legend) = page.split_horizontally(SIZE.0 - LEGEND_WIDTH);
        fill(&plots, &legend)?;
        page.present()?;
    }
    Ok(svg)
}

fn colour(series: usize) -> RGBColor {
    COLOURS[series % COLOURS.len()]
}
