// SPDX-License-Identifier: GPL-2.0

//! Lays out the screen: the L3s, the programs, and the selected program's curves.

use super::{curves, state::State, ways};
use crate::live::{
    snapshot::{Program, Snapshot},
    status,
};
use ratatui::{
    prelude::*,
    widgets::{Cell, Paragraph, Row, Table, TableState, Wrap},
};

/// In fewer lines than this, the programs get the room of the curves.
const LEAST_HEIGHT_FOR_CURVES: u16 = 18;
const CLASS_COLUMN: usize = 2;

pub fn draw(frame: &mut Frame<'_>, state: &State) {
    let lines = [
        Constraint::Length(2),
        Constraint::Fill(1),
        Constraint::Length(1),
    ];
    let [head, body, foot] = Layout::vertical(lines).areas(frame.area());
    let pause = if state.paused {
        "go on (PAUSED)"
    } else {
        "pause"
    };
    let keys = format!(
        "↑↓ select   s sort (by {})   p {pause}   q quit",
        state.sorted_by()
    );
    frame.render_widget(keys.dim(), foot);

    let trouble = match &state.now {
        Ok(now) => {
            frame.render_widget(Text::from(status::headline(now)).bold(), head);
            match now.ensure_running() {
                Ok(()) => return draw_running(frame, body, now, state),
                Err(error) => error.to_string(),
            }
        }
        Err(error) => error.to_string(),
    };
    frame.render_widget(Paragraph::new(trouble).wrap(Wrap { trim: true }), body);
}

fn draw_running(frame: &mut Frame<'_>, area: Rect, now: &Snapshot, state: &State) {
    let (rows, selected) = (state.rows(), state.selected());
    let program = rows.get(selected).copied();

    // A server can have more L3s than fit, so show the page with the selected program's.
    let per_page = (usize::from(area.height) / 3 / ways::LINES_PER_LLC).max(1);
    let position = now
        .llcs
        .iter()
        .position(|llc| program.is_some_and(|it| it.llc == llc.id));
    let page = now
        .llcs
        .chunks(per_page)
        .nth(position.unwrap_or(0) / per_page);
    let bars = page
        .into_iter()
        .flatten()
        .flat_map(|llc| ways::lines(now, llc, area.width));

    let has_curves = frame.area().height >= LEAST_HEIGHT_FOR_CURVES;
    let [top, middle, bottom] = Layout::vertical([
        Constraint::Length((now.llcs.len().min(per_page) * ways::LINES_PER_LLC + 1) as u16),
        Constraint::Fill(1),
        Constraint::Percentage(if has_curves { 45 } else { 0 }),
    ])
    .areas(area);
    frame.render_widget(Text::from_iter(bars), top);
    let mut selection = TableState::new().with_selected(selected);
    frame.render_stateful_widget(table(now, &rows), middle, &mut selection);
    if let Some((program, llc)) = program.and_then(|it| Some((it, now.llc(it.llc)?))) {
        curves::draw(frame, bottom, program, llc, ways::colour_of(now, program));
    }
}

fn table(now: &Snapshot, programs: &[&Program]) -> Table<'static> {
    let cells = Vec::from_iter(programs.iter().map(|it| status::cells(it)));
    let widths = status::HEADER.iter().enumerate().map(|(column, title)| {
        let widest = cells
            .iter()
            .map(|row| row[column].len())
            .fold(title.len(), usize::max);
        if column + 1 < status::HEADER.len() {
            Constraint::Length(widest as u16)
        } else {
            Constraint::Fill(1)
        }
    });
    let row = |cells: [String; status::HEADER.len()], colour: Color| {
        Row::from_iter(
            cells
                .into_iter()
                .enumerate()
                .map(|(column, text)| match column {
                    CLASS_COLUMN => Cell::from(text.fg(colour)),
                    _ if status::NUMERIC.contains(&column) => {
                        Line::from(text).right_aligned().into()
                    }
                    _ => text.into(),
                }),
        )
    };
    let rows = programs.iter().zip(&cells);
    let rows = rows.map(|(program, cells)| row(cells.clone(), ways::colour_of(now, program)));
    Table::new(rows, widths)
        .header(row(status::HEADER.map(String::from), Color::Reset).bold())
        .highlight_symbol(">")
        .row_highlight_style(Style::new().bold().bg(Color::DarkGray))
}

#[cfg(test)]
mod tests {
    use super::*;
    use ratatui::{backend::TestBackend, crossterm::event::KeyCode};

    fn screen(state: &State, width: u16, height: u16) -> Buffer {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal
            .draw(|frame| draw(frame, state))
            .unwrap()
            .buffer
            .clone()
    }

    fn text(screen: &Buffer) -> String {
        screen.content.iter().map(|cell| cell.symbol()).collect()
    }

    #[test]
    fn everything_fits_in_80_by_24() {
        let screen = screen(&State::new(Snapshot::sample()), 80, 24);
        let text = text(&screen);
        for part in [
            "L3 0 (CPUs 0-3)",
            "L3 2",
            "3 of 5 busy programs, and the rest may raise it.",
            "▏10 postgres",
            "SLOWDOWN COMMAND",
            "encoder",
            "2.00│",
            "q quit",
        ] {
            assert!(text.contains(part), "{part}\n{screen:?}");
        }
        // Ten ways of eleven are 72 columns of 80.
        assert_eq!(
            [71, 72].map(|x| screen[(x, 3)].fg),
            [Color::Cyan, Color::LightRed]
        );
    }

    #[test]
    fn saturated_memory_and_a_limit_show_in_80_columns() {
        let text = text(&screen(
            &State::new(Snapshot::sample_saturated("fairer")),
            80,
            24,
        ));
        assert!(
            text.contains("memory saturated") && text.contains("[20%] backup"),
            "{text}"
        );
    }

    #[test]
    fn a_short_screen_shows_the_selected_program_and_its_l3() {
        let mut state = State::new(Snapshot::sample());
        state.press(KeyCode::End);
        let text = text(&screen(&state, 80, 9));
        assert!(
            text.contains("L3 2 (CPUs 4-7)") && text.contains(">310  2"),
            "{text}"
        );
    }

    #[test]
    fn any_size_of_screen_is_filled_with_printable_text() {
        let state = State::new(Snapshot::sample());
        for width in [0, 1, 2, 5, 11, 30, 300] {
            for height in [0, 1, 2, 3, 5, 18, 100] {
                assert!(!text(&screen(&state, width, height)).contains(char::is_control));
            }
        }
    }
}
