// SPDX-License-Identifier: GPL-2.0

//! Starts and stops the driver, for parameters and for changes in the machine.

mod answers;
mod chronicle;

pub use answers::refuse;

use crate::{
    clock,
    driver::Driver,
    lock,
    resctrl::{Claim, Resctrl},
    scope,
};
use anyhow::{Context, Result};
use chronicle::Chronicle;
use lfocp_core::control::Nanos;
use lfocp_host::{cgroups, container, parameters::Parameters};
use std::path::Path;

/// The old cgroup hierarchies are searched this many periods apart.
const V1_PERIODS: u64 = 8;
/// While it stays degraded, a new reason is logged no sooner than this after the last.
const LOG_INTERVAL: Nanos = Nanos::from_millis(30_000);

pub struct Service {
    parameters: Parameters,
    resctrl: Resctrl,
    /// Before the claim, so that its files are closed when that is dropped.
    pub driver: Option<Driver>,
    claim: Option<Claim>,
    chronicle: Chronicle,
    is_stopping: bool,
    /// Why there is no driver although there should be. It is tried again every period.
    failure: Option<String>,
    /// When it last tried that, or last looked for its cgroup.
    checked: Nanos,
    is_cgroup_missing: bool,
    /// When it is next to look in the old hierarchies, and the cause and remedy of what it found.
    v1_due: Nanos,
    v1_trouble: Option<String>,
    /// The reason that the log has, and when it got that.
    logged: Option<(String, Nanos)>,
}

impl Service {
    pub fn start(resctrl: Resctrl, parameters: Parameters) -> Result<Self> {
        lock::ensure_no_module()?;
        let mut this = Self {
            parameters: parameters.clone(),
            resctrl,
            driver: None,
            claim: None,
            chronicle: Chronicle::new().context("there is no memory for the history")?,
            is_stopping: false,
            failure: None,
            checked: Nanos::default(),
            is_cgroup_missing: false,
            v1_due: Nanos::default(),
            v1_trouble: None,
            logged: None,
        };
        this.check_scope(&parameters)?;
        if parameters.config.enabled {
            this.start_driver(&parameters)?;
        } else {
            Claim::clean(this.resctrl.clone())?;
        }
        this.log_unmatched();
        Ok(this)
    }

    /// Goes over to `new`. If that fails, it goes on with the parameters as they were.
    pub fn reconfigure(&mut self, new: Parameters) -> Result<()> {
        let (old, config) = (self.parameters.config, new.config);
        if config.setup.cgroup != old.setup.cgroup || config.enabled && !old.enabled {
            self.check_scope(&new)?;
        }
        let needs_restart = old.needs_restart(&config) || new.resctrl != self.parameters.resctrl;
        let are_priorities_new = new.priorities != self.parameters.priorities;
        match &mut self.driver {
            Some(driver) if config.enabled && !needs_restart => {
                if are_priorities_new {
                    driver.set_priorities(&new)?;
                }
                if config.settings != old.settings {
                    driver.configure(config.settings);
                }
            }
            _ if config.enabled => self.start_driver(&new).inspect_err(|_| self.restart())?,
            _ => (self.driver, self.claim, self.failure) = (None, None, None),
        }
        (self.parameters, self.checked, self.v1_due) = (new, Nanos::default(), Nanos::default());
        if are_priorities_new {
            self.log_unmatched();
        }
        Ok(())
    }

    /// Stops for good. The caller gives the cache back, and may ask for tables meanwhile.
    pub fn stop(&mut self) -> Option<Claim> {
        (self.driver, self.is_stopping) = (None, true);
        self.claim.take()
    }

    /// Does what is due, and returns when to call again.
    pub fn run(&mut self) -> Nanos {
        let now = clock::now();
        if now >= self.next_run() && !self.driver.as_mut().is_some_and(Driver::run) {
            self.restart();
        }
        let period = self.parameters.config.settings.period();
        if now.since(self.checked) >= period {
            self.is_cgroup_missing = scope::ensure_exists(self.root(), &self.parameters).is_err();
            self.checked = now;
        }
        if now >= self.v1_due {
            let outcome = cgroups::ensure_none_only_in_v1(self.root(), &self.parameters);
            self.v1_trouble = outcome.err().map(|fault| fault.to_string());
            self.v1_due = now.plus(period.times(V1_PERIODS));
        }
        self.log_health(now);
        self.chronicle.update(self.state(), self.driver.as_mut());
        self.next_run()
    }

    fn root(&self) -> &Path {
        self.resctrl.machine.root()
    }

    fn next_run(&self) -> Nanos {
        let retry = self.checked.plus(self.parameters.config.settings.period());
        self.driver.as_ref().map_or(retry, Driver::next_round)
    }

    /// A cgroup that has never existed is likelier to be mistyped than late, unless the user says so.
    fn check_scope(&self, parameters: &Parameters) -> Result<()> {
        if parameters.config.wait_for_cgroup {
            return Ok(());
        }
        scope::ensure_exists(self.root(), parameters).map_err(|missing| {
            cgroups::ensure_none_only_in_v1(self.root(), parameters)
                .err()
                .unwrap_or(missing)
        })
    }

    /// The groups of an earlier driver are left for the new one.
    fn start_driver(&mut self, parameters: &Parameters) -> Result<()> {
        self.driver = None;
        lock::ensure_no_module()?;
        container::ensure_sees_all_threads(self.root())?;
        if self.claim.is_none() {
            self.claim = Some(Claim::take(self.resctrl.clone())?);
        }
        self.driver = Some(Driver::start(self.resctrl.clone(), parameters)?);
        self.failure = None;
        Ok(())
    }

    /// Starts again with the parameters as they are. With no driver, the cache is given back.
    fn restart(&mut self) {
        if self.parameters.config.enabled {
            let outcome = self.start_driver(&self.parameters.clone());
            self.failure = outcome.err().map(|fault| format!("{fault:#}"));
        }
        if self.driver.is_none() {
            self.claim = None;
        }
    }

    /// The name that users see.
    fn state(&self) -> &'static str {
        match (self.trouble(), &self.driver) {
            (Some(_), _) => "degraded",
            (None, Some(_)) => "running",
            (None, None) => "disabled",
        }
    }

    fn trouble(&self) -> Option<String> {
        let Some(driver) = &self.driver else {
            return self.failure.clone();
        };
        let waiting = self.is_cgroup_missing.then(|| {
            "the cgroup does not exist, so lfocpd is waiting for it; create it, or correct the \
             cgroup parameter"
                .to_owned()
        });
        driver
            .trouble()
            .or_else(|| self.v1_trouble.clone())
            .or(waiting)
    }

    fn log_health(&mut self, now: Nanos) {
        match (self.trouble(), &self.logged) {
            (Some(reason), Some((old, then)))
                if reason == *old || now.since(*then) < LOG_INTERVAL => {}
            (Some(reason), _) => {
                log!("degraded: {reason}");
                self.logged = Some((reason, now));
            }
            (None, _) => {
                if self.logged.take().is_some() && self.driver.is_some() {
                    log!("running again");
                }
            }
        }
    }

    /// Such a priority is no fault, since its cgroup may be yet to come.
    fn log_unmatched(&self) {
        let paths = cgroups::unmatched(cgroups::top(self.root()).as_deref(), &self.parameters);
        if let Some(paths) = paths.ok().filter(|paths| !paths.is_empty()) {
            log!(
                "no cgroup matches these priorities yet: {}",
                paths.join(", ")
            );
        }
    }
}
