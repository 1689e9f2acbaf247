// SPDX-License-Identifier: GPL-2.0

//! Modelled time, and the turns that keep the CPUs in step in it.
//!
//! Every CPU has its own clock. In each round, every busy CPU runs until its clock reaches a common
//! horizon, so programs fill the cache in proportion to their modelled speed. The first CPU to come
//! round with no time left moves the horizon. None ever waits for another, so none can deadlock.

use std::time::Duration;

use vcpu::Counter;

use crate::cpu::State;
use crate::machine::{Emulator, Interrupt, Machine};
use crate::meter::{Meter, Mode};
use crate::processor::Vendor;
use crate::timing::{CLOCK_HZ, TICKS_PER_CYCLE};

/// The length of a round. A stream fills a fifth of a 128 KiB way in this time.
const ROUND: u64 = 10_000 * TICKS_PER_CYCLE;

/// Bounds the work of closing in on an overflow, and so sets its skid.
const LEAST_STEP: u64 = 16;

impl<E: Emulator> Machine<E> {
    /// Must be called before a block of code runs, if the meter is due.
    pub fn catch_up(&mut self, cpu: usize, meter: &mut Meter) {
        self.up_to_date(cpu, meter, |machine| match machine.cpus[cpu].state {
            State::Running if machine.cpus[cpu].clock < machine.horizon => {}
            State::Running => {
                machine.cpus[cpu].state = State::Waiting;
                machine.emulator.end_turn(cpu);
            }
            State::Waiting | State::Halted | State::Offline => machine.begin_turn(cpu),
        });
    }

    /// `rdtsc`. It never runs backwards, even from one CPU to another that is behind in the round.
    pub fn read_tsc(&mut self, cpu: usize, meter: &mut Meter) -> u64 {
        self.up_to_date(cpu, meter, |machine| {
            machine.last_seen = machine.last_seen.max(machine.cpus[cpu].clock);
            machine.last_seen / TICKS_PER_CYCLE
        })
    }

    /// `pause`. What the CPU waits for cannot happen in its own turn, so it spins that away.
    pub fn pause(&mut self, cpu: usize, meter: &mut Meter, mode: Mode) {
        self.up_to_date(cpu, meter, |machine| {
            let spinner = &mut machine.cpus[cpu];
            spinner.spend(mode, machine.horizon.saturating_sub(spinner.clock));
            spinner.state = State::Waiting;
            machine.emulator.end_turn(cpu);
        });
    }

    /// `hlt`. With interrupts off it is how Linux parks a CPU, which then loses its registers. So
    /// does an L3 when all its CPUs are parked.
    pub fn halt(&mut self, cpu: usize, meter: &mut Meter, interrupts_enabled: bool) {
        self.up_to_date(cpu, meter, |machine| {
            if interrupts_enabled {
                machine.cpus[cpu].state = State::Halted;
            } else {
                machine.park(cpu);
            }
        });
        self.expire_idle_timers();
        self.set_idle_alarm();
    }

    /// Whether every CPU is halted.
    pub fn is_idle(&self) -> bool {
        self.cpus.iter().all(|cpu| cpu.is_idle())
    }

    /// Jumps to the next timer, if every CPU is idle. The emulator must have no interrupt pending.
    pub fn skip_idle_time(&mut self) {
        if let Some(deadline) = self.end_of_idle_time() {
            self.move_horizon(self.horizon.max(deadline + ROUND));
            // The interrupt may wake nobody.
            self.set_idle_alarm();
        }
    }

