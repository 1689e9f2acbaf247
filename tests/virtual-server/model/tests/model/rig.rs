// SPDX-License-Identifier: GPL-2.0

//! A machine with no emulator under it, and programs that are only their memory accesses.

use std::time::Duration;

use strum::IntoEnumIterator;
use vcpu::protocol::{Request, LEAF};
use vcpu::{Counter, Counts};
use vcpu_model::{Config, Emulator, Interrupt, Machine, Meter, Mode, Outcome};

pub const WAY_LINES: u64 = 2048;
pub const L2_LINES: u64 = 1024;

#[derive(Default)]
pub struct Turn {
    is_over: bool,
}

impl Emulator for Turn {
    fn interrupt(&mut self, _: usize, _: Interrupt) {}
    fn end_turn(&mut self, _: usize) {
        self.is_over = true;
    }
    fn set_alarm(&mut self, _: Duration) {}
    fn timer_vector(&mut self) -> Option<u8> {
        None
    }
    fn report_violation(&mut self, description: &str) {
        panic!("{description}");
    }
}

/// Runs this many instructions, and then reads the line that it is given.
pub struct Program(u64, Box<dyn FnMut() -> u64>);

impl Program {
    pub fn new(instructions: u64, next: impl FnMut() -> u64 + 'static) -> Self {
        Self(instructions, Box::new(next))
    }
}

/// Reads new lines in order, as fast as SPEC CPU's streaming programs.
pub fn stream() -> Program {
    let mut next = 0..;
    Program(26, Box::new(move || next.next().unwrap()))
}

/// Waits for each read before it makes the next.
pub fn random(lines: u64) -> Program {
    let mut rng = fastrand::Rng::with_seed(lines);
    Program(100, Box::new(move || rng.u64(..lines)))
}

pub fn arithmetic() -> Program {
    Program(100, Box::new(|| 0))
}

pub struct Rig {
    pub machine: Machine<Turn>,
    pub meters: Vec<Meter>,
}

impl Rig {
    pub fn new(options: &str) -> Self {
        let config = Config::parse(options.split(' ')).unwrap();
        Self {
            machine: Machine::new(config, Turn::default()),
            meters: (0..config.cpus()).map(|_| Meter::new()).collect(),
        }
    }

    /// Runs a program on each of the first CPUs until they have settled, and returns what each
    /// counts after that.
    pub fn run(&mut self, programs: impl IntoIterator<Item = Program>) -> Vec<Counts> {
        let mut programs = Vec::from_iter(programs);
        self.take_turns(&mut programs, 1000);
        let before = Vec::from_iter((0..programs.len()).map(|cpu| self.counts(cpu)));
        self.take_turns(&mut programs, 200);
        let counted = before.into_iter().enumerate();
        counted
            .map(|(cpu, before)| self.counts(cpu) - before)
            .collect()
    }

    fn take_turns(&mut self, programs: &mut [Program], rounds: usize) {
        for cpu in (0..programs.len()).cycle().take(rounds * programs.len()) {
            let Program(instructions, next) = &mut programs[cpu];
            while !std::mem::take(&mut self.machine.emulator().is_over) {
                if self.meters[cpu].count(Mode::User, *instructions) {
                    self.machine.catch_up(cpu, &mut self.meters[cpu]);
                }
                self.read(cpu, Mode::User, ((cpu as u64) << 26) + next());
            }
        }
    }

    pub fn read(&mut self, cpu: usize, mode: Mode, line: u64) {
        let address = 64 * (line + 64);
        if !self.machine.hits_l1(cpu, address) {
            self.machine
                .miss_l1(cpu, &mut self.meters[cpu], mode, address, address);
        }
    }

    /// Reads some lines once, and returns what that counted.
    pub fn pass(&mut self, cpu: usize, lines: std::ops::Range<u64>) -> Counts {
        let before = self.counts(cpu);
        lines.for_each(|line| self.read(cpu, Mode::User, line));
        self.counts(cpu) - before
    }

    pub fn write_msr(&mut self, cpu: usize, address: u32, value: u64) {
        let outcome = self
            .machine
            .write_msr(cpu, &mut self.meters[cpu], address, value);
        assert_ne!(outcome, Outcome::Fault);
    }

    /// Gives a CPU a class of service and an RMID of this number.
    pub fn confine(&mut self, cpu: usize, number: u32, mask: u64) {
        self.write_msr(cpu, 0xc90 + number, mask);
        self.write_msr(cpu, 0xc8f, (u64::from(number) << 32) | u64::from(number));
    }

    pub fn ask(&mut self, cpu: usize, request: Request) -> u64 {
        let [low, high, ..] =
            self.machine
                .cpuid(cpu, &mut self.meters[cpu], LEAF, request.encode());
        (u64::from(high) << 32) | u64::from(low)
    }

    pub fn counts(&mut self, cpu: usize) -> Counts {
        let mut counts = Counts::default();
        for counter in Counter::iter() {
            counts[counter] = self.ask(cpu, Request::Count(cpu as u8, counter));
        }
        counts
    }

    pub fn lines_of_rmid(&mut self, rmid: u16) -> u64 {
        self.ask(0, Request::RmidOccupancy(0, rmid)) / 64
    }
}

pub fn ratio(counts: &Counts, part: Counter, whole: Counter) -> f64 {
    counts[part] as f64 / counts[whole] as f64
}

pub fn miss_ratio(counts: &Counts) -> f64 {
    ratio(counts, Counter::LlcMisses, Counter::LlcReferences)
}

#[track_caller]
pub fn assert_within(value: f64, range: std::ops::RangeInclusive<f64>) {
    assert!(range.contains(&value), "{value} is outside {range:?}");
}
