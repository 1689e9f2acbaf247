// SPDX-License-Identifier: GPL-2.0

//! The groups as one driver knows them, and which of them a thread is in.

use super::{
    controls::Controls,
    files::number_of,
    monitors::{Monitor, Monitors},
    pool::Pool,
    vacate, MonitorId, Resctrl, Setback,
};
use crate::scope::Key;
use anyhow::Result;
use lfocp_host::{
    parameters::ResctrlUse,
    resctrl::{is_own, list, Census, Info, Limits, Masks, Name, Schemata},
};
use rustc_hash::FxHashSet;
use std::{io, path::PathBuf};

/// A sweep has three partitions. Their groups are made first, so that monitors cannot take their ids.
const FIRST_CONTROLS: u32 = 3;

/// Where a thread is.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Place {
    /// In the daemon's control group with this number or in the root, and in no monitor group.
    Control(Option<usize>),
    /// In a monitor group within one of those.
    Monitor(MonitorId),
    /// In another tool's control group.
    Elsewhere,
}

impl Place {
    pub const ROOT: Self = Self::Control(None);
}

pub struct Groups {
    pub resctrl: Resctrl,
    info: Info,
    usage: ResctrlUse,
    /// The root's, from which every group has its limits.
    root: Schemata,
    census: Census,
    controls: Controls,
    monitors: Monitors,
    pool: Pool,
    has_told_of_moves: bool,
}

impl Groups {
    pub fn new(resctrl: Resctrl, info: Info, usage: ResctrlUse, spare_descriptors: usize) -> Self {
        Self {
            controls: Controls::new(resctrl.clone()),
            monitors: Monitors::new(resctrl.clone(), spare_descriptors),
            root: Schemata::default(),
            census: Census::default(),
            has_told_of_moves: false,
            resctrl,
            info,
            usage,
            pool: Pool::default(),
        }
    }

    /// Has a monitor group with up to so many `bytes` count as empty.
    pub fn set_residue(&mut self, bytes: u64) {
        self.pool.residue = bytes;
    }

    /// Reads what groups there are, given the `root`'s schemata. Tells what someone else has done to
    /// the daemon's, if anything, in words that follow "another tool".
    pub fn compare(&mut self, root: Schemata) -> Result<Option<String>> {
        (self.root, self.census) = (root, self.resctrl.census()?);
        self.controls.most = self
            .census
            .controls_left(&self.info)
            .min(self.usage.max_groups);
        let mut deleted = None;
        for (id, name) in self.monitors.compare(&self.census) {
            self.pool.lose(id);
            if is_own(&name) {
                deleted = Some(format!("deletes the monitor group {}", Name(&name)));
            }
        }
        Ok(self.controls.compare(&self.census)?.or(deleted))
    }

    /// Takes over what an earlier driver has left. Its threads go back to the root, and so do other
    /// tools' monitor groups.
    pub fn adopt(&mut self) -> Result<()> {
        vacate::trim(&self.resctrl, self.usage.max_groups as usize)?;
        self.compare(self.root.clone())?;
        for id in Vec::from_iter(self.foreign().map(|(id, _)| id)) {
            if let Err(Setback::Fault(fault)) = self.monitors.relocate(id, None) {
                return Err(fault);
            }
        }
        let controls = self
            .controls
            .held()
            .map(|number| Place::Control(Some(number)));
        let in_root = self
            .monitors
            .iter()
            .filter(|(_, monitor)| monitor.parent.is_none());
        for place in Vec::from_iter(controls.chain(in_root.map(|(id, _)| Place::Monitor(id)))) {
            if self.is_own(place) {
                self.threads_in(place)
                    .into_iter()
                    .try_for_each(|thread| self.evict(thread))?;
            }
        }
        Ok(())
    }

    /// Makes the groups that it needs in any case if it `will_partition`, and removes any excess.
    pub fn stock(&mut self, will_partition: bool) -> Result<(), Setback> {
        let outcome = self
            .controls
            .grow(if will_partition { FIRST_CONTROLS } else { 0 });
        // Control groups come first, and a quarter is left for more of those and for other tools.
        let held = self.controls.held().len();
        let ids = (self.census.ids_left(&self.info) as usize).saturating_sub(held);
        self.pool.most = match outcome {
            Err(Setback::Unavailable) if held < FIRST_CONTROLS as usize => 0,
            _ => ids * 3 / 4,
        };
        self.pool
            .shrink(&mut self.monitors)
            .map_err(Setback::Fault)?;
        if !will_partition {
            self.release_controls().map_err(Setback::Fault)?;
        }
        outcome
    }

