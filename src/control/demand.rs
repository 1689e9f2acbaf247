// SPDX-License-Identifier: GPL-2.0

//! What a zone has lately asked for, so that its size does not follow every change.

use core::cmp::Ordering;

use super::{Nanos, Settings};
use crate::{codec::saved, policy::Ways};

/// The periods for which a zone keeps ways that it no longer asks for, at first and at most.
const LEAST_HOLD_PERIODS: u64 = 8;
const MOST_HOLD_PERIODS: u64 = 128;

/// The most that has lately been asked for. It rises at once, and falls only after a while.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Peak {
    ways: Ways,
    /// When that much was last asked for, and when it last fell.
    asked: Nanos,
    fell: Option<Nanos>,
    /// How often it has had to rise again soon after a fall. Each doubles the while.
    rebounds: u32,
}

saved! { Peak { ways, asked, fell, rebounds } }

impl Peak {
    pub(super) fn get(&self) -> Ways {
        self.ways
    }

    /// Takes in what is asked for `now`, if there is anyone to ask, and returns what to give.
    pub(super) fn follow(
        &mut self,
        ways: Option<Ways>,
        now: Nanos,
        settings: &Settings,
    ) -> Option<Ways> {
        let Some(ways) = ways else {
            *self = Self::default();
            return None;
        };
        let periods = LEAST_HOLD_PERIODS.saturating_mul(2u64.saturating_pow(self.rebounds));
        let hold = settings.period().times(periods.min(MOST_HOLD_PERIODS));
        match ways.cmp(&self.ways) {
            Ordering::Less if now.since(self.asked) < hold => return Some(self.ways),
            Ordering::Less => self.fell = Some(now),
            Ordering::Equal => {}
            Ordering::Greater => match self.fell.take() {
                Some(fell) if now.since(fell) < hold => {
                    self.rebounds = self.rebounds.saturating_add(1)
                }
                Some(_) => self.rebounds = 0,
                None => {}
            },
        }
        (self.ways, self.asked) = (ways, now);
        Some(ways)
    }
}
