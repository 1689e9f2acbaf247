// SPDX-License-Identifier: GPL-2.0

//! One logical CPU: follows its context switches, and counts for the programs that it runs.

use core::{iter, mem};

use kernel::{cpu::CpuId, prelude::*, sync::Arc};

use super::{
    association::AssociationRegister,
    ledger::Ledger,
    meter::{Counting, Meter, Reading},
    notice::Notice,
};
use crate::{
    control::{Counts, Nanos, Urgency},
    cpu::registers::Association,
    os::{
        clock,
        percpu::PerCpu,
        smp::{run_on, ThisCpu},
        thread::Thread,
        tick::Tick,
    },
    policy::Priority,
    runtime::{
        alarm::Alarm,
        llc::{Controller, Lease, Llc},
        refusal::Refusal,
        scope::{Member, Scope},
        trouble::Fault,
    },
};

/// The most programs that a report covers besides the running one. It bounds the time with
/// interrupts off; the rest wait for the next report.
const PROGRAMS_PER_REPORT: usize = 2;

/// The least time between two extra ticks that tell the controller of a priority.
const SUMMONS_INTERVAL: Nanos = Nanos::from_millis(2);

/// What the monitors of all the CPUs have in common.
pub(crate) struct Common {
    pub(crate) alarm: Alarm,
    pub(crate) notices: PerCpu<Notice>,
}

/// The tracked thread that is on the CPU.
struct Tenant {
    lease: Lease,
    thread: u32,
    /// When its stint began, by [`clock::cycles`].
    began: u64,
}

/// Why the CPU is looked at.
#[derive(Clone, Copy, PartialEq)]
enum Occasion {
    /// A context switch, from a thread that can run on.
    Preemption,
    /// One from a thread that has blocked.
    Sleep,
    /// The same thread runs on. It may do so for long, so the rest of its stint is always counted.
    Visit,
}

pub(crate) struct Monitor {
    common: Arc<Common>,
    llc: Arc<Llc>,
    /// `None` if cgroups decide nothing.
    scope: Option<Arc<Scope>>,
    meter: Meter,
    register: AssociationRegister,
    tenant: Option<Tenant>,
    /// The counters as the tenant's stint began, if that is being counted.
    since: Option<Reading>,
    /// Whether a switch to an untracked thread has anything to do: there is a tenant, the register
    /// holds what the last one left in it, or the meter's timer is to be started.
    is_engaged: bool,
    /// Whether the register has a limit, which would hold back the SMT sibling too.
    is_limited: bool,
    counts_guests: bool,
    ledger: Ledger,
    /// When it last asked for an extra tick, and whether that is still to come.
    summoned: Nanos,
    is_summoned: bool,
    /// Once it has one, it reports nothing until it is replaced.
    fault: Option<Fault>,
}

impl Monitor {
    /// Starts the counters first, so that a CPU without them has none of its MSRs touched.
    pub(super) fn new(
        cpu: CpuId,
        common: Arc<Common>,
        llc: Arc<Llc>,
        counting: &Counting,
        scope: Option<Arc<Scope>>,
        handler: Arc<dyn Tick>,
    ) -> Result<Self, Refusal> {
        Ok(Self {
            meter: Meter::new(cpu, counting, handler)?,
            ledger: Ledger::new(llc.max_programs)?,
            register: run_on(cpu, AssociationRegister::claim)??,
            tenant: None,
            since: None,
            is_engaged: true,
            is_limited: false,
            counts_guests: counting.in_guests,
            summoned: Nanos::default(),
            is_summoned: false,
            fault: None,
            scope,
            common,
            llc,
        })
    }

    /// Whether a switch to `next` plainly has nothing to do.
    #[inline]
    pub(super) fn may_ignore(&self, next: &Thread) -> bool {
        !self.is_engaged && self.scope.is_none() && self.llc.directory.is_stranger(next)
    }

    #[inline]
    pub(super) fn switch(&mut self, here: &ThisCpu, blocked: bool, next: &Thread) {
        let occasion = if blocked {
            Occasion::Sleep
        } else {
            Occasion::Preemption
        };
        self.turn_to(here, occasion, next);
    }

    /// Brings the running thread's counts and placement up to date.
    pub(crate) fn refresh(&mut self, here: &ThisCpu) {
        self.turn_to(here, Occasion::Visit, Thread::current(here));
    }

