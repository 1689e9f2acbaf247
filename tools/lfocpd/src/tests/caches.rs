// SPDX-License-Identifier: GPL-2.0

//! L3s in which a miss evicts a line at random, and a line keeps the id under which it came.

use lfocp_core::control::Counts;
use std::collections::BTreeMap;

pub const WAYS: usize = 16;
pub const BYTES: f64 = (32 << 20) as f64;
const CYCLES_PER_MS: f64 = 2e6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Light,
    /// It hardly runs.
    Sleeping,
    Streaming,
    /// Its data fills a fifth of an L3.
    Sensitive,
}

impl Kind {
    /// The misses and the cycles of an instruction, with this part of an L3.
    pub fn cost(self, held: f64) -> (f64, f64) {
        let (misses, penalty) = match self {
            Self::Light | Self::Sleeping => (0.0, 0.0),
            Self::Streaming => (0.03, 10.0),
            Self::Sensitive => (0.015 * (1.0 - held / 0.2).max(0.0), 100.0),
        };
        (misses, 0.8 + misses * penalty)
    }
}

/// A thread while it runs.
pub struct Runner {
    pub tid: u32,
    pub kind: Kind,
    pub rmid: u32,
    pub mask: u32,
}

/// For each thread and id, the part of every way that it holds.
#[derive(Clone, Default)]
pub struct L3(BTreeMap<(u32, u32), [f64; WAYS]>);

fn part(ways: &[f64; WAYS]) -> f64 {
    ways.iter().sum::<f64>() / WAYS as f64
}

impl L3 {
    pub fn held_by(&self, tid: u32) -> f64 {
        self.0
            .range((tid, 0)..=(tid, u32::MAX))
            .map(|(_, ways)| part(ways))
            .sum()
    }

    pub fn bytes_by_id(&self) -> BTreeMap<u32, u64> {
        let mut bytes = BTreeMap::new();
        for (&(_, rmid), ways) in &self.0 {
            *bytes.entry(rmid).or_default() += (part(ways) * BYTES) as u64;
        }
        bytes
    }

    /// Returns each runner's counts.
    pub fn run(&mut self, runners: &[Runner], milliseconds: f64) -> Vec<Counts> {
        let (mut counts, mut fills) = (Vec::new(), Vec::new());
        for runner in runners {
            let (misses, cpi) = runner.kind.cost(self.held_by(runner.tid));
            let duty = if runner.kind == Kind::Sleeping {
                1e-4
            } else {
                1.0
            };
            let cycles = CYCLES_PER_MS * milliseconds * duty;
            counts.push(Counts {
                instructions: (cycles / cpi) as u64,
                cycles: cycles as u64,
                misses: (cycles / cpi * misses) as u64,
            });
            let ways = cycles / cpi * misses * 64.0 / BYTES * WAYS as f64;
            if ways > 0.0 {
                fills.push((runner, ways / f64::from(runner.mask.count_ones())));
            }
        }
        for way in 0..WAYS {
            let fills = fills
                .iter()
                .filter(|(runner, _)| (runner.mask >> way) & 1 == 1);
            let total: f64 = fills.clone().map(|(_, fill)| fill).sum();
            let empty = (1.0 - self.0.values().map(|ways| ways[way]).sum::<f64>()).max(0.0);
            let kept = (empty - total).min(0.0).exp();
            self.0.values_mut().for_each(|ways| ways[way] *= kept);
            for (runner, fill) in fills {
                let ways = self.0.entry((runner.tid, runner.rmid)).or_default();
                ways[way] += fill / total * (total.min(empty) * kept + 1.0 - kept);
            }
        }
        self.0.retain(|_, ways| part(ways) * BYTES >= 64.0);
        counts
    }
}
