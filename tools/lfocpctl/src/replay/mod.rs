// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl replay`: runs the controller on a recording.

mod player;
mod printer;

use crate::output;
use anyhow::{Context, Result};
use lfocp_eval::{
    input::visible,
    recording::{Block, Ending, Fault, Reader},
};
use player::Player;
use printer::Printer;
use std::{
    fs::File,
    io::BufReader,
    path::{Path, PathBuf},
};

const DETAILS: &str = "\
It needs no root and no special CPU. It gives the controller of this release what the recorded one
saw, and holds each decision against the recorded one. If they differ, as they may in another release,
it says so and lists the recorded ones from there on. A file that is cut or damaged is replayed as far
as it is whole.

Examples:
  lfocpctl replay night.rec
  lfocpctl replay --json night.rec | jq '.same, .whole, .parameters'
  lfocpctl compare --profiles night.rec";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// What `lfocpctl record` wrote
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let name = visible(&args.file.display().to_string());
    let (mut reader, size) = open(&args.file).with_context(|| name.clone())?;
    let mut player = Player::new(&reader.description);
    let mut printer = Printer::begin(&reader.description, args.json)?;
    let progress = output::progress("Replaying, in KiB", size.div_ceil(1024) as usize)?;
    let ending = loop {
        match reader.next_block() {
            Ok(Block::Programs(programs)) => player.name(programs),
            Ok(Block::Tapes(pieces)) => {
                let Ok(events) = player.play(&pieces) else {
                    break reader.damage();
                };
                progress.suspend(|| printer.events(&events))?;
            }
            Err(ending) => break ending,
        }
        progress.set_position(reader.position() / 1024);
    };
    drop(progress);

    let mut outcome = player.outcome();
    if ending != Ending::Whole {
        outcome.note_ending(ending);
    }
    printer.end(&outcome)?;
    for note in &outcome.notes {
        output::note(format_args!("{name}: {note}"));
    }
    Ok(())
}

fn open(path: &Path) -> Result<(Reader<BufReader<File>>, u64), Fault> {
    let file = File::open(path)?;
    let size = file.metadata()?.len();
    Ok((Reader::open(BufReader::new(file))?, size))
}
