// SPDX-License-Identifier: GPL-2.0

//! Counts the programs that find no slot, with no memory for each.

use super::Identity;
use crate::codec::saved;

const WORDS: usize = 16;
/// A program is counted until it has not asked for between one and two spans of so many periods.
const SPAN_PERIODS: u64 = 4;

/// A bit for each program, by its id. Two whose ids are a multiple of 1021 apart count as one.
#[derive(Clone, Copy, Default)]
pub(super) struct TurnedAway {
    this_span: [u64; WORDS],
    last_span: [u64; WORDS],
}

saved! { TurnedAway { this_span, last_span } }

impl TurnedAway {
    pub(super) fn insert(&mut self, identity: &Identity) {
        let (index, bit) = position(identity);
        if let Some(word) = self.this_span.get_mut(index) {
            *word |= bit;
        }
    }

    pub(super) fn remove(&mut self, identity: &Identity) {
        let (index, bit) = position(identity);
        for span in [&mut self.this_span, &mut self.last_span] {
            if let Some(word) = span.get_mut(index) {
                *word &= !bit;
            }
        }
    }

    /// Begins the period with this `number`.
    pub(super) fn age(&mut self, number: u64) {
        if number % SPAN_PERIODS == 0 {
            self.last_span = core::mem::take(&mut self.this_span);
        }
    }

    pub(super) fn count(&self) -> usize {
        let words = self.this_span.iter().zip(self.last_span);
        words
            .map(|(this, last)| (this | last).count_ones() as usize)
            .sum()
    }
}

fn position(identity: &Identity) -> (usize, u64) {
    let id = identity.cgroup.map_or(identity.pid.into(), |id| id.get());
    // A cgroup's files take ids too, so those of siblings are evenly spaced. The prime spreads them.
    let bit = (id % 1021) as usize;
    (bit / 64, 1u64.wrapping_shl((bit % 64) as u32))
}
