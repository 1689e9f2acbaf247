// SPDX-License-Identifier: GPL-2.0

//! Carries out a run: starts the programs and the manager on schedule, and samples as it goes.

use std::collections::HashMap;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use vcpu::Machine;

use super::module::Module;
use super::resctrl::Resctrl;
use super::settling::Settling;
use super::subject::Subject;
use super::CGROUP;
use crate::job::{Learning, Manager, Recording, Run, Schedule, DAEMON};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);
/// The seconds between two looks at the manager. The daemon has to wake for each.
const LOOK_INTERVAL: f64 = 0.05;
/// A seed spreads the programs' starts over up to this many seconds, and the manager's likewise.
const SPREAD: f64 = 0.1;

pub fn record(machine: Machine, run: &Run) -> Result<Recording> {
    let (resctrl, module) = match &run.manager {
        Manager::None => (None, None),
        Manager::Ways(ways) => (Some(Resctrl::confining_all(*ways)?), None),
        Manager::Fixed(_) => (Some(Resctrl::mount()?), None),
        Manager::Module { policy, parameters } => (None, Some(load_disabled(policy, parameters)?)),
    };
    let placement = run.placement();
    let start = |number: usize| {
        let cpus = placement[number].clone().map(|cpu| machine.cpu(cpu));
        Subject::start(number, &run.programs[number], cpus.collect::<Result<_>>()?)
    };
    let early = run.programs.len() - usize::from(run.last_is_late);
    let mut rng = run.seed.map(Rng::with_seed);
    let mut recorder = Recorder {
        subjects: start_all(early, start, rng.as_mut())?,
        informant: module.as_ref().filter(|_| run.follows_classes),
        classes: HashMap::new(),
        looked: Instant::now(),
    };

    recorder.follow_for(run.schedule.start + rng.map_or(0.0, |mut rng| SPREAD * rng.f64()))?;
    if let (Manager::Fixed(masks), Some(resctrl)) = (&run.manager, &resctrl) {
        for (subject, &mask) in recorder.subjects.iter_mut().zip(masks) {
            subject.confine(resctrl.group(mask)?)?;
        }
    }
    let mut learning = None;
    match &module {
        Some(module) => learning = Some(recorder.let_learn(module, &run.schedule)?),
        None => recorder.follow_for(run.schedule.settling)?,
    }

    let swept = module.as_ref().map(Module::time_in_sweeps).transpose()?;
    recorder
        .subjects
        .extend(run.last_is_late.then(|| start(early)).transpose()?);
    let span = recorder.measure(run)?;
    let observations = recorder.subjects.iter().map(Subject::observe);
    let mut recording = Recording {
        programs: observations.collect::<Result<_>>()?,
        learning: None,
        log: String::new(),
    };
    if let (Some(module), Some(learning), Some(swept)) = (&module, learning, swept) {
        recording.learning = Some(Learning {
            sampling: (module.time_in_sweeps()? - swept).div_duration_f64(span),
            ..learning
        });
        add_log(&mut recording, module, recorder.subjects)?;
    }
    Ok(recording)
}

/// The cgroup keeps the module from taking this recorder for one of the programs.
fn load_disabled(policy: &str, parameters: &str) -> Result<Module> {
    let parameters = format!("enabled=0 cgroup=/{CGROUP} {parameters}");
    let module = match policy.strip_prefix(DAEMON) {
        Some(policy) => Module::start_daemon(&format!("{parameters} policy={policy}"))?,
        None => Module::load(&format!("{parameters} policy={policy}"))?,
    };
    module.start_tracing()?;
    Ok(module)
}

/// Starts the first `count` programs: at once, or else in the order and at the times that `rng` draws.
fn start_all<'a>(
    count: usize,
    start: impl Fn(usize) -> Result<Subject<'a>>,
    mut rng: Option<&mut Rng>,
) -> Result<Vec<Subject<'a>>> {
    let mut order = Vec::from_iter(0..count);
    if let Some(rng) = &mut rng {
        rng.shuffle(&mut order);
    }
    let mut subjects = Vec::new();
    for number in order {
        subjects.push((number, start(number)?));
        if let Some(rng) = &mut rng {
            thread::sleep(Duration::from_secs_f64(SPREAD * rng.f64() / count as f64));
        }
    }
    subjects.sort_by_key(|&(number, _)| number);
    Ok(subjects.into_iter().map(|(_, subject)| subject).collect())
}

