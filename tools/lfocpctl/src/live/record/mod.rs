// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl record`: copies the manager's tapes into a file, with what it takes to make sense of them.
//!
//! It never looks into a tape, so it works with the managers of later releases too.

mod roster;

use super::{
    guardian::Guardian,
    interrupt::{self, Interrupt, CHECK_INTERVAL},
    machine,
    manager::Manager,
    parameters, seconds,
    snapshot::{self, Snapshot},
    wall_time,
};
use crate::output;
use anyhow::{Context, Result};
use lfocp_eval::recording::{Description, Writer};
use roster::Roster;
use rustix::time::{clock_gettime, ClockId};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    fs::{File, Permissions},
    io,
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

const LOCK: &str = "/run/lfocpctl-record.lock";
/// The tapes are fetched after so many of the checks for an interrupt.
const CHECKS_PER_FETCH: u32 = 2;

const DETAILS: &str = "\
The file has the controller's state, all that it then sees, its decisions, and the CPU, the kernel and
the parameters. So it is all that a bug report needs. It holds no data of the programs but their names
and their counts. Ctrl-C ends it early, and leaves a whole file.

Examples:
  sudo lfocpctl record --seconds 3600 night.rec
  sudo lfocpctl record --anonymous report.rec && lfocpctl replay report.rec";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// Where to save it
    file: PathBuf,
    /// How long to record
    #[arg(long, value_name = "N", default_value = "60", value_parser = seconds)]
    seconds: Duration,
    /// Replace the names of processes and cgroups
    #[arg(long)]
    anonymous: bool,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Summary {
    file: String,
    seconds: f64,
    bytes: u64,
}

pub fn run(args: &Args) -> Result<()> {
    let start = Snapshot::read()?;
    start.manager.ensure_has_journal()?;
    let lock = parameters::lock(LOCK, "another recording is being made")?;
    // An empty recording would be no report of a manager that has stopped.
    if !start.is_degraded() {
        start.ensure_running()?;
    }
    interrupt::deferred(interrupt::ALL, |interrupt| {
        let _guardian = Guardian::to_set(&lock, &["recording=none"])?;
        let summary = record(args, &start, interrupt)?;
        if args.json {
            return output::print(&output::json(&summary)?);
        }
        let Summary {
            file,
            seconds,
            bytes,
        } = summary;
        output::print(&format!(
            "Recorded {seconds:.1} s in {file} ({} KiB).\n",
            bytes.div_ceil(1024)
        ))
    })
}

fn record(args: &Args, start: &Snapshot, interrupt: &Interrupt) -> Result<Summary> {
    let (manager, name) = (start.manager, args.file.display().to_string());
    let unwritable = || format!("cannot write {name}");
    let description = describe(start, args.anonymous)?;
    // Only root can read the tables that the names are from.
    let file = if args.anonymous {
        File::create(&args.file)
    } else {
        create_private(&args.file)
    };
    let mut writer = file
        .and_then(|file| Writer::begin(file, &description))
        .with_context(unwritable)?;

    let naming = if args.anonymous { "anonymous" } else { "names" };
    manager.set("recording", "none")?;
    manager.set("recording", naming)?;
    let (began, mut roster) = (Instant::now(), Roster::default());
    let progress = output::progress("Recording", args.seconds.as_secs() as usize)?;
    loop {
        let is_last = began.elapsed() >= args.seconds || interrupt.check().is_err();
        manager.set("recording", naming)?;
        let pieces = fetch(manager)?;
        // Names come before the decisions that need them.
        let news = roster.news(&Snapshot::read()?, args.anonymous, is_last);
        let pieces = pieces.iter().map(|(&llc, piece)| (llc, piece.as_slice()));
        (writer.programs(&news).and_then(|()| writer.tapes(pieces))).with_context(unwritable)?;
        if is_last {
            break;
        }
        progress.set_position(began.elapsed().as_secs());
        for _ in (0..CHECKS_PER_FETCH).take_while(|_| interrupt.check().is_ok()) {
            thread::sleep(CHECK_INTERVAL.min(args.seconds.saturating_sub(began.elapsed())));
        }
    }
    Ok(Summary {
        seconds: output::rounded(began.elapsed().as_secs_f64()),
        bytes: writer.end().with_context(unwritable)?,
        file: name,
    })
}

/// Makes an empty file that only its owner can read, even if it was there before.
fn create_private(path: &Path) -> io::Result<File> {
    const MODE: u32 = 0o600;
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(MODE)
        .open(path)?;
    // A pipe or a device is others' too.
    if file.metadata()?.is_file() {
        file.set_permissions(Permissions::from_mode(MODE))?;
    }
    Ok(file)
}

fn describe(start: &Snapshot, is_anonymous: bool) -> Result<Description> {
    let statistics = start.manager.table("lfocp_stats")?;
    let statistics = statistics.lines().filter_map(|line| line.split_once(' '));
    let mut description = Description {
        machine: machine::describe(start)?,
        statistics: statistics
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect(),
        anonymous: is_anonymous,
        time: wall_time(),
        clock: Duration::try_from(clock_gettime(ClockId::Monotonic))?.as_secs_f64(),
    };
    if is_anonymous {
        // The daemon's may name a process, a cgroup or another tool's group.
        description.statistics.remove("reason");
        for value in description.machine.parameters.values_mut() {
            *value = without_paths(value);
        }
        description
            .machine
            .parameters
            .remove("annotation_namespaces");
    }
    Ok(description)
}

/// Replaces a parameter that has a path in it. The tapes have each program's priority.
fn without_paths(value: &str) -> String {
    if value.contains('/') {
        "(hidden)"
    } else {
        value
    }
    .to_owned()
}

/// Returns the piece that each L3's tape has just ended.
fn fetch(manager: Manager) -> Result<BTreeMap<u32, Vec<u8>>> {
    #[derive(Deserialize)]
    struct Row {
        llc: u32,
        tape: String,
    }
    let mut pieces = BTreeMap::<u32, Vec<u8>>::new();
    for row in snapshot::table::<Row>(&manager.table("lfocp_recording")?, "lfocp_recording")? {
        pieces
            .entry(row.llc)
            .or_default()
            .extend(hex::decode(row.tape)?);
    }
    Ok(pieces)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    #[test]
    fn a_file_that_others_could_read_becomes_private() {
        let directory = tempfile::tempdir().unwrap();
        let (old, new) = (directory.path().join("old"), directory.path().join("new"));
        fs::write(&old, "an anonymous recording").unwrap();
        fs::set_permissions(&old, Permissions::from_mode(0o644)).unwrap();
        for path in [old, new] {
            let made = create_private(&path).unwrap().metadata().unwrap();
            assert_eq!((made.permissions().mode() & 0o777, made.len()), (0o600, 0));
        }
    }
}
