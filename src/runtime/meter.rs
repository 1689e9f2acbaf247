// SPDX-License-Identifier: GPL-2.0

//! One CPU's performance counters.

use kernel::{cpu::CpuId, prelude::*, sync::Arc};

use super::{platform::Platform, refusal::Refusal};
use crate::{
    control::Counts,
    cpu::MissEvent,
    os::{
        perf::{Counter, Event, Ticker},
        smp::ThisCpu,
    },
};

/// All the counters at one moment.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    counts: Counts,
    throttles: u32,
}

impl Reading {
    /// What was counted since `earlier`, unless a counter stood still for part of that time.
    #[inline]
    pub(super) fn since(&self, earlier: &Self) -> Option<Counts> {
        (self.throttles == earlier.throttles).then(|| self.counts.since(earlier.counts))
    }
}

pub(super) struct Meter {
    instructions: Ticker<Platform>,
    cycles: Counter,
    misses: Counter,
    more_misses: Option<Counter>,
}

impl Meter {
    pub(super) fn new(cpu: CpuId, platform: &Arc<Platform>) -> Result<Self, Refusal> {
        let refuse = |what| {
            move |error: Error| Refusal::NoCounter {
                cpu: cpu.as_u32(),
                what,
                error,
            }
        };
        let (misses, more_misses) = match platform.miss_event {
            MissEvent::Generic => (Event::CacheMisses, None),
            MissEvent::Raw(code) => (Event::Raw(code), None),
            MissEvent::Sum(first, second) => (Event::Raw(first), Some(Event::Raw(second))),
        };
        let count_misses = |event| Counter::new(cpu, event).map_err(refuse("L3 misses"));
        let period = platform.tick_instructions;
        Ok(Self {
            instructions: Ticker::new(cpu, Event::Instructions, period, platform.clone())
                .map_err(refuse("instructions"))?,
            cycles: Counter::new(cpu, Event::Cycles).map_err(refuse("cycles"))?,
            misses: count_misses(misses)?,
            more_misses: more_misses.map(count_misses).transpose()?,
        })
    }

    /// Returns `None` unless every counter is running.
    #[inline]
    pub(super) fn read(&self, here: &ThisCpu) -> Option<Reading> {
        let mut counts = Counts {
            instructions: self.instructions.read(here)?,
            cycles: self.cycles.read(here)?,
            misses: self.misses.read(here)?,
        };
        if let Some(counter) = &self.more_misses {
            counts.misses = counts.misses.wrapping_add(counter.read(here)?);
        }
        Some(Reading {
            counts,
            throttles: self.instructions.throttles(),
        })
    }

    /// See [`Ticker::tick_soon`].
    pub(super) fn tick_soon(&self) {
        self.instructions.tick_soon();
    }
}

#[kunit_tests(lfocp_meter)]
mod tests {
    use super::*;

    fn reading(instructions: u64, throttles: u32) -> Reading {
        let counts = Counts {
            instructions,
            ..Counts::default()
        };
        Reading { counts, throttles }
    }

    #[test]
    fn a_counter_may_wrap_but_not_pause() {
        let before = reading(u64::MAX, 2);
        let counted = reading(9, 2).since(&before);
        assert_eq!(counted.map(|counts| counts.instructions), Some(10));
        assert_eq!(reading(9, 3).since(&before), None);
    }
}
