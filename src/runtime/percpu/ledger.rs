// SPDX-License-Identifier: GPL-2.0

//! What each program has done on one CPU, and has not yet reported.

use core::mem;

use kernel::prelude::*;

use crate::{
    control::{Counts, Stints},
    os::memory::filled,
    runtime::llc::{Lease, Tally},
};

#[derive(Default)]
struct Account {
    /// That of the lease under which it was counted.
    epoch: u32,
    stints: Stints,
    slept: bool,
    is_queued: bool,
    /// The account behind it in the queue.
    next: Option<u32>,
}

impl Account {
    fn take(&mut self) -> Tally {
        Tally {
            counts: self.stints.take(),
            slept: mem::take(&mut self.slept),
        }
    }
}

/// Accounts with something in them are queued, so that a report need not look at the others.
pub(super) struct Ledger {
    /// One for each program of the L3.
    accounts: KVVec<Account>,
    first: Option<u32>,
    last: Option<u32>,
}

impl Ledger {
    pub(super) fn new(programs: usize) -> Result<Self> {
        Ok(Self {
            accounts: filled(programs, Account::default)?,
            first: None,
            last: None,
        })
    }

    /// Begins a stint under `lease`, and returns whether to count it.
    #[inline]
    pub(super) fn begin(&mut self, lease: Lease) -> bool {
        let Some(account) = self.accounts.get_mut(lease.id().0) else {
            return false;
        };
        if account.epoch != lease.epoch {
            (account.epoch, account.stints, account.slept) =
                (lease.epoch, Stints::default(), false);
        }
        account.stints.picks_next()
    }

    /// Ends that stint. See [`Stints::add`].
    #[inline]
    pub(super) fn end(
        &mut self,
        lease: Lease,
        length: u64,
        counts: Option<Counts>,
        slept: bool,
    ) -> Option<()> {
        let account = self.accounts.get_mut(lease.id().0)?;
        account.stints.add(length, counts);
        account.slept |= slept;
        if !mem::replace(&mut account.is_queued, true) {
            let link = match self.last.replace(lease.index) {
                Some(last) => &mut self.accounts.get_mut(last as usize)?.next,
                None => &mut self.first,
            };
            *link = Some(lease.index);
        }
        Some(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    /// Empties the tally of `lease`.
    pub(super) fn take(&mut self, lease: Lease) -> Option<Tally> {
        let account = self.accounts.get_mut(lease.id().0)?;
        (account.epoch == lease.epoch).then(|| account.take())
    }

    /// Empties the tally that has waited longest.
    pub(super) fn take_oldest(&mut self) -> Option<(Lease, Tally)> {
        let index = self.first?;
        let account = self.accounts.get_mut(index as usize)?;
        account.is_queued = false;
        self.first = account.next.take();
        self.last = self.first.and(self.last);
        let epoch = account.epoch;
        Some((Lease { index, epoch }, account.take()))
    }
}

#[kunit_tests(lfocp_ledger)]
mod tests {
    use super::*;

    #[test]
    fn tallies_come_out_once_in_order_and_never_for_another_lease() -> Result {
        let mut ledger = Ledger::new(3)?;
        let counts = Counts {
            instructions: 5,
            ..Counts::default()
        };
        for _ in 0..2 {
            for (index, epoch) in [(2, 1), (0, 1), (2, 1), (0, 2)] {
                assert!(ledger.begin(Lease { index, epoch }));
                ledger.end(Lease { index, epoch }, 1, Some(counts), false);
            }
            assert!(ledger.take(Lease { index: 0, epoch: 1 }).is_none());
            for expected in [Some((2, 1, 10)), Some((0, 2, 5)), None] {
                let found = ledger.take_oldest();
                let found =
                    found.map(|(it, tally)| (it.index, it.epoch, tally.counts.instructions));
                assert_eq!(found, expected);
            }
        }
        Ok(())
    }
}
