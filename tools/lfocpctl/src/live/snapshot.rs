// SPDX-License-Identifier: GPL-2.0

//! What the module's files in `/proc` say, or `lfocpd`'s same tables.
//!
//! Names stay as the module escaped them, in printable ASCII, so no output can be misled by one.

use super::{cpus::Cpus, manager::Manager};
use anyhow::{ensure, Context, Result};
use csv::StringRecord;
use lfocp_core::{
    policy::{Priority, WayMask, Ways},
    unmanaged::Obstacle,
};
use lfocp_eval::experiment::Sample;
use lfocp_host::names::{Name, Names};
use serde::{
    de::{DeserializeOwned, Error},
    Deserialize, Deserializer, Serialize, Serializer,
};
use std::{collections::BTreeMap, fmt, mem, path::Path, str::FromStr};

/// How the files show a missing value.
const MISSING: &str = "-";
/// How often the files are read in the hope that no partition changes meanwhile.
const ATTEMPTS: usize = 3;

/// The module's state at one moment.
#[derive(Debug, Serialize)]
pub struct Snapshot {
    /// In seconds since 1970.
    pub time: f64,
    pub manager: Manager,
    pub state: String,
    /// Why it is degraded or has stood down, and the remedy.
    pub reason: Option<String>,
    pub policy: String,
    /// Why occupancy is not measured.
    pub no_occupancy: Option<String>,
    /// Why `bandwidth=on` would be refused.
    pub no_limits: Option<String>,
    /// What drives the tick: `overflow` or `timer`.
    pub tick: Option<String>,
    /// Whether the time in virtual machines is `measured` or `unmeasured`.
    pub guests: Option<String>,
    /// What a survey or an evaluation has it do.
    pub experiment: Option<String>,
    pub counters: BTreeMap<String, u64>,
    /// Earlier releases do not say.
    pub unmanaged: Option<Unmanaged>,
    pub llcs: Vec<Llc>,
    pub programs: Vec<Program>,
    /// `/proc/lfocp`, word for word.
    #[serde(skip)]
    pub listing: String,
    /// The parameter, which is read only if a program has been turned away.
    #[serde(skip)]
    pub max_programs: Option<u32>,
}

/// The busy programs in scope that cannot be measured or placed now.
#[derive(Debug, Serialize)]
pub struct Unmanaged {
    pub programs: u64,
    /// How many for each reason, by its name.
    pub reasons: BTreeMap<String, u64>,
    /// Some of their processes.
    pub pids: Vec<u32>,
}

