// SPDX-License-Identifier: GPL-2.0

//! The curves in a recording, as the text of the module's table with each program's name.

use super::{MAX_NAME_CHARS, MAX_PROFILES};
use crate::recording::{Block, Ending, Program, Reader};
use lfocp_core::policy::MAX_WAYS;
use std::{collections::BTreeMap, fmt::Write, io::BufRead};

/// Returns the table of each program's last curves, and some remarks. It fails with the cause.
pub(super) fn table(input: impl BufRead) -> Result<(String, Vec<String>), String> {
    let mut reader = Reader::open(input).map_err(|fault| fault.to_string())?;
    let mut programs = BTreeMap::new();
    let ending = loop {
        match reader.next_block() {
            Ok(Block::Programs(some)) => {
                let measured = some.into_iter().filter(|program| !program.curve.is_empty());
                programs.extend(measured.map(|program| (key(&program), program)));
            }
            Ok(Block::Tapes(_)) => {}
            Err(ending) => break ending,
        }
        if programs.len() > MAX_PROFILES {
            return Err(format!(
                "it is over the limit of {MAX_PROFILES} programs; record for less time, or with group_by=unit"
            ));
        }
    };
    if programs.is_empty() {
        let cause = match ending {
            Ending::Whole => "record for longer, and under another policy than monitor".to_owned(),
            _ => ending.to_string(),
        };
        return Err(format!("no program in it has been measured; {cause}"));
    }

    let mut remarks = Vec::from_iter((ending != Ending::Whole).then(|| ending.to_string()));
    let ended = programs
        .values()
        .filter(|program| program.has_ended)
        .count();
    if ended > 0 {
        remarks.push(format!(
            "{ended} of its programs ended before it did, and may never have run with the others"
        ));
    }
    let mut text = "PID LLC WAYS IPC MPKC CGROUP_ID COMM\n".to_owned();
    for program in programs.values() {
        let cgroup = program
            .cgroup_id
            .map_or("-".to_owned(), |id| id.to_string());
        let (pid, llc, name) = (program.pid, program.llc, name(program));
        for (ways, ipc, mpkc) in program.curve.iter().take(MAX_WAYS) {
            // A string takes whatever is written.
            let _ = writeln!(text, "{pid} {llc} {ways} {ipc} {mpkc} {cgroup} {name}");
        }
    }
    Ok((text, remarks))
}

fn key(program: &Program) -> (u32, Option<u64>, Option<u32>) {
    let pid = program.cgroup_id.is_none().then_some(program.pid);
    (program.llc, program.cgroup_id, pid)
}

/// A group goes by the last part of its path. Room is left for what makes a name unique.
fn name(program: &Program) -> String {
    let last = program
        .name
        .rsplit('/')
        .next()
        .filter(|_| program.cgroup_id.is_some());
    let letters = last
        .unwrap_or(&program.name)
        .chars()
        .filter(char::is_ascii_graphic);
    let name = String::from_iter(letters.take(MAX_NAME_CHARS - 32));
    if name.is_empty() {
        return "-".to_owned();
    }
    name
}
