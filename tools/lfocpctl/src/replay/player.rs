// SPDX-License-Identifier: GPL-2.0

//! Replays the tapes of all the L3s, and keeps count of what it finds.

use crate::event::{local_time, Event};
use jiff::tz::TimeZone;
use lfocp_core::{
    control::{Identity, Nanos, Standing},
    escape::Escaped,
    journal::{Decision, Finding, Replay, Sketch, Unreadable},
    Heap,
};
use lfocp_eval::{
    input::visible,
    recording::{pseudonym, Description, Ending, Program},
};
use serde::Serialize;
use std::collections::BTreeMap;

/// Each L3 takes up to 8 MB. The largest servers have 32.
const MAX_LLCS: usize = 128;
/// The most groups whose paths are kept. The oldest go first.
const MAX_NAMES: usize = 65_536;
const MAX_NOTES: usize = 20;

/// What came of a replay.
#[derive(Default, Serialize)]
pub struct Outcome {
    /// Whether the controller made all the recorded decisions, and no other.
    pub same: bool,
    /// Whether the file is neither cut nor damaged.
    pub whole: bool,
    /// The time of the last input, in seconds since 1970, and the seconds from the start to that.
    pub end: f64,
    pub seconds: f64,
    /// The decisions that it made again, and those that are only recorded.
    pub replayed: u64,
    pub not_replayed: u64,
    /// As they were at the end.
    pub programs: Vec<ProgramState>,
    pub notes: Vec<String>,
}

#[derive(Serialize)]
pub struct ProgramState {
    pub llc: u32,
    pub pid: u32,
    pub comm: String,
    pub cgroup_id: Option<u64>,
    pub cgroup: Option<String>,
    pub class: &'static str,
    pub mask: String,
    pub slowdown: Option<f64>,
}

impl Outcome {
    pub fn note_ending(&mut self, ending: Ending) {
        self.whole = false;
        let time = local_time(self.end, &TimeZone::system());
        (self.notes).push(format!("{ending}, after {:.1} s, at {time}", self.seconds));
    }

    fn note(&mut self, llc: u32, time: f64, what: &str) {
        let time = local_time(time, &TimeZone::system());
        if self.notes.len() < MAX_NOTES {
            self.notes.push(format!("on L3 {llc} at {time}, {what}"));
        }
    }
}

pub struct Player {
    replays: BTreeMap<u32, Replay<Heap>>,
    naming: Naming,
    /// The start, in seconds since 1970 and on the tapes' clock.
    start: (f64, f64),
    outcome: Outcome,
}

impl Player {
    pub fn new(description: &Description) -> Self {
        Self {
            replays: BTreeMap::new(),
            naming: Naming {
                is_anonymous: description.anonymous,
                paths: BTreeMap::new(),
            },
            start: (description.time, description.clock),
            outcome: Outcome {
                same: true,
                whole: true,
                end: description.time,
                ..Outcome::default()
            },
        }
    }

    /// Takes note of the paths of groups, which the controller does not know.
    pub fn name(&mut self, programs: Vec<Program>) {
        let paths = &mut self.naming.paths;
        for program in programs {
            paths.extend(program.cgroup_id.map(|id| (id, visible(&program.name))));
            if paths.len() > MAX_NAMES {
                paths.pop_first();
            }
        }
    }

    /// Returns the decisions in these `pieces`, in the order of their times.
    pub fn play(&mut self, pieces: &[(u32, Vec<u8>)]) -> Result<Vec<Event>, Unreadable> {
        let ((time, clock), outcome) = (self.start, &mut self.outcome);
        let dated = |now: Nanos| ((time + now.get() as f64 / 1e9 - clock) * 1e3).round() / 1e3;
        let mut events = Vec::new();
        for &(llc, ref piece) in pieces {
            let mut has_begun = self.replays.contains_key(&llc);
            if !has_begun && self.replays.len() >= MAX_LLCS {
                return Err(Unreadable);
            }
            let replay = self.replays.entry(llc).or_default();
            replay.play(piece, &mut |now, finding| match finding {
                Finding::Began if !has_begun => has_begun = true,
                Finding::Began => outcome.note(
                    llc,
                    dated(now),
                    "it begins afresh after a gap: the manager had restarted, or `record` had fallen behind",
                ),
                Finding::Replayed(decision) => {
                    outcome.replayed += 1;
                    events.push(self.naming.event(llc, dated(now), decision));
                }
                Finding::Recorded(decision) => {
                    outcome.not_replayed += 1;
                    events.push(self.naming.event(llc, dated(now), decision));
                }
                Finding::Diverged | Finding::OtherRelease => {
                    outcome.same = false;
                    outcome.note(
                        llc,
                        dated(now),
                        "this release's controller departs from the recorded one, whose decisions are listed from there on; replay it with the release that made it",
                    );
                }
            })?;
            outcome.end = outcome.end.max(dated(replay.now()));
        }
        events.sort_by(|first, second| first.time.total_cmp(&second.time));
        Ok(events)
    }

    pub fn outcome(mut self) -> Outcome {
        for (&llc, replay) in &self.replays {
            let sketches = replay
                .controller()
                .into_iter()
                .flat_map(|controller| controller.sketches());
            (self.outcome.programs).extend(sketches.map(|sketch| self.naming.state(llc, sketch)));
        }
        self.outcome.seconds = ((self.outcome.end - self.start.0) * 1e3).round() / 1e3;
        self.outcome
    }
}

struct Naming {
    is_anonymous: bool,
    /// By their cgroups' ids.
    paths: BTreeMap<u64, String>,
}

impl Naming {
    fn state(&self, llc: u32, sketch: Sketch) -> ProgramState {
        let (identity, cgroup_id) = (sketch.identity, sketch.identity.cgroup.map(u64::from));
        ProgramState {
            llc,
            pid: identity.pid,
            comm: if self.is_anonymous && identity != Identity::SHORT_LIVED {
                pseudonym(identity.pid, cgroup_id)
            } else {
                Escaped(&identity.name).to_string()
            },
            cgroup_id,
            cgroup: cgroup_id.and_then(|id| self.paths.get(&id).cloned()),
            class: sketch.class.name(),
            mask: format!("{:#x}", sketch.mask.bits()),
            slowdown: sketch
                .slowdown
                .map(|slowdown| f64::from(slowdown.milli()) / 1e3),
        }
    }

    fn event(&self, llc: u32, time: f64, decision: Decision) -> Event {
        let (kind, reason) = decision.change.names();
        let event = Event {
            time,
            kind: kind.to_owned(),
            reason: reason.to_owned(),
            llc: Some(llc),
            plan: decision
                .change
                .standing()
                .map(Standing::name)
                .map(str::to_owned),
            limit: decision.change.limit().map(|limit| limit.to_string()),
            ..Event::default()
        };
        let Some(program) = decision.program.map(|sketch| self.state(llc, sketch)) else {
            return event;
        };
        Event {
            pid: Some(program.pid),
            comm: Some(program.comm),
            cgroup_id: program.cgroup_id,
            cgroup: program.cgroup,
            class: Some(program.class.to_owned()),
            mask: Some(program.mask),
            slowdown: program.slowdown,
            ..event
        }
    }
}