/// A row of `/proc/lfocp_llcs`.
#[derive(Debug, Deserialize, Serialize)]
pub struct Llc {
    #[serde(rename(deserialize = "llc"))]
    pub id: u32,
    pub mode: String,
    pub programs: u32,
    pub ways: u32,
    pub way_kb: u64,
    pub io_mask: Mask,
    #[serde(deserialize_with = "list")]
    pub partitions: Vec<Partition>,
    #[serde(deserialize_with = "list")]
    cpus: Vec<usize>,
    /// What has become of its latest plan. The first release's module does not say.
    #[serde(default)]
    pub plan: Option<String>,
    /// The ways that only protected programs fill.
    #[serde(default)]
    pub reserved: Option<Mask>,
    /// Why its plan last changed, and why the last sweep that was aborted was.
    #[serde(default)]
    pub why_plan: Option<String>,
    #[serde(default)]
    pub why_abort: Option<String>,
    /// With no limits: whether its memory is `saturated` or has room to `spare`, and a read's time
    /// over that when it is idle.
    #[serde(default)]
    pub memory: Option<String>,
    #[serde(default)]
    pub latency: Option<f64>,
    /// Why the heavy users of that are limited, or are not.
    #[serde(default)]
    pub why_limit: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Partition {
    pub clos: u32,
    pub mask: Mask,
}

/// A row of `/proc/lfocp`, with its rows of `/proc/lfocp_curves`.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Program {
    pub pid: u32,
    pub llc: u32,
    pub comm: String,
    /// If it is a group, its cgroup's id and path.
    #[serde(default)]
    pub cgroup_id: Option<u64>,
    #[serde(default)]
    pub cgroup: Option<String>,
    /// What people call that group, if this machine's files tell.
    #[serde(flatten, skip_deserializing)]
    pub known_as: Option<Name>,
    #[serde(default, deserialize_with = "priority", serialize_with = "as_text")]
    pub priority: Priority,
    pub class: String,
    pub status: String,
    pub threads: u32,
    pub clos: u32,
    pub mask: Mask,
    pub ipc: Option<f64>,
    pub mpkc: Option<f64>,
    pub occupancy_kb: Option<u64>,
    pub slowdown: Option<f64>,
    /// The names of the manager's reasons. Earlier releases give none, and later ones may add some.
    #[serde(default)]
    pub why_class: Option<String>,
    #[serde(default)]
    pub why_mask: Option<String>,
    /// Why its last sweep was aborted, if it was.
    #[serde(default)]
    pub why_abort: Option<String>,
    /// The size at which the sensitive test was applied, and its slowdown there.
    #[serde(default)]
    pub judged_kb: Option<u64>,
    #[serde(default)]
    pub judged_slowdown: Option<f64>,
    /// In a survey, its slowdown if the plan were in force.
    #[serde(default)]
    pub predicted_slowdown: Option<f64>,
    /// The KiB of the cache that it fills in a second.
    #[serde(default)]
    pub fill_kbps: Option<u64>,
    /// All that it has run on this L3.
    #[serde(default)]
    pub instructions: Option<u64>,
    #[serde(default)]
    pub cycles: Option<u64>,
    /// The factor in its slowdown that comes of busy memory, or of its limit.
    #[serde(default)]
    pub memory_slowdown: Option<f64>,
    /// On its memory bandwidth, with its unit, and the percent of the time for which it is that tight.
    #[serde(default)]
    pub limit: Option<String>,
    #[serde(default)]
    pub limit_time: Option<u32>,
    #[serde(skip_deserializing)]
    pub curve: Vec<Point>,
}

/// What stays the same of a program on one L3. A group's PID does not.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Key(u32, Option<u64>, Option<u32>);

/// The same on all the L3s.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Unit(Option<u64>, Option<u32>);

/// How a report names a program.
#[derive(Clone, Debug, Serialize)]
pub struct Label {
    pub pid: u32,
    pub comm: String,
    pub cgroup: Option<String>,
    #[serde(flatten)]
    pub known_as: Option<Name>,
}

impl Label {
    /// Returns the name of its process, or its group's name or path.
    pub fn name(&self) -> &str {
        match &self.known_as {
            Some(name) => &name.text,
            None => self.cgroup.as_deref().unwrap_or(&self.comm),
        }
    }
}

/// Many processes have the same name, and a group's PID changes.
impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cgroup {
            Some(_) => f.write_str(self.name()),
            None => write!(f, "{} ({})", self.comm, self.pid),
        }
    }
}

impl Key {
    fn new(llc: u32, cgroup_id: Option<u64>, pid: u32) -> Self {
        Self(llc, cgroup_id, cgroup_id.is_none().then_some(pid))
    }
}

/// A row of `/proc/lfocp_curves`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Point {
    #[serde(skip_serializing)]
    pid: u32,
    #[serde(skip_serializing)]
    llc: u32,
    #[serde(default, skip_serializing)]
    cgroup_id: Option<u64>,
    pub ways: u32,
    pub ipc: f64,
    pub mpkc: f64,
    pub slowdown: f64,
}

/// A set of ways, which is read and written in hexadecimal.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub struct Mask(pub WayMask);

impl Snapshot {
    pub fn read() -> Result<Self> {
        let mut now = Self::from_tables(Manager::find()?, Manager::table)?;
        if now.has_turned_away() {
            now.max_programs = now.manager.get("max_programs")?.parse().ok();
        }
        let names = Names::on(Path::new("/"));
        for program in &mut now.programs {
            program.known_as = program.cgroup.as_ref().and_then(|path| names.of(path));
        }
        Ok(now)
    }

