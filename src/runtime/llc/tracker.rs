// SPDX-License-Identifier: GPL-2.0

//! One L3: its controller, and the directory that mirrors the controller for the switch path.

use core::{mem::MaybeUninit, num::NonZeroU64};

use kernel::{
    prelude::*,
    sync::{Arc, SetOnce},
};

use super::{
    classes::Classes,
    directory::{Directory, Lease},
};
use crate::{
    control::{
        self, Counts, Event, Experiment, Fragment, Geometry, Identity, Nanos, Program, ProgramId,
        Rmid, Settings, Urgency,
    },
    cpu::{
        registers::{monitor_count, select_occupancy, Association, Register},
        MissEvent, Throttle,
    },
    grouping::siblings,
    journal::{GroupPath, Journaled, Tables},
    os::{
        cgroup::CgroupRef, clock, kthread::Doorbell, memory::Kernel, msr, smp::ThisCpu,
        thread::Thread, trace, try_mutex::TryMutex,
    },
    runtime::{
        hardware::{limiter, Hardware},
        scope::{Key, Member},
    },
};

pub(crate) type Controller = Journaled<Kernel>;
pub(crate) type Slots = KVVec<Option<Program>>;

/// All the L3s. It is filled from the front and never emptied.
pub(crate) type Llcs = KVVec<SetOnce<Arc<Llc>>>;

/// Which cache a CPU fills.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Place {
    /// The id that users see: the L3's, or under sub-NUMA clustering the node's.
    pub(crate) id: u32,
    pub(crate) l3: u32,
    /// Which of that L3's nodes, under sub-NUMA clustering.
    pub(crate) node: u32,
}

/// What a program has done on one CPU since that last reported it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) counts: Counts,
    /// Whether a thread went to sleep.
    pub(crate) slept: bool,
}

/// The methods that take a `controller` must be given this L3's, and a CPU of this L3.
#[pin_data]
pub(crate) struct Llc {
    pub(crate) directory: Directory,
    pub(crate) place: Place,
    pub(crate) classes: Classes,
    pub(crate) geometry: Geometry,
    /// `None` unless it may limit memory bandwidth.
    pub(crate) throttle: Option<Throttle>,
    pub(crate) max_programs: usize,
    /// Brings the next round forward.
    pub(crate) doorbell: Doorbell,
    /// The unit of occupancy, if that can be read.
    bytes_per_count: Option<u32>,
    /// Also keeps the directory's writers, and the readers of occupancy, to one at a time.
    #[pin]
    pub(crate) controller: TryMutex<KBox<Controller>>,
}

