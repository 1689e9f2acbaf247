// SPDX-License-Identifier: GPL-2.0

//! A program under measurement, followed through the virtual CPU's own counts.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use tap::Background;
use vcpu::{Counter, Cpu};

use super::launch_in;
use super::resctrl::Group;
use crate::class::Class;
use crate::job::{cgroup_of, Gauge, Observation, Performance, Program};
use crate::trace::{Sample, Totals, Trace};

const DEADLINE: Duration = Duration::from_secs(60);

pub struct Subject<'a> {
    program: &'a Program,
    cpus: Vec<Cpu>,
    cgroup: Cgroup,
    process: Background,
    /// One for each time that it was started.
    pids: Vec<u32>,
    client: Option<Background>,
    group: Option<Group>,
    /// The file that it or its client reports in, and what that held as the steady state began.
    report: String,
    earlier_report: String,
    began: Instant,
    before: Totals,
    trace: Trace,
}

impl<'a> Subject<'a> {
    /// Returns at once, but for a service: that is first made ready, and its client started.
    pub fn start(number: usize, program: &'a Program, cpus: Vec<Cpu>) -> Result<Self> {
        let cgroup = Cgroup::create(number)?;
        let report = format!("/tmp/report-{number}");
        fs::write(&report, "")?;
        let (began, before) = (Instant::now(), totals(&cpus));
        let process = launch(program, &cgroup, &cpus, &report)?;
        let mut client = None;
        if let Gauge::Client(service) = program.gauge {
            tap::eventually(DEADLINE, || tap::shell(service.load_data()))?;
            let command = service.client(&report);
            client = Some(launch_in(&cgroup.0, "", &command, &cpus[cpus.len() - 1..])?);
        }
        Ok(Self {
            program,
            cpus,
            cgroup,
            pids: vec![process.pid()],
            process,
            client,
            group: None,
            report,
            earlier_report: String::new(),
            began,
            before,
            trace: Trace::default(),
        })
    }

    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub fn pids(&self) -> &[u32] {
        &self.pids
    }

    pub fn work(&self) -> f64 {
        self.trace.last().totals.work
    }

    /// Keeps all its threads, and those to come, in a group of resctrl.
    pub fn confine(&mut self, group: Group) -> Result<()> {
        // The second pass finds the children that were born during the first.
        for _ in 0..2 {
            for thread in self.cgroup.threads()? {
                group.add(thread)?;
            }
        }
        self.group = Some(group);
        Ok(())
    }

    /// The steady state begins at the last sample.
    pub fn enter_steady_state(&mut self) -> Result<()> {
        self.trace.steady_from = self.trace.samples.len() - 1;
        self.earlier_report = fs::read_to_string(&self.report)?;
        Ok(())
    }

    /// Also starts the program again if it has ended.
    pub fn sample(&mut self, class: Option<Class>) -> Result<()> {
        self.trace.samples.push(Sample {
            totals: Totals {
                seconds: self.began.elapsed().as_secs_f64(),
                ..totals(&self.cpus).since(&self.before)
            },
            occupancy: self.cpus.iter().map(|cpu| cpu.occupancy()).sum(),
            mask: self.cpus[0].mask()?,
            class,
        });
        let context = || format!("running {}", self.program.name);
        if let Some(client) = &mut self.client {
            ensure!(
                !client.has_ended().with_context(context)?,
                "a client ended early"
            );
        }
        if self.process.has_ended().with_context(context)? {
            self.process = launch(self.program, &self.cgroup, &self.cpus, &self.report)?;
            self.pids.push(self.pid());
            self.group
                .iter()
                .try_for_each(|group| group.add(self.pid()))?;
        }
        Ok(())
    }

    /// All but the count of its sweeps, which only the module's log has.
    pub fn observe(&self) -> Result<Observation> {
        let (earlier, report) = (&self.earlier_report, fs::read_to_string(&self.report)?);
        let steady = self.trace.steady_state();
        let performance = match self.program.gauge {
            Gauge::SameWork | Gauge::Steady => Ok(Performance {
                speeds: vec![steady.work / steady.seconds],
                p99_ms: None,
            }),
            Gauge::Progress => progress(earlier, &report),
            Gauge::Client(service) => service.performance(earlier, &report),
        };
        Ok(Observation {
            performance: performance.with_context(|| format!("timing {}", self.program.name))?,
            trace: match self.program.gauge {
                Gauge::SameWork => self.trace.clone(),
                _ => self.trace.thinned(),
            },
            sweeps: 0,
        })
    }
}

fn launch(program: &Program, cgroup: &Cgroup, cpus: &[Cpu], report: &str) -> Result<Background> {
    let clients = usize::from(matches!(program.gauge, Gauge::Client(_)));
    let own = &cpus[..cpus.len() - clients];
    launch_in(
        &cgroup.0,
        &format!("PROGRESS={report}"),
        &program.command,
        own,
    )
}

fn totals(cpus: &[Cpu]) -> Totals {
    let sum = |counter| cpus.iter().map(|cpu| cpu.count(counter)).sum::<u64>() as f64;
    let work = sum(Counter::UserInstructions);
    Totals {
        seconds: 0.0,
        work,
        instructions: work + sum(Counter::KernelInstructions),
        cycles: sum(Counter::UserCycles) + sum(Counter::KernelCycles),
        references: sum(Counter::LlcReferences),
        misses: sum(Counter::LlcMisses),
        stall_cycles: sum(Counter::StallCycles),
        memory_stall_cycles: sum(Counter::MemoryStallCycles),
        bandwidth_stall_cycles: sum(Counter::BandwidthStallCycles),
    }
}

/// Each thread's speed on a CPU, between two readings of a file of `workload --progress`.
fn progress(earlier: &str, later: &str) -> Result<Performance> {
    let numbers = |text: &str| -> Result<Vec<f64>> {
        Ok(text
            .split_whitespace()
            .map(str::parse)
            .collect::<Result<_, _>>()?)
    };
    let (earlier, later) = (numbers(earlier)?, numbers(later)?);
    ensure!(earlier.len() == later.len(), "a thread had not started");
    let pairs = earlier.chunks_exact(2).zip(later.chunks_exact(2));
    Ok(Performance {
        speeds: pairs
            .map(|(from, to)| 1e9 * (to[0] - from[0]) / (to[1] - from[1]))
            .collect(),
        p99_ms: None,
    })
}

/// Holds all the processes of one program, and kills them when dropped.
struct Cgroup(String);

impl Cgroup {
    fn create(number: usize) -> Result<Self> {
        let this = Self(cgroup_of(number));
        fs::create_dir_all(this.file(""))?;
        Ok(this)
    }

    fn file(&self, name: &str) -> String {
        format!("/sys/fs/cgroup/{}/{name}", self.0)
    }

    fn threads(&self) -> Result<Vec<u32>> {
        let list = fs::read_to_string(self.file("cgroup.threads"))?;
        Ok(list.lines().map(str::parse).collect::<Result<_, _>>()?)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let empty = || {
            fs::write(self.file("cgroup.kill"), "1")?;
            tap::wait_until("it is empty", DEADLINE, || Ok(self.threads()?.is_empty()))
        };
        empty().expect("a program would spoil the next run");
    }
}
