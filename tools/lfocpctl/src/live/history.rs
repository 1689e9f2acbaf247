// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl history`: what the manager has decided, and why.

use super::{
    manager::Manager,
    snapshot,
    subject::{cgroup_of, process_of, Subject},
    wall_time,
};
use crate::{
    event::{local_time, Event, HEADER},
    output,
};
use anyhow::{Context, Result};
use jiff::{tz::TimeZone, Span, SpanRelativeTo, Unit};
use lfocp_host::{
    cgroups::is_within,
    names::{Name, Names},
    pods::Pod,
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, path::Path};

const DETAILS: &str = "\
The manager keeps its last 16384 decisions and its last 4096 sweeps, from when it was loaded or
started. Times are local. docs/reference.md lists the kinds and the reasons.

Examples:
  sudo lfocpctl history --since 10m
  sudo lfocpctl history /system.slice/redis.service
  sudo lfocpctl history 4242 --json | jq '.events[] | select(.kind == \"mask\")'";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// Only this program, or the programs in this cgroup or of this name. They may have gone.
    #[arg(value_name = "PID, CGROUP or NAME")]
    subject: Option<Subject>,
    /// Only what is no older than this, such as 90s, 10m, 2h30m or 1d
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    since: Option<f64>,
    /// Print JSON, with times in seconds since 1970
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    /// The time of the oldest decision that is kept, of any program.
    reaches_back_to: Option<f64>,
    events: Vec<NamedEvent>,
}

#[derive(Serialize)]
struct NamedEvent {
    #[serde(flatten)]
    event: Event,
    #[serde(flatten)]
    name: Option<Name>,
}

/// A row of the table in which `lfocpd` keeps the pods that it has met.
#[derive(Deserialize)]
struct FormerPod {
    uid: String,
    namespace: String,
    pod: String,
}

/// The groups' names, by their paths.
type Directory = BTreeMap<String, Option<Name>>;

pub fn run(args: &Args) -> Result<()> {
    let manager = Manager::find()?;
    manager.ensure_has_journal()?;
    let mut events = parse(&manager.table("lfocp_history")?)?;
    // Sweeps have a ring of their own.
    let oldest = events.iter().find(|event| event.kind != "sweep");
    let reaches_back_to = oldest.map(|event| event.time);

    let names = name_groups(manager, &events)?;
    if let Some(subject) = &args.subject {
        events = select(subject, events, &names);
    }
    let start = args.since.map_or(0.0, |seconds| wall_time() - seconds);
    events.retain(|event| event.time >= start);
    let with_name = |event: Event| NamedEvent {
        name: name_of(&event, &names).cloned(),
        event,
    };
    let report = Report {
        reaches_back_to,
        events: events.into_iter().map(with_name).collect(),
    };
    if args.json {
        return output::print(&output::json(&report)?);
    }
    output::print(&text(&report))
}

fn parse(table: &str) -> Result<Vec<Event>> {
    let mut events: Vec<Event> = snapshot::table(table, "lfocp_history")?;
    for mask in events.iter_mut().filter_map(|event| event.mask.as_mut()) {
        mask.insert_str(0, "0x");
    }
    Ok(events)
}

fn name_groups(manager: Manager, events: &[Event]) -> Result<Directory> {
    let mut names = Names::on(Path::new("/"));
    // The module has no such table, and nor have earlier releases.
    if let Ok(table) = manager.table("pods") {
        for FormerPod {
            uid,
            namespace,
            pod,
        } in snapshot::table(&table, "pods")?
        {
            names.add_pod(uid, Pod { namespace, pod });
        }
    }
    let mut directory = Directory::new();
    for path in events.iter().filter_map(|event| event.cgroup.as_ref()) {
        directory
            .entry(path.clone())
            .or_insert_with(|| names.of(path));
    }
    Ok(directory)
}

fn name_of<'a>(event: &Event, names: &'a Directory) -> Option<&'a Name> {
    names.get(event.cgroup.as_ref()?)?.as_ref()
}

/// If no process or cgroup is meant, it keeps the events of all the groups that have had that name.
fn select(subject: &Subject, mut events: Vec<Event>, names: &Directory) -> Vec<Event> {
    let own = about(subject, events.clone());
    if !own.is_empty() {
        return own;
    }
    events.retain(|event| subject.is_name(name_of(event, names)));
    events
}

/// Keeps the `events` of a process, or else of the group that it is in; or those in a cgroup.
fn about(subject: &Subject, mut events: Vec<Event>) -> Vec<Event> {
    let path = match subject {
        Subject::Cgroup(path) => Some(path.clone()),
        Subject::Name(_) => None,
        &Subject::Pid(thread) => {
            let pid = process_of(thread).unwrap_or(thread);
            let is_own = |event: &Event| event.pid == Some(pid) && event.cgroup_id.is_none();
            if events.iter().any(is_own) {
                events.retain(is_own);
                return events;
            }
            // A member that has gone is known only if its group was once shown by it.
            let shown = events.iter().rfind(|event| event.pid == Some(pid));
            cgroup_of(thread).or_else(|| shown?.cgroup.clone())
        }
    };
    let Some(path) = path else {
        return Vec::new();
    };

    let groups = events.iter().filter_map(|event| event.cgroup.as_ref());
    let around = groups
        .filter(|group| is_within(&path, group))
        .max_by_key(|group| group.len());
    let (around, is_subtree) = (around.cloned(), matches!(subject, Subject::Cgroup(_)));
    events.retain(|event| match (&event.cgroup, event.pid) {
        (Some(group), _) => Some(group) == around.as_ref() || is_subtree && is_within(group, &path),
        (None, Some(pid)) => is_subtree && cgroup_of(pid).is_some_and(|own| is_within(&own, &path)),
        (None, None) => false,
    });
    events
}