    fn from_tables(
        manager: Manager,
        table_of: impl Fn(Manager, &str) -> Result<String>,
    ) -> Result<Self> {
        let read = |name| table_of(manager, name);
        let mut llcs = read("lfocp_llcs")?;
        let mut listing = String::new();
        for _ in 0..ATTEMPTS {
            listing = read("lfocp")?;
            if mem::replace(&mut llcs, read("lfocp_llcs")?) == llcs {
                break;
            }
        }
        let mut programs: Vec<Program> = table(&listing, "lfocp")?;
        programs.sort_by_key(Program::key);
        for point in table::<Point>(&read("lfocp_curves")?, "lfocp_curves")? {
            let key = Key::new(point.llc, point.cgroup_id, point.pid);
            let owner = programs.binary_search_by_key(&key, Program::key).ok();
            // The first release's module names a group only by a PID here.
            let is_shown_as = |it: &Program| (it.llc, it.pid) == (point.llc, point.pid);
            if let Some(owner) = owner.or_else(|| programs.iter().position(is_shown_as)) {
                programs[owner].curve.push(point);
            }
        }

        let stats = read("lfocp_stats")?;
        let stats = || stats.lines().filter_map(|line| line.split_once(' '));
        let text = |name| {
            let found = stats().find(|&(key, value)| key == name && value != MISSING);
            found.map(|(_, value)| value.to_owned())
        };
        let reason = |(name, count): (&str, &str)| {
            Some((
                name.strip_prefix("unmanaged_")?.to_owned(),
                count.parse().ok()?,
            ))
        };
        let pids = text("pids_unmanaged").unwrap_or_default();
        let unmanaged = text("unmanaged").and_then(|count| count.parse().ok());
        Ok(Self {
            time: super::wall_time(),
            manager,
            unmanaged: unmanaged.map(|programs| Unmanaged {
                programs,
                reasons: stats().filter_map(reason).collect(),
                pids: pids.split(',').filter_map(|pid| pid.parse().ok()).collect(),
            }),
            state: text("state").with_context(|| unfamiliar("lfocp_stats"))?,
            reason: text("reason"),
            policy: text("policy").with_context(|| unfamiliar("lfocp_stats"))?,
            no_occupancy: text("no_occupancy"),
            no_limits: text("no_limits"),
            tick: text("tick"),
            guests: text("guests"),
            experiment: text("experiment"),
            counters: stats()
                .filter(|&(name, _)| name != "pids_unmanaged")
                .filter_map(|(name, value)| Some((name.to_owned(), value.parse().ok()?)))
                .collect(),
            llcs: table(&llcs, "lfocp_llcs")?,
            programs,
            listing,
            max_programs: None,
        })
    }

    pub fn is_running(&self) -> bool {
        self.state == "running"
    }

    /// Tells whether its own policy makes no plans.
    pub fn is_monitoring(&self) -> bool {
        self.policy == "monitor"
    }

    pub fn is_degraded(&self) -> bool {
        self.state == "degraded"
    }

    pub fn ensure_running(&self) -> Result<()> {
        ensure!(
            self.is_running(),
            "{} is {}: {}",
            self.manager,
            if self.is_degraded() {
                "degraded"
            } else {
                "not running"
            },
            self.reason
                .as_deref()
                .unwrap_or("it is disabled; run `sudo lfocpctl set enabled=1`")
        );
        Ok(())
    }

    /// The busy programs that have no row, for another reason than `max_programs`.
    pub fn out_of_reach(&self) -> u64 {
        let reasons = self.unmanaged.iter().flat_map(|it| &it.reasons);
        let has_row_or_no_room = |name: &str| {
            [Obstacle::Degraded, Obstacle::NoRoom]
                .iter()
                .any(|it| it.name() == name)
        };
        reasons
            .filter(|(name, _)| !has_row_or_no_room(name))
            .map(|(_, count)| count)
            .sum()
    }

    pub fn has_turned_away(&self) -> bool {
        self.counters.get("turned_away").is_some_and(|&it| it > 0)
    }

