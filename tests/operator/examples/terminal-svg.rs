// SPDX-License-Identifier: GPL-2.0

//! Turns the output of `tmux capture-pane -p -e` into an SVG picture of that screen.

use anyhow::{Context, Result};
use std::{env, io};
use vt100::{Cell, Color, Parser};

const CELL_WIDTH: u16 = 9;
const CELL_HEIGHT: u16 = 18;
const MARGIN: u16 = 12;

const BACKGROUND: &str = "#1b1e24";
const FOREGROUND: &str = "#d8dce3";
const PALETTE: [&str; 16] = [
    "#1b1e24", "#d9534f", "#7fbf6a", "#e2c05c", "#5590d9", "#b06cc7", "#4fbcc7", "#d8dce3",
    "#4a5160", "#f28779", "#a3d98f", "#f0d98a", "#82b1f2", "#d19ce6", "#86dbe3", "#ffffff",
];

/// The column and row of each of a Braille pattern's dots, from its lowest bit.
const DOTS: [(u16, u16); 8] = [
    (0, 0),
    (0, 1),
    (0, 2),
    (1, 0),
    (1, 1),
    (1, 2),
    (0, 3),
    (1, 3),
];

fn main() -> Result<()> {
    let columns = env::args().nth(1).and_then(|it| it.parse().ok());
    let columns: u16 = columns.context("usage: terminal-svg COLUMNS <CAPTURE")?;
    let capture = io::read_to_string(io::stdin())?;
    let rows = u16::try_from(capture.lines().count())?;
    let mut terminal = Parser::new(rows, columns, 0);
    terminal.process(Vec::from_iter(capture.lines()).join("\r\n").as_bytes());

    let (width, height) = (
        columns * CELL_WIDTH + 2 * MARGIN,
        rows * CELL_HEIGHT + 2 * MARGIN,
    );
    println!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"
 font-family="monospace" font-size="15" stroke-width="1.6">"#
    );
    println!(r#"<rect width="100%" height="100%" rx="6" fill="{BACKGROUND}"/>"#);
    for row in 0..rows {
        let cells = (0..columns).filter_map(|column| terminal.screen().cell(row, column));
        let mut x = MARGIN;
        for run in Vec::from_iter(cells).chunk_by(|a, b| look(a) == look(b)) {
            print!("{}", draw(run, x, MARGIN + row * CELL_HEIGHT));
            x += run.len() as u16 * CELL_WIDTH;
        }
    }
    println!("</svg>");
    Ok(())
}

/// Returns a cell's ink, its paper, and its font's weight.
fn look(cell: &Cell) -> (&'static str, &'static str, &'static str) {
    let named = |colour, default| match colour {
        Color::Idx(index) => PALETTE.get(usize::from(index)).copied().unwrap_or(default),
        _ => default,
    };
    let (ink, paper) = (
        named(cell.fgcolor(), FOREGROUND),
        named(cell.bgcolor(), BACKGROUND),
    );
    let weight = if cell.bold() { "bold" } else { "normal" };
    if cell.inverse() {
        (paper, ink, weight)
    } else {
        (ink, paper, weight)
    }
}

/// Draws cells that look alike. Each word is placed by itself, since fonts differ in width.
fn draw(run: &[&Cell], left: u16, top: u16) -> String {
    let (ink, paper, weight) = look(run[0]);
    let mut svg = String::new();
    if paper != BACKGROUND {
        let width = run.len() as u16 * CELL_WIDTH;
        svg += &format!(r#"<rect x="{left}" y="{top}" width="{width}" height="{CELL_HEIGHT}" "#);
        svg += &format!("fill=\"{paper}\"/>\n");
    }

    let (mut strokes, mut text) = (String::new(), String::new());
    for (cell, x) in run.iter().zip((left..).step_by(CELL_WIDTH.into())) {
        let character = cell.contents().chars().next().unwrap_or(' ');
        let path = stroke(character, x, top);
        text.push(if path.is_some() { ' ' } else { character });
        strokes.extend(path);
    }
    if !strokes.is_empty() {
        svg += &format!("<path d=\"{strokes}\" fill=\"none\" stroke=\"{ink}\"/>\n");
    }

    let (mut x, y) = (left, top + CELL_HEIGHT * 3 / 4 + 1);
    for word in text.split(' ') {
        let width = word.chars().count() as u16 * CELL_WIDTH;
        if width > 0 {
            let word = word.replace('&', "&amp;").replace('<', "&lt;");
            svg += &format!(r#"<text x="{x}" y="{y}" textLength="{width}" fill="{ink}" "#);
            svg += &format!("font-weight=\"{weight}\">{word}</text>\n");
        }
        x += width + CELL_WIDTH;
    }
    svg
}

/// Returns the path of a line or a Braille pattern, which few fonts make fill the cell.
fn stroke(character: char, x: u16, y: u16) -> Option<String> {
    let (middle, right) = (x + CELL_WIDTH / 2, x + CELL_WIDTH);
    let (centre, bottom) = (y + CELL_HEIGHT / 2, y + CELL_HEIGHT);
    Some(match character {
        '─' => format!("M{x} {centre}H{right}"),
        '│' => format!("M{middle} {y}V{bottom}"),
        '▏' => format!("M{x} {y}V{bottom}"),
        '└' => format!("M{middle} {y}V{centre}H{right}"),
        '\u{2800}'..='\u{28ff}' => {
            let raised = (0..)
                .zip(DOTS)
                .filter(|(bit, _)| (u32::from(character) >> bit) & 1 == 1);
            let dot = |(column, row)| {
                format!(
                    "M{} {}h2",
                    x + 1 + column * CELL_WIDTH / 2,
                    y + 2 + row * CELL_HEIGHT / 4
                )
            };
            raised.map(|(_, place)| dot(place)).collect()
        }
        _ => return None,
    })
}
