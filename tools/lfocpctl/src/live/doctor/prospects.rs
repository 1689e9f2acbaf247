// SPDX-License-Identifier: GPL-2.0

//! What `lfocpd` would meet if it were started here: its parameters, its container, its neighbours.

use super::{
    check::{Check, Verdict},
    system::System,
};
use anyhow::Result;
use lfocp_core::grouping::GroupBy;
use lfocp_host::{
    cgroups,
    conf::Sources,
    container, descriptors,
    parameters::{Parameters, FEWEST_GROUPS},
    resctrl::{list, Census, Info, Schemata, Tree},
};
use std::{thread, time::Duration};

/// A tool that has the lock at two looks this far apart is keeping it.
const LOCK_INTERVAL: Duration = Duration::from_millis(500);
/// The first Linux that can move a monitor group.
const FIRST_WITH_RENAME: [u32; 2] = [6, 5];
/// With fewer monitoring ids than this, a few programs use them up.
const PLENTY_OF_IDS: u32 = 16;

/// Reads the parameters as the daemon does. If that fails, they are the defaults.
pub fn read(sources: &Sources) -> (Parameters, Check) {
    const NAME: &str = "parameters";
    let mut warning = None;
    match (sources.read(&mut |text| warning = Some(text)), warning) {
        (Ok(parameters), None) => (parameters, Verdict::Ok.on(NAME, "lfocpd's are valid")),
        (Ok(parameters), Some(text)) => (parameters, Verdict::Warning.on(NAME, text)),
        (Err(error), _) => (
            Parameters::default(),
            Verdict::Failure.on(NAME, format!("{error:#}")),
        ),
    }
}

/// If a daemon `is_running`, this process's surroundings say nothing of its own.
pub fn checks(system: &System, parameters: &Parameters, is_running: bool) -> Vec<Check> {
    let (root, tree) = (system.root(), Tree::on(system.root()));
    let mut checks = Vec::new();
    if !is_running {
        let sees_all = container::ensure_sees_all_threads(root);
        checks.push(outcome(
            "namespaces",
            sees_all,
            "it sees the host's threads",
        ));
        let enough = descriptors::ensure_enough(system.cpus().iter().count()).map(drop);
        checks.push(outcome(
            "descriptors",
            enough,
            "the limit of open files is enough",
        ));
    }
    checks.push(cgroups(system, parameters));
    checks.extend(l3s(system));
    if tree.is_mounted() {
        if !is_running {
            checks.push(outcome(
                "mount",
                tree.ensure_writable(),
                "resctrl is writable",
            ));
            checks.push(lock(&tree));
        }
        if let (Ok(Some(info)), Ok(census)) = (tree.info(), tree.census()) {
            checks.push(groups(&info, &census, parameters));
            checks.extend(ids(&info, &census));
            checks.extend(monitors(system, &census, parameters));
        }
        checks.extend(limits(&tree, parameters));
    }
    checks
}

fn outcome(name: &'static str, outcome: Result<()>, if_sound: &str) -> Check {
    match outcome {
        Ok(()) => Verdict::Ok.on(name, if_sound),
        Err(error) => Verdict::Failure.on(name, error),
    }
}

/// What would not work with `group_by=unit` is worth a warning even if that is not set.
fn cgroups(system: &System, parameters: &Parameters) -> Check {
    let (root, matter) = (system.root(), cgroups::matter(parameters));
    let mut grouped = parameters.clone();
    if !matter {
        grouped.config.setup.group_by = GroupBy::Unit;
    }
    let unmatched = cgroups::enter(root).and_then(|top| {
        cgroups::ensure_none_only_in_v1(root, &grouped)?;
        cgroups::unmatched(Some(&top), parameters)
    });
    let (verdict, message) = match unmatched {
        Err(error) if matter => (Verdict::Failure, error.to_string()),
        Err(error) => (Verdict::Warning, error.to_string()),
        Ok(paths) if paths.is_empty() => (Verdict::Ok, "the host's are in cgroup v2".to_owned()),
        Ok(paths) => (
            Verdict::Warning,
            format!(
                "no cgroup matches the priorities {}; correct any that is not yet to come",
                paths.join(", ")
            ),
        ),
    };
    verdict.on("cgroups", message)
}

