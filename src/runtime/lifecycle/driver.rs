// SPDX-License-Identifier: GPL-2.0

//! The module at work. Dropping a driver stops its counters and puts every register back.

use kernel::{prelude::*, sync::Arc};

use super::{domains::Domains, watchdog::Watchdog};
use crate::{
    config::Config,
    control::{Booking, Nanos, Settings},
    cpu::MissEvent,
    os::{clock, hotplug, kthread::Doorbell, kvm, msr, sched},
    runtime::{
        alarm::Alarm,
        hardware::Hardware,
        history::History,
        percpu::{Counting, Cpus},
        refusal::Refusal,
        scope::{Scope, Subtree},
        trouble::Trouble,
    },
};

pub(crate) struct Driver {
    _hotplug: hotplug::Registration<Domains>,
    _probes: sched::Registration<Domains>,
    /// Boxed, since several copies of a driver are on the stack as it starts.
    _writes: KBox<msr::Watch<Cpus>>,
    domains: Arc<Domains>,
    subtree: Subtree,
    watchdog: Watchdog,
    settings: Settings,
    booking: Option<Booking>,
    reviewed: Nanos,
}

impl Driver {
    /// It rings for the `supervisor` when it should be stopped.
    pub(super) fn start(
        hardware: &Hardware,
        config: &Config,
        (subtree, priorities): (Subtree, &[u8]),
        supervisor: Arc<Doorbell>,
        history: Arc<History>,
    ) -> Result<Self, Refusal> {
        let (setup, model) = (&config.setup, hardware.model);
        let miss_event = setup.miss_event.map(MissEvent::Raw).or(model.miss_event());
        let counting = Counting {
            miss_event: miss_event.ok_or(Refusal::UnknownMissEvent)?,
            tick: setup.tick.unwrap_or(model.tick_source()),
            window: config.settings.tick_instructions(),
            in_guests: !kvm::has_mediated_pmu(),
        };
        let alarm = Alarm::new(hardware.resctrl, supervisor);
        alarm.check()?;

        let (cpus, throttle) = (Cpus::new(alarm)?, hardware.throttle_for(setup)?);
        let domains = Domains::new(hardware, config, cpus, counting, throttle, history)?;
        let this = Self {
            watchdog: Watchdog::new(setup.tick.is_none())?,
            // The probes come before any CPU and go after all, so that no exit or write is missed.
            _writes: KBox::new(msr::Watch::new(domains.cpus.clone())?, GFP_KERNEL)?,
            _probes: sched::Registration::new(domains.clone())?,
            _hotplug: hotplug::Registration::new(c"lfocp:online", domains.clone())?,
            domains,
            subtree,
            settings: config.settings,
            booking: None,
            reviewed: clock::now(),
        };
        this.set_priorities(priorities)?;
        this.domains.review_cpus();
        this.domains.cpus.alarm().check()?;
        Ok(this)
    }

    pub(crate) fn domains(&self) -> &Domains {
        &self.domains
    }

    /// How often a CPU's counters have been opened again after a fault.
    pub(crate) fn repairs(&self) -> u64 {
        self.watchdog.repairs
    }

    /// Why it cannot measure, if it cannot.
    pub(super) fn trouble(&self) -> Option<Trouble> {
        self.watchdog.trouble()
    }

    /// Whether the cgroup that it was started for has been removed.
    pub(super) fn has_lost_scope(&self) -> bool {
        self.subtree.is_removed()
    }

    pub(super) fn set_priorities(&self, text: &[u8]) -> Result {
        Scope::new(&self.subtree, text).map(|scope| self.domains.set_scope(scope))
    }

    /// While it cannot measure, it does not partition, whatever the `settings` say.
    pub(super) fn configure(&mut self, settings: Settings) {
        self.settings = settings;
        let mut settings = Booking::overrule(self.booking, settings);
        settings.policy = settings.policy.filter(|_| self.trouble().is_none());
        let experiment = self.booking.map(|booking| booking.experiment);
        self.domains.configure(settings, experiment);
    }

    /// Begins, renews or ends an experiment. The totals then have all that was run before.
    pub(super) fn book(&mut self, booking: Option<Booking>) {
        self.domains.gather();
        self.booking = booking;
        self.configure(self.settings);
    }

    /// Looks after the CPUs, once a period. Returns when to call again, or why it should be stopped.
    pub(super) fn review(&mut self) -> Result<Nanos, Refusal> {
        self.domains.cpus.alarm().check()?;
        let (now, period) = (clock::now(), self.settings.period());
        if self.booking.is_some_and(|booking| now >= booking.end) {
            self.book(None);
        }
        if now.since(self.reviewed) >= period {
            let was_sound = self.trouble().is_none();
            self.domains.review_cpus();
            self.watchdog.review(&self.domains, period)?;
            if self.trouble().is_none() != was_sound {
                self.configure(self.settings);
            }
            self.reviewed = clock::now();
        }
        let next = self.reviewed.plus(period);
        Ok(self.booking.map_or(next, |booking| next.min(booking.end)))
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.domains.close();
    }
}