    /// Runs `action` with the CPU's counts exact, then raises what is due and sets the meter.
    pub(crate) fn up_to_date<T>(
        &mut self,
        number: usize,
        meter: &mut Meter,
        action: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let cpu = &mut self.cpus[number];
        cpu.settle(meter);
        if cpu.pmu.advance(&cpu.events) {
            cpu.counts[Counter::Nmis] += 1;
            self.emulator.interrupt(number, Interrupt::Nmi);
        }

        let result = action(self);

        self.expire_timer(number, self.cpus[number].clock);
        let cpu = &self.cpus[number];
        if cpu.state == State::Running {
            let stop = cpu
                .timer
                .map_or(self.horizon, |timer| timer.deadline.min(self.horizon));
            // No event takes less than a tick.
            let to_overflow = cpu.pmu.events_to_interrupt().max(LEAST_STEP);
            let ticks = stop.saturating_sub(cpu.clock).min(to_overflow).min(ROUND);
            meter.arm(cpu.issue.instructions_within(ticks));
        }
        result
    }

    fn begin_turn(&mut self, number: usize) {
        self.leave_idle_time_behind(number);
        let cpu = &mut self.cpus[number];
        cpu.state = State::Running;
        if cpu.clock >= self.horizon {
            self.move_horizon(self.horizon + ROUND);
        }
    }

    /// Brings the clock of a CPU that is waking up to the present.
    pub(crate) fn leave_idle_time_behind(&mut self, number: usize) {
        let now = self.now();
        let cpu = &mut self.cpus[number];
        if cpu.is_idle() {
            cpu.clock = cpu.clock.max(now);
        }
    }

    /// Ends a round. What the CPUs did to each other in it sets their speed in the next.
    fn move_horizon(&mut self, horizon: u64) {
        let cycles = (horizon - self.horizon) as f64 / TICKS_PER_CYCLE as f64;
        if cycles > 0.0 {
            self.llcs.iter_mut().for_each(|llc| llc.end_round(cycles));
            self.rdt.end_round(cycles);
            for core in self.cpus.chunks_mut(self.config.threads as usize) {
                if let [first, second] = core {
                    first.issue.share_with(&mut second.issue, cycles);
                    if self.config.processor.vendor == Vendor::Intel {
                        first.gate.share_with(&mut second.gate, cycles);
                    }
                }
            }
        }
        self.horizon = horizon;
        self.expire_idle_timers();
    }

    /// The earliest time at which a CPU can wake.
    fn now(&self) -> u64 {
        self.horizon.saturating_sub(ROUND).max(self.last_seen)
    }

    fn park(&mut self, cpu: usize) {
        self.cpus[cpu].state = State::Offline;
        self.reset_cpu(cpu);
        let llc = self.config.llc_of(cpu);
        let mut siblings = (0..self.cpus.len()).filter(|&other| self.config.llc_of(other) == llc);
        if siblings.all(|sibling| self.cpus[sibling].state == State::Offline) {
            self.rdt.reset_llc(llc);
        }
    }

    fn expire_timer(&mut self, number: usize, now: u64) {
        let cpu = &mut self.cpus[number];
        if let Some(timer) = cpu.timer.take_if(|timer| timer.deadline <= now) {
            cpu.clock = cpu.clock.max(timer.deadline);
            cpu.counts[Counter::TimerInterrupts] += 1;
            self.emulator
                .interrupt(number, Interrupt::Timer(timer.vector));
        }
    }

    /// Wakes the idle CPUs whose timers fall in this round.
    fn expire_idle_timers(&mut self) {
        for number in 0..self.cpus.len() {
            if self.cpus[number].is_idle() {
                self.expire_timer(number, self.horizon);
            }
        }
    }

    /// The first deadline, if every CPU is idle.
    fn end_of_idle_time(&self) -> Option<u64> {
        let deadlines = self.cpus.iter().filter_map(|cpu| Some(cpu.timer?.deadline));
        self.is_idle().then(|| deadlines.min())?
    }

    /// Idle time is not skipped at once: the guest may be waiting for the disk, which works in host
    /// time, and its time-outs would all expire first.
    fn set_idle_alarm(&mut self) {
        if let Some(deadline) = self.end_of_idle_time() {
            let ticks = deadline.saturating_sub(self.now());
            let seconds = ticks as f64 / (CLOCK_HZ * TICKS_PER_CYCLE) as f64;
            self.emulator
                .set_alarm(Duration::from_secs_f64(seconds) / self.config.idle_speedup);
        }
    }
}
