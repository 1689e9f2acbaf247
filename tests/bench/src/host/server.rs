// SPDX-License-Identifier: GPL-2.0

//! Hands work to virtual servers, through `scripts/vm`, and keeps what they record.

use std::cmp::Reverse;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;
use std::{fs, thread};

use anyhow::{ensure, Context, Result};
use clap::ValueEnum;

use super::{checkout, output};
use crate::guest::Cost;
use crate::job::{Figure, Recording, Run};
use crate::programs::MAKE_INPUTS;

const TIMEOUT_SECONDS: &str = "7200";
/// Roughly what a thread does in a second, for sharing out the runs.
const WORK_PER_SECOND: f64 = 300e6;

#[derive(clap::Args)]
pub struct Servers {
    /// How many virtual servers to run at once [default: one for each core]
    #[arg(long, short, global = true)]
    jobs: Option<NonZeroUsize>,
    /// Take these runs from earlier recordings, where there are any
    #[arg(long, global = true, value_name = "RUNS")]
    reuse: Option<Reuse>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Reuse {
    /// Those without the module: for tuning it
    Baselines,
    /// Every one: to go on after an interruption
    All,
}

impl Servers {
    /// Returns a recording for each of `runs`.
    pub fn record(&self, title: &str, runs: &[Run]) -> Result<Vec<Recording>> {
        let mut needed = Vec::new();
        for run in runs {
            if !(self.may_reuse(run) && recording_file(run)?.exists()) {
                needed.push(run);
            }
        }
        let progress = &Progress::new(title, needed.len());
        let jobs = self.jobs.map_or_else(thread::available_parallelism, Ok)?;
        let batches = share_out(needed, jobs.get())?;
        thread::scope(|scope| {
            let start = |batch: Vec<_>| scope.spawn(move || record_batch(&batch, progress));
            let mut machines = Vec::from_iter(batches.into_iter().map(start)).into_iter();
            machines.try_for_each(|machine| machine.join().expect("a thread panicked"))
        })?;
        let read = |run| Ok(serde_json::from_slice(&fs::read(recording_file(run)?)?)?);
        runs.iter().map(read).collect()
    }

    fn may_reuse(&self, run: &Run) -> bool {
        self.reuse
            .is_some_and(|reuse| reuse == Reuse::All || run.module.is_none())
    }
}

/// Measures the module's costs, on a machine whose last CPU is isolated.
pub fn overhead(costs: &[Cost]) -> Result<Vec<Figure>> {
    eprintln!("==> Counting the module's instructions, MSR accesses and interrupts");
    let mut vm = machine(6);
    vm.args(["--append", "isolcpus=5", "--", "bench", "count"]);
    vm.args(costs.iter().map(Cost::to_string));
    let mut figures = Vec::new();
    for_each_line(&mut vm, |line| {
        figures.push(serde_json::from_str(line)?);
        Ok(())
    })?;
    Ok(figures)
}

/// Counts finished runs, on standard error.
struct Progress {
    began: Instant,
    done: AtomicUsize,
    total: usize,
}

impl Progress {
    fn new(title: &str, total: usize) -> Self {
        eprintln!("==> {title}");
        Self {
            began: Instant::now(),
            done: AtomicUsize::new(0),
            total,
        }
    }

    fn finished(&self, run: &Run) {
        let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
        let seconds = self.began.elapsed().as_secs();
        eprintln!("    {seconds:4} s  {done}/{}  {run}", self.total);
    }
}

/// Named after all that the guest is told about the run.
fn recording_file(run: &Run) -> Result<PathBuf> {
    let mut hasher = DefaultHasher::new();
    (serde_json::to_string(run)?, MAKE_INPUTS).hash(&mut hasher);
    for program in run.programs()? {
        program.command_line().hash(&mut hasher);
    }
    output(&format!("recordings/{:016x}.json", hasher.finish()))
}

/// Makes at most `jobs` batches of about equal length, since every boot costs time.
fn share_out(runs: Vec<&Run>, jobs: usize) -> Result<Vec<Vec<&Run>>> {
    let mut costed = Vec::new();
    for run in runs {
        let timed = run.threads()? as f64 * run.seconds * WORK_PER_SECOND;
        costed.push((timed.max(run.work) as u64, run));
    }
    costed.sort_by_key(|&(cost, _)| Reverse(cost));
    let mut batches = vec![(0, Vec::new()); jobs.min(costed.len())];
    for (cost, run) in costed {
        if let Some((total, batch)) = batches.iter_mut().min_by_key(|(total, _)| *total) {
            *total += cost;
            batch.push(run);
        }
    }
    Ok(batches.into_iter().map(|(_, batch)| batch).collect())
}

fn record_batch(runs: &[&Run], progress: &Progress) -> Result<()> {
    let mut busy_cpus = 0;
    for run in runs {
        busy_cpus = run.threads()?.max(busy_cpus);
    }
    let directory = tempfile::tempdir()?;
    let file = directory.path().join("runs.json");
    fs::write(&file, serde_json::to_vec(runs)?)?;

    let mut vm = machine(busy_cpus + 1);
    if runs.iter().all(|run| run.module.is_none()) {
        vm.arg("--no-module");
    }
    vm.arg("--add").arg(file);
    vm.args(["--", "bench", "record", "runs.json"]);
    let mut runs = runs.iter();
    for_each_line(&mut vm, |line| {
        let run = runs.next().context("more recordings than runs")?;
        fs::write(recording_file(run)?, line)?;
        progress.finished(run);
        Ok(())
    })
}

/// The start of a command line for `scripts/vm`.
fn machine(cpus: usize) -> Command {
    let mut vm = Command::new(checkout("scripts/vm"));
    vm.args(["--cpus", &cpus.to_string(), "--tool", "bench"]);
    vm.args(["--timeout", TIMEOUT_SECONDS, "--append", "rdt=l3cat,cmt"]);
    vm
}

fn for_each_line(vm: &mut Command, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
    let vm = vm.stdout(Stdio::piped()).spawn();
    let mut vm = vm.context("cannot start scripts/vm")?;
    let pipe = vm.stdout.take().context("no pipe from scripts/vm")?;
    let taken = BufReader::new(pipe)
        .lines()
        .try_for_each(|line| take(&line?));
    let status = vm.wait()?;
    taken?;
    ensure!(
        status.success(),
        "a run failed ({status}); the cause is above"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_are_even_and_never_empty() {
        let runs = [1.0, 5.0, 2.0, 2.0].map(|work| Run {
            work,
            ..Run::default()
        });
        let totals = |jobs| -> Vec<f64> {
            let batches = share_out(runs.iter().collect(), jobs).unwrap();
            let total = |batch: &Vec<&Run>| batch.iter().map(|run| run.work).sum();
            batches.iter().map(total).collect()
        };
        assert_eq!(totals(2), [5.0, 5.0]);
        assert_eq!(totals(9), [5.0, 2.0, 2.0, 1.0]);
    }
}
