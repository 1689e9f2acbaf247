// SPDX-License-Identifier: GPL-2.0

//! Limits on memory bandwidth: Intel's MBA, and AMD's bandwidth enforcement.
//!
//! Each is a least interval between a CPU's requests. Intel's follows from the delay of its class,
//! and AMD's is adjusted until the class as a whole keeps to its cap. docs/virtual-server.md gives
//! the sources.

use crate::cache::LINE_BYTES;
use crate::timing::CLOCK_HZ;

/// The largest delay. Intel's delays are percentages, in steps of what this leaves of 100.
pub(crate) const MAX_DELAY: u32 = 90;
const DELAY_STEP: u32 = 100 - MAX_DELAY;

/// The cycles from one of a core's L2 misses to the next under MBA 1, for each step of the delay.
const MBA_1_INTERVALS: [f64; 10] = [0.0, 9.0, 9.0, 9.0, 10.0, 11.0, 13.0, 20.0, 34.0, 176.0];
/// The cycles in which one core can read a line from idle memory, to which MBA 2 is calibrated.
const FASTEST_INTERVAL: f64 = 9.9;

/// AMD's unit is an eighth of a gigabyte in a second.
const CAP_UNIT_BYTES: f64 = 1e9 / 8.0;
/// It looks at a class's traffic every 128 microseconds, and lets it run slightly over.
const CAP_FEEDBACK_CYCLES: f64 = 128e-6 * CLOCK_HZ as f64;
const CAP_OVERSHOOT: f64 = 1.02;

/// How a processor limits bandwidth.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Mechanism {
    /// A fixed rate for all that leaves a core's L2, hits in the L3 included.
    Mba1,
    /// A rate for a core's reads from memory. A hit only waits behind those.
    Mba2,
    /// A cap for all of a class's reads from memory. The bit above so many means no cap.
    Cap { bits: u32 },
}

impl Mechanism {
    /// The value of a register after reset.
    pub fn unlimited(self) -> u32 {
        match self {
            Self::Mba1 | Self::Mba2 => 0,
            Self::Cap { bits } => 1 << bits,
        }
    }

    /// Returns what a register holds after a write of `value`, or `None` if that faults.
    pub fn accept(self, value: u64) -> Option<u32> {
        let value = u32::try_from(value).ok()?;
        let delay = (value <= MAX_DELAY).then_some(value - value % DELAY_STEP);
        match self {
            Self::Mba1 if matches!(delay, Some(20 | 30)) => Some(DELAY_STEP),
            Self::Mba1 | Self::Mba2 => delay,
            Self::Cap { bits } => (value < 2 << bits).then_some(value),
        }
    }
}

/// One class of service on one L3.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    mechanism: Mechanism,
    register: u32,
    /// The least cycles between two requests of a CPU.
    interval: f64,
    /// The lines that it has read from memory, and the cycles, since the last feedback.
    lines: u32,
    cycles: f64,
}

impl Limit {
    pub fn new(mechanism: Mechanism, register: u32) -> Self {
        let interval = match mechanism {
            _ if register == mechanism.unlimited() => 0.0,
            Mechanism::Mba1 => MBA_1_INTERVALS[(register / DELAY_STEP) as usize],
            Mechanism::Mba2 => FASTEST_INTERVAL * 100.0 / f64::from(100 - register),
            Mechanism::Cap { .. } if register > mechanism.unlimited() => 0.0,
            Mechanism::Cap { .. } => capped_interval(register),
        };
        Self {
            mechanism,
            register,
            interval,
            lines: 0,
            cycles: 0.0,
        }
    }

    pub fn register(&self) -> u32 {
        self.register
    }

    #[inline]
    pub fn interval(&self) -> f64 {
        self.interval
    }

    #[inline]
    pub fn read_line(&mut self) {
        self.lines += 1;
    }

    pub fn end_round(&mut self, cycles: f64) {
        self.cycles += cycles;
        if self.cycles < CAP_FEEDBACK_CYCLES {
            return;
        }
        if matches!(self.mechanism, Mechanism::Cap { .. }) && self.interval > 0.0 {
            let even = capped_interval(self.register);
            let excess = f64::from(self.lines) / self.cycles * even;
            // A CPU that stalls for other reasons too reaches the cap only with a shorter one.
            self.interval = (self.interval * excess.max(0.5)).max(even / 2.0);
        }
        (self.lines, self.cycles) = (0, 0.0);
    }
}

/// The cycles for each line at a `cap`. One of zero still lets a little through.
fn capped_interval(cap: u32) -> f64 {
    let bytes_a_second = f64::from(cap).max(0.5) * CAP_UNIT_BYTES * CAP_OVERSHOOT;
    f64::from(LINE_BYTES) * CLOCK_HZ as f64 / bytes_a_second
}

/// What a limit does to one miss in the private caches.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Restraint {
    /// Whether it waits for the interval after an earlier one to pass.
    pub waits: bool,
    /// The interval that it starts itself.
    pub interval: f64,
}

impl Restraint {
    #[inline]
    pub fn new(mechanism: Mechanism, interval: f64, is_from_memory: bool) -> Self {
        let is_charged = is_from_memory || mechanism == Mechanism::Mba1;
        Self {
            waits: is_charged || mechanism == Mechanism::Mba2,
            interval: if is_charged { interval } else { 0.0 },
        }
    }
}

/// Spaces out one CPU's requests.
#[derive(Default)]
pub(crate) struct Gate {
    /// The cycle from which the next may pass.
    opens: f64,
    /// The cycles of interval that it has started in this round.
    used: f64,
    /// The part of the core's rate that the sibling took in the last round.
    taken: f64,
}

impl Gate {
    /// Returns the cycles for which a request in the cycle `now` is held back.
    #[inline]
    pub fn pass(&mut self, restraint: Restraint, now: f64) -> f64 {
        if !restraint.waits {
            return 0.0;
        }
        let wait = (self.opens - now).max(0.0);
        self.opens = now + wait + restraint.interval / (1.0 - self.taken);
        self.used += restraint.interval;
        wait
    }

    /// Ends a round of this many cycles for both CPUs of an Intel core. Each can have half its rate.
    pub fn share_with(&mut self, sibling: &mut Self, cycles: f64) {
        self.taken = (std::mem::take(&mut sibling.used) / cycles).min(0.5);
        sibling.taken = (std::mem::take(&mut self.used) / cycles).min(0.5);
    }
}
