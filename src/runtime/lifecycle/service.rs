// SPDX-License-Identifier: GPL-2.0

//! Starts and stops the driver: at load and unload, for parameters, for suspend, for its cgroup,
//! and when something else takes the cache over.

use core::mem;

use kernel::{prelude::*, sync::Arc};

use super::driver::Driver;
use crate::{
    config::Config,
    control::{Booking, Nanos},
    cpu::{NoOccupancy, NoThrottle},
    grouping::MAX_TEXT_BYTES,
    os::{
        clock,
        kthread::Doorbell,
        param::{self, Guarded, Held},
        power::Power,
    },
    runtime::{
        hardware::Hardware, history::History, refusal::Refusal, scope::Subtree, trouble::Trouble,
    },
};

static SERVICE: Guarded<Service> = Guarded::new(Service {
    config: Config::DEFAULT,
    priorities: PriorityText::EMPTY,
    loaded: None,
    driver: None,
    refusal: None,
    is_suspended: false,
    was_degraded: false,
});

/// The text of the `priorities` parameter. It is too large to be copied about with the others.
struct PriorityText {
    bytes: [u8; MAX_TEXT_BYTES],
    len: usize,
}

impl PriorityText {
    const EMPTY: Self = Self {
        bytes: [0; MAX_TEXT_BYTES],
        len: 0,
    };

    fn get(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    fn set(&mut self, text: &[u8]) -> Result {
        (self.bytes.get_mut(..text.len()).ok_or(EINVAL)?).copy_from_slice(text);
        self.len = text.len();
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(crate) enum State {
    Running,
    /// It is enabled but cannot do its job. It has given the cache back, and goes on trying.
    Degraded(Trouble),
    Disabled,
    /// It disabled itself, or could not be enabled.
    StoodDown(Refusal),
}

impl State {
    /// The name that users see.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Degraded(_) => "degraded",
            Self::Disabled => "disabled",
            Self::StoodDown(_) => "stood-down",
        }
    }
}

pub(crate) struct Service {
    config: Config,
    priorities: PriorityText,
    /// The hardware, the supervisor's bell and the history. `None` before the module's `init` and
    /// after its `exit`, when parameters are only stored.
    loaded: Option<(Hardware, Arc<Doorbell>, Arc<History>)>,
    driver: Option<Driver>,
    refusal: Option<Refusal>,
    is_suspended: bool,
    /// What the log says.
    was_degraded: bool,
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

    pub(crate) fn priorities(&self) -> &[u8] {
        self.priorities.get()
    }

    /// `text` must have been checked. If this fails, the priorities are as they were.
    pub(crate) fn set_priorities(&mut self, text: &[u8]) -> Result {
        if let Some(driver) = &self.driver {
            driver.set_priorities(text)?;
        }
        self.priorities.set(text)
    }

    pub(crate) fn state(&self) -> State {
        match (&self.driver, self.refusal) {
            (Some(driver), _) => driver.trouble().map_or(State::Running, State::Degraded),
            (None, _) if self.should_run(&self.config) => State::Degraded(Trouble::NoCgroup),
            (None, Some(refusal)) => State::StoodDown(refusal),
            (None, None) => State::Disabled,
        }
    }

    pub(crate) fn driver(&self) -> Option<&Driver> {
        self.driver.as_ref()
    }

    pub(crate) fn history(&self) -> Option<Arc<History>> {
        self.loaded.as_ref().map(|(.., history)| history.clone())
    }

    /// Begins, renews or ends an experiment. Only the last works unless it is running.
    pub(crate) fn book(&mut self, booking: Option<Booking>) -> Result {
        if booking.is_some() && !matches!(self.state(), State::Running) {
            return Err(EAGAIN);
        }
        if let Some(driver) = &mut self.driver {
            driver.book(booking);
        }
        self.call_supervisor();
        Ok(())
    }

    /// Why there is no occupancy, if there is none.
    pub(crate) fn no_occupancy(&self) -> Option<NoOccupancy> {
        let (hardware, ..) = self.loaded.as_ref()?;
        hardware.support.monitoring.err()
    }

    /// Why memory bandwidth cannot be limited, if it cannot.
    pub(crate) fn no_throttle(&self) -> Option<NoThrottle> {
        let (hardware, ..) = self.loaded.as_ref()?;
        hardware.support.throttle.err()
    }

