// SPDX-License-Identifier: GPL-2.0

//! Hands work to virtual servers, through `scripts/vm`, and keeps what they record.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::io::{BufRead, BufReader};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::Mutex;
use std::time::Instant;
use std::{fs, thread};

use anyhow::{ensure, Context, Result};
use clap::ValueEnum;
use rayon::prelude::{ParallelBridge, ParallelIterator};
use serde::de::DeserializeOwned;

use super::checkout;
use super::takes::Takes;
use crate::figure::Figure;
use crate::guest::Cost;
use crate::job::{Hardware, Manager, Recording, Run};

const TIMEOUT_SECONDS: &str = "7200";
/// Roughly what a thread does in a second, for sharing out the runs.
const WORK_PER_SECOND: f64 = 300e6;
/// A batch takes about five minutes at most, so that no core waits long for the last.
const LARGEST_BATCH: f64 = 200.0 * WORK_PER_SECOND;

#[derive(clap::Args)]
pub struct Pool {
    /// How many virtual servers to run at once [default: one for each core]
    #[arg(long, short, global = true)]
    jobs: Option<NonZeroUsize>,
    /// Take these runs from earlier recordings of the same source, where there are any
    #[arg(long, global = true, value_name = "RUNS")]
    reuse: Option<Reuse>,
    /// The recordings that this command has made, and so need not make again.
    #[arg(skip)]
    made: Mutex<BTreeSet<PathBuf>>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Reuse {
    /// Those without the module: for tuning it
    Baselines,
    /// Every one: to go on after an interruption
    All,
}

/// A run, and where its recording goes.
#[derive(Clone)]
struct Take<'a> {
    run: &'a Run,
    file: PathBuf,
}

impl Pool {
    /// Has it go on from where an earlier command stopped, unless `--reuse` says otherwise.
    pub fn resume(&mut self) {
        self.reuse.get_or_insert(Reuse::All);
    }

    /// Returns a recording of each of `runs`.
    pub fn record(&self, title: &str, runs: &[Run]) -> Result<Vec<Recording>> {
        let takes = &Takes::open()?;
        let (mut files, mut needed) = (Vec::new(), Vec::new());
        for run in runs {
            let file = takes.file(run, uses_module(run), 0)?;
            files.push(file.clone());
            if self.must_make(&file, uses_module(run)) {
                needed.push(Take { run, file });
            }
        }
        let progress = &Progress::new(title, needed.len());
        let batches = share_out(needed, self.jobs()?);
        self.in_parallel(batches, |batch| record_batch(&batch, takes, progress))?;
        files.iter().map(|file| read(file)).collect()
    }

    /// The same for each of the `seeds`.
    pub fn repeat(&self, title: &str, runs: &[Run], seeds: &[u64]) -> Result<Vec<Vec<Recording>>> {
        let all = self.record(title, &Run::seeded(runs, seeds))?;
        Ok(all.chunks(runs.len().max(1)).map(Vec::from).collect())
    }

    /// Measures some costs so many times each, on a machine whose last CPU is isolated. Each repeat
    /// boots it afresh.
    pub fn count(&self, wanted: &[(Vec<Cost>, usize)]) -> Result<Vec<Figure>> {
        let takes = &Takes::open()?;
        let (mut files, mut batches) = (Vec::new(), Vec::new());
        let repeats = wanted
            .iter()
            .flat_map(|(costs, repeats)| (0..*repeats).map(move |repeat| (costs, repeat)));
        for (costs, repeat) in repeats {
            let mut needed = Vec::new();
            for &cost in costs {
                let file = takes.file(&cost.to_string(), true, repeat)?;
                files.push(file.clone());
                needed.extend(self.must_make(&file, true).then_some((cost, file)));
            }
            // The daemon's takes longer than all the others together.
            let (long, short) = needed.into_iter().partition(|it| it.0 == Cost::Daemon);
            batches.insert(0, long);
            batches.push(short);
        }
        batches.retain(|batch: &Vec<_>| !batch.is_empty());
        let title = "Counting the module's instructions, cycles, MSR accesses and interrupts";
        let progress = Progress::new(title, batches.iter().map(Vec::len).sum());
        self.in_parallel(batches, |batch| {
            let mut vm = machine(Hardware::default(), 6);
            vm.args(["--append", "isolcpus=5", "--", "bench", "count"]);
            vm.args(batch.iter().map(|(cost, _)| cost.to_string()));
            let mut batch = batch.iter();
            for_each_line(&mut vm, |line| {
                let (cost, file) = batch.next().context("more results than costs")?;
                progress.finished(cost);
                takes.keep(file, line)
            })
        })?;
        let figures = files.iter().map(|file| read::<Vec<Figure>>(file));
        Ok(figures.collect::<Result<Vec<_>>>()?.concat())
    }

    fn jobs(&self) -> Result<usize> {
        Ok(self
            .jobs
            .map_or_else(thread::available_parallelism, Ok)?
            .get())
    }

