// SPDX-License-Identifier: GPL-2.0

//! Starts and stops the driver, for parameters and for changes in the machine.

mod answers;
mod chronicle;
mod former_pods;

pub use answers::refuse;

use crate::{
    annotations::Annotations,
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
/// A failure to start is tried again after one part in so many of the time that it has lasted, at
/// least a period, and at most this. Each try may mount resctrl, which resets every CPU.
const RETRY_PARTS: u64 = 8;
const LONGEST_RETRY: Nanos = Nanos::from_millis(60_000);

/// Why there is no driver although there should be.
struct Failure {
    reason: String,
    since: Nanos,
    retry: Nanos,
}

pub struct Service {
    parameters: Parameters,
    resctrl: Resctrl,
    /// Before the claim, so that its files are closed when that is dropped.
    pub driver: Option<Driver>,
    claim: Option<Claim>,
    chronicle: Chronicle,
    is_stopping: bool,
    annotations: Annotations,
    failure: Option<Failure>,
    /// When it last looked for its cgroup.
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
        if !parameters.keep_trying {
            lock::ensure_no_module()?;
        }
        let mut this = Self {
            parameters: parameters.clone(),
            resctrl: resctrl.clone(),
            driver: None,
            claim: None,
            chronicle: Chronicle::new(resctrl.machine.root())
                .context("there is no memory for the history")?,
            is_stopping: false,
            annotations: Annotations::new(&parameters.pods)?,
            failure: None,
            checked: Nanos::default(),
            is_cgroup_missing: false,
            v1_due: Nanos::default(),
            v1_trouble: None,
            logged: None,
        };
        this.check_scope(&parameters)?;
        match (parameters.config.enabled, parameters.keep_trying) {
            (true, true) => this.restart(),
            (true, false) => this.start_driver(&parameters)?,
            (false, _) => Claim::clean(this.resctrl.clone())?,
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
        if config.setup.bandwidth && !old.setup.bandwidth && self.resctrl.is_mounted() {
            let root = self.resctrl.schemata(self.resctrl.directory())?;
            self.resctrl.limiters(&root)?;
        }
        let needs_restart = old.needs_restart(&config) || new.resctrl != self.parameters.resctrl;
        let are_pods_new = new.pods != self.parameters.pods;
        let are_priorities_new = new.priorities != self.parameters.priorities;
        let annotations = are_pods_new.then(|| self.annotations.renew(&new.pods));
        let annotations = annotations.transpose()?;
        match &mut self.driver {
            Some(driver) if config.enabled && !needs_restart => {
                if are_priorities_new || are_pods_new {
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
        if let Some(annotations) = annotations {
            self.annotations = annotations;
            self.pass_on_annotations();
        }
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
        if self.annotations.update() {
            self.pass_on_annotations();
        }
        let is_due = now >= self.next_run();
        let needs_driver = match &mut self.driver {
            Some(driver) => is_due && !driver.run(),
            None => (self.failure.as_ref()).is_some_and(|failure| now >= failure.retry),
        };
        if needs_driver {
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
        let check = self.checked.plus(self.parameters.config.settings.period());
        let idle = (self.failure.as_ref()).map_or(check, |failure| failure.retry.min(check));
        self.driver.as_ref().map_or(idle, Driver::next_round)
    }

    fn pass_on_annotations(&mut self) {
        if let Some(driver) = &mut self.driver {
            driver.set_granted(self.annotations.granted().clone());
        }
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
        self.pass_on_annotations();
        Ok(())
    }

    /// Starts again with the parameters as they are. With no driver, the cache is given back.
    fn restart(&mut self) {
        if self.parameters.config.enabled {
            let outcome = self.start_driver(&self.parameters.clone());
            self.failure = outcome.err().map(|fault| self.failure_for(&fault));
        }
        if self.driver.is_none() {
            self.claim = None;
        }
    }

    fn failure_for(&self, fault: &anyhow::Error) -> Failure {
        let now = clock::now();
        let since = self.failure.as_ref().map_or(now, |failure| failure.since);
        let pause = now.since(since).over(RETRY_PARTS).min(LONGEST_RETRY);
        Failure {
            reason: format!("{fault:#}"),
            since,
            retry: now.plus(pause.max(self.parameters.config.settings.period())),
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
            return self.failure.as_ref().map(|failure| failure.reason.clone());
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
            .or_else(|| self.annotations.trouble())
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
