// SPDX-License-Identifier: GPL-2.0

//! The module at work. Dropping a session stops its counters and puts every register back.

use kernel::sync::Arc;

use super::{
    config::Config, host::Host, machine::Machine, platform::Platform, refusal::Refusal,
    scope::Scope,
};
use crate::os::{hotplug, sched};

/// The fields are dropped in order: the CPUs stop before the probes do, so no exit is missed.
pub(super) struct Session {
    _cpus: hotplug::Registration<Machine>,
    _probes: sched::Registration<Machine>,
    pub(super) machine: Arc<Machine>,
}

impl Session {
    pub(super) fn start(host: &Host, config: &Config) -> Result<Self, Refusal> {
        let platform = Platform::new(host, config, Scope::new(&config.setup)?)?;
        platform.check()?;
        let machine = Machine::new(platform, config)?;
        let probes = sched::Registration::new(machine.clone())?;
        let this = Self {
            _cpus: hotplug::Registration::new(c"lfocp:online", machine.clone())?,
            _probes: probes,
            machine,
        };
        this.failure().map_or(Ok(this), Err)
    }

    /// Why it should be stopped, if it should.
    pub(super) fn failure(&self) -> Option<Refusal> {
        self.machine.platform.failure()
    }
}