    /// Removes the control groups that have emptied, so that a survey leaves none behind.
    fn release_controls(&mut self) -> Result<()> {
        for number in self.held() {
            self.pool.leave(&mut self.monitors, number)?;
            let has_monitors = self
                .monitors
                .iter()
                .any(|(_, monitor)| monitor.parent == Some(number));
            if !has_monitors && self.threads_in(Place::Control(Some(number))).is_empty() {
                self.controls.remove(number)?;
            }
        }
        Ok(())
    }

    /// Ends a period in which threads are in these `places`. `domains` lists the L3s that track a
    /// program.
    pub fn reclaim(&mut self, places: &FxHashSet<Place>, domains: impl Fn(Key) -> Vec<u32>) {
        let occupied = FxHashSet::from_iter(places.iter().filter_map(|place| match place {
            Place::Monitor(id) => Some(*id),
            _ => None,
        }));
        self.pool.reclaim(&mut self.monitors, &occupied, domains);
        let fixed = self
            .foreign()
            .filter(|&(id, _)| occupied.contains(&id) && !self.can_move(id));
        self.controls.pinned = fixed.filter_map(|(_, monitor)| monitor.parent).collect();
    }

    /// How many control groups other tools and `max_groups` leave it, should resctrl have the ids.
    pub fn promised(&self) -> u32 {
        self.controls.most
    }

    /// The numbers of the control groups that exist, and of those that plans may use.
    pub fn held(&self) -> Vec<usize> {
        self.controls.held().collect()
    }

    pub fn usable(&self) -> Vec<usize> {
        self.controls.usable()
    }

    /// The cause and the remedy if fewer are usable than are `needed`.
    pub fn why_too_few(&self, needed: u32) -> String {
        let is_pinning = |monitor: &Monitor| {
            monitor
                .parent
                .is_some_and(|it| self.controls.pinned.contains(&it))
        };
        let pinning = Vec::from_iter(
            self.foreign()
                .filter(|(_, it)| is_pinning(it))
                .map(|(_, it)| it.name.as_os_str()),
        );
        if pinning.is_empty() {
            return self.census.why_too_few(&self.info, needed);
        }
        format!(
            "too few of lfocpd's groups are usable, as it cannot move {} out of them; remove those \
             monitor groups, or make them in resctrl's root",
            list(pinning.into_iter())
        )
    }

    /// The cause and the remedy if memory bandwidth cannot be limited.
    pub fn why_no_limits(&self) -> Option<String> {
        let outcome = self.resctrl.limiters(&self.root);
        outcome.err().map(|cause| cause.to_string())
    }

    pub fn mask_writes(&self) -> u64 {
        self.controls.mask_writes
    }

    /// Whether some programs have no occupancy for lack of ids.
    pub fn is_short_of_ids(&self) -> bool {
        self.pool.is_short
    }

    /// The bytes that the program `key` holds in the L3 `domain`.
    pub fn occupancy(&mut self, key: Key, domain: u32) -> Option<u64> {
        self.pool.occupancy(&mut self.monitors, key, domain)
    }

    /// Gives the control group `number` the root's schemata, but for these `masks` and `limits`.
    pub fn set_masks(
        &mut self,
        number: usize,
        masks: &Masks,
        limits: &Limits,
    ) -> Result<(), Setback> {
        self.controls
            .set(number, self.root.with_masks(masks).with_limits(limits))
    }

    /// Fails if the `thread` has gone.
    pub fn locate(&mut self, thread: u32) -> io::Result<Place> {
        let (control, monitor) = self.resctrl.groups_of(thread)?;
        let parent = control.as_deref().and_then(number_of);
        Ok(match monitor {
            _ if control.is_some() && parent.is_none() => Place::Elsewhere,
            Some(name) => Place::Monitor(self.monitors.found(parent, name)),
            None => Place::Control(parent),
        })
    }