    /// Tells whether programs may be running untracked now. One that was turned away is taken in
    /// as soon as its L3 has room.
    pub fn is_out_of_room(&self) -> bool {
        let is_full = |llc: &Llc| self.max_programs.is_none_or(|most| llc.programs >= most);
        self.has_turned_away() && self.llcs.iter().any(is_full)
    }

    pub fn llc(&self, id: u32) -> Option<&Llc> {
        self.llcs.iter().find(|llc| llc.id == id)
    }

    /// Lists the programs on one L3.
    pub fn programs_on(&self, llc: u32) -> impl Iterator<Item = &Program> {
        self.programs.iter().filter(move |it| it.llc == llc)
    }
}

impl Program {
    pub fn key(&self) -> Key {
        Key::new(self.llc, self.cgroup_id, self.pid)
    }

    pub fn unit(&self) -> Unit {
        let Key(_, cgroup_id, pid) = self.key();
        Unit(cgroup_id, pid)
    }

    pub fn label(&self) -> Label {
        Label {
            pid: self.pid,
            comm: self.comm.clone(),
            cgroup: self.cgroup.clone(),
            known_as: self.known_as.clone(),
        }
    }

    /// Tells whether it is this very process, which is busy only because it measures.
    pub fn is_self(&self) -> bool {
        self.cgroup_id.is_none() && self.pid == std::process::id() && self.comm == "lfocpctl"
    }

    /// Returns its group's name, or else [`Self::command`].
    pub fn name(&self) -> &str {
        (self.known_as.as_ref()).map_or(self.command(), |name| &name.text)
    }

    /// Returns the name of its process, or the last part of its cgroup's path.
    pub fn command(&self) -> &str {
        let last = self.cgroup.as_deref().and_then(|it| it.rsplit('/').next());
        last.filter(|it| !it.is_empty())
            .unwrap_or(self.path_or_comm())
    }

    /// Returns the name of its process, or its group's name or path.
    pub fn full_name(&self) -> &str {
        (self.known_as.as_ref()).map_or(self.path_or_comm(), |name| &name.text)
    }

    pub fn path_or_comm(&self) -> &str {
        self.cgroup.as_deref().unwrap_or(&self.comm)
    }

    pub fn awaits_class(&self) -> bool {
        ["warmup", "waiting"].contains(&self.status.as_str())
            || self.status == "sampling" && self.class == "unknown"
    }

    /// Returns the instructions and the cycles that it has run since the `earlier` snapshot.
    pub fn run_since(&self, earlier: &Snapshot) -> Sample {
        let totals = |row: &Program| [row.instructions, row.cycles].map(Option::unwrap_or_default);
        let index = earlier
            .programs
            .binary_search_by_key(&self.key(), Program::key);
        let before = index.ok().map(|index| totals(&earlier.programs[index]));
        let [instructions, cycles] = totals(self);
        // One that has left this L3 and come back counts from zero again.
        let before = before.filter(|before| before[0] <= instructions && before[1] <= cycles);
        let [old_instructions, old_cycles] = before.unwrap_or_default();
        Sample {
            amount: (instructions - old_instructions) as f64,
            span: (cycles - old_cycles) as f64,
        }
    }

    /// Returns the factor in its slowdown that comes of sharing the cache.
    pub fn cache_slowdown(&self) -> Option<f64> {
        Some(self.slowdown? / self.memory_slowdown.unwrap_or(1.0))
    }

    /// Tells whether it runs enough to be planned for.
    pub fn is_busy(&self) -> bool {
        self.status != "idle"
    }
}

impl Llc {
    pub fn cpus(&self) -> Cpus {
        self.cpus.iter().copied().collect()
    }

    pub fn width(&self) -> Ways {
        Ways::new(self.ways)
    }

    /// Returns `None` if its memory is not timed.
    pub fn is_saturated(&self) -> Option<bool> {
        self.memory.as_ref().map(|state| state == "saturated")
    }

    /// Returns the class of service of the `program`'s partition, if it has one. A limited program
    /// runs in another with the same ways.
    pub fn partition_of(&self, program: &Program) -> Option<u32> {
        let mut partitions = self.partitions.iter().filter(|_| program.clos != 0);
        let own = partitions.clone().find(|it| it.clos == program.clos);
        let found = own.or_else(|| partitions.find(|it| it.mask == program.mask));
        found.map(|partition| partition.clos)
    }