fn add_log(recording: &mut Recording, module: &Module, subjects: Vec<Subject>) -> Result<()> {
    let table = module.table("lfocp")?;
    let pids = Vec::from_iter(subjects.iter().map(|subject| subject.pids().to_vec()));
    module.stop_tracing()?;
    // Every busy CPU slows the emulator, so stop them before the slow reading of the log.
    drop(subjects);

    let events = module.events()?;
    for (program, pids) in recording.programs.iter_mut().zip(pids) {
        program.sweeps = sweeps_of(&events, &pids);
    }
    recording.log = events + &table;
    Ok(())
}

/// Counts the sweeps of these processes among the module's `events`.
fn sweeps_of(events: &str, pids: &[u32]) -> usize {
    let subject = |line: &str| -> Option<u32> {
        let (_, fields) = line.split_once("lfocp_sweep_start: ")?;
        let pid = fields.split(' ').find_map(|it| it.strip_prefix("pid="));
        pid?.parse().ok()
    };
    let subjects = events.lines().filter_map(subject);
    subjects.filter(|pid| pids.contains(pid)).count()
}

struct Recorder<'a> {
    subjects: Vec<Subject<'a>>,
    /// The manager if its classes are wanted, what it last said, and when.
    informant: Option<&'a Module>,
    classes: HashMap<u32, String>,
    looked: Instant,
}

impl Recorder<'_> {
    /// Enables the `module`, and waits for it to settle as long as the `schedule` allows.
    fn let_learn(&mut self, module: &Module, schedule: &Schedule) -> Result<Learning> {
        module.set("enabled", "1")?;
        let (began, mut settling) = (Instant::now(), Settling::begin(module)?);
        loop {
            self.follow_for(LOOK_INTERVAL)?;
            let (has_settled, waited) = (settling.is_over()?, began.elapsed().as_secs_f64());
            if has_settled && waited >= schedule.settling
                || waited >= schedule.settling + schedule.patience
            {
                return Ok(Learning {
                    has_settled,
                    seconds: settling.seconds(),
                    sampling: 0.0,
                });
            }
        }
    }

    /// Follows the steady state, and returns its length.
    fn measure(&mut self, run: &Run) -> Result<Duration> {
        let began = Instant::now();
        self.subjects
            .iter_mut()
            .try_for_each(Subject::enter_steady_state)?;
        self.follow_for(run.schedule.span)?;
        while self.subjects.iter().any(|it| it.work() < run.work) {
            self.sample()?;
        }
        Ok(began.elapsed())
    }

    fn follow_for(&mut self, seconds: f64) -> Result<()> {
        let began = Instant::now();
        while began.elapsed().as_secs_f64() < seconds {
            self.sample()?;
        }
        Ok(())
    }

    fn sample(&mut self) -> Result<()> {
        thread::sleep(SAMPLE_INTERVAL);
        if let Some(module) = self.informant {
            if module.daemon.is_none() || self.looked.elapsed().as_secs_f64() >= LOOK_INTERVAL {
                (self.classes, self.looked) = (module.column("CLASS")?, Instant::now());
            }
        }
        for subject in &mut self.subjects {
            let class = self.classes.get(&subject.pid());
            subject.sample(class.and_then(|name| name.parse().ok()))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_programs_sweeps_are_those_that_began_for_any_of_its_processes() {
        let events = "\
            a 1.0: lfocp_sweep_start: llc=0 pid=7
            a 1.0: lfocp_sweep_start: llc=0 pid=70
            a 2.0: lfocp_sweep_end: llc=0 pid=7
            a 3.0: lfocp_sweep_start: llc=0 pid=8";
        assert_eq!(sweeps_of(events, &[7, 8]), 2);
    }
}
