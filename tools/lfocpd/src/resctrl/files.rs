// SPDX-License-Identifier: GPL-2.0

//! Single changes to resctrl, and what it means if one fails. The caller holds resctrl's lock.

use crate::machine::Machine;
use anyhow::{anyhow, Context, Result};
use lfocp_host::resctrl::{Schemata, Tree, PREFIX, READ_ONLY};
use rustix::{
    fs::{flock, FlockOperation},
    io::Errno,
};
use std::{
    ffi::{OsStr, OsString},
    fs::File,
    io,
    ops::Deref,
    path::{Path, PathBuf},
    rc::Rc,
};

/// Why a change has not been made.
#[derive(Debug)]
pub enum Setback {
    /// The thread or the group has gone, which the next review finds.
    Gone,
    /// resctrl has no more ids, or cannot do this at all. Plans must do without.
    Unavailable,
    /// Anything else, with its cause and remedy.
    Fault(anyhow::Error),
}

/// The name of the daemon's group with this `number`.
pub fn name_of(number: usize) -> OsString {
    format!("{PREFIX}{number}").into()
}

/// Undoes [`name_of`].
pub fn number_of(name: &OsStr) -> Option<usize> {
    let number = name.to_str()?.strip_prefix(PREFIX)?.parse().ok()?;
    (name_of(number) == name).then_some(number)
}

#[derive(Clone)]
pub struct Resctrl {
    pub machine: Rc<dyn Machine>,
    tree: Tree,
}

impl Deref for Resctrl {
    type Target = Tree;

    fn deref(&self) -> &Tree {
        &self.tree
    }
}

impl Resctrl {
    pub fn of(machine: Rc<dyn Machine>) -> Self {
        let tree = Tree::on(machine.root());
        Self { machine, tree }
    }

    /// Locks `path` while the result lives, unless another process has it locked.
    pub fn try_lock(&self, path: &Path) -> Result<Option<File>> {
        let cannot = || format!("cannot lock {}", path.display());
        let file = File::open(path).with_context(cannot)?;
        match flock(&file, FlockOperation::NonBlockingLockExclusive) {
            Ok(()) => Ok(Some(file)),
            Err(Errno::WOULDBLOCK) => Ok(None),
            Err(error) => Err(error).with_context(cannot),
        }
    }

    /// The directory of the daemon's control group with this `number`, or of the root.
    pub fn own_control(&self, number: Option<usize>) -> PathBuf {
        self.control(number.map(name_of).as_deref())
    }

    /// The directory of the monitor group `name` in that.
    pub fn monitor_in(&self, number: Option<usize>, name: &OsStr) -> PathBuf {
        self.monitor(number.map(name_of).as_deref(), name)
    }

    pub fn schemata(&self, group: &Path) -> Result<Schemata> {
        Ok(Schemata::parse(&self.read(group.join("schemata"))?))
    }

    /// Lists the threads of a `group`, which takes the kernel a walk over all that there are.
    pub fn threads(&self, group: &Path) -> Vec<u32> {
        let text = self.read(group.join("tasks")).unwrap_or_default();
        text.lines().filter_map(|line| line.parse().ok()).collect()
    }

    pub fn make(&self, group: &Path) -> Result<(), Setback> {
        self.machine
            .make_group(group)
            .map_err(|error| match Errno::from_io_error(&error) {
                // With EBUSY there are ids, but their lines are still in the cache.
                Some(Errno::NOSPC | Errno::BUSY) => Setback::Unavailable,
                // The next review takes it in.
                Some(Errno::EXIST) => Setback::Gone,
                _ => self.setback(error, "make a group"),
            })
    }

    /// Makes a group for the daemon. Where bandwidth counters are few (ABMC), the kernel gives each
    /// new group some, which other tools would then lack.
    pub fn make_own(&self, group: &Path) -> Result<(), Setback> {
        self.make(group)?;
        let file = group.join("mbm_L3_assignments");
        for line in self.read(&file).unwrap_or_default().lines() {
            if let Some((event, _)) = line
                .split_once(':')
                .filter(|(_, states)| states.contains('e'))
            {
                self.write(&file, &format!("{event}:*=_\n"), "free a bandwidth counter")?;
            }
        }
        Ok(())
    }

    /// Its threads go back to its parent.
    pub fn remove(&self, group: &Path) -> Result<()> {
        match self
            .machine
            .remove_group(group)
            .map_err(|error| self.setback(error, "remove a group"))
        {
            Err(Setback::Fault(fault)) => Err(fault),
            _ => Ok(()),
        }
    }

    /// Moves a monitor group with its threads and its id, which Linux can from 6.5.
    pub fn rename(&self, from: &Path, to: &Path) -> Result<(), Setback> {
        if !self.machine.has_portable_ids() {
            return Err(Setback::Unavailable);
        }
        self.machine
            .move_group(from, to)
            .map_err(|error| match Errno::from_io_error(&error) {
                Some(Errno::PERM) => Setback::Unavailable,
                // The next review finds the other group of that name.
                Some(Errno::EXIST | Errno::NOTEMPTY) => Setback::Gone,
                _ => self.setback(error, "move a monitor group"),
            })
    }

    pub fn join(&self, thread: u32, group: &Path) -> Result<(), Setback> {
        self.write(&group.join("tasks"), &thread.to_string(), "move a thread")
    }

    /// Takes a `group` from the schemata that it has to the `new` one.
    pub fn set_schemata(
        &self,
        group: &Path,
        old: &Schemata,
        new: &Schemata,
    ) -> Result<(), Setback> {
        let file = group.join("schemata");
        old.changes_to(new)
            .iter()
            .try_for_each(|text| self.write(&file, text, "set a mask or a limit"))
    }

    fn write(&self, file: &Path, text: &str, deed: &str) -> Result<(), Setback> {
        self.machine
            .write(file, text)
            .map_err(|error| self.setback(error, deed))
    }

    fn setback(&self, error: io::Error, deed: &str) -> Setback {
        Setback::Fault(match Errno::from_io_error(&error) {
            Some(Errno::SRCH | Errno::NOENT | Errno::NODEV) => return Setback::Gone,
            Some(Errno::ROFS) => anyhow!(READ_ONLY),
            Some(Errno::ACCESS | Errno::PERM) => anyhow!(
                "lfocpd may not {deed} in resctrl; give it CAP_DAC_OVERRIDE, and let it write \
                 there in any AppArmor or SELinux profile"
            ),
            Some(Errno::MFILE | Errno::NFILE) => anyhow!(
                "no file descriptor is free to {deed} in resctrl; raise the limit of open files \
                 (RLIMIT_NOFILE), or fs.file-max"
            ),
            _ => {
                let status = self.read("info/last_cmd_status").unwrap_or_default();
                anyhow!(
                    "resctrl refuses to {deed} ({error}: {}); stop any tool that changes the \
                     groups called {PREFIX}*",
                    status.trim().replace(char::is_control, " ")
                )
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_name_has_each_number() {
        let numbers = [
            "lfocpd-3",
            "lfocpd-03",
            "lfocpd-+3",
            "lfocpd-process-3",
            "3",
        ];
        assert_eq!(
            numbers.map(|name| number_of(name.as_ref())),
            [Some(3), None, None, None, None]
        );
    }
}