    /// Tells whether its masks are a sweep's, and so say nothing of the plan.
    pub fn is_sampling(&self) -> bool {
        self.mode == "sampling"
    }
}

impl Mask {
    pub fn ways(self) -> u32 {
        self.0.ways().get()
    }

    pub fn has(self, way: u32) -> bool {
        !self
            .0
            .intersection(WayMask::span(way, Ways::ONE))
            .is_empty()
    }
}

impl TryFrom<String> for Mask {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        u32::from_str_radix(&text, 16).map(|bits| Self(WayMask::new(bits)))
    }
}

impl fmt::Display for Mask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0.bits())
    }
}

impl Serialize for Mask {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl FromStr for Partition {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (clos, mask) = text.split_once(':').context("expected CLOS:MASK")?;
        Ok(Self {
            clos: clos.parse()?,
            mask: mask.to_owned().try_into()?,
        })
    }
}

/// Shows a value that may be missing.
pub fn or_dash<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| MISSING.to_owned(), show)
}

fn unfamiliar(name: &str) -> String {
    format!("cannot make sense of /proc/{name}; install the lfocpctl that goes with the module")
}

/// Parses a table by the names in its header, since later modules may add columns.
pub fn table<T: DeserializeOwned>(text: &str, name: &str) -> Result<Vec<T>> {
    let cells = |line: &str| -> StringRecord {
        let blank_if_missing = |cell| if cell == MISSING { "" } else { cell };
        line.split_whitespace().map(blank_if_missing).collect()
    };
    let (header, rows) = text.split_once('\n').with_context(|| unfamiliar(name))?;
    let header = cells(&header.to_lowercase());
    let rows = rows.lines().map(|it| cells(it).deserialize(Some(&header)));
    rows.collect::<Result<_, _>>()
        .with_context(|| unfamiliar(name))
}

fn priority<'de, D: Deserializer<'de>>(cell: D) -> Result<Priority, D::Error> {
    Priority::parse(&String::deserialize(cell)?).ok_or_else(|| Error::custom("expected a priority"))
}

pub fn as_text<S: Serializer>(value: &impl fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

/// Parses a cell that has commas between its items.
fn list<'de, D: Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    cell: D,
) -> Result<Vec<T>, D::Error> {
    let cell = String::deserialize(cell)?;
    let items = cell.split_terminator(',');
    items.map(|it| it.parse().map_err(Error::custom)).collect()
}

#[cfg(test)]
impl Snapshot {
    /// Two L3s with programs of every class, after `edit` has changed each file's text.
    pub fn sample_with(edit: impl Fn(&str) -> String) -> Result<Self> {
        let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/src/live/samples");
        Self::from_tables(Manager::Module, |_, name| {
            Ok(edit(&std::fs::read_to_string(format!(
                "{directory}/{name}"
            ))?))
        })
    }

    pub fn sample() -> Self {
        Self::sample_with(str::to_owned).unwrap()
    }

    /// The same, but `backup` saturates memory. It is limited if the reason for that is `fairer`.
    pub fn sample_saturated(why_limit: &str) -> Self {
        let state = format!("saturated 2.100 {why_limit}");
        let mut now = Self::sample_with(|text| text.replace("spare 1.100 off", &state)).unwrap();
        let [victim, hog, ..] = &mut now.programs[..] else {
            panic!("the sample has too few programs");
        };
        (victim.slowdown, victim.memory_slowdown) = (Some(1.515), Some(1.5));
        if why_limit == "fairer" {
            (hog.clos, hog.limit, hog.limit_time) = (1, Some("20%".into()), Some(75));
        }
        now
    }

    /// The same, but the two busy programs that have no slowdown hardly miss.
    pub fn sample_with_unfairness() -> Self {
        let mut now = Self::sample();
        for it in now.programs.iter_mut().filter(|it| it.slowdown.is_none()) {
            it.mpkc = Some(0.04);
        }
        now
    }

