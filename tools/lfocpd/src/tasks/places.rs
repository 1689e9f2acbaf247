// SPDX-License-Identifier: GPL-2.0

//! Keeps the threads' places in resctrl true.

use super::{Tasks, Thread, STALE_PERIODS};
use crate::{
    meter::Task,
    resctrl::{Groups, Place},
};
use lfocp_core::control::Nanos;
use std::mem;

impl Tasks {
    pub fn placed(&mut self, tid: u32, place: Place) {
        if let Some(thread) = self.threads.get_mut(&tid) {
            (thread.place, thread.is_place_a_guess) = (place, false);
        }
    }

    /// Reads again where each thread is whose place `is_in_doubt`.
    pub fn relocate(&mut self, groups: &mut Groups, is_in_doubt: impl Fn(&Groups, Place) -> bool) {
        self.threads.retain(|&tid, thread| {
            if is_in_doubt(groups, thread.place) {
                let Ok(place) = groups.locate(tid) else {
                    return false;
                };
                thread.place = place;
            }
            true
        });
    }

    /// Reads again where threads are: those that have run since it was last read, and now and then
    /// the others. They take turns, and it stops when `enough` have turned out not to be moved.
    /// Returns those that someone has moved among the daemon's groups.
    pub fn verify(
        &mut self,
        groups: &mut Groups,
        mut enough: usize,
        now: Nanos,
        period: Nanos,
    ) -> Vec<Task> {
        let is_due = |it: &&Thread| {
            it.ran >= it.located || now.since(it.located) > period.times(STALE_PERIODS)
        };
        let mut due = Vec::from_iter(
            self.threads
                .values()
                .filter(is_due)
                .map(|it| (it.located, it.task.tid)),
        );
        due.sort_unstable();
        let mut moved = Vec::new();
        for (_, tid) in due {
            if enough == 0 {
                break;
            }
            let Some(thread) = self.threads.get_mut(&tid) else {
                continue;
            };
            let has_run = thread.ran >= mem::replace(&mut thread.located, now);
            let Ok(place) = groups.locate(tid) else {
                // The record of its exit is yet to be read, or else it was lost.
                if !has_run {
                    self.threads.remove(&tid);
                }
                enough -= 1;
                continue;
            };
            enough -= usize::from(place == thread.place);
            let is_ours = groups.is_own(place) && groups.is_own(thread.place);
            if place != thread.place && is_ours && !thread.is_place_a_guess {
                moved.push(thread.task);
            }
            (thread.place, thread.is_place_a_guess) = (place, false);
        }
        moved
    }
}
