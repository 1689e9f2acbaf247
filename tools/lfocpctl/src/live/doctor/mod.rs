// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl doctor`: whether this machine can run the module or `lfocpd`, and how.

mod check;
mod daemon;
mod hardware;
mod kernel;
mod prospects;
mod resctrl;
mod system;
#[cfg(test)]
mod tests;

use super::{
    host,
    manager::{Manager, BOTH},
    mismatches,
    snapshot::Snapshot,
};
use crate::output;
use anstyle::{AnsiColor, Style};
use anyhow::{ensure, Result};
use check::{Check, Verdict};
use lfocp_core::cpu::Capabilities;
use lfocp_host::{conf::Sources, parameters::Parameters};
use serde::Serialize;
use std::path::{Path, PathBuf};
use system::System;

const DETAILS: &str = "\
It needs neither root nor the module, and changes nothing. It recommends lfocpd where that is running
or the kernel cannot have the module, and otherwise the module. The exit status is 1 if that one
fails a check; warnings leave it 0. To predict what lfocpd will meet, run it in the same container and
with the same arguments.

Examples:
  lfocpctl doctor
  lfocpctl doctor group_by=unit priorities=/machine.slice:protect
  lfocpctl doctor --json | jq '.checks[] | select(.verdict != \"ok\")'";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Check this file of lfocpd's parameters [default: /etc/lfocpd.conf, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The parameters that lfocpd will have on its command line
    #[arg(value_name = "NAME=VALUE")]
    parameters: Vec<String>,
}

#[derive(Serialize)]
struct Diagnosis {
    /// These two are about the module.
    can_run: bool,
    checks: Vec<Check>,
    /// None if the hardware suits neither. It sums up the checks that follow.
    daemon: Option<Check>,
    daemon_checks: Vec<Check>,
    recommended: Option<Manager>,
}

pub fn run(args: &Args) -> Result<()> {
    let system = System::at(Path::new("/"));
    let manager = Manager::detect();
    let (mut parameters, reading) = prospects::read(&Sources {
        file: args.config.clone(),
        words: args.parameters.clone(),
    });
    if let Some(manager) = manager.filter(|_| args.config.is_none() && args.parameters.is_empty()) {
        parameters = Parameters {
            resctrl: parameters.resctrl,
            ..mismatches::scope_of(manager)
        };
    }
    let has_both = Manager::are_both_there();
    let mut prospects = vec![reading];
    prospects.extend(has_both.then(|| Verdict::Failure.on("managers", BOTH)));
    let has_daemon = has_both || manager == Some(Manager::Daemon);
    prospects.extend(prospects::checks(&system, &parameters, has_daemon));

    let mut diagnosis = Diagnosis::of(
        &host::cpu(),
        &system,
        manager,
        Snapshot::read().ok(),
        prospects,
    );
    diagnosis.recommended = diagnosis.recommended.filter(|_| !has_both);
    if args.json {
        output::print(&output::json(&diagnosis)?)?;
    } else {
        // This stream drops the colours unless it is a terminal.
        output::send(anstream::stdout(), &diagnosis.text())?;
    }
    ensure!(
        diagnosis.recommended.is_some(),
        "this machine cannot run {} as it is",
        diagnosis.subject()
    );
    Ok(())
}

impl Diagnosis {
    fn of(
        cpu: &Capabilities,
        system: &System,
        manager: Option<Manager>,
        snapshot: Option<Snapshot>,
        mut daemon_checks: Vec<Check>,
    ) -> Self {
        let passes = |check: &Check| check.verdict != Verdict::Failure;
        let mut checks = hardware::checks(cpu, system);
        let daemon = (checks.iter().all(passes))
            .then(|| daemon::check(cpu, system, (manager, snapshot.as_ref()), &daemon_checks));
        if daemon.is_none() {
            daemon_checks.clear();
        }
        checks.extend(kernel::checks(system));
        checks.push(module_check(
            system,
            snapshot.filter(|it| it.manager == Manager::Module),
        ));

        let can_run = checks.iter().all(passes);
        let lacks_rust =
            (checks.iter()).any(|it| ["kernel", "config"].contains(&it.name) && !passes(it));
        let recommended = match lacks_rust || manager == Some(Manager::Daemon) {
            true => daemon
                .as_ref()
                .is_some_and(passes)
                .then_some(Manager::Daemon),
            false => can_run.then_some(Manager::Module),
        };
        Self {
            can_run,
            checks,
            daemon,
            daemon_checks,
            recommended,
        }
    }

    /// Says what cannot run, if nothing is recommended.
    fn subject(&self) -> &'static str {
        match self
            .daemon
            .as_ref()
            .is_some_and(|it| it.verdict != Verdict::Failure)
        {
            true => "the module",
            false => "the module or lfocpd",
        }
    }

    fn text(&self) -> String {
        let line = |(check, matters): (&Check, bool)| {
            let (word, colour) = match check.verdict {
                Verdict::Failure if !matters => ("no", AnsiColor::Yellow),
                Verdict::Ok => ("ok", AnsiColor::Green),
                Verdict::Warning => ("warn", AnsiColor::Yellow),
                Verdict::Failure => ("FAIL", AnsiColor::Red),
            };
            let style = Style::new().fg_color(Some(colour.into()));
            let remedy = check.remedy.iter().map(|it| format!("{:18}-> {it}\n", ""));
            let Check { name, finding, .. } = check;
            format!(
                "{style}{word:4}{style:#}  {name:12}{finding}\n{}",
                String::from_iter(remedy)
            )
        };
        let is_for_daemon = self.recommended == Some(Manager::Daemon);
        let daemon = (self.daemon_checks.iter().chain(&self.daemon))
            .map(|it| (it, self.recommended != Some(Manager::Module)));
        let module = self.checks.iter().map(|it| (it, !is_for_daemon));
        let lines: String = module.chain(daemon).map(line).collect();
        let conclusion = match self.checks.iter().map(|it| it.verdict).max() {
            _ if is_for_daemon => "\nThis machine can run lfocpd.\n",
            Some(Verdict::Failure) => "",
            Some(Verdict::Warning) => "\nThis machine can run the module, but see the warnings.\n",
            _ => "\nThis machine can run the module.\n",
        };
        lines + conclusion
    }
}

/// Only root has a `snapshot`, but anyone can read the parameters.
fn module_check(system: &System, snapshot: Option<Snapshot>) -> Check {
    let enabled = system.read("sys/module/lfocp/parameters/enabled");
    let when_stopped = match snapshot.as_ref().is_some_and(Snapshot::is_degraded) {
        true => Verdict::Failure,
        false => Verdict::Warning,
    };
    let (verdict, message) = match (snapshot.map(|it| it.ensure_running()), enabled.as_deref()) {
        (Some(Err(error)), _) => (when_stopped, error.to_string()),
        (_, Some("1")) => (
            Verdict::Ok,
            "running; watch it with `sudo lfocpctl top`".into(),
        ),
        (_, Some(_)) => (
            Verdict::Warning,
            "loaded, but not running; see why with `sudo lfocpctl status`".into(),
        ),
        _ if system.module_is_installed() => (
            Verdict::Ok,
            "installed; load it with `sudo modprobe lfocp`".into(),
        ),
        _ => (
            Verdict::Warning,
            "not installed for this kernel; follow docs/install.md".into(),
        ),
    };
    verdict.on("module", message)
}
