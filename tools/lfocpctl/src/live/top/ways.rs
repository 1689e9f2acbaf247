// SPDX-License-Identifier: GPL-2.0

//! Draws each L3 as a bar, with a coloured piece for each partition.

use crate::live::{
    map::{self, Lane},
    snapshot::{Llc, Program, Snapshot},
};
use lfocp_core::policy::Priority;
use ratatui::prelude::*;

const STREAMING: Color = Color::LightRed;
const OTHERS: Color = Color::Green;
/// Neighbours take these in turn.
const SENSITIVE: [Color; 3] = [Color::Cyan, Color::LightMagenta, Color::LightBlue];
const RESERVED: Color = Color::White;
const SAMPLED: Color = Color::Yellow;

/// The lines that [`lines`] makes for each L3.
pub const LINES_PER_LLC: usize = 2;

/// Lists the pieces of the bar. The default class overlaps the others, so it is one only alone.
fn pieces<'a>(now: &'a Snapshot, llc: &Llc) -> Vec<(Lane<'a>, Color)> {
    let lanes = map::lanes(now, llc)
        .into_iter()
        .take(llc.partitions.len().max(1));
    let coloured = lanes.enumerate().map(|(index, lane)| {
        let has = |class| lane.members.iter().any(|it| it.class == class);
        let colour = if lane.members.iter().any(|it| it.status == "sampling") {
            SAMPLED
        } else if has("sensitive") {
            SENSITIVE[index % SENSITIVE.len()]
        } else if has("streaming") {
            STREAMING
        } else {
            OTHERS
        };
        (lane, colour)
    });
    coloured.collect()
}

/// Returns the colour of the piece that `program` runs in.
pub fn colour_of(now: &Snapshot, program: &Program) -> Color {
    let pieces = now.llc(program.llc).map(|llc| pieces(now, llc));
    let own = pieces
        .into_iter()
        .flatten()
        .find(|(lane, _)| lane.members.iter().any(|it| it.key() == program.key()));
    own.map_or(Color::Reset, |(_, colour)| colour)
}

pub fn lines(now: &Snapshot, llc: &Llc, width: u16) -> [Line<'static>; LINES_PER_LLC] {
    let width_of = |ways: u32| (u32::from(width) * ways / llc.ways.max(1)) as usize;
    let mut ways_drawn = 0;
    let bar = pieces(now, llc).into_iter().map(|(lane, colour)| {
        let start = width_of(ways_drawn);
        ways_drawn += lane.mask.ways();
        let room = width_of(ways_drawn) - start;
        // The edge parts the pieces where there is no colour.
        let label = format!("▏{} {}", lane.mask.ways(), lane.names());
        format!("{label:room$.room$}").fg(colour).reversed()
    });
    let mut bar: Line<'static> = bar.collect();
    if llc.reserved.is_some_and(|it| it.ways() > 0) {
        let room = usize::from(width).saturating_sub(width_of(ways_drawn));
        let protected = now
            .programs_on(llc.id)
            .filter(|it| it.priority == Priority::Protect);
        let names = Vec::from_iter(protected.map(Program::name)).join(", ");
        let label = format!("▏{} {names}", llc.ways.saturating_sub(ways_drawn));
        bar.push_span(format!("{label:room$.room$}").fg(RESERVED).reversed());
    }
    [map::title(llc).into(), bar]
}