    /// Exchanges `scope` with its own. Dropping one may sleep, so that is left to the caller.
    pub(crate) fn swap_scope(&mut self, here: &ThisCpu, scope: &mut Option<Arc<Scope>>) {
        mem::swap(&mut self.scope, scope);
        self.refresh(here);
    }

    /// Reports to the controller, unless that is in use. The counts then wait for the next tick.
    pub(super) fn tick(&mut self, here: &ThisCpu) -> Result<(), Refusal> {
        let is_due = self.meter.take_tick(here, Thread::current(here).is_idle());
        self.is_engaged |= self.meter.is_paused();
        if !mem::take(&mut self.is_summoned) && !is_due {
            return Ok(());
        }
        self.register.verify(here)?;
        self.refresh(here);
        if self.check(here).is_err() {
            return Ok(());
        }
        let Some(mut controller) = self.llc.controller.try_lock(here) else {
            return Ok(());
        };
        let running = self.running(here);
        let urgency = Self::submit(&self.llc, &mut self.ledger, &mut controller, here, running);
        drop(controller);
        self.follow(here);
        if urgency == Urgency::Now {
            self.llc.doorbell.ring();
        }
        Ok(())
    }

    /// Reports to the `controller`, for a worker that holds it. Returns whether there is more.
    pub(crate) fn report(&mut self, here: &ThisCpu, controller: &mut Controller) -> bool {
        self.refresh(here);
        if self.check(here).is_err() {
            return false;
        }
        let running = self.running(here);
        // A round is under way already, so there is nothing to hurry.
        let _ = Self::submit(&self.llc, &mut self.ledger, controller, here, running);
        let has_more = !self.ledger.is_empty();
        self.follow(here);
        has_more
    }

    /// Fails if the counters are not sound, or have ever been found not to be.
    pub(crate) fn check(&mut self, here: &ThisCpu) -> Result<(), Fault> {
        self.fault = self.fault.or_else(|| self.meter.check(here).err());
        if let Some(notice) = self.notice(here).filter(|_| self.fault.is_none()) {
            notice.vouch();
        }
        self.fault.map_or(Ok(()), Err)
    }

    /// Puts the CPU back as it was found, unless someone else has taken it over.
    pub(super) fn release(&mut self, here: &ThisCpu) {
        self.hand_over(here, Occasion::Visit, None, None);
    }

    /// Hands the controller the `running` program, and the oldest of what is in the `ledger`.
    fn submit(
        llc: &Llc,
        ledger: &mut Ledger,
        controller: &mut Controller,
        here: &ThisCpu,
        running: Option<(Member, &Thread)>,
    ) -> Urgency {
        let now = clock::now();
        llc.age(controller, now);
        let take_tally = |lease| ledger.take(lease).unwrap_or_default();
        let own = running.and_then(|it| llc.observe(controller, here, it, take_tally, now));
        iter::from_fn(|| ledger.take_oldest())
            .take(PROGRAMS_PER_REPORT)
            .map(|tally| llc.charge(controller, here, tally, now))
            .fold(own.unwrap_or(Urgency::Routine), Urgency::max)
    }

