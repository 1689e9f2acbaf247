// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl get`, `set` and `table`: what `cat` and `echo` do with the module, for `lfocpd` too.

use super::{
    manager::Manager,
    snapshot::Snapshot,
    subject::{self, Subject},
};
use crate::output;
use anyhow::{Context, Result};
use std::collections::BTreeMap;

#[derive(clap::Args)]
pub struct Get {
    /// The parameter [default: all, as NAME=VALUE]
    name: Option<String>,
    /// Print a JSON object of names and values
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[command(after_help = "\
They are set in order, up to the first that is refused, and last until the next start.

Examples:
  sudo lfocpctl set policy=refined group_by=unit
  sudo lfocpctl set 'set_class=4242 streaming' resample=shop/web-0")]
pub struct Set {
    /// The parameters, with their new values
    #[arg(required = true, value_name = "NAME=VALUE", value_parser = assignment)]
    assignments: Vec<(String, String)>,
}

#[derive(clap::Args)]
pub struct Table {
    /// Its name in /proc
    #[arg(default_value = "lfocp", value_parser = ["lfocp", "lfocp_curves", "lfocp_llcs", "lfocp_stats", "lfocp_history"])]
    name: String,
}

pub fn get(args: &Get) -> Result<()> {
    let manager = Manager::find()?;
    let parameters = match &args.name {
        Some(name) => BTreeMap::from([(name.clone(), manager.get(name)?)]),
        None => manager.parameters()?,
    };
    if args.json {
        return output::print(&output::json(&parameters)?);
    }
    for (name, value) in parameters {
        match args.name {
            Some(_) => output::print(&format!("{value}\n"))?,
            None => output::print(&format!("{name}={value}\n"))?,
        }
    }
    Ok(())
}

pub fn set(args: &Set) -> Result<()> {
    let manager = Manager::find()?;
    for (name, value) in &args.assignments {
        let value = match (name.as_str(), value.trim().rsplit_once([' ', '\t'])) {
            ("set_class", Some((program, class))) => format!("{} {class}", target(program)?),
            ("resample", _) => target(value)?,
            _ => value.clone(),
        };
        manager.set(name, &value)?;
    }
    Ok(())
}

/// The managers know no names, so they are given the path of the group that has one.
fn target(program: &str) -> Result<String> {
    let Ok(subject @ (Subject::Name(_) | Subject::Pid(_))) = program.trim().parse() else {
        return Ok(program.to_owned());
    };
    let now = Snapshot::read()?;
    let rows = subject.rows(&now)?;
    let named = rows
        .iter()
        .find(|row| subject.is_name(row.known_as.as_ref()));
    match (named.and_then(|row| row.cgroup.clone()), subject) {
        (Some(path), _) => Ok(path),
        (None, Subject::Name(name)) => Err(subject::unknown(&name)),
        (None, _) => Ok(program.to_owned()),
    }
}

pub fn table(args: &Table) -> Result<()> {
    output::print(&Manager::find()?.table(&args.name)?)
}

pub fn assignment(text: &str) -> Result<(String, String)> {
    let pair = text
        .split_once('=')
        .filter(|(name, _)| !name.contains(char::is_whitespace));
    let (name, value) = pair.context("write it as in policy=refined")?;
    Ok((name.to_owned(), value.to_owned()))
}
