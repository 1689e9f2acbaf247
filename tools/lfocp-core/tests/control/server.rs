// SPDX-License-Identifier: GPL-2.0

//! A server that is a formula: programs, and a cache in which a miss evicts a line at random.

use lfocp_core::{
    control::{Counts, Limit},
    policy::WayMask,
};

pub const CYCLES_PER_MS: f64 = 2e6;

/// A program that reads some data at random, and streams through the rest.
#[derive(Clone, Copy, Debug)]
pub struct Behaviour {
    /// The part of the cache that the data would fill.
    pub data: f64,
    /// Reads of it in a thousand instructions, and reads that always miss.
    pub reads: f64,
    pub streamed: f64,
    /// The cycles of an instruction that does not miss, and of a miss.
    pub base: f64,
    pub penalty: f64,
    /// The part of its misses that the CPU counts.
    pub counted: f64,
    /// The part of the time in which it runs.
    pub duty: f64,
    /// How much slower it runs in a crowded way, besides its misses.
    pub cramped: f64,
    /// How many CPUs it keeps busy.
    pub threads: f64,
}

pub const LIGHT: Behaviour = Behaviour {
    data: 0.01,
    reads: 0.1,
    streamed: 0.0,
    base: 0.5,
    penalty: 100.0,
    counted: 1.0,
    duty: 1.0,
    cramped: 1.0,
    threads: 1.0,
};
pub const STREAMING: Behaviour = Behaviour {
    streamed: 30.0,
    reads: 0.0,
    penalty: 10.0,
    ..LIGHT
};
pub const SENSITIVE: Behaviour = Behaviour {
    data: 0.5,
    reads: 15.0,
    base: 0.8,
    ..LIGHT
};

impl Behaviour {
    /// The misses and the cycles of an instruction, with this part of the cache.
    pub fn cost(&self, held: f64) -> (f64, f64) {
        let misses = (self.streamed + self.reads * (1.0 - held / self.data).max(0.0)) / 1000.0;
        (misses, self.base + self.penalty * misses)
    }
}

pub struct Process {
    pub behaviour: Behaviour,
    pub mask: WayMask,
    /// The part of each way that it holds.
    pub lines: Vec<f64>,
    /// Since its last report.
    pub counts: Counts,
    pub since_tick: u64,
    /// All its instructions.
    pub done: f64,
    /// Its limit, the least cycles between two misses that follow from that, and the factor by which
    /// busy memory makes a miss dearer.
    pub limit: Option<Limit>,
    pub interval: f64,
    pub load: f64,
}

impl Process {
    pub fn new(behaviour: Behaviour, whole: WayMask) -> Self {
        Self {
            behaviour,
            mask: whole,
            lines: vec![0.0; whole.ways().get() as usize],
            counts: Counts::default(),
            since_tick: 0,
            done: 0.0,
            limit: None,
            interval: 0.0,
            load: 1.0,
        }
    }

    /// The misses and the cycles of an instruction now.
    fn cost(&self) -> (f64, f64) {
        let (misses, cycles) = self.behaviour.cost(self.held());
        let delay = self.behaviour.penalty * misses * (self.load - 1.0);
        (misses, (cycles + delay).max(misses * self.interval))
    }

    /// The lines that it reads in a cycle.
    pub fn traffic(&self) -> f64 {
        let (misses, cycles) = self.cost();
        self.behaviour.threads * self.behaviour.duty * misses / cycles
    }

    pub fn held(&self) -> f64 {
        self.lines.iter().sum::<f64>() / self.lines.len() as f64
    }

    pub fn slowdown(&self) -> f64 {
        self.behaviour.cost(self.held()).1 / self.behaviour.cost(1.0).1
    }
}

/// Runs them all for a millisecond. `noise` gives a factor for each count.
pub fn run(processes: &mut [Process], way_bytes: u64, mut noise: impl FnMut() -> f64) {
    let mut fills = Vec::new();
    let masks = Vec::from_iter(processes.iter().map(|it| it.mask));
    for process in processes.iter_mut() {
        let has_company = || masks.iter().filter(|&&it| it == process.mask).count() > 1;
        let (behaviour, width) = (process.behaviour, process.mask.ways().get());
        let (misses, mut cpi) = process.cost();
        if behaviour.cramped > 1.0 && width == 1 && has_company() {
            cpi *= behaviour.cramped;
        }
        let instructions = CYCLES_PER_MS * behaviour.threads * behaviour.duty / cpi;
        process.done += instructions;
        process.since_tick += instructions as u64;
        process.counts.accumulate(Counts {
            instructions: instructions as u64,
            cycles: (instructions * cpi * noise()) as u64,
            misses: (instructions * misses * behaviour.counted * noise()) as u64,
        });
        fills.push(instructions * misses * 64.0 / way_bytes as f64 / f64::from(width));
    }
    for way in 0..processes.first().map_or(0, |it| it.lines.len()) {
        let fill =
            |process: &Process, fill: f64| fill * f64::from((process.mask.bits() >> way) & 1);
        let total: f64 = processes
            .iter()
            .zip(&fills)
            .map(|(it, &own)| fill(it, own))
            .sum();
        // Empty lines go first.
        let empty = (1.0 - processes.iter().map(|it| it.lines[way]).sum::<f64>()).max(0.0);
        let kept = (empty - total).min(0.0).exp();
        for (process, &own) in processes.iter_mut().zip(&fills).filter(|_| total > 0.0) {
            let share = fill(process, own) / total;
            let lines = &mut process.lines[way];
            *lines = (*lines + share * total.min(empty)) * kept + share * (1.0 - kept);
        }
    }
}
