// SPDX-License-Identifier: GPL-2.0

//! Whose one CPU's counts are.
//!
//! The kernel records only as many switches as it has been granted. If it runs out before the next
//! poll, the threads that it did record stand for the rest of that time.

use crate::meter::{News, Task};
use lfocp_core::control::Counts;
use rustc_hash::FxHashMap;
use std::mem;

/// The ids in the record of a thread that has been reaped.
const REAPED: u32 = u32::MAX;

#[derive(Default)]
pub struct Ledger {
    /// The thread that came on at the last recorded switch, and the one that left.
    came: Option<u32>,
    left: Option<Task>,
    /// The counts up to which all has been told, and whether records have been lost since.
    told: Counts,
    has_gap: bool,
    /// The switches that the kernel has recorded, and those that it may, from the start.
    recorded: u64,
    granted: u64,
    /// The end of the grant before that. If it was reached just as it was raised, recording stopped.
    superseded: u64,
    /// What each thread has run between recorded switches since the last poll.
    sample: FxHashMap<Task, Share>,
    has_news: bool,
}

#[derive(Default)]
struct Share {
    counts: Counts,
    /// What of that is yet to be told.
    untold: Counts,
    slept: bool,
}

impl Ledger {
    /// The thread that is running, if that is known.
    pub fn current(&self) -> Option<u32> {
        self.came.filter(|_| !self.is_spent())
    }

    /// Whether a thread that `is_meant` is running or, if that is not known, has lately run.
    pub fn may_be_running(&self, is_meant: &dyn Fn(u32) -> bool) -> bool {
        match self.current() {
            Some(thread) => is_meant(thread),
            None => self.sample.keys().any(|task| is_meant(task.tid)),
        }
    }

    /// Whether the kernel has stopped recording.
    pub fn is_spent(&self) -> bool {
        self.recorded >= self.granted || self.recorded == self.superseded
    }

    /// Notes that so many more `switches` may be recorded. Returns how many of them are new.
    pub fn grant(&mut self, switches: u64) -> u64 {
        self.came = self.current();
        let old = self.granted.max(self.recorded);
        self.superseded = if old > self.recorded { old } else { u64::MAX };
        self.granted = old.max(self.recorded.saturating_add(switches));
        self.granted - old
    }

    /// Takes in the switch with this `number`, at which `task` left the CPU with these `counts`.
    pub fn switched(
        &mut self,
        number: u64,
        task: Task,
        counts: Counts,
        tell: &mut dyn FnMut(News),
    ) {
        let run = counts.since(mem::replace(&mut self.told, counts));
        self.recorded = self.recorded.max(number);
        self.left = Some(task).filter(|task| task.tid != REAPED);
        match (mem::take(&mut self.has_gap), self.left, self.came.take()) {
            (false, Some(task), _) => {
                self.sample.entry(task).or_default().untold.accumulate(run);
                self.has_news = true;
            }
            (false, None, Some(thread)) => tell(News::ThreadRan(thread, run)),
            _ => tell(News::RanUnseen(run)),
        }
    }

    /// Takes in the rest of that switch: whether the thread `has_blocked`, and which is `next`.
    pub fn turned_to(&mut self, has_blocked: bool, next: u32) {
        self.came = Some(next);
        let sleeper = self.left.take().filter(|_| has_blocked);
        if let Some(share) = sleeper.and_then(|task| self.sample.get_mut(&task)) {
            (share.slept, self.has_news) = (true, true);
        }
    }

    /// Tells what each thread has done at the switches so far.
    pub fn flush(&mut self, tell: &mut dyn FnMut(News)) {
        if !mem::take(&mut self.has_news) {
            return;
        }
        for (&task, share) in &mut self.sample {
            if share.untold != Counts::default() {
                share.counts.accumulate(share.untold);
                tell(News::Ran(task, mem::take(&mut share.untold)));
            }
            if mem::take(&mut share.slept) {
                tell(News::Slept(task));
            }
        }
    }

    pub fn lost_records(&mut self) {
        (self.came, self.left, self.has_gap) = (None, None, true);
    }

