// SPDX-License-Identifier: GPL-2.0

//! One CPU's own state, and the account of its instructions and cycles.

use vcpu::{Counter, Counts};

use crate::config::Config;
use crate::contention::Issue;
use crate::events::{Event, Events};
use crate::irqs_off::IrqsOff;
use crate::meter::{Meter, Mode};
use crate::pmu::Pmu;
use crate::stalls::{Miss, Source, Stalls};
use crate::throttle::Gate;
use crate::timing::TICKS_PER_CYCLE;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum State {
    /// It is having its turn.
    Running,
    /// It has work, and waits for its next turn.
    Waiting,
    /// It waits for an interrupt.
    Halted,
    /// It halted with interrupts off, or has not started.
    Offline,
}

/// An armed TSC-deadline timer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timer {
    /// In ticks.
    pub deadline: u64,
    pub vector: u8,
}

pub(crate) struct Cpu {
    /// Its L3, and its node among those of that L3.
    pub llc: usize,
    pub node: u32,
    pub state: State,
    /// Ticks since power-on, halted ones included.
    pub clock: u64,
    pub timer: Option<Timer>,
    pub pmu: Pmu,
    pub issue: Issue,
    pub gate: Gate,
    pub irqs_off: IrqsOff,
    stalls: Stalls,
    pub events: Events,
    /// The counts that [`Self::count`] does not derive from other fields.
    pub counts: Counts,
    /// Ticks spent running, by mode.
    ticks: [u64; 2],
    /// The part of a tick that has passed and is not yet on the clock.
    fraction: f64,
    stall_cycles: f64,
    memory_stall_cycles: f64,
    bandwidth_stall_cycles: f64,
    /// Instructions that were counted and did not run, by mode. They are set against later ones,
    /// so that no count ever falls.
    overcounted: [u64; 2],
}

impl Cpu {
    pub fn new(config: &Config, number: usize) -> Self {
        Self {
            llc: config.llc_of(number),
            node: config.node(number),
            state: State::Offline,
            clock: 0,
            timer: None,
            pmu: Pmu::new(&config.processor, Events::default()),
            issue: Issue::default(),
            gate: Gate::default(),
            irqs_off: IrqsOff::default(),
            stalls: Stalls::default(),
            events: Events::default(),
            counts: Counts::default(),
            ticks: [0; 2],
            fraction: 0.0,
            stall_cycles: 0.0,
            memory_stall_cycles: 0.0,
            bandwidth_stall_cycles: 0.0,
            overcounted: [0; 2],
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.state, State::Halted | State::Offline)
    }

    pub fn count(&self, counter: Counter) -> u64 {
        match counter {
            Counter::UserInstructions => self.events[(Event::Instructions, Mode::User)],
            Counter::KernelInstructions => self.events[(Event::Instructions, Mode::Kernel)],
            Counter::UserCycles => self.events[(Event::Cycles, Mode::User)],
            Counter::KernelCycles => self.events[(Event::Cycles, Mode::Kernel)],
            Counter::LlcReferences => self.events.in_both_modes(Event::L2Misses),
            Counter::LlcMisses => self.events.in_both_modes(Event::L3Misses),
            Counter::DemandLlcMisses => self.events.in_both_modes(Event::DemandL3Misses),
            Counter::StallCycles => self.stall_cycles as u64,
            Counter::MemoryStallCycles => self.memory_stall_cycles as u64,
            Counter::BandwidthStallCycles => self.bandwidth_stall_cycles as u64,
            _ => self.counts[counter],
        }
    }

    /// Moves the meter's instructions into the counts.
    pub fn settle(&mut self, meter: &mut Meter) {
        let (user, kernel) = meter.drain();
        for (mode, counted) in [(Mode::User, user), (Mode::Kernel, kernel)] {
            let refund = counted.min(self.overcounted[mode as usize]);
            self.overcounted[mode as usize] -= refund;
            self.events[(Event::Instructions, mode)] += counted - refund;
            let cycles = self.issue.run(counted - refund);
            let ticks = self.whole_ticks(cycles);
            self.spend(mode, ticks);
        }
    }

    pub fn refund(&mut self, mode: Mode, instructions: u64) {
        self.overcounted[mode as usize] += instructions;
    }

    /// Lets time pass while the CPU is not halted.
    #[inline]
    pub fn spend(&mut self, mode: Mode, ticks: u64) {
        self.ticks[mode as usize] += ticks;
        self.events[(Event::Cycles, mode)] = self.ticks[mode as usize] / TICKS_PER_CYCLE;
        self.clock += ticks;
    }

    /// Lets time pass in the middle of a block, without an instruction.
    #[inline]
    pub fn stall(&mut self, meter: &mut Meter, mode: Mode, cycles: f64) {
        let ticks = self.whole_ticks(cycles);
        self.spend(mode, ticks);
        meter.stall(ticks);
    }

    /// Charges for an access that missed the private caches.
    #[inline]
    pub fn wait_for(&mut self, miss: Miss, meter: &mut Meter, mode: Mode, virtual_address: u64) {
        let unsettled = meter.instructions();
        let instruction = self.events.in_both_modes(Event::Instructions) + unsettled;
        let settled_at = self.clock as i64 as f64 / TICKS_PER_CYCLE as f64;
        let now = settled_at + self.issue.cycles_for(unsettled);
        let held = self.gate.pass(miss.restraint, now);
        let mut stall = self
            .stalls
            .price(miss, virtual_address, instruction, now + held);
        stall.cycles += held;

        let demand = u64::from(!stall.prefetched);
        self.events[(Event::L2Misses, mode)] += 1;
        self.events[(Event::DemandL2Misses, mode)] += demand;
        self.stall_cycles += stall.cycles;
        if miss.source != Source::Cache {
            self.events[(Event::L3Misses, mode)] += 1;
            self.events[(Event::DemandL3Misses, mode)] += demand;
            self.memory_stall_cycles += stall.cycles;
            self.bandwidth_stall_cycles += stall.bandwidth_cycles;
        }
        self.stall(meter, mode, stall.cycles);
    }

    /// Converts cycles to ticks, and keeps what is left over for the next time.
    #[inline]
    fn whole_ticks(&mut self, cycles: f64) -> u64 {
        let exact = self.fraction + cycles * TICKS_PER_CYCLE as f64;
        let whole = exact as u32;
        self.fraction = exact - f64::from(whole);
        whole.into()
    }
}
