// SPDX-License-Identifier: GPL-2.0

//! Hears from the CPUs what their threads have done.

use super::{unmanaged::Who, upkeep::QUIET_PERIODS, Driver};
use crate::meter::{Meter, News, Task};
use anyhow::Result;
use lfocp_core::{control::Counts, unmanaged::Obstacle};

/// A CPU may record one switch for so many instructions of the programs in scope, which then lose
/// about 5% at most.
const INSTRUCTIONS_PER_SWITCH: u64 = 40_000;

/// What a CPU is interrupted for.
#[derive(Clone, Copy, PartialEq)]
enum Asking {
    Nothing,
    ForSweep,
    All,
}

/// What must wait until all the CPUs have been heard.
#[derive(Default)]
struct Pending {
    /// Forks, exits and new names.
    changes: Vec<News>,
    /// By the CPU's index, what threads have run whose processes those may tell.
    runs: Vec<(usize, u32, Counts)>,
}

impl Driver {
    /// Empties the rings, which disturbs no CPU.
    pub fn listen(&mut self) {
        self.gather(|_, _| Asking::Nothing);
    }

    /// Also asks the CPUs what they are running: all of them, or those with a program in a sweep.
    pub(super) fn collect(&mut self, is_full: bool) {
        if is_full {
            self.gather(|_, _| Asking::All);
            return self.keep_off_services();
        }
        self.listen();
        let now = self.now();
        self.gather(|this, index| {
            let cpu = &this.cpus[index];
            let is_swept = |thread| this.is_swept(this.tasks.guess(thread), cpu.llc, now);
            match &cpu.meter {
                Some(meter) if meter.may_be_running(&is_swept) => Asking::ForSweep,
                _ => Asking::Nothing,
            }
        });
    }

    /// Keeps the daemon off the CPUs of busy programs that sleep. Such a CPU is often idle, so the
    /// scheduler would choose it, and the next request would wait for the whole round.
    fn keep_off_services(&mut self) {
        let busy = self.settings.tick_instructions() / QUIET_PERIODS;
        let serving = self
            .cpus
            .iter()
            .filter(|cpu| cpu.has_sleeper && cpu.in_scope >= busy);
        self.machine()
            .avoid(&serving.map(|cpu| cpu.number).collect());
        for cpu in &mut self.cpus {
            (cpu.in_scope, cpu.has_sleeper) = (0, false);
        }
    }

    fn gather(&mut self, asking: impl Fn(&Self, usize) -> Asking) {
        let mut pending = Pending::default();
        for index in 0..self.cpus.len() {
            let asking = asking(self, index);
            let Some(mut meter) = self.cpus[index].meter.take() else {
                continue;
            };
            match self.ask(index, &mut *meter, asking, &mut pending) {
                Ok(()) => self.cpus[index].meter = Some(meter),
                // The next review opens another.
                Err(fault) => self.health.differs(format!("{fault:#}")),
            }
        }
        self.tasks.update(pending.changes, self.settings.youth());
        for (index, thread, counts) in pending.runs {
            self.charge(index, self.tasks.find(thread), counts);
        }
        self.retire_ended();
    }

    fn ask(
        &mut self,
        index: usize,
        meter: &mut dyn Meter,
        asking: Asking,
        pending: &mut Pending,
    ) -> Result<()> {
        let mut tell = |news| self.hear(index, news, pending);
        if asking == Asking::Nothing {
            meter.drain(&mut tell);
            return Ok(());
        }
        meter.poll(&mut tell)?;
        self.polls += 1;
        // It is expected to run as much until the next full round as it has since the last.
        let instructions = match asking {
            Asking::All => self.cpus[index].in_scope,
            _ => 0,
        };
        meter.allow(instructions / INSTRUCTIONS_PER_SWITCH)
    }

    fn hear(&mut self, index: usize, news: News, pending: &mut Pending) {
        let cpu = &mut self.cpus[index];
        match news {
            News::Ran(task, _) | News::Slept(task) if task.pid == 0 => {}
            News::ThreadRan(0, _) => {}
            News::Ran(task, counts) => self.charge(index, task, counts),
            News::ThreadRan(thread, counts) => pending.runs.push((index, thread, counts)),
            News::Slept(task) => {
                self.tallies.entry((task, cpu.llc)).or_default().slept = true;
                cpu.has_sleeper |= self.tasks.is_in_scope(task.tid) == Some(true);
            }
            News::RanUnseen(counts) => {
                self.unmanaged.saw(counts.instructions);
                self.unmanaged.ran(
                    Who::Cpu(cpu.number),
                    None,
                    Obstacle::Unseen,
                    counts.instructions,
                );
            }
            News::Lost(records) => {
                self.lost_records = self.lost_records.saturating_add(records);
                pending.changes.push(news);
            }
            change => pending.changes.push(change),
        }
    }

    /// Notes what `task` has run on the CPU with this `index`.
    fn charge(&mut self, index: usize, task: Task, counts: Counts) {
        let cpu = &mut self.cpus[index];
        self.unmanaged.saw(counts.instructions);
        (self.tallies.entry((task, cpu.llc)).or_default().counts).accumulate(counts);
        if self.scope.is_plain() || self.tasks.is_in_scope(task.tid) != Some(false) {
            cpu.in_scope = cpu.in_scope.saturating_add(counts.instructions);
        }
    }
}