    /// Goes over to `new`. If that fails, it goes on with the parameters as they were.
    pub(crate) fn reconfigure(&mut self, new: &Config) -> Result<(), Refusal> {
        let old = &self.config;
        let is_scope_new = new.setup.cgroup != old.setup.cgroup || new.enabled && !old.enabled;
        if is_scope_new && self.loaded.is_some() {
            check_scope(new)?;
        }
        if let Some((hardware, ..)) = &self.loaded {
            hardware.throttle_for(&new.setup)?;
        }
        match &mut self.driver {
            Some(driver) if new.enabled && !old.needs_restart(new) => {
                if new.settings != old.settings {
                    driver.configure(new.settings);
                }
            }
            _ => {
                self.driver = None;
                match self.start(new) {
                    Ok(driver) => self.driver = driver,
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
        self.call_supervisor();
        Ok(())
    }

    pub(super) fn load(
        &mut self,
        hardware: Hardware,
        supervisor: Arc<Doorbell>,
    ) -> Result<(), Refusal> {
        check_scope(&self.config)?;
        hardware.throttle_for(&self.config.setup)?;
        self.loaded = Some((hardware, supervisor, History::new()?));
        self.driver = self.start(&self.config).inspect_err(|_| self.unload())?;
        self.call_supervisor();
        Ok(())
    }

    pub(super) fn unload(&mut self) {
        (self.driver, self.loaded) = (None, None);
    }

    /// Does what the driver cannot do for itself. Returns when to call again.
    pub(super) fn supervise(&mut self) -> Option<Nanos> {
        if self.driver.as_ref().is_none_or(Driver::has_lost_scope) {
            self.driver = None;
            self.restart();
        }
        let review = self.driver.as_mut().map(Driver::review).transpose();
        let next = review.map_err(|refusal| self.stand_down(refusal));
        self.log_health();

        let retry = clock::now().plus(self.config.settings.period());
        let retry = self.should_run(&self.config).then_some(retry);
        next.ok()?.or(retry)
    }

    fn should_run(&self, config: &Config) -> bool {
        config.enabled && !self.is_suspended && self.loaded.is_some()
    }

    /// Returns no driver if none should be running, or if its cgroup must be waited for.
    fn start(&self, config: &Config) -> Result<Option<Driver>, Refusal> {
        let loaded = self.loaded.as_ref().filter(|_| self.should_run(config));
        let (Some((hardware, supervisor, history)), Ok(subtree)) =
            (loaded, Subtree::find(&config.setup))
        else {
            return Ok(None);
        };
        let scope = (subtree, self.priorities());
        Driver::start(hardware, config, scope, supervisor.clone(), history.clone()).map(Some)
    }

    /// Starts again with the parameters as they are, or stands down.
    fn restart(&mut self) {
        match self.start(&self.config) {
            Ok(None) => {}
            Ok(driver) => (self.driver, self.refusal) = (driver, None),
            Err(refusal) => self.stand_down(refusal),
        }
    }

    fn stand_down(&mut self, refusal: Refusal) {
        self.driver = None;
        self.config.enabled = false;
        self.refusal = Some(refusal);
        pr_warn!(
            "standing down: {}; then set enabled=1\n",
            format_args!("{refusal}")
        );
    }

    fn call_supervisor(&self) {
        if let Some((_, supervisor, _)) = &self.loaded {
            supervisor.ring();
        }
    }

    /// Logs one line when it becomes degraded, and one when it has recovered.
    fn log_health(&mut self) {
        let state = self.state();
        if let Some((.., history)) = &self.loaded {
            history.set_state(state.name());
        }
        let is_degraded = matches!(state, State::Degraded(_));
        match (state, mem::replace(&mut self.was_degraded, is_degraded)) {
            (State::Degraded(trouble), false) => {
                pr_warn!("degraded: {}\n", format_args!("{trouble}"));
            }
            (State::Running, true) => pr_notice!("running again\n"),
            _ => {}
        }
    }
}

/// A cgroup that has never existed is likelier to be mistyped than late, unless the user says so.
fn check_scope(config: &Config) -> Result<(), Refusal> {
    match config.wait_for_cgroup {
        true => Ok(()),
        false => Subtree::find(&config.setup).map(drop),
    }
}

/// Sleep loses the registers. After kexec or hibernation, another system finds them as they are.
impl Power for Service {
    fn suspend() {
        Self::with(|service| (service.is_suspended, service.driver) = (true, None));
    }

    fn resume() {
        Self::with(|service| {
            if mem::take(&mut service.is_suspended) {
                service.restart();
                service.call_supervisor();
            }
        });
    }
}
