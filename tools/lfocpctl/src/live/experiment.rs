// SPDX-License-Identifier: GPL-2.0

//! Holds the manager in an experiment. No parameter is changed for that, and the manager lets go by
//! itself if it hears nothing.

use super::{
    guardian::Guardian,
    interrupt::{Interrupt, CHECK_INTERVAL},
    realtime::become_realtime,
    snapshot::{Program, Snapshot},
};
use crate::offline::policy_parser;
use anyhow::{ensure, Result};
use clap::builder::TypedValueParser;
use lfocp_core::control::{Booking, Experiment};
use lfocp_eval::Policy;
use std::{
    fs::File,
    thread,
    time::{Duration, Instant},
};

/// The policy of an experiment where the parameter is `monitor`.
const DEFAULT_POLICY: &str = "lfoc+";

/// Parses the name of one of the manager's policies.
pub fn parse_policy() -> impl TypedValueParser<Value = Policy> {
    policy_parser(
        Policy::ALL
            .into_iter()
            .filter(|policy| policy.in_module().is_some()),
    )
}

/// Dropping it ends the experiment.
pub struct Hold<'a> {
    /// What the experiment plans with.
    pub policy: String,
    /// As things were at the start.
    start: &'a Snapshot,
    interrupt: &'a Interrupt,
    /// What was last asked for, and when.
    booked: Option<(Experiment, Instant)>,
    has_lapsed: bool,
    _guardian: Guardian,
}

impl<'a> Hold<'a> {
    /// It asks for nothing yet. With no `policy`, it takes the manager's own.
    pub fn new(
        start: &'a Snapshot,
        policy: Option<Policy>,
        lock: &File,
        interrupt: &'a Interrupt,
    ) -> Result<Self> {
        start.ensure_running()?;
        start.manager.ensure_has_journal()?;
        // The manager then leaves this process alone. Otherwise it could sweep it and give it ways, at
        // the cost of those that are being measured. Where that is not allowed, the risk is taken.
        let _ = become_realtime(1);
        let own = Some(start.policy.as_str()).filter(|_| !start.is_monitoring());
        let policy = policy.map(Policy::name).or(own).unwrap_or(DEFAULT_POLICY);
        Ok(Self {
            policy: policy.to_owned(),
            start,
            interrupt,
            booked: None,
            has_lapsed: false,
            _guardian: Guardian::to_set(lock, &["experiment=none"])?,
        })
    }

    pub fn switch(&mut self, experiment: Experiment) -> Result<()> {
        self.interrupt.check()?;
        let asked = Instant::now();
        let value = format!("{} {}", experiment.name(), self.policy);
        if let Err(error) = self.start.manager.set("experiment", &value) {
            // This knows the cause, if the manager has stopped.
            Snapshot::read()?.ensure_running()?;
            return Err(error);
        }
        let length = Duration::from_nanos(Booking::LENGTH.get());
        let before = self.booked.replace((experiment, asked));
        self.has_lapsed |= before.is_some_and(|(_, then)| then.elapsed() >= length);
        Ok(())
    }

    /// Keeps the experiment going, if there is one, and fails if this process should stop.
    pub fn renew(&mut self) -> Result<()> {
        match self.booked {
            Some((experiment, _)) => self.switch(experiment),
            None => self.interrupt.check(),
        }
    }

    pub fn wait_until(&mut self, end: Instant) -> Result<()> {
        while end.saturating_duration_since(Instant::now()) > CHECK_INTERVAL {
            thread::sleep(CHECK_INTERVAL);
            self.renew()?;
        }
        thread::sleep(end.saturating_duration_since(Instant::now()));
        Ok(())
    }

    /// Reads the tables, whose totals are then up to date. Fails if the manager has been changed.
    pub fn read(&mut self) -> Result<Snapshot> {
        self.renew()?;
        let mut now = Snapshot::read()?;
        now.ensure_running()?;
        ensure!(
            now.policy == self.start.policy,
            "the policy was set to {} meanwhile, and stays so; run this again",
            now.policy
        );
        self.has_lapsed |= self.booked.is_some() && now.experiment.is_none();
        // Any shell command makes the short-lived processes busy for a moment.
        let is_passing = |program: &Program| program.pid == 0 && program.class == "unknown";
        now.programs
            .retain(|program| !program.is_self() && !is_passing(program));
        Ok(now)
    }

    /// Tells whether the manager may have left the experiment since this was last asked, as it does
    /// if this process is held up or the manager restarts.
    pub fn has_lapsed(&mut self) -> bool {
        std::mem::take(&mut self.has_lapsed)
    }
}