    /// The same, but `backup` is a batch service and `postgres` a pod with twice the weight.
    pub fn sample_of_groups(pid: u32) -> Self {
        let mut now = Self::sample_with_unfairness();
        for it in now.programs.iter_mut().filter(|it| it.pid <= 320) {
            let (path, priority) = match it.pid {
                310 => (r#"/kubepods/pod"<b>\x1b"#, "200"),
                _ => ("/system.slice/backup.service", "batch"),
            };
            (it.cgroup, it.cgroup_id) = (Some(path.into()), Some(it.pid.into()));
            (it.pid, it.comm) = (it.pid + pid, format!("worker{pid}"));
            it.priority = Priority::parse(priority).unwrap();
        }
        now
    }

    /// The same, but that pod's name has been found.
    pub fn sample_with_pod(namespace: &str, pod: &str) -> Self {
        let (namespace, pod) = (namespace.to_owned(), pod.to_owned());
        let name = Name::of_pod(lfocp_host::pods::Pod { namespace, pod });
        let mut now = Self::sample_of_groups(0);
        for program in now.programs.iter_mut().filter(|program| program.pid == 310) {
            program.known_as = Some(name.clone());
        }
        now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_four_files_are_joined() {
        let now = Snapshot::sample();
        assert!(now.is_running());
        assert_eq!((now.policy.as_str(), &now.reason), ("lfoc+", &None));
        assert_eq!(now.counters["sampling_ns"], 1_250_000_000);
        assert_eq!(now.llcs[0].partitions[0], "15:1".parse().unwrap());
        assert_eq!(now.llcs[1].cpus().to_string(), "4-7");

        // One process has a row, and a curve, on each L3.
        let rows = now.programs.iter().filter(|it| it.pid == 310);
        let sizes: Vec<_> = rows.map(|it| (it.llc, it.curve.len())).collect();
        assert_eq!(sizes, [(0, 5), (2, 0)]);
    }

    #[test]
    fn a_module_that_has_stopped_is_an_error_with_its_reason() {
        let stopped =
            |text: &str| text.replace("running\nreason -", "stood-down\nreason it is hot");
        let error = Snapshot::sample_with(stopped).unwrap().ensure_running();
        assert!(error.unwrap_err().to_string().ends_with(": it is hot"));
        Snapshot::sample().ensure_running().unwrap();
    }

    #[test]
    fn the_samples_have_the_managers_columns() {
        use lfocp_core::tables::{LLCS, PROGRAMS};
        assert!(include_str!("samples/lfocp").starts_with(PROGRAMS));
        assert!(include_str!("samples/lfocp_llcs").starts_with(LLCS));
    }

    #[test]
    fn the_reasons_are_in_the_json() {
        let now = serde_json::to_value(Snapshot::sample()).unwrap();
        let (postgres, llc) = (&now["programs"][0], &now["llcs"][0]);
        assert_eq!(postgres["why_class"], "slows-down");
        assert_eq!(postgres["why_mask"], "planned");
        assert_eq!(postgres["judged_kb"], 3900);
        assert_eq!(postgres["judged_slowdown"], 1.7);
        assert_eq!(now["programs"][3]["why_abort"], "stopped");
        assert_eq!(llc["why_plan"], "programs");
        assert_eq!(llc["why_abort"], "stopped");
    }

    #[test]
    fn a_dash_is_a_missing_value() {
        let now = Snapshot::sample();
        let nameless = now.programs.iter().find(|it| it.pid == 350).unwrap();
        assert_eq!((nameless.comm.as_str(), nameless.slowdown), ("", None));
        assert_eq!((nameless.ipc, nameless.mask.ways()), (Some(0.9), 1));
    }

    #[test]
    fn a_column_may_be_added_but_not_removed() {
        let renamed = |from| Snapshot::sample_with(|text| text.replace(from, " NOVEL "));
        assert_eq!(renamed(" RMID ").unwrap().programs.len(), 6);
        let error = renamed(" CLASS ").unwrap_err().to_string();
        assert!(error.starts_with("cannot make sense of /proc/lfocp;"));
    }
}
