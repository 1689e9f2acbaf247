// SPDX-License-Identifier: GPL-2.0

//! One logical CPU: follows its context switches, and counts for the programs that it runs.
//!
//! All of this runs on that CPU with interrupts off.

use core::mem;

use kernel::{cpu::CpuId, prelude::*, sync::Arc};

use super::{
    association::AssociationRegister,
    directory::Lease,
    llc::Llc,
    meter::{Meter, Reading},
    platform::Platform,
    refusal::Refusal,
};
use crate::{
    control::{Counts, Fragment, Identity},
    cpu::registers::Association,
    os::{
        memory::filled,
        smp::{run_on, ThisCpu},
        thread::Thread,
        worker::Worker,
    },
};

/// What a program's reference thread has done on this CPU, and has not yet reported.
#[derive(Clone, Copy, Default)]
struct Tally {
    /// That of the lease under which it was counted.
    epoch: u32,
    slept: bool,
    counts: Counts,
}

/// The tracked thread that is on the CPU.
struct Tenant {
    lease: Lease,
    thread: u32,
    since: Option<Reading>,
}

pub(super) struct Core {
    llc: Arc<Worker<Llc>>,
    meter: Meter,
    register: AssociationRegister,
    tenant: Option<Tenant>,
    /// One for each program of the L3.
    tallies: KVVec<Tally>,
}

impl Core {
    /// Starts the counters first, so that a CPU without them has none of its MSRs touched.
    pub(super) fn new(cpu: CpuId, llc: Arc<Worker<Llc>>) -> Result<Self, Refusal> {
        Ok(Self {
            meter: Meter::new(cpu, &llc.platform)?,
            tallies: filled(llc.platform.max_programs, Tally::default)?,
            register: run_on(cpu, AssociationRegister::claim)??,
            tenant: None,
            llc,
        })
    }

    #[inline]
    pub(super) fn switch(
        &mut self,
        here: &ThisCpu,
        platform: &Platform,
        blocked: bool,
        next: &Thread,
    ) {
        let lease = self.lease(platform, next);
        if lease.is_some() || self.tenant.is_some() {
            self.hand_over(here, platform, blocked, lease, next.id());
        }
    }

    /// Brings the running thread's counts and placement up to date.
    pub(super) fn refresh(&mut self, here: &ThisCpu, platform: &Platform) {
        self.switch(here, platform, false, Thread::current(here));
    }

    /// Reports the running thread's program to the controller.
    pub(super) fn tick(&mut self, here: &ThisCpu, platform: &Platform) -> Result<(), Refusal> {
        self.register.verify(here)?;
        self.refresh(here, platform);
        let thread = Thread::current(here);
        let Some(key) = platform.scope.key(thread).filter(|_| thread.is_live_user()) else {
            return Ok(());
        };

        let lease = self.tenant.as_ref().map(|tenant| tenant.lease);
        let tally = lease
            .and_then(|lease| self.tally(lease))
            .map(mem::take)
            .unwrap_or_default();
        let fragment = Fragment {
            identity: Identity {
                pid: thread.process_id(),
                name: thread.process_name(),
                cgroup: key.cgroup(),
            },
            thread: thread.id(),
            threads: thread.siblings(),
            counts: tally.counts,
            slept: tally.slept,
        };
        Llc::report(&self.llc, here, key, lease, fragment);
        if self.lease(platform, thread) != lease {
            self.refresh(here, platform);
        }
        Ok(())
    }

    /// Puts the CPU back as it was found, unless someone else has taken it over.
    pub(super) fn release(&mut self, here: &ThisCpu, platform: &Platform) {
        self.hand_over(here, platform, false, None, 0);
    }

    #[inline]
    fn lease(&self, platform: &Platform, thread: &Thread) -> Option<Lease> {
        self.llc.directory.find(platform.scope.key(thread)?)
    }

    /// Kept out of line, so that a switch between untracked threads saves no registers for it.
    #[inline(never)]
    fn hand_over(
        &mut self,
        here: &ThisCpu,
        platform: &Platform,
        blocked: bool,
        lease: Option<Lease>,
        thread: u32,
    ) {
        let reading = self.meter.read(here);
        self.charge(reading.as_ref(), blocked);
        self.tenant = lease.map(|lease| Tenant {
            lease,
            thread,
            since: reading,
        });
        platform.announce(here, lease);

        let entry = lease.and_then(|lease| self.llc.directory.entry(lease.id()));
        let association = entry.map_or(Association::DEFAULT, |entry| {
            entry.contend(thread);
            entry.association()
        });
        if let Err(refusal) = self.register.set(here, association) {
            // Nothing can be woken under the run queue's lock, so the tick raises the alarm.
            platform.note_failure(refusal);
            self.meter.tick_soon();
        }
    }

    /// Adds what the tenant has done up to `now` to its tally, if it is a reference thread.
    #[inline]
    fn charge(&mut self, now: Option<&Reading>, blocked: bool) -> Option<()> {
        let tenant = self.tenant.as_ref()?;
        let lease = tenant.lease;
        let entry = self.llc.directory.entry(lease.id())?;
        if !self.llc.directory.is_valid(lease) {
            // The entry may be another program's by now, and the counts are useless anyway.
            if blocked && entry.reference() == Some(tenant.thread) {
                entry.resign();
            }
            return None;
        }
        if !entry.contend(tenant.thread) {
            return None;
        }
        if blocked {
            entry.resign();
        }
        let counts = now?.since(tenant.since.as_ref()?)?;
        let tally = self.tally(lease)?;
        tally.counts.accumulate(counts);
        tally.slept |= blocked;
        Some(())
    }

    /// The tally of `lease`, emptied first if it was another's.
    #[inline]
    fn tally(&mut self, lease: Lease) -> Option<&mut Tally> {
        let tally = self.tallies.get_mut(lease.id().0)?;
        if tally.epoch != lease.epoch {
            *tally = Tally {
                epoch: lease.epoch,
                ..Tally::default()
            };
        }
        Some(tally)
    }
}
