// SPDX-License-Identifier: GPL-2.0

//! Starts and stops the driver, for parameters and for changes in the machine, and answers clients.

use crate::{
    clock,
    driver::Driver,
    lock,
    resctrl::{Claim, Resctrl},
    scope,
};
use anyhow::{anyhow, Result};
use lfocp_core::{
    control::Nanos,
    syntax::{Pair, Program, CLASS},
    tables::{self, Condition},
    unmanaged,
};
use lfocp_host::{
    cgroups, container,
    parameters::{self, Parameters},
    socket::{Refused, Request},
};
use rustix::io::Errno;
use std::{fmt, path::Path};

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
    is_stopping: bool,
    /// Why there is no driver although there should be. It is tried again every period.
    failure: Option<String>,
    /// When it last tried that, or last looked for its cgroup.
    checked: Nanos,
    is_cgroup_missing: bool,
    /// When it last looked in the old hierarchies, and the cause and remedy if it found anything.
    in_v1: (Nanos, Option<String>),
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
            is_stopping: false,
            failure: None,
            checked: Nanos::default(),
            is_cgroup_missing: false,
            in_v1: Default::default(),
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
        (self.parameters, self.checked, self.in_v1) = (new, Nanos::default(), Default::default());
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
        if self.in_v1.0 == Nanos::default() || now.since(self.in_v1.0) >= period.times(V1_PERIODS) {
            let outcome = cgroups::ensure_none_only_in_v1(self.root(), &self.parameters);
            self.in_v1 = (now, outcome.err().map(|fault| fault.to_string()));
        }
        self.log_health(now);
        self.next_run()
    }

    pub fn answer(&mut self, request: Request<'_>) -> Result<String, Refused> {
        // What has exited should not be listed.
        self.driver.iter_mut().for_each(Driver::listen);
        match request {
            Request::Read(table) => self
                .table(table)
                .ok_or_else(|| refuse(Errno::NOENT, "there is no such table")),
            Request::Get(name) => self
                .parameters
                .get(name)
                .map_err(|it| refuse(Errno::NOENT, it)),
            Request::Set(..) if self.is_stopping => {
                Err(refuse(Errno::SHUTDOWN, "lfocpd is stopping"))
            }
            Request::Set(name, value) => {
                let outcome = self
                    .set(name, value)
                    .inspect_err(|refused| log!("{refused}"));
                self.run();
                outcome.map(|()| String::new())
            }
        }
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), Refused> {
        let invalid = |error| refuse(Errno::INVAL, error);
        let driver = self.driver.as_mut().ok_or(Errno::SRCH);
        let outcome = match name {
            "set_class" => {
                let (target, class) =
                    parameters::parse(name, value, &Pair(Program, CLASS)).map_err(invalid)?;
                driver.and_then(|it| it.fix_class(&target, class))
            }
            "resample" => {
                let target = parameters::parse(name, value, &Program).map_err(invalid)?;
                driver.and_then(|it| it.resample(&target))
            }
            _ => {
                let mut new = self.parameters.clone();
                new.set(name, value).map_err(invalid)?;
                let outcome = self.reconfigure(new);
                return outcome.map_err(|it| invalid(it.context(format!("{name} is unchanged"))));
            }
        };
        outcome.map_err(|code| {
            let reason = match code {
                Errno::PERM => "is protected, and so is never swept; change priorities first",
                _ => "is not tracked; choose a PID or a cgroup from `lfocpctl status`",
            };
            refuse(code, format!("{name}: that program {reason}"))
        })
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
            .or_else(|| self.in_v1.1.clone())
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

    fn table(&self, name: &str) -> Option<String> {
        let (header, rows): (_, fn(&Driver, &mut dyn fmt::Write) -> fmt::Result) = match name {
            "lfocp" => (tables::PROGRAMS, Driver::write_programs),
            "lfocp_curves" => (tables::CURVES, Driver::write_curves),
            "lfocp_llcs" => (tables::LLCS, Driver::write_llcs),
            "lfocp_stats" => return self.statistics(),
            _ => return None,
        };
        let mut text = header.to_owned();
        self.driver
            .iter()
            .try_for_each(|it| rows(it, &mut text))
            .ok()?;
        Some(text)
    }

    fn statistics(&self) -> Option<String> {
        let trouble = self.trouble();
        let state = match (&trouble, &self.driver) {
            (Some(_), _) => "degraded",
            (None, Some(_)) => "running",
            (None, None) => "disabled",
        };
        let stopping = self
            .is_stopping
            .then(|| anyhow!("it is stopping, and waits for resctrl's lock"));
        let aside = stopping.or_else(|| {
            lock::ensure_no_module()
                .err()
                .filter(|_| self.driver.is_none())
        });
        let reason = trouble.or(aside.map(|reason| reason.to_string()));
        let condition = Condition {
            state,
            reason: reason.as_ref().map(|it| it as &dyn fmt::Display),
            policy: self.parameters.config.settings.policy,
            no_occupancy: None,
            repairs: 0,
            tick: None,
            in_guests: None,
        };
        let mut text = String::new();
        let outcome = match &self.driver {
            Some(driver) => driver.write_statistics(&mut text, condition),
            None => tables::stats(&mut text, &condition, [].into_iter())
                .and_then(|()| unmanaged::write(&mut text, |_| 0)),
        };
        outcome.ok().map(|()| text)
    }
}

pub fn refuse(code: Errno, reason: impl fmt::Display) -> Refused {
    Refused {
        code: code.raw_os_error(),
        reason: format!("{reason:#}"),
    }
}
