// SPDX-License-Identifier: GPL-2.0

//! One L3: its controller, and the directory that mirrors the controller for the switch path.

use kernel::{
    new_mutex,
    prelude::*,
    static_lock_class,
    sync::{Arc, Mutex},
};

use super::{
    directory::{Directory, Lease},
    enforcer::Enforcer,
    platform::Platform,
    scope::Key,
};
use crate::{
    control::{self, AppId, Application, Counts, Event, Fragment, Rmid, Settings, Urgency},
    cpu::registers::{monitor_count, select_occupancy, Association, Register},
    os::{clock, memory::filled, msr, raw_lock::RawSpinLock, smp::ThisCpu, trace, worker::Worker},
    policy::Class,
};

pub(super) type Controller = control::Controller<KVVec<Option<Application>>>;

#[pin_data]
pub(crate) struct Llc {
    pub(super) id: u32,
    pub(super) platform: Arc<Platform>,
    pub(super) directory: Directory,
    /// Also keeps the directory's writers, and the readers of occupancy, to one at a time.
    #[pin]
    pub(super) controller: RawSpinLock<KBox<Controller>>,
    #[pin]
    pub(super) enforcer: Mutex<Enforcer>,
}

impl Llc {
    pub(super) fn new(
        id: u32,
        platform: &Arc<Platform>,
        settings: Settings,
    ) -> Result<Arc<Worker<Self>>> {
        let slots = filled(platform.max_programs, || None)?;
        let controller = KBox::new(
            Controller::new(platform.geometry, settings, slots),
            GFP_KERNEL,
        )?;
        let enforcer = Enforcer::new(id, platform)?;
        let this = try_pin_init!(Self {
            directory: Directory::new(platform.max_programs)?,
            id,
            platform: platform.clone(),
            controller <- RawSpinLock::new(controller, c"lfocp_controller", static_lock_class!()),
            enforcer <- new_mutex!(enforcer, "lfocp_enforcer"),
        });
        Arc::pin_init(Worker::new(this), GFP_KERNEL)
    }

    /// Hands the controller a `fragment` that was counted under `lease`, and admits its program if
    /// that is new.
    ///
    /// The program is running on this CPU and is not exiting, so `retire` cannot have been missed.
    pub(super) fn report(
        this: &Worker<Self>,
        here: &ThisCpu,
        key: Key,
        lease: Option<Lease>,
        mut fragment: Fragment,
    ) {
        let mut gauge = |rmid| this.occupancy(here, rmid);
        let mut controller = this.controller.lock();
        let now = clock::now();
        let current = this.directory.find(key);
        if current != lease {
            fragment.counts = Counts::default();
        }
        let id = current.map(Lease::id).or_else(|| {
            let id = controller.admit(fragment.identity, now, &mut gauge)?;
            this.directory.insert(key, id);
            Some(id)
        });
        if let Some(id) = id {
            let urgency = controller.observe(id, &fragment, now, &mut gauge);
            this.publish(&controller, id);
            drop(controller);
            Self::heed(this, urgency);
        }
    }

    /// Forgets the program `key`, if it has run here.
    pub(super) fn retire(this: &Worker<Self>, key: Key) {
        // Most processes are never tracked, and their exits should not contend for the lock.
        if !this.directory.may_hold(key) {
            return;
        }
        let mut controller = this.controller.lock();
        if let Some(lease) = this.directory.find(key) {
            this.directory.remove(lease.id());
            let urgency = controller.retire(lease.id());
            drop(controller);
            Self::heed(this, urgency);
        }
    }

    /// Forgets every program.
    pub(super) fn retire_all(&self) {
        for id in self.ids() {
            let mut controller = self.controller.lock();
            if controller.application(id).is_some() {
                self.directory.remove(id);
                // The next round comes when a CPU does.
                let _ = controller.retire(id);
            }
        }
    }

    /// Fixes the class of the programs shown as `pid`, and returns whether there are any.
    pub(super) fn fix_class(this: &Worker<Self>, pid: u32, class: Option<Class>) -> bool {
        Self::command(this, pid, |controller, id| {
            controller.fix_class(id, class, &mut |event| this.handle(event));
        })
    }

    /// Has the programs shown as `pid` sampled again, and returns whether there are any.
    pub(super) fn resample(this: &Worker<Self>, pid: u32) -> bool {
        Self::command(this, pid, Controller::resample)
    }

    /// Makes the directory say where the controller wants the program `id`.
    pub(super) fn publish(&self, controller: &Controller, id: AppId) {
        if let Some((app, entry)) = controller.application(id).zip(self.directory.entry(id)) {
            let rmid = app.rmid().unwrap_or(Rmid::DEFAULT);
            entry.place(Association::new(controller.clos(id).get(), rmid.get()));
        }
    }

    /// Acts on an event of the controller, whose lock the caller holds.
    pub(super) fn handle(&self, event: Event) {
        if let Event::Forgotten(id) = event {
            self.directory.remove(id);
        }
        trace::event(self.id, event);
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = AppId> {
        (0..self.platform.max_programs).map(AppId)
    }

    fn command(this: &Worker<Self>, pid: u32, act: impl FnOnce(&mut Controller, AppId)) -> bool {
        let mut controller = this.controller.lock();
        let named = controller
            .applications()
            .find(|(_, app)| app.identity().pid == pid);
        let Some((id, _)) = named else {
            return false;
        };
        act(&mut controller, id);
        drop(controller);
        this.run_now();
        true
    }

    fn heed(this: &Worker<Self>, urgency: Urgency) {
        if urgency == Urgency::Now {
            this.run_now();
        }
    }

    /// `here` must be a CPU of this L3, and the caller must hold the controller's lock.
    fn occupancy(&self, here: &ThisCpu, rmid: Rmid) -> Option<u64> {
        let monitoring = self.platform.host.support.monitoring.ok()?;
        msr::write(here, Register::MONITOR_SELECT, select_occupancy(rmid.get())).ok()?;
        let count = monitor_count(msr::read(here, Register::MONITOR_DATA).ok()?)?;
        count.checked_mul(monitoring.bytes_per_count.into())
    }
}
