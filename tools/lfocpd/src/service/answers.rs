// SPDX-License-Identifier: GPL-2.0

//! Answers a client's requests.

use super::Service;
use crate::{clock, driver::Driver, lock};
use anyhow::anyhow;
use lfocp_core::{
    control::Booking,
    journal_tables,
    syntax::{ExperimentWith, Pair, Program, CLASS, RECORDING},
    tables::{self, Condition},
    unmanaged,
};
use lfocp_host::{
    parameters::{self, Parameters},
    socket::{Refused, Request},
};
use rustix::io::Errno;
use std::fmt;

impl Service {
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
            "experiment" => {
                let wanted = parameters::parse(name, value, &ExperimentWith).map_err(invalid)?;
                return self.book(wanted.map(|wanted| Booking::new(wanted, clock::now())));
            }
            "recording" => {
                let naming = parameters::parse(name, value, &RECORDING).map_err(invalid)?;
                let outcome = driver.map_or(Ok(()), |driver| driver.record(naming));
                return outcome.map_err(|code| refuse(code, "recording: out of memory; free some"));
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

    /// Begins, renews or ends an experiment. Only the last works unless it is running.
    fn book(&mut self, booking: Option<Booking>) -> Result<(), Refused> {
        if booking.is_some() && self.state() != "running" {
            let reason = "experiment: lfocpd is not running; `lfocpctl status` says why";
            return Err(refuse(Errno::AGAIN, reason));
        }
        if let Some(driver) = &mut self.driver {
            driver.book(booking);
        }
        Ok(())
    }

    fn table(&self, name: &str) -> Option<String> {
        let (header, rows): (_, fn(&Driver, &mut dyn fmt::Write) -> fmt::Result) = match name {
            "lfocp" => (tables::PROGRAMS, Driver::write_programs),
            "lfocp_curves" => (tables::CURVES, Driver::write_curves),
            "lfocp_llcs" => (tables::LLCS, Driver::write_llcs),
            "lfocp_recording" => (journal_tables::RECORDING, Driver::write_recording),
            "lfocp_stats" => return self.statistics(),
            "lfocp_history" => return self.history(),
            "pods" => return Some(self.chronicle.pods.table()),
            // The module's are the files of a directory.
            "parameters" => return Some(Parameters::NAMES.join("\n")),
            _ => return None,
        };
        let mut text = header.to_owned();
        self.driver
            .iter()
            .try_for_each(|it| rows(it, &mut text))
            .ok()?;
        Some(text)
    }

    fn history(&self) -> Option<String> {
        let mut text = String::new();
        self.chronicle.write(&mut text, self.driver.as_ref()).ok()?;
        Some(text)
    }

    fn statistics(&self) -> Option<String> {
        let trouble = self.trouble();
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
            state: self.state(),
            reason: reason.as_ref().map(|it| it as &dyn fmt::Display),
            policy: self.parameters.config.settings.policy,
            no_occupancy: None,
            no_limits: None,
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
        outcome.ok()?;
        let ignored = self.annotations.ignored();
        Some(format!("{text}ignored_annotations {ignored}\n"))
    }
}

pub fn refuse(code: Errno, reason: impl fmt::Display) -> Refused {
    Refused {
        code: code.raw_os_error(),
        reason: format!("{reason:#}"),
    }
}
