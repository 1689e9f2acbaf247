// SPDX-License-Identifier: GPL-2.0

//! Runs programs side by side, and follows each through the virtual CPU's own counts.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result};
use tap::Background;
use vcpu::{Counter, Counts, Cpu, Machine};

use super::module::{self, Module};
use super::resctrl::Resctrl;
use super::{launch, CGROUP};
use crate::class::Class;
use crate::job::{ModuleSetup, Recording, Run};
use crate::programs::Program;
use crate::trace::{Sample, Totals, Trace};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

pub fn record(machine: Machine, run: &Run) -> Result<Recording> {
    let _resctrl = run.ways.map(Resctrl::confining_all).transpose()?;
    let module = run.module.as_ref().map(load_disabled).transpose()?;
    let mut enabled_at = run.module.as_ref().map(|setup| setup.enabled_at);

    let mut free_cpus = machine.cpus().skip(1);
    let mut start = |program: &'static Program| {
        Subject::start(program, free_cpus.by_ref().take(program.threads).collect())
    };
    let mut programs = run.programs()?;
    let mut latecomer = (run.last_starts_at > 0.0).then(|| programs.pop()).flatten();
    let began = Instant::now();
    let subjects = programs.into_iter().map(&mut start);
    let mut subjects = subjects.collect::<Result<Vec<_>>>()?;

    while latecomer.is_some() || !subjects.iter().all(|subject| subject.has_done(run)) {
        thread::sleep(SAMPLE_INTERVAL);
        let now = began.elapsed().as_secs_f64();
        if let Some(program) = latecomer.take_if(|_| now >= run.last_starts_at) {
            subjects.push(start(program)?);
        }
        if let Some((module, _)) = module.as_ref().zip(enabled_at.take_if(|at| now >= *at)) {
            module.set("enabled", "1")?;
        }
        let classes = module.as_ref().map(|module| module.column("CLASS"));
        let classes = classes.transpose()?.unwrap_or_default();
        for subject in &mut subjects {
            let class = classes.get(&subject.process.pid());
            subject.sample(class.and_then(|name| name.parse().ok()))?;
        }
    }

    let log = match &module {
        Some(module) => module.events()? + &fs::read_to_string(module::TABLE)?,
        None => String::new(),
    };
    let sweeps = module::sweeps(&log)?;
    let sweeps_of = |subject: &Subject| {
        let own = sweeps.iter().filter(|(pid, _)| subject.pids.contains(pid));
        own.map(|&(_, seconds)| seconds).collect()
    };
    Ok(Recording {
        sweeps: subjects.iter().map(sweeps_of).collect(),
        traces: subjects.into_iter().map(|subject| subject.trace).collect(),
        log,
    })
}

/// The cgroup keeps the module from taking this recorder for one of the programs.
fn load_disabled(setup: &ModuleSetup) -> Result<Module> {
    let module = Module::load(&format!(
        "enabled=0 cgroup=/{CGROUP} policy={} {}",
        setup.policy, setup.parameters
    ))?;
    module.start_tracing()?;
    Ok(module)
}

/// A program under measurement, with its CPUs to itself.
struct Subject {
    program: &'static Program,
    cpus: Vec<Cpu>,
    process: Background,
    /// One for each time that it was started.
    pids: Vec<u32>,
    began: Instant,
    before: Counts,
    trace: Trace,
}

impl Subject {
    fn start(program: &'static Program, cpus: Vec<Cpu>) -> Result<Self> {
        let (began, before) = (Instant::now(), cpus.iter().map(|cpu| cpu.counts()).sum());
        let process = launch(&program.command_line(), &cpus)?;
        Ok(Self {
            program,
            began,
            before,
            pids: vec![process.pid()],
            process,
            cpus,
            trace: Trace(vec![Sample::default()]),
        })
    }

    fn has_done(&self, run: &Run) -> bool {
        let totals = self.trace.last().totals;
        totals.seconds > run.seconds && totals.work > run.work
    }

    /// Also starts the program again if it has ended.
    fn sample(&mut self, class: Option<Class>) -> Result<()> {
        let counts = self.cpus.iter().map(|cpu| cpu.counts()).sum::<Counts>() - self.before;
        self.trace.0.push(Sample {
            totals: Totals {
                seconds: self.began.elapsed().as_secs_f64(),
                work: counts[Counter::UserInstructions] as f64,
                instructions: counts.instructions() as f64,
                cycles: counts.cycles() as f64,
                references: counts[Counter::LlcReferences] as f64,
                misses: counts[Counter::LlcMisses] as f64,
                stall_cycles: counts[Counter::StallCycles] as f64,
                memory_stall_cycles: counts[Counter::MemoryStallCycles] as f64,
            },
            occupancy: self.cpus.iter().map(|cpu| cpu.occupancy()).sum(),
            mask: self.cpus[0].mask()?,
            class,
        });
        if self
            .process
            .has_ended()
            .with_context(|| format!("running {}", self.program.name))?
        {
            self.process = launch(&self.program.command_line(), &self.cpus)?;
            self.pids.push(self.process.pid());
        }
        Ok(())
    }
}
