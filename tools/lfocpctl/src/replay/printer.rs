// SPDX-License-Identifier: GPL-2.0

//! Prints a replay as it goes, so that a long one takes no more memory than a short one.

use super::player::{Outcome, ProgramState};
use crate::{
    event::{cell, local_time, Event, HEADER},
    output,
};
use anyhow::Result;
use jiff::tz::TimeZone;
use lfocp_eval::{input::visible, recording::Description};
use serde::Serialize;

pub struct Printer {
    is_json: bool,
    has_events: bool,
    zone: TimeZone,
}

impl Printer {
    pub fn begin(description: &Description, is_json: bool) -> Result<Self> {
        let (zone, machine) = (TimeZone::system(), &description.machine);
        if is_json {
            output::print(&format!("{{{},\n  \"events\": [", fields(description)?))?;
        } else {
            let policy = cell(machine.parameters.get("policy"));
            let title = format!(
                "Recorded at {} with {} {}, policy {policy}, on {}, Linux {}",
                local_time(description.time, &zone),
                machine.manager,
                machine.version,
                machine.cpu,
                machine.kernel,
            );
            output::print(&format!("{}\n\n", visible(&title)))?;
        }
        Ok(Self {
            is_json,
            has_events: false,
            zone,
        })
    }

    pub fn events(&mut self, events: &[Event]) -> Result<()> {
        let mut text = String::new();
        for event in events {
            let is_first = !std::mem::replace(&mut self.has_events, true);
            if self.is_json {
                text += if is_first { "\n    " } else { ",\n    " };
                text += &serde_json::to_string(event)?;
            } else {
                text += if is_first { HEADER } else { "" };
                text += &event.row(&self.zone);
            }
        }
        output::print(&text)
    }

    pub fn end(self, outcome: &Outcome) -> Result<()> {
        if self.is_json {
            return output::print(&format!("\n  ],{}\n}}\n", fields(outcome)?));
        }
        let mut text = String::from(if self.has_events { "\n" } else { "" });
        if !outcome.programs.is_empty() {
            let header = ["PID", "L3", "CLASS", "MASK", "SLOWDOWN", "COMMAND"];
            let table = output::table(header, [0, 1, 3, 4], outcome.programs.iter().map(row));
            text += &format!("At the end:\n{table}\n");
        }
        let Outcome {
            seconds,
            replayed,
            not_replayed,
            ..
        } = outcome;
        text += &if outcome.same {
            format!("In {seconds:.1} s, the replay reached the same decisions as the recording: {replayed}.\n")
        } else {
            format!("In {seconds:.1} s, the replay reached {replayed} of the recorded decisions, and not the other {not_replayed}.\n")
        };
        output::print(&text)
    }
}

fn row(program: &ProgramState) -> [String; 6] {
    [
        program.pid.to_string(),
        program.llc.to_string(),
        program.class.to_owned(),
        program.mask.clone(),
        cell(program.slowdown.map(|slowdown| format!("{slowdown:.2}"))),
        program.cgroup.as_ref().unwrap_or(&program.comm).clone(),
    ]
}

/// Returns an `object` as JSON, without its braces.
fn fields(object: &impl Serialize) -> Result<String> {
    let json = serde_json::to_string_pretty(object)?;
    Ok(json[1..json.len() - 1].trim_end().to_owned())
}
