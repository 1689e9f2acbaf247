// SPDX-License-Identifier: GPL-2.0

//! The daemon's control groups, and how many it can have.

use super::{
    files::{name_of, number_of},
    Resctrl, Setback,
};
use anyhow::Result;
use lfocp_host::resctrl::{Census, Name, Schemata};
use std::collections::{BTreeMap, BTreeSet};

pub struct Controls {
    resctrl: Resctrl,
    /// By number, with the schemata that each has.
    held: BTreeMap<usize, Schemata>,
    /// The most that other tools and `max_groups` leave it.
    pub(super) most: u32,
    /// How many it wanted when resctrl last had no more, until it has those.
    lacking: Option<u32>,
    /// Those that hold threads which cannot be moved, and so must keep the root's masks.
    pub(super) pinned: BTreeSet<usize>,
    pub(super) mask_writes: u64,
}

impl Controls {
    pub fn new(resctrl: Resctrl) -> Self {
        Self {
            resctrl,
            held: BTreeMap::new(),
            most: 0,
            lacking: None,
            pinned: BTreeSet::new(),
            mask_writes: 0,
        }
    }

    pub fn held(&self) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.held.keys().copied()
    }

    pub fn has(&self, number: usize) -> bool {
        self.held.contains_key(&number)
    }

    /// The numbers of those that plans may use. The ones that are yet to be made come last.
    pub fn usable(&self) -> Vec<usize> {
        let count = match self.lacking {
            Some(_) => self.held.len().min(self.most as usize),
            None => self.most as usize,
        };
        let numbers = self.held().chain(self.unused_numbers()).take(count);
        numbers
            .filter(|number| !self.pinned.contains(number))
            .collect()
    }

    /// Takes in what the `census` found, and each group's schemata. Tells of a difference.
    pub fn compare(&mut self, census: &Census) -> Result<Option<String>> {
        let mut expected = std::mem::take(&mut self.held);
        let (mut difference, mut outcome) = (None, Ok(()));
        for number in census.controls.iter().filter_map(|name| number_of(name)) {
            let directory = self.resctrl.own_control(Some(number));
            let found = match self.resctrl.schemata(&directory) {
                Ok(found) => found,
                Err(_) if !directory.exists() => continue,
                Err(error) => {
                    outcome = Err(error);
                    Schemata::default()
                }
            };
            if expected.remove(&number).is_some_and(|meant| meant != found) {
                difference = Some(format!(
                    "changes the schemata of {}",
                    Name(&name_of(number))
                ));
            }
            self.held.insert(number, found);
        }
        let deleted = expected.keys().next().map(|&number| name_of(number));
        outcome.map(|()| {
            deleted
                .map(|name| format!("deletes {}", Name(&name)))
                .or(difference)
        })
    }

    /// Makes groups until it has `count`, and those that it has lacked, as far as it may.
    pub fn grow(&mut self, count: u32) -> Result<(), Setback> {
        let count = count.max(self.lacking.take().unwrap_or(0)).min(self.most);
        let missing = (count as usize).saturating_sub(self.held.len());
        for number in Vec::from_iter(self.unused_numbers().take(missing)) {
            self.make(number, count)?;
        }
        Ok(())
    }

    /// Gives the group `number` this `schemata`, and makes it first if need be.
    pub fn set(&mut self, number: usize, schemata: Schemata) -> Result<(), Setback> {
        if !self.has(number) {
            self.make(number, self.held.len() as u32 + 1)?;
        }
        let Some(old) = self.held.get_mut(&number).filter(|old| **old != schemata) else {
            return Ok(());
        };
        let directory = self.resctrl.own_control(Some(number));
        let outcome = self.resctrl.set_schemata(&directory, old, &schemata);
        // A failure may come after some of the writes.
        *old = match outcome {
            Ok(()) => schemata,
            Err(_) => self.resctrl.schemata(&directory).unwrap_or_default(),
        };
        self.mask_writes += u64::from(outcome.is_ok());
        outcome
    }

    pub fn remove(&mut self, number: usize) -> Result<()> {
        self.resctrl
            .remove(&self.resctrl.own_control(Some(number)))?;
        self.held.remove(&number);
        Ok(())
    }

    /// `wanted` is how many it is on its way to.
    fn make(&mut self, number: usize, wanted: u32) -> Result<(), Setback> {
        let directory = self.resctrl.own_control(Some(number));
        let outcome = self.resctrl.make_own(&directory);
        if let Err(Setback::Unavailable) = outcome {
            self.lacking = self.lacking.max(Some(wanted));
        }
        outcome?;
        self.held.insert(
            number,
            self.resctrl.schemata(&directory).unwrap_or_default(),
        );
        Ok(())
    }

    fn unused_numbers(&self) -> impl Iterator<Item = usize> + '_ {
        (0..).filter(|&number| !self.has(number))
    }
}