    /// The running thread and its program, if that may be tracked.
    fn running<'a>(&self, here: &'a ThisCpu) -> Option<(Member, &'a Thread)> {
        let thread = Thread::current(here);
        let member = match &self.scope {
            Some(scope) => scope.member(here, thread)?,
            None => Member::plain(thread.process_id()),
        };
        self.may_track(thread).then_some((member, thread))
    }

    /// Catches up with a report that has admitted or moved the running program.
    fn follow(&mut self, here: &ThisCpu) {
        let running = self.notice(here).and_then(Notice::running);
        if self.lease(here, Thread::current(here))
            != self.tenant.as_ref().map(|tenant| tenant.lease)
            || running.is_some_and(|(id, association)| self.llc.has_moved(id, association))
        {
            self.refresh(here);
        }
    }

    #[inline(always)]
    fn turn_to(&mut self, here: &ThisCpu, occasion: Occasion, next: &Thread) {
        let lease = self.lease(here, next);
        if lease.is_some() || self.is_engaged {
            self.hand_over(here, occasion, lease, Some(next));
        }
    }

    #[inline(always)]
    fn lease(&mut self, here: &ThisCpu, thread: &Thread) -> Option<Lease> {
        let lease = match self.scope {
            Some(_) => self.lease_by_cgroup(here, thread),
            None => (self.llc.directory).find_for(&Member::plain(thread.process_id()), thread),
        };
        lease.filter(|_| !self.is_exempt(thread))
    }

    /// A thread has no lease, and so the whole cache, until the controller knows its priority.
    #[inline(never)] // Without a scope, a switch should save no registers for it.
    fn lease_by_cgroup(&mut self, here: &ThisCpu, thread: &Thread) -> Option<Lease> {
        let member = self.scope.as_ref()?.member(here, thread)?;
        let lease = self.llc.directory.find_for(&member, thread);
        match lease.and_then(|lease| self.llc.directory.entry(lease.id())) {
            Some(entry) if entry.has_priority(member.priority) => return lease,
            None if member.priority != Priority::Protect => {}
            // It may sleep too much ever to meet an ordinary tick.
            _ => self.summon_tick(thread),
        }
        None
    }

    #[cold]
    fn summon_tick(&mut self, thread: &Thread) {
        let now = clock::now();
        if self.may_track(thread) && now.since(self.summoned) >= SUMMONS_INTERVAL {
            (self.summoned, self.is_summoned) = (now, true);
            self.meter.tick_soon();
        }
    }

    fn may_track(&self, thread: &Thread) -> bool {
        thread.is_live_user() && !thread.is_idle() && !self.is_exempt(thread)
    }

    /// Whether `thread` keeps the whole cache: it must not be slowed, or it cannot be measured.
    #[inline]
    fn is_exempt(&self, thread: &Thread) -> bool {
        thread.is_realtime() || !self.counts_guests && thread.is_vcpu()
    }

    #[inline]
    fn notice(&self, here: &ThisCpu) -> Option<&Notice> {
        self.common.notices.get(here.id())
    }

    #[inline(always)]
    fn hand_over(
        &mut self,
        here: &ThisCpu,
        occasion: Occasion,
        lease: Option<Lease>,
        next: Option<&Thread>,
    ) {
        let thread = next.map_or(0, Thread::id);
        self.change_tenant(here, occasion, lease, thread);

        let entry = lease.and_then(|lease| self.llc.directory.entry(lease.id()));
        let association = entry.map(|entry| {
            entry.reference.contend(thread);
            entry.association()
        });
        let Some(notice) = self.common.notices.get(here.id()) else {
            return;
        };
        notice.announce(lease.map(Lease::id).zip(association));
        // An idle CPU fills no cache, and the next to run is often the program that has just left.
        if lease.is_none() && next.is_some_and(Thread::is_idle) && !self.is_limited {
            return;
        }
        self.is_limited = entry.is_some_and(|entry| entry.is_limited());
        if self.meter.is_paused() && next.is_some_and(Thread::is_live_user) {
            self.meter.resume(here);
        }
        self.is_engaged = lease.is_some() || self.meter.is_paused();
        let association = association.unwrap_or(Association::DEFAULT);
        if let Err(refusal) = self.register.set(here, association, notice.register()) {
            // Nothing can be woken under the run queue's lock, so the tick raises the alarm.
            self.common.alarm.note(refusal);
            self.meter.tick_soon();
        }
    }

    /// Enters the tenant's stint in the ledger, and begins one of `thread` if that has a `lease`.
    #[inline(always)]
    fn change_tenant(
        &mut self,
        here: &ThisCpu,
        occasion: Occasion,
        lease: Option<Lease>,
        thread: u32,
    ) {
        let now = clock::cycles(here);
        if let Some(tenant) = &self.tenant {
            let (lease, slept) = (tenant.lease, occasion == Occasion::Sleep);
            if let Some(entry) = self.llc.directory.entry(lease.id()).filter(|_| slept) {
                entry.reference.resign(tenant.thread);
            }
            let length = now.saturating_sub(tenant.began);
            let counts = self.since.and_then(|_| self.count(here));
            self.ledger.end(lease, length, counts, slept);
        }
        self.tenant = lease.map(|lease| Tenant {
            lease,
            thread,
            began: now,
        });
        let is_counted =
            lease.is_some_and(|lease| self.ledger.begin(lease) || occasion == Occasion::Visit);
        if !is_counted {
            self.since = None;
        } else if self.since.is_none() {
            self.count(here);
        }
    }

    /// Reads the counters, and returns what they have counted since the last reading.
    #[inline(never)] // Most switches of a program that switches often do without it.
    fn count(&mut self, here: &ThisCpu) -> Option<Counts> {
        let earlier = mem::replace(&mut self.since, self.meter.read(here));
        self.since?.since(&earlier?)
    }
}