    /// Starts the tasks in order, and returns their results in order.
    fn in_parallel<T: Send, R: Send>(
        &self,
        tasks: Vec<T>,
        carry_out: impl Fn(T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(self.jobs()?)
            .build()?;
        let results: Result<BTreeMap<_, _>> = threads.install(|| {
            let tasks = tasks.into_iter().enumerate().par_bridge();
            tasks
                .map(|(number, task)| Ok((number, carry_out(task)?)))
                .collect()
        });
        Ok(results?.into_values().collect())
    }

    /// Whether the recording in `file` is yet to be made. From now on it counts as made.
    fn must_make(&self, file: &Path, uses_module: bool) -> bool {
        let may_reuse = self
            .reuse
            .is_some_and(|reuse| reuse == Reuse::All || !uses_module);
        let mut made = self.made.lock().expect("a thread panicked");
        !(may_reuse && file.exists()) && made.insert(file.to_owned())
    }
}

fn read<T: DeserializeOwned>(file: &Path) -> Result<T> {
    Ok(serde_json::from_slice(&fs::read(file)?)?)
}

fn uses_module(run: &Run) -> bool {
    matches!(run.manager, Manager::Module { .. })
}

impl Take<'_> {
    /// Roughly its instructions.
    fn cost(&self) -> f64 {
        let busy = self.run.cpus() as f64 - 0.5;
        (busy * self.run.schedule.seconds() * WORK_PER_SECOND).max(self.run.work)
    }
}

/// Counts finished runs, on standard error.
struct Progress {
    began: Instant,
    done: AtomicUsize,
    total: usize,
}

impl Progress {
    fn new(title: &str, total: usize) -> Self {
        if total > 0 {
            eprintln!("==> {title}");
        }
        Self {
            began: Instant::now(),
            done: AtomicUsize::new(0),
            total,
        }
    }

    fn finished(&self, run: impl Display) {
        let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
        let seconds = self.began.elapsed().as_secs();
        eprintln!("    {seconds:4} s  {done}/{}  {run}", self.total);
    }
}

/// Makes batches that each need one kind of hardware, the longest first. Every boot costs time, so
/// there are only as many as it takes to keep `jobs` busy.
fn share_out(mut takes: Vec<Take>, jobs: usize) -> Vec<Vec<Take>> {
    let cost = |takes: &[Take]| takes.iter().map(Take::cost).sum::<f64>();
    takes.sort_by(|a, b| (a.run.hardware.cmp(&b.run.hardware)).then(b.cost().total_cmp(&a.cost())));
    let mut all = Vec::new();
    for alike in takes.chunk_by(|a, b| a.run.hardware == b.run.hardware) {
        let size = LARGEST_BATCH.min(cost(&takes) / jobs as f64);
        let count = (cost(alike) / size).ceil() as usize;
        let mut batches = vec![Vec::new(); count.clamp(1, alike.len())];
        for take in alike {
            batches.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
            batches[0].push(take.clone());
        }
        all.extend(batches);
    }
    all.sort_by(|a, b| cost(b).total_cmp(&cost(a)));
    all
}

fn record_batch(batch: &[Take], takes: &Takes, progress: &Progress) -> Result<()> {
    let runs = Vec::from_iter(batch.iter().map(|take| take.run));
    let directory = tempfile::tempdir()?;
    let file = directory.path().join("runs.json");
    fs::write(&file, serde_json::to_vec(&runs)?)?;

    let cpus = runs.iter().map(|run| run.cpus()).fold(1, usize::max);
    let mut vm = machine(runs[0].hardware, cpus);
    if !runs.iter().copied().any(uses_module) {
        vm.arg("--no-module");
    }
    vm.arg("--add").arg(file);
    vm.args(["--", "bench", "record", "runs.json"]);
    let mut batch = batch.iter();
    for_each_line(&mut vm, |line| {
        let take = batch.next().context("more recordings than runs")?;
        progress.finished(take.run);
        takes.keep(&take.file, line)
    })
}

/// The start of a command line for `scripts/vm`.
fn machine(hardware: Hardware, cpus: usize) -> Command {
    let mut vm = Command::new(checkout("scripts/vm"));
    vm.args([
        "--cpus",
        &cpus.to_string(),
        "--tool",
        "bench",
        "--tool",
        "lfocpd",
    ]);
    vm.args(["--timeout", TIMEOUT_SECONDS, "--append", "rdt=l3cat,cmt"]);
    vm.args(hardware.smt.then_some("--smt"));
    if hardware.is_amd {
        vm.args(["--cpu", "genoa"]);
    }
    if let Some(size) = hardware.way_kb {
        vm.args(["--way-kb", &size.to_string()]);
    }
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

    fn totals(runs: &[Run], jobs: usize) -> Vec<f64> {
        let takes = runs.iter().map(|run| Take {
            run,
            file: PathBuf::new(),
        });
        let batches = share_out(takes.collect(), jobs);
        let total = |batch: &Vec<Take>| batch.iter().map(|take| take.run.work).sum();
        batches.iter().map(total).collect()
    }

    #[test]
    fn batches_are_even_never_empty_and_of_one_hardware() {
        let mut runs = [1.0, 5.0, 2.0, 2.0].map(|work| Run {
            work,
            ..Run::default()
        });
        assert_eq!(totals(&runs, 2), [5.0, 5.0]);
        assert_eq!(totals(&runs, 9), [5.0, 2.0, 2.0, 1.0]);
        runs[0].hardware.smt = true;
        assert_eq!(totals(&runs, 1), [9.0, 1.0]);
    }
}