    /// Whether the daemon may put a thread somewhere else that is at `place`.
    pub fn is_own(&self, place: Place) -> bool {
        match place {
            Place::Control(_) => true,
            Place::Monitor(id) => self.monitors.get(id).is_some_and(Monitor::is_own),
            Place::Elsewhere => false,
        }
    }

    /// Whether the last comparison found it.
    pub fn exists(&self, place: Place) -> bool {
        match place {
            Place::Control(Some(number)) => self.controls.has(number),
            Place::Monitor(id) => self.monitors.get(id).is_some(),
            Place::Control(None) | Place::Elsewhere => true,
        }
    }

    /// The number of the daemon's control group that `place` is in, if any.
    pub fn control_of(&self, place: Place) -> Option<usize> {
        match place {
            Place::Control(number) => number,
            Place::Monitor(id) => self.monitors.get(id)?.parent,
            Place::Elsewhere => None,
        }
    }

    /// A control group's include those of its monitor groups.
    pub fn threads_in(&self, place: Place) -> Vec<u32> {
        self.directory(place)
            .map_or_else(Vec::new, |directory| self.resctrl.threads(&directory))
    }

    /// Returns a monitor group for a program, as [`Pool::provide`] does, or else its `parent`.
    pub fn provide(
        &mut self,
        need @ (key, parent, _): (Key, Option<usize>, u32),
        may_follow: impl Fn(MonitorId) -> bool,
    ) -> Result<Place, Setback> {
        if self.pool.is_resting(key) {
            return Ok(Place::Control(parent));
        }
        match self.pool.provide(&mut self.monitors, need, may_follow) {
            Err(Setback::Unavailable) => Ok(Place::Control(parent)),
            outcome => outcome.map(Place::Monitor),
        }
    }

    /// Moves a `thread` to `place` unless another tool has taken it, and returns where it is then.
    pub fn place(&mut self, thread: u32, place: Place) -> Result<Place, Setback> {
        let now = self.locate(thread).map_err(|_| Setback::Gone)?;
        if now == place || !self.is_own(now) {
            return Ok(now);
        }
        let parent = Place::Control(self.control_of(place));
        if self.control_of(now) != self.control_of(place) && place != parent {
            self.resctrl
                .join(thread, &self.directory(parent).ok_or(Setback::Gone)?)?;
        }
        self.resctrl
            .join(thread, &self.directory(place).ok_or(Setback::Gone)?)?;
        Ok(place)
    }

    /// Gives a `thread` back to the root, unless another tool has it.
    pub fn evict(&mut self, thread: u32) -> Result<()> {
        match self.place(thread, Place::ROOT) {
            Err(Setback::Fault(fault)) => Err(fault),
            _ => Ok(()),
        }
    }

    /// Other tools' monitor groups, in the root or in the daemon's control groups.
    pub fn foreign(&self) -> impl Iterator<Item = (MonitorId, &Monitor)> {
        self.monitors
            .iter()
            .filter(|(_, monitor)| !monitor.is_own())
    }

    /// Whether one of those can go along with its threads.
    pub fn can_move(&self, id: MonitorId) -> bool {
        self.usage.move_monitor_groups && self.monitors.is_movable(id)
    }

    /// Puts one of those in the control group `parent`.
    pub fn move_foreign(&mut self, id: MonitorId, parent: Option<usize>) -> Result<(), Setback> {
        self.monitors.relocate(id, parent)?;
        let moved = self.monitors.get(id).filter(|monitor| monitor.was_moved);
        if let Some(monitor) = moved.filter(|_| !self.has_told_of_moves) {
            log!(
                "other tools' monitor groups, such as {}, go along with their threads and keep their \
                 counts; if a tool needs its groups to keep their paths, set move_monitor_groups=0",
                Name(&monitor.name)
            );
            self.has_told_of_moves = true;
        }
        Ok(())
    }

    /// Has each program's occupancy include that of these groups of other tools.
    pub fn borrow(&mut self, groups: impl Iterator<Item = (MonitorId, Key)>) {
        self.pool.borrow(groups);
    }

    fn directory(&self, place: Place) -> Option<PathBuf> {
        match place {
            Place::Control(number) => Some(self.resctrl.own_control(number)),
            Place::Monitor(id) => self.monitors.directory(id),
            Place::Elsewhere => None,
        }
    }
}
