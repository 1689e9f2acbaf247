// SPDX-License-Identifier: GPL-2.0

//! A crowd that is drawn at random, with noise and phases.

use fastrand::Rng;
use lfocp_core::{
    control::{Geometry, Settings},
    policy::Policy,
};

use crate::bench::{Bench, SKYLAKE};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

pub struct Crowd {
    pub bench: Bench,
    /// What each program is like on average.
    programs: Vec<Behaviour>,
    /// Two in three have phases, in which they read up to this many times more or less.
    swings: Vec<f64>,
    rng: Rng,
}

impl Crowd {
    /// Its programs and their phases are the same under any `policy`.
    pub fn draw(mut rng: Rng, count: usize, policy: Option<Policy>) -> Self {
        let programs = Vec::from_iter((0..count).map(|_| draw_program(&mut rng, count)));
        let swings = Vec::from_iter((0..count).map(|_| [1.0, 1.5, 3.0][rng.usize(..3)]));
        let geometry = Geometry {
            bytes: 11 * (rng.u64(2..=16) << 20),
            rmids: 1024,
            ..SKYLAKE
        };
        let settings = Settings {
            policy,
            ..Settings::DEFAULT
        };
        let mut bench = Bench::new(geometry, settings, count);
        programs.iter().for_each(|&it| _ = bench.start(it));
        bench.noise = 0.3 * rng.f64();
        Self {
            bench,
            programs,
            swings,
            rng,
        }
    }

    /// Leaves each program its misses and its phases, but nothing to gain by cache.
    pub fn take_away_reuse(&mut self) {
        for (program, process) in self.programs.iter_mut().zip(&mut self.bench.processes) {
            (program.streamed, program.reads) = (program.streamed + program.reads, 0.0);
            process.behaviour = *program;
        }
    }

    /// Lets a millisecond pass.
    pub fn step(&mut self) {
        for (index, process) in self.bench.processes.iter_mut().enumerate() {
            // A phase lasts for a fifth of a second on average.
            if self.rng.u8(..200) == 0 {
                let factor = self.swings[index].powf(2.0 * self.rng.f64() - 1.0);
                process.behaviour.reads = self.programs[index].reads * factor;
                process.behaviour.streamed = self.programs[index].streamed * factor;
            }
        }
        self.bench.step();
    }
}

/// A program among so many, of any class or on the edge of one.
pub fn draw_program(rng: &mut Rng, programs: usize) -> Behaviour {
    let kind = rng.u8(..3);
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.f64());
    let base = between(0.3, 1.0);
    match kind {
        0 => Behaviour {
            reads: between(0.02, 1.0),
            data: between(0.1, 1.0) / programs as f64,
            base,
            ..LIGHT
        },
        1 => Behaviour {
            streamed: between(2.0, 40.0),
            penalty: between(5.0, 60.0),
            base,
            ..STREAMING
        },
        _ => Behaviour {
            data: between(0.5, 6.0) / programs as f64,
            reads: between(1.0, 15.0),
            streamed: between(0.01, 1.0),
            penalty: between(40.0, 150.0),
            base,
            ..SENSITIVE
        },
    }
}