fn text(report: &Report) -> String {
    let zone = TimeZone::system();
    let mut text = String::from(if report.events.is_empty() {
        "No decision matches.\n"
    } else {
        HEADER
    });
    for NamedEvent { event, name } in &report.events {
        text += &match name {
            Some(name) => event.row_with_name(Some(&name.text), &zone),
            None => event.row(&zone),
        };
    }
    if let Some(oldest) = report.reaches_back_to {
        text += &format!(
            "The history reaches back to {}.\n",
            local_time(oldest, &zone)
        );
    }
    text
}

/// Parses a duration into seconds, which a bare number is already.
fn duration(text: &str) -> Result<f64> {
    let with_units = || {
        let span: Span = text.parse().ok()?;
        span.total((Unit::Second, SpanRelativeTo::days_are_24_hours()))
            .ok()
    };
    let seconds = text.parse().ok().or_else(with_units);
    // A time of day would pass for hours, minutes and seconds.
    seconds
        .filter(|seconds| seconds.is_finite() && *seconds >= 0.0 && !text.contains(':'))
        .context("give a duration such as 90s, 10m, 2h30m or 1d")
}

#[cfg(test)]
mod tests {
    use super::*;
    use lfocp_core::journal_tables::HISTORY;

    /// No process has these PIDs.
    const ROWS: &str = "\
1000.000 - - state running - - - - - - - -
1001.250 0 5000001 class slows-down - sensitive 7ff 1.830 - - - \\x1b[2J
1001.250 0 - plan programs applied - - - - - - -
1002.000 0 5000002 mask confined - streaming 10 1.000 77 /pods/a - backup
1003.000 2 5000003 departure ended - streaming 1 - 77 /pods/a - tar
1004.000 0 5000004 arrival busy - unknown 7ff - 78 /pods/ab - sh
";

    fn times(subject: &str) -> Vec<f64> {
        let events = parse(&[HISTORY, ROWS].concat()).unwrap();
        let events = about(&subject.parse().unwrap(), events);
        events.iter().map(|event| event.time).collect()
    }

    #[test]
    fn a_program_that_has_gone_is_found_by_its_pid_or_its_cgroup() {
        assert_eq!(times("5000001"), [1001.25]);
        for group in ["5000002", "/pods/a", "/sys/fs/cgroup/pods/a/container"] {
            assert_eq!(times(group), [1002.0, 1003.0], "{group}");
        }
        assert_eq!(times("/pods"), [1002.0, 1003.0, 1004.0]);
        assert!(times("5000009").is_empty() && times("/other").is_empty());
    }

    #[test]
    fn a_name_finds_every_group_that_has_had_it() {
        let (namespace, pod) = ("shop".to_owned(), "web-0".to_owned());
        let name = Name::of_pod(Pod { namespace, pod });
        let names =
            Directory::from(["/pods/a", "/pods/ab"].map(|path| (path.into(), Some(name.clone()))));
        let times = |subject: &str| {
            let events = select(
                &subject.parse().unwrap(),
                parse(&[HISTORY, ROWS].concat()).unwrap(),
                &names,
            );
            Vec::from_iter(events.iter().map(|event| event.time))
        };
        assert_eq!(times("shop/web-0"), [1002.0, 1003.0, 1004.0]);
        assert_eq!(times("/pods/ab"), [1004.0]);
        assert!(times("shop/web").is_empty());
    }

    #[test]
    fn an_event_has_only_the_fields_that_apply() {
        let events = parse(&[HISTORY, ROWS].concat()).unwrap();
        let json = serde_json::to_value(&events).unwrap();
        let plan = serde_json::json!({
            "time": 1001.25, "kind": "plan", "reason": "programs", "llc": 0, "plan": "applied",
        });
        assert_eq!((&json[2], &json[3]["mask"]), (&plan, &"0x10".into()));
        let row = events[1].row(&TimeZone::UTC);
        assert_eq!(
            Vec::from_iter(row.split_whitespace()).join(" "),
            r"1970-01-01 00:16:41.250 0 5000001 class slows-down sensitive 0x7ff 1.83 \x1b[2J"
        );
    }

    #[test]
    fn a_limit_stands_with_its_kind() {
        let row = "1005.000 0 7 limit fairer - streaming 3 1.330 - - 4375MB/s hog\n";
        let events = parse(&[HISTORY, row].concat()).unwrap();
        assert!(events[0]
            .row(&TimeZone::UTC)
            .contains("limit 4375MB/s  fairer"));
    }

    #[test]
    fn a_duration_is_read_as_people_write_it() {
        for (text, seconds) in [
            ("90", 90.0),
            ("0.5s", 0.5),
            ("10m", 600.0),
            ("10min", 600.0),
            ("2h 30m", 9000.0),
            ("1d", 86400.0),
            ("250ms", 0.25),
        ] {
            assert_eq!(duration(text).unwrap(), seconds, "{text}");
        }
        for text in ["", "-1", "soon", "inf", "NaN", "03:12"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
