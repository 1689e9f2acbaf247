// SPDX-License-Identifier: GPL-2.0

//! `lfocpd`: the module's controller and policies, driven through resctrl and perf.
//!
//! | Part          | Does                                                                 |
//! |---------------|----------------------------------------------------------------------|
//! | `perf`        | counts on each CPU, and tells which thread the counts belong to      |
//! | `machine`     | is the kernel to all that follows, or a test's stand-in for it       |
//! | `tasks`       | follows threads and processes; `scope` tells which program each is   |
//! | `annotations` | asks the container runtime which priorities its pods want            |
//! | `resctrl`     | keeps the daemon's groups, their masks and their threads             |
//! | `driver`      | feeds those to each L3's controller, and carries out what it decides |
//! | `service`     | starts and stops the driver; `server` waits for work and for clients |

/// Writes a line to the log. Unlike `eprintln!`, it does not panic if that is closed.
macro_rules! log {
    ($($argument:tt)*) => {{
        use std::io::Write;
        let line = format!("lfocpd: {}\n", format_args!($($argument)*));
        let _ = std::io::stderr().write_all(line.as_bytes());
    }};
}

mod affinity;
mod annotations;
mod clock;
mod driver;
mod lock;
mod machine;
mod meter;
mod perf;
mod resctrl;
mod scope;
mod server;
mod service;
mod tasks;
#[cfg(test)]
mod tests;
mod topology;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use lfocp_host::{conf::Sources, cpus::Cpus, descriptors, parameters::Parameters};
use machine::Linux;
use resctrl::{Claim, Resctrl};
use std::{io, path::PathBuf, process::ExitCode, rc::Rc};

/// Shares the last-level cache fairly, with no kernel module.
///
/// It stays in the foreground. SIGHUP has it read its file again, and SIGTERM leaves resctrl as it
/// was found. `lfocpctl` shows what it does, and changes its parameters while it runs.
#[derive(Parser)]
#[command(version, after_long_help = Parameters::DESCRIPTION)]
struct Args {
    /// The same parameters as the module's, which overrule those in the file
    #[arg(value_name = "NAME=VALUE")]
    parameters: Vec<String>,
    /// A file of NAME=VALUE, and comments after a # [default: /etc/lfocpd.conf, if there is one]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Only mount resctrl, for a daemon that is about to start in a sandbox
    #[arg(long, exclusive = true)]
    mount: bool,
    /// Only remove what a daemon that was killed has left in resctrl
    #[arg(long, exclusive = true)]
    clean: bool,
    /// Print the manual page, for a package
    #[arg(long, exclusive = true, hide = true)]
    manual: bool,
}

fn main() -> ExitCode {
    match run(Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: Args) -> Result<()> {
    if args.manual {
        return Ok(clap_mangen::Man::new(Args::command())
            .section("8")
            .render(&mut io::stdout())?);
    }
    let resctrl = Resctrl::of(Rc::new(Linux::default()));
    if args.mount {
        let _lock = lock::acquire()?;
        lock::ensure_no_module()?;
        return resctrl::mount::ensure(&resctrl);
    } else if args.clean {
        let _lock = lock::acquire()?;
        return Claim::clean(resctrl);
    }
    // First, since anything else would fail for the same cause and blame another.
    descriptors::ensure_enough(Cpus::online().iter().count())?;
    let sources = Sources {
        file: args.config,
        words: args.parameters,
    };
    let parameters = sources.read(&mut |warning| log!("{warning}"))?;
    let _lock = lock::acquire()?;
    server::run(resctrl, &sources, parameters)
}