    /// Tells what has run up to a reading of these `counts`, after so many recorded `switches`.
    pub fn polled(&mut self, switches: u64, counts: Counts, tell: &mut dyn FnMut(News)) {
        self.flush(tell);
        if switches > self.recorded {
            // The kernel owns up to a loss only with its next record.
            self.lost_records();
            self.recorded = switches;
        }
        // If it has switched since the reading, the ring has told more already.
        if self.told.instructions < counts.instructions {
            let run = counts.since(mem::replace(&mut self.told, counts));
            let has_gap = mem::take(&mut self.has_gap);
            match self.current().filter(|_| !has_gap) {
                Some(thread) => tell(News::ThreadRan(thread, run)),
                None if self.is_spent() && !self.sample.is_empty() => self.share_out(run, tell),
                None => tell(News::RanUnseen(run)),
            }
        }
        self.sample.clear();
    }

    /// Each thread keeps its own rates, and its part of the cycles.
    fn share_out(&self, run: Counts, tell: &mut dyn FnMut(News)) {
        let mut all = Counts::default();
        self.sample
            .values()
            .for_each(|own| all.accumulate(own.counts));
        for (&task, own) in &self.sample {
            tell(News::Ran(task, own.counts.scaled(run.cycles, all.cycles)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(instructions: u64, cycles: u64, misses: u64) -> Counts {
        Counts {
            instructions,
            cycles,
            misses,
        }
    }

    /// Two threads take turns of 100 cycles, and only the second misses. Returns what each is told.
    fn take_turns(ledger: &mut Ledger, recorded: u64, polled: Counts) -> [Counts; 3] {
        let mut totals = [Counts::default(); 3];
        let mut tell = |news| match news {
            News::Ran(Task { tid, .. }, run) | News::ThreadRan(tid, run) => {
                totals[tid as usize].accumulate(run);
            }
            News::RanUnseen(run) => totals[0].accumulate(run),
            _ => {}
        };
        let mut now = Counts::default();
        for number in 1..=recorded {
            let tid = 2 - number as u32 % 2;
            now.accumulate([counts(200, 100, 0), counts(50, 100, 5)][tid as usize - 1]);
            ledger.switched(number, Task { pid: 9, tid }, now, &mut tell);
            ledger.turned_to(true, 3 - tid);
        }
        ledger.polled(recorded, polled, &mut tell);
        totals
    }

    #[test]
    fn within_the_grant_the_rest_belongs_to_the_thread_that_runs() {
        let mut ledger = Ledger::default();
        assert_eq!(ledger.grant(5), 5);
        let totals = take_turns(&mut ledger, 4, counts(2500, 2000, 50));
        let exact = [
            counts(0, 0, 0),
            counts(2400, 1800, 40),
            counts(100, 200, 10),
        ];
        assert_eq!(totals, exact);
        assert_eq!((ledger.grant(5), ledger.current()), (4, Some(1)));
    }

    #[test]
    fn past_the_grant_each_thread_keeps_its_rates_and_nobody_is_known_to_run() {
        let mut ledger = Ledger::default();
        ledger.grant(4);
        let totals = take_turns(&mut ledger, 4, counts(2500, 2000, 50));
        let exact = [
            counts(0, 0, 0),
            counts(2000, 1000, 0),
            counts(500, 1000, 50),
        ];
        assert_eq!(totals, exact);
        assert_eq!((ledger.grant(4), ledger.current()), (4, None));
    }

    #[test]
    fn a_grant_that_ran_out_as_it_was_raised_counts_as_spent() {
        let mut ledger = Ledger::default();
        ledger.grant(4);
        assert_eq!(ledger.grant(6), 2);
        take_turns(&mut ledger, 4, counts(2500, 2000, 50));
        assert!(ledger.is_spent());
        assert_eq!((ledger.grant(2), ledger.is_spent()), (0, false));
    }

    #[test]
    fn switches_that_never_reached_the_ring_are_nobodys() {
        let mut ledger = Ledger::default();
        ledger.grant(9);
        take_turns(&mut ledger, 2, counts(250, 200, 5));
        let mut told = Vec::new();
        ledger.polled(5, counts(900, 900, 9), &mut |news| told.push(news));
        assert!(matches!(told[..], [News::RanUnseen(_)]), "{told:?}");
    }
}