/// Says nothing of a machine with one L3.
fn l3s(system: &System) -> Option<Check> {
    let count = system.l3s();
    let message = format!(
        "each of the {count} L3s has its own plan, and is learned afresh if it has been offline"
    );
    (count > 1).then(|| Verdict::Ok.on("l3s", message))
}

fn lock(tree: &Tree) -> Check {
    if tree.holder_of(&tree.daemons_lock()).is_some() {
        return Verdict::Failure.on("lock", tree.why_taken());
    }
    let is_kept = tree.holder_of(tree.directory()).is_some_and(|holder| {
        thread::sleep(LOCK_INTERVAL);
        tree.holder_of(tree.directory()) == Some(holder)
    });
    if is_kept {
        return Verdict::Failure.on("lock", tree.why_locked());
    }
    Verdict::Ok.on("lock", "no tool keeps resctrl locked")
}

fn groups(info: &Info, census: &Census, parameters: &Parameters) -> Check {
    let mut left = census.controls_left(info);
    if info.rmids > 0 {
        left = left.min(census.ids_left(info));
    }
    if left < FEWEST_GROUPS {
        return Verdict::Failure.on("groups", census.why_too_few(info, FEWEST_GROUPS));
    }
    let most = left.min(parameters.resctrl.max_groups);
    if census.foreign_controls().next().is_none() {
        let message = format!(
            "it may take {most} control groups; set max_groups to leave some for other tools"
        );
        return Verdict::Ok.on("groups", message);
    }
    let message = format!(
        "it may take {most} control groups, and leaves unmanaged the threads in {}; move those \
         that it should manage to resctrl's root group",
        list(census.foreign_controls())
    );
    Verdict::Warning.on("groups", message)
}

/// Says nothing if there is no occupancy at all.
fn ids(info: &Info, census: &Census) -> Option<Check> {
    let (left, all) = (census.ids_left(info), info.rmids);
    let finding = format!("{left} of {all} monitoring ids are left");
    (all > 0).then(|| {
        if left >= PLENTY_OF_IDS {
            return Verdict::Ok.on("rmids", finding);
        }
        let message = format!(
            "{finding}, so some programs will go by their misses alone; remove monitor groups that are not in use"
        );
        Verdict::Warning.on("rmids", message)
    })
}

/// Says nothing unless other tools have monitor groups.
fn monitors(system: &System, census: &Census, parameters: &Parameters) -> Option<Check> {
    census.foreign_monitors().next()?;
    let (effect, remedy) = if !parameters.resctrl.move_monitor_groups {
        ("keep their threads unmanaged", "set move_monitor_groups=1")
    } else if system.series() < FIRST_WITH_RENAME {
        (
            "keep their threads unmanaged, as this kernel cannot move them",
            "use Linux 6.5 or later",
        )
    } else {
        (
            "go along with their threads, to other paths",
            "set group_by=unit if one has several busy processes, or move_monitor_groups=0 if its maker needs the path",
        )
    };
    let names = list(census.foreign_monitors());
    Some(Verdict::Warning.on(
        "monitors",
        format!("other tools' monitor groups ({names}) {effect}; {remedy}"),
    ))
}

/// Says nothing unless resctrl has other resources, or the daemon is to limit bandwidth.
fn limits(tree: &Tree, parameters: &Parameters) -> Option<Check> {
    let schemata = Schemata::parse(&tree.read("schemata").ok()?);
    if parameters.config.setup.bandwidth {
        return Some(match tree.limiters(&schemata) {
            Ok(_) => Verdict::Ok.on(
                "limits",
                "it can limit memory bandwidth, within the root group's limit",
            ),
            Err(cause) if tree.has_slow_limits() => Verdict::Warning.on("limits", cause),
            Err(cause) => Verdict::Failure.on("limits", cause),
        });
    }
    let resources = Vec::from_iter(schemata.other_resources()).join(", ");
    let message = format!("each of its groups will have the root group's limits on {resources}");
    (!resources.is_empty()).then(|| Verdict::Ok.on("limits", message))
}
