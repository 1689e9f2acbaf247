// SPDX-License-Identifier: GPL-2.0

//! Removes the groups of this daemon or an earlier one, and saves what other tools have in them.

use super::{files::number_of, Resctrl, Setback};
use anyhow::Result;
use lfocp_host::resctrl::{is_own, Name};
use std::{ffi::OsStr, path::Path};

/// Removes them all. Their threads go back to the root.
pub fn vacate(resctrl: &Resctrl) -> Result<()> {
    remove(resctrl, |_| true, |_| true)
}

/// Removes all but the first so many `controls`, and the groups that another release has named.
pub fn trim(resctrl: &Resctrl, controls: usize) -> Result<()> {
    let is_excess = |name: &OsStr| number_of(name).is_none_or(|number| number >= controls);
    remove(resctrl, is_excess, |name| number_of(name).is_none())
}

/// One failure does not strand the other groups.
fn remove(
    resctrl: &Resctrl,
    control_goes: impl Fn(&OsStr) -> bool,
    monitor_goes: impl Fn(&OsStr) -> bool,
) -> Result<()> {
    let census = resctrl.census()?;
    let mut outcome = Ok(());
    for (control, name) in &census.monitors {
        if is_own(name) && monitor_goes(name) {
            outcome = outcome.and(resctrl.remove(&resctrl.monitor(control.as_deref(), name)));
        }
    }
    for control in census
        .controls
        .iter()
        .filter(|name| is_own(name) && control_goes(name))
    {
        let inside = census
            .monitors
            .iter()
            .filter(|(parent, _)| parent.as_ref() == Some(control));
        let foreign = inside.map(|(_, name)| name).filter(|name| !is_own(name));
        let stranded = foreign
            .filter(|name| !rescue(resctrl, control, name))
            .count();
        let directory = resctrl.control(Some(control));
        // Linux leaves a removed group's masks in the registers.
        let neutral = neutralise(resctrl, &directory);
        let removal = if stranded == 0 {
            resctrl.remove(&directory)
        } else {
            neutral
        };
        outcome = outcome.and(removal);
    }
    outcome
}

/// Gets another tool's monitor group `name` out of `control`, and returns whether it could.
fn rescue(resctrl: &Resctrl, control: &OsStr, name: &OsStr) -> bool {
    let from = resctrl.monitor(Some(control), name);
    let mut new_name = name.to_owned();
    if resctrl.monitor(None, name).exists() {
        new_name.extend([OsStr::new("-from-"), control]);
    }
    let to = resctrl.monitor(None, &new_name);
    let (name, new_name, control) = (Name(name), Name(&new_name), Name(control));

    if resctrl.rename(&from, &to).is_ok() {
        log!("another tool's monitor group {name} has moved from {control} to the root, as {new_name}");
    } else if remake(resctrl, &from, &to).is_ok() {
        log!(
            "another tool's monitor group {name} cannot be moved out of {control}, so it is made \
             again in the root as {new_name}, with its threads; its counts start from zero"
        );
    } else if from.exists() {
        log!(
            "{control} stays, with the root's ways, because it has another tool's monitor group \
             {name}; remove that, and run `lfocpd --clean`"
        );
        return false;
    }
    true
}

fn remake(resctrl: &Resctrl, from: &Path, to: &Path) -> Result<(), Setback> {
    if !from.exists() {
        return Err(Setback::Gone);
    }
    resctrl.make(to)?;
    for thread in resctrl.threads(from) {
        match resctrl
            .join(thread, resctrl.directory())
            .and_then(|()| resctrl.join(thread, to))
        {
            Ok(()) | Err(Setback::Gone) => {}
            Err(setback) => return Err(setback),
        }
    }
    Ok(())
}

/// Gives a control group the root's ways and limits.
fn neutralise(resctrl: &Resctrl, group: &Path) -> Result<()> {
    let (own, root) = (
        resctrl.schemata(group)?,
        resctrl.schemata(resctrl.directory())?,
    );
    match resctrl.set_schemata(group, &own, &root) {
        Err(Setback::Fault(fault)) => Err(fault),
        _ => Ok(()),
    }
}
