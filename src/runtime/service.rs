// SPDX-License-Identifier: GPL-2.0

//! Starts and stops the module's work: at load and unload, for parameters, for suspend, and when
//! something else takes the cache over.

use kernel::{prelude::*, sync::Arc};

use super::{
    config::Config, host::Host, machine::Machine, refusal::Refusal, scope::Scope, session::Session,
};
use crate::{
    cpu::NoOccupancy,
    os::{
        param::{self, Guarded, Held},
        power::{self, Power},
        worker::{Job, Worker},
    },
};

static SERVICE: Guarded<Service> = Guarded::new(Service {
    config: Config::DEFAULT,
    host: None,
    session: None,
    refusal: None,
    suspended: false,
});

#[derive(Clone, Copy)]
pub(crate) enum State {
    Running,
    Disabled,
    /// It disabled itself, or could not be enabled.
    StoodDown(Refusal),
}

pub(crate) struct Service {
    config: Config,
    /// `None` before the module's `init` and after its `exit`, when parameters are only stored.
    host: Option<Host>,
    session: Option<Session>,
    refusal: Option<Refusal>,
    suspended: bool,
}

impl Service {
    pub(crate) fn get(held: &mut Held) -> &mut Self {
        SERVICE.get(held)
    }

    pub(crate) fn with<R>(body: impl FnOnce(&mut Self) -> R) -> R {
        param::with_lock(|held| body(Self::get(held)))
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn state(&self) -> State {
        match (&self.session, self.refusal) {
            (Some(_), _) => State::Running,
            (None, Some(refusal)) => State::StoodDown(refusal),
            (None, None) => State::Disabled,
        }
    }

    pub(crate) fn machine(&self) -> Option<&Machine> {
        self.session.as_ref().map(|session| &*session.machine)
    }

    /// Why there is no occupancy, if there is none.
    pub(crate) fn no_occupancy(&self) -> Option<NoOccupancy> {
        self.host.as_ref()?.support.monitoring.err()
    }

    /// Goes over to `new`. If that fails, it goes on with the parameters as they were.
    pub(crate) fn reconfigure(&mut self, new: &Config) -> Result<(), Refusal> {
        if new.setup.cgroup != self.config.setup.cgroup {
            Scope::new(&new.setup)?;
        }
        match &self.session {
            Some(session) if new.enabled && !self.config.needs_restart(new) => {
                if new.settings != self.config.settings {
                    session.machine.configure(new.settings);
                }
            }
            _ => {
                self.session = None;
                match self.start(new) {
                    Ok(session) => self.session = session,
                    Err(refusal) => {
                        self.refusal = Some(refusal);
                        self.restart();
                        return Err(refusal);
                    }
                }
            }
        }
        self.config = *new;
        self.refusal = self.refusal.filter(|_| !new.enabled);
        Ok(())
    }

    /// Returns no session if none should be running.
    fn start(&self, config: &Config) -> Result<Option<Session>, Refusal> {
        let host = self
            .host
            .as_ref()
            .filter(|_| config.enabled && !self.suspended);
        host.map(|host| Session::start(host, config)).transpose()
    }

    /// Starts again with the parameters as they are, or stands down.
    fn restart(&mut self) {
        match self.start(&self.config) {
            Ok(None) => {}
            Ok(session) => (self.session, self.refusal) = (session, None),
            Err(refusal) => self.stand_down(refusal),
        }
    }

    fn stand_down(&mut self, refusal: Refusal) {
        self.session = None;
        self.config.enabled = false;
        self.refusal = Some(refusal);
        pr_warn!(
            "standing down: {}; then set enabled=1\n",
            format_args!("{refusal}")
        );
    }
}

/// Stops a session that has failed, which the session's own workers cannot do.
#[pin_data]
pub(super) struct Supervisor {}

impl Job for Supervisor {
    const URGENT: bool = false;

    fn run(_: &Worker<Self>) {
        Service::with(|service| {
            if let Some(refusal) = service.session.as_ref().and_then(Session::failure) {
                service.stand_down(refusal);
            }
        });
    }
}

/// Sleep loses the registers, and another system may run before a hibernated one resumes.
impl Power for Service {
    fn suspend() {
        Self::with(|service| (service.suspended, service.session) = (true, None));
    }

    fn resume() {
        Self::with(|service| {
            if core::mem::take(&mut service.suspended) {
                service.restart();
            }
        });
    }
}

/// Keeps the service going while the module is loaded.
pub(crate) struct Loaded {
    _power: power::Registration<Service>,
    /// The last reference, since it cannot be dropped under the lock that the supervisor takes.
    _supervisor: Arc<Worker<Supervisor>>,
}

impl Loaded {
    pub(crate) fn new() -> Result<Self, Refusal> {
        let job = try_pin_init!(Supervisor {});
        let supervisor = Arc::pin_init(Worker::new(job), GFP_KERNEL)?;
        let host = Host::discover(supervisor.clone())?;
        let this = Self {
            _power: power::Registration::new()?,
            _supervisor: supervisor,
        };
        Service::with(|service| {
            service.host = Some(host);
            service.session = service.start(&service.config)?;
            Ok(())
        })
        .map(|()| this)
    }
}

impl Drop for Loaded {
    fn drop(&mut self) {
        Service::with(|service| (service.session, service.host) = (None, None));
    }
}
