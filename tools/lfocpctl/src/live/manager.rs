// SPDX-License-Identifier: GPL-2.0

//! What manages the cache on this machine: the module, or `lfocpd`. Both have the same tables and
//! the same parameters.

use anyhow::{anyhow, ensure, Context, Result};
use lfocp_host::{
    parameters::Parameters,
    socket::{self, Request},
    MODULE_PARAMETERS,
};
use serde::Serialize;
use std::{
    collections::BTreeMap,
    fmt, fs,
    io::{self, ErrorKind},
    os::unix::{fs::MetadataExt, net::UnixStream},
    path::{Path, PathBuf},
};

/// The cause and the remedy if [`Manager::are_both_there`].
pub const BOTH: &str = "the module is loaded and lfocpd is running, but only one can manage the \
    cache; `sudo rmmod lfocp`, or stop lfocpd";

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]

pub enum Manager {
    #[serde(rename = "module")]
    Module,
    #[serde(rename = "lfocpd")]
    Daemon,
}

impl Manager {
    /// If both are there, it is the one that is at work, or else the daemon.
    pub fn detect() -> Option<Self> {
        let enabled = fs::read_to_string(Path::new(MODULE_PARAMETERS).join("enabled"));
        match enabled {
            Ok(value) if value.trim() == "1" => Some(Self::Module),
            _ if is_daemon_there() => Some(Self::Daemon),
            _ => is_module_there().then_some(Self::Module),
        }
    }

    pub fn are_both_there() -> bool {
        is_module_there() && is_daemon_there()
    }

    pub fn find() -> Result<Self> {
        Self::detect().context(
            "the module is not loaded, and lfocpd is not running; run `sudo modprobe lfocp` or \
             `sudo systemctl start lfocpd`, whichever `lfocpctl doctor` recommends",
        )
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Module => "module",
            Self::Daemon => "lfocpd",
        }
    }

    /// Returns the text that the module has in `/proc/NAME`.
    pub fn table(self, name: &str) -> Result<String> {
        match self {
            Self::Module => fs::read_to_string(format!("/proc/{name}"))
                .map_err(|it| failure(&format!("read /proc/{name}"), it)),
            Self::Daemon => ask(Request::Read(name)),
        }
    }

    pub fn get(self, name: &str) -> Result<String> {
        let text = match self {
            Self::Module => fs::read_to_string(parameter(name)?)
                .map_err(|it| failure(&format!("read {name}"), it))?,
            Self::Daemon => ask(Request::Get(name))?,
        };
        Ok(text.trim().to_owned())
    }

    /// Returns every parameter that holds a value.
    pub fn parameters(self) -> Result<BTreeMap<String, String>> {
        let mut names = Vec::new();
        if self == Self::Module {
            for entry in fs::read_dir(MODULE_PARAMETERS)? {
                let entry = entry?;
                // The commands can only be written.
                if entry.metadata()?.mode() & 0o400 != 0 {
                    names.push(entry.file_name().to_string_lossy().into_owned());
                }
            }
        } else if let Ok(listed) = self.table("parameters") {
            names.extend(listed.lines().map(str::to_owned));
        } else {
            // Earlier releases do not list theirs, and lack some of this one's.
            self.get("enabled")?;
            let known = Parameters::NAMES
                .iter()
                .filter(|name| self.get(name).is_ok());
            names.extend(known.map(|&name| name.to_owned()));
        }
        let with_value = |name: String| self.get(&name).map(|value| (name, value));
        names.into_iter().map(with_value).collect()
    }

    /// Fails unless it has a history, recordings and experiments, which came together.
    pub fn ensure_has_journal(self) -> Result<()> {
        let statistics = self.table("lfocp_stats")?;
        ensure!(
            statistics.lines().any(|line| line.starts_with("experiment ")),
            "{self} is from an earlier release, which cannot do this; upgrade it and start it again"
        );
        Ok(())
    }

    pub fn set(self, name: &str, value: &str) -> Result<()> {
        if self == Self::Daemon {
            return ask(Request::Set(name, value)).map(drop);
        }
        fs::write(parameter(name)?, format!("{value}\n")).map_err(|error| {
            if !rustix::process::geteuid().is_root() {
                return failure(&format!("set {name}"), error);
            }
            let stats = self.table("lfocp_stats").unwrap_or_default();
            let reason = stats.lines().find_map(|it| it.strip_prefix("reason "));
            match reason.filter(|&it| it != "-" && name == "enabled") {
                Some(reason) => anyhow!("cannot set {name} to {value}: {reason}"),
                None => anyhow!("cannot set {name} to {value:?}: {error}; `dmesg` says why"),
            }
        })
    }
}

impl fmt::Display for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Module => "the module",
            Self::Daemon => "lfocpd",
        })
    }
}

fn is_module_there() -> bool {
    Path::new(MODULE_PARAMETERS).exists()
}

/// A daemon that was killed leaves a socket that refuses.
fn is_daemon_there() -> bool {
    let connection = UnixStream::connect(socket::PATH).map_err(|it| it.kind());
    matches!(connection, Ok(_) | Err(ErrorKind::PermissionDenied))
}

fn parameter(name: &str) -> Result<PathBuf> {
    let path = Path::new(MODULE_PARAMETERS).join(name);
    ensure!(
        !name.contains('/') && path.is_file(),
        "there is no parameter {name:?}; `ls {MODULE_PARAMETERS}` lists them"
    );
    Ok(path)
}

fn ask(request: Request<'_>) -> Result<String> {
    Ok(request.send().map_err(|it| failure("ask lfocpd", it))??)
}

fn failure(deed: &str, error: io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("only root can {deed}; run this with sudo"),
        _ => anyhow!("cannot {deed}: {error}"),
    }
}
