// SPDX-License-Identifier: GPL-2.0

//! Hears from the CPUs what their threads have done.

use super::{unmanaged::Who, Driver};
use crate::meter::News;
use lfocp_core::unmanaged::Obstacle;

impl Driver {
    /// Empties the rings, which disturbs no CPU.
    pub fn listen(&mut self) {
        self.gather(|_, _| false);
    }

    /// Also asks the CPUs what they are running: all of them, or those with a program in a sweep.
    pub(super) fn collect(&mut self, is_full: bool) {
        if !is_full {
            self.listen();
        }
        let now = self.now();
        self.gather(|this, index| {
            let cpu = &this.cpus[index];
            let current = cpu.meter.as_ref().and_then(|it| it.current());
            is_full || current.is_some_and(|task| this.is_swept(task, cpu.llc, now))
        });
    }

    fn gather(&mut self, is_polled: impl Fn(&Self, usize) -> bool) {
        let mut changes = Vec::new();
        for index in 0..self.cpus.len() {
            let is_polled = is_polled(self, index);
            let cpu = &mut self.cpus[index];
            let mut tell = |news| match news {
                News::Ran(task, _) | News::Slept(task) if task.pid == 0 => {}
                News::Ran(task, counts) => {
                    self.unmanaged.saw(counts.instructions);
                    (self.tallies.entry((task, cpu.llc)).or_default().counts).accumulate(counts);
                }
                News::Slept(task) => self.tallies.entry((task, cpu.llc)).or_default().slept = true,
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
                    changes.push(news);
                }
                change => changes.push(change),
            };
            match &mut cpu.meter {
                Some(meter) if is_polled => {
                    self.polls += 1;
                    if let Err(fault) = meter.poll(&mut tell) {
                        cpu.meter = None;
                        self.health.differs(format!("{fault:#}"));
                    }
                }
                Some(meter) => meter.drain(&mut tell),
                None => {}
            }
        }
        self.tasks.update(changes, self.settings.youth());
        self.retire_ended();
    }
}