impl Llc {
    pub(crate) fn new(
        place: Place,
        hardware: &Hardware,
        max_programs: usize,
        settings: Settings,
        miss_event: MissEvent,
        throttle: Option<Throttle>,
    ) -> Result<Arc<Self>> {
        let (geometry, support) = (hardware.geometry(), &hardware.support);
        let tables = Tables::new(max_programs, 0).ok_or(ENOMEM)?;
        let memory = KBox::new_uninit(GFP_KERNEL)?;
        let mut controller = new_controller(memory, geometry, settings, tables, miss_event);
        if let Some(throttle) = throttle {
            controller.set_limiter(limiter(throttle));
        }
        let this = try_pin_init!(Self {
            directory: Directory::new(max_programs)?,
            place,
            classes: Classes::of_node(place.node, support),
            geometry,
            throttle,
            max_programs,
            doorbell: Doorbell::new(),
            bytes_per_count: support.monitoring.ok().map(|it| it.bytes_per_count),
            controller <- TryMutex::new(controller),
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    /// Reports the program of the running `thread`, and admits it if it is new.
    ///
    /// The thread must not be exiting, so that [`Self::end`] cannot have been missed.
    pub(crate) fn observe(
        &self,
        controller: &mut Controller,
        here: &ThisCpu,
        (member, thread): (Member, &Thread),
        take_tally: impl FnOnce(Lease) -> Tally,
        now: Nanos,
    ) -> Option<Urgency> {
        let is_young =
            |_: &Key| self.directory.is_young(thread) && self.directory.find(member.key).is_none();
        let key = member.young.filter(is_young).unwrap_or(member.key);
        let identity = match key {
            Key::SHORT_LIVED => Identity::SHORT_LIVED,
            _ => Identity {
                pid: thread.process_id(),
                name: thread.process_name(),
                cgroup: key.cgroup(),
            },
        };

        let mut gauge = |rmid| self.occupancy(here, rmid);
        let lease = self.directory.find(key).or_else(|| {
            let id = controller.admit(identity, now, &mut gauge)?;
            self.directory.insert(key, id);
            self.directory.find(key)
        })?;
        if let Some((sibling, entry)) = member.sibling.zip(self.directory.entry(lease.id())) {
            entry.set_sibling(sibling);
        }
        let tally = take_tally(lease);
        let fragment = Fragment {
            identity,
            thread: thread.id(),
            threads: thread.siblings(),
            counts: tally.counts,
            slept: tally.slept,
        };
        let urgency = (controller.set_priority(lease.id(), member.priority))
            .max(controller.observe(lease.id(), &fragment, now, &mut gauge));
        self.publish(controller, lease.id());
        Some(urgency)
    }

    /// Reports what a program that is not running has done, unless it has gone since.
    pub(crate) fn charge(
        &self,
        controller: &mut Controller,
        here: &ThisCpu,
        (lease, tally): (Lease, Tally),
        now: Nanos,
    ) -> Urgency {
        if !self.directory.is_valid(lease) || tally.counts.instructions == 0 {
            return Urgency::Routine;
        }
        let mut gauge = |rmid| self.occupancy(here, rmid);
        let urgency = controller.charge(lease.id(), tally.counts, tally.slept, now, &mut gauge);
        self.publish(controller, lease.id());
        urgency
    }

    /// Has the program `key` forgotten, if it has run here. It takes no lock.
    pub(crate) fn end(&self, key: Key) {
        if self.directory.end(key) {
            self.doorbell.ring();
        }
    }

    /// Forgets the program `id`, if there is one. The caller sees to the next round.
    pub(crate) fn retire(&self, controller: &mut Controller, id: ProgramId) {
        if controller.program(id).is_some() {
            self.directory.remove(id);
            let _ = controller.retire(id);
        }
    }

    /// Forgets the groups whose cgroup has been removed, or has long been empty.
    pub(crate) fn retire_vanished_groups(&self, controller: &mut Controller) {
        for id in self.ids() {
            let Some(cgroup) = controller.program(id).and_then(|it| it.identity().cgroup) else {
                continue;
            };
            let lives = |it: CgroupRef| it.is_populated() || !controller.is_long_gone(id);
            if !self.cgroup_of(cgroup).is_some_and(lives) {
                self.retire(controller, id);
            }
        }
    }

    /// The cgroup of the group `id`, unless it has been removed. Of siblings, it is the last to run.
    pub(crate) fn cgroup_of(&self, id: NonZeroU64) -> Option<CgroupRef> {
        if !siblings::is_id(id) {
            return CgroupRef::with_id(id.get()).ok();
        }
        let lease = self.directory.find(Key::of_group(id))?;
        CgroupRef::with_id(self.directory.entry(lease.id())?.sibling()).ok()
    }

    /// The path of that group.
    pub(crate) fn path_of(&self, id: NonZeroU64) -> Option<GroupPath> {
        let cgroup = self.cgroup_of(id)?;
        Some(match siblings::is_id(id) {
            true => GroupPath::of_siblings(cgroup.names()),
            false => GroupPath::new(cgroup.names()),
        })
    }

    /// Does `act` to the program that `is_meant`, and returns its result if there is one here.
    pub(crate) fn command<R>(
        &self,
        is_meant: impl Fn(&Identity) -> bool,
        act: impl FnOnce(&mut Controller, ProgramId) -> R,
    ) -> Option<R> {
        let mut controller = self.controller.lock();
        let is_meant = |&id: &ProgramId| {
            (self.live(&controller, id)).is_some_and(|it| is_meant(it.identity()))
        };
        let id = self.ids().find(is_meant)?;
        let result = act(&mut controller, id);
        self.doorbell.ring();
        Some(result)
    }

    /// Shows `visit` the program `key`, if it is here and the controller is not in use.
    pub(crate) fn show(&self, key: Key, visit: &mut dyn FnMut(&Program)) -> Option<()> {
        let lease = self.directory.find(key)?;
        let controller = self.controller.lock_if_free()?;
        (controller
            .program(lease.id())
            .filter(|_| self.directory.is_valid(lease)))
        .map(visit)
    }

    /// Changes both at once, so that no round has an experiment's policy without the experiment.
    pub(crate) fn configure(&self, settings: Settings, experiment: Option<Experiment>) {
        let mut controller = self.controller.lock();
        controller.set_experiment(experiment, clock::now());
        if *controller.settings() != settings {
            controller.configure(settings);
        }
        drop(controller);
        self.doorbell.ring();
    }

    /// Makes the directory say where the controller wants the program `id`.
    pub(crate) fn publish(&self, controller: &control::Controller<Slots>, id: ProgramId) {
        if let Some((program, entry)) = controller.program(id).zip(self.directory.entry(id)) {
            let rmid = program.rmid().unwrap_or(Rmid::DEFAULT);
            let clos = controller.clos(id);
            entry.set_limited(controller.is_limited(clos));
            let association = Association::new(self.classes.number(clos), rmid.get());
            entry.place(association, program.priority());
        }
    }

    /// Whether the program `id` has been moved from `association`.
    pub(crate) fn has_moved(&self, id: ProgramId, association: Association) -> bool {
        let entry = self.directory.entry(id);
        entry.is_some_and(|entry| entry.association() != association)
    }

    /// Sets which processes are young at `now`.
    pub(crate) fn age(&self, controller: &Controller, now: Nanos) {
        let youth = controller.settings().youth();
        self.directory.set_young_after(now.since(youth));
    }

    /// Acts on an event of the controller, whose lock the caller holds.
    pub(crate) fn handle(&self, event: Event) {
        if let Event::Forgotten(id) = event {
            self.directory.remove(id);
        }
        trace::event(self.place.id, event);
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ProgramId> {
        (0..self.max_programs).map(ProgramId)
    }

    /// `here` must be a CPU of this L3, and the caller must hold the controller's lock.
    pub(crate) fn occupancy(&self, here: &ThisCpu, rmid: Rmid) -> Option<u64> {
        let unit = self.bytes_per_count?;
        msr::write(here, Register::MONITOR_SELECT, select_occupancy(rmid.get())).ok()?;
        let count = monitor_count(msr::read(here, Register::MONITOR_DATA).ok()?)?;
        count.checked_mul(unit.into())
    }

    /// The program `id`, unless it has ended.
    pub(crate) fn live<'a>(
        &self,
        controller: &'a Controller,
        id: ProgramId,
    ) -> Option<&'a Program> {
        let has_ended = self.directory.entry(id)?.has_ended();
        controller.program(id).filter(|_| !has_ended)
    }
}

#[inline(never)] // A controller passes through its stack frame, which must not add to the allocator's.
fn new_controller(
    memory: KBox<MaybeUninit<Controller>>,
    geometry: Geometry,
    settings: Settings,
    tables: Tables<Kernel>,
    miss_event: MissEvent,
) -> KBox<Controller> {
    let omits_prefetches = miss_event.omits_prefetches();
    memory.write(Controller::new(
        geometry,
        settings,
        tables,
        omits_prefetches,
    ))
}
