// SPDX-License-Identifier: GPL-2.0

//! Runs each program alone in every number of ways, for its curves and its true class.

use anyhow::{Context, Result};
use lfocp_core::policy::{Cache, WayMask, Ways};
use serde::{Deserialize, Serialize};

use super::{checkout, programs, Pool};
use crate::class::Class;
use crate::job::{Manager, Program, Recording, Run};
use crate::trace::{Totals, Trace};

pub const PROFILES: &str = "profiles/virtual-server.csv";
const CLASSES: &str = "profiles/classes.csv";

/// Those of the default machine.
pub const WAYS: u32 = 11;

/// The default machine's cache, as `lfocpctl plan` takes it with no options.
pub fn cache() -> Cache {
    Cache {
        ways: Ways::new(WAYS),
        min_ways: Ways::ONE,
        max_clusters: WAYS,
        io_shared: WayMask::default(),
    }
}

/// The work, in each thread, that covers a program's start and is not measured.
const START: f64 = 40e6;
/// The work measured after that.
const SPAN: f64 = 50e6;

/// A program with phases is classified piece by piece. Its class is not known after that.
const PHASED_SPAN: f64 = 420e6;
const PIECE: f64 = 5e6;

/// A row of the profiles, under the column names of the paper's simulator, PBBCache.
#[derive(Serialize)]
struct Row<'a> {
    #[serde(rename = "BENCH")]
    program: &'a str,
    #[serde(rename = "NR_WAYS")]
    ways: u32,
    ipc: f64,
    llcrpki: f64,
    llcmpki: f64,
    llcrpkc: f64,
    llcmpkc: f64,
    llc_usage_kb: u64,
    bandwidth_mbps: f64,
    llcm_bandwidth: f64,
    stalls_l2_miss: f64,
    stalls_l3_miss: f64,
    stalls_total: f64,
    stalls_store_buf: f64,
}

impl<'a> Row<'a> {
    fn new(program: &'a Program, ways: u32, trace: &Trace) -> Result<Self> {
        let totals = measured(trace, start(program), end(program))?;
        let ratio = |part: f64, whole: f64| (part / whole * 1e6).round() / 1e6;
        let bandwidth = ratio(64.0 * totals.misses / 1e6, totals.seconds);
        Ok(Self {
            program: &program.name,
            ways,
            ipc: ratio(totals.instructions, totals.cycles),
            llcrpki: ratio(1e3 * totals.references, totals.instructions),
            llcmpki: ratio(1e3 * totals.misses, totals.instructions),
            llcrpkc: ratio(1e3 * totals.references, totals.cycles),
            llcmpkc: ratio(1e3 * totals.misses, totals.cycles),
            llc_usage_kb: trace.last().occupancy / 1024,
            bandwidth_mbps: bandwidth,
            llcm_bandwidth: bandwidth,
            stalls_l2_miss: ratio(totals.stall_cycles, totals.cycles),
            stalls_l3_miss: ratio(totals.memory_stall_cycles, totals.cycles),
            // The model has no other stalls.
            stalls_total: ratio(totals.stall_cycles, totals.cycles),
            stalls_store_buf: 0.0,
        })
    }
}

/// A program has this class from this many user instructions on.
#[derive(Debug, Deserialize, Serialize)]
struct Stretch {
    program: String,
    from_instruction: u64,
    class: Class,
}

/// The true classes, as last measured.
pub struct Classes(Vec<Stretch>);

impl Classes {
    pub fn read() -> Result<Self> {
        let stretches = csv::Reader::from_path(checkout(CLASSES))
            .and_then(|mut reader| reader.deserialize().collect())
            .with_context(|| format!("cannot read {CLASSES}; `scripts/bench profile` makes it"))?;
        Ok(Self(stretches))
    }

    /// For programs that keep one class.
    pub fn constant(programs: &[(Program, Class)]) -> Self {
        let stretch = |(program, class): &(Program, Class)| Stretch {
            program: program.name.clone(),
            from_instruction: 0,
            class: *class,
        };
        Self(programs.iter().map(stretch).collect())
    }

    /// A program's class when it has done this much work.
    pub fn at(&self, program: &str, work: f64) -> Result<Class> {
        let begun = |it: &&Stretch| it.program == program && it.from_instruction as f64 <= work;
        let stretch = self.0.iter().rfind(begun);
        let missing = || format!("{CLASSES} lacks {program}; `scripts/bench profile` renews it");
        Ok(stretch.with_context(missing)?.class)
    }
}

/// Measures every program, and writes the profiles and the classes.
pub fn regenerate(pool: &Pool) -> Result<()> {
    let run = |program: &Program, ways| Run {
        programs: vec![program.clone()],
        manager: Manager::Ways(ways),
        work: end(program),
        ..Run::default()
    };
    let programs = programs::all();
    let runs = programs
        .iter()
        .flat_map(|it| (1..=WAYS).map(move |ways| run(it, ways)));
    let title = "Running each program in every number of ways";
    let recordings = pool.record(title, &Vec::from_iter(runs))?;

    let mut profiles = csv::Writer::from_path(checkout(PROFILES))?;
    let mut classes = csv::Writer::from_path(checkout(CLASSES))?;
    for (program, sweep) in programs.iter().zip(recordings.chunks(WAYS as usize)) {
        for (ways, recording) in (1..).zip(sweep) {
            profiles.serialize(Row::new(program, ways, &recording.programs[0].trace)?)?;
        }
        for stretch in stretches(program, sweep)? {
            classes.serialize(stretch)?;
        }
    }
    profiles.flush()?;
    classes.flush()?;
    println!("Wrote {PROFILES} and {CLASSES}");
    Ok(())
}

fn start(program: &Program) -> f64 {
    START * program.threads as f64
}

pub fn end(program: &Program) -> f64 {
    start(program)
        + if program.has_phases {
            PHASED_SPAN
        } else {
            SPAN * program.threads as f64
        }
}

fn measured(trace: &Trace, from: f64, to: f64) -> Result<Totals> {
    trace
        .between(from, to)
        .context("a run ended before its work was done")
}

fn stretches(program: &Program, sweep: &[Recording]) -> Result<Vec<Stretch>> {
    let (start, end) = (start(program), end(program));
    let length = if program.has_phases {
        PIECE
    } else {
        end - start
    };
    let mut pieces = Vec::new();
    for from in (0..((end - start) / length) as u32).map(|n| start + f64::from(n) * length) {
        let point = |recording: &Recording| {
            Ok(measured(&recording.programs[0].trace, from, from + length)?.point())
        };
        pieces.push((
            from,
            Class::of(&sweep.iter().map(point).collect::<Result<Vec<_>>>()?),
        ));
    }
    // A piece in which the phase changes can look like neither phase, and is no phase itself.
    let runs = pieces
        .chunk_by(|a, b| a.1 == b.1)
        .filter(|run| !program.has_phases || run.len() > 1);
    let mut firsts: Vec<_> = runs.map(|run| run[0]).collect();
    firsts.dedup_by_key(|(_, class)| *class);
    let stretch = |(nth, (from, class))| Stretch {
        program: program.name.clone(),
        from_instruction: if nth == 0 { 0 } else { from as u64 },
        class,
    };
    Ok(firsts.into_iter().enumerate().map(stretch).collect())
}
