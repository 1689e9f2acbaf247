// SPDX-License-Identifier: GPL-2.0

//! The L3s and their CPUs, which come and go with hotplug and isolation.

use kernel::{
    cpu::{nr_cpu_ids, CpuId},
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex, SetOnce},
};

use crate::{
    config::Config,
    control::{Experiment, Settings},
    cpu::Throttle,
    journal::Naming,
    os::{
        clock,
        hotplug::{self, Hotplug},
        kthread::Kthread,
        latency::MemoryTimer,
        memory::filled,
        sched::SchedulerHooks,
        smp::ThisCpu,
        thread::Thread,
        topology,
    },
    runtime::{
        hardware::Hardware,
        history::History,
        llc::{Llc, Llcs, Place},
        percpu::{Counting, Cpus},
        refusal::Refusal,
        scope::{Key, Scope},
        worker::{View, Worker},
    },
};

/// Which CPUs are managed, and how the next will be.
struct Roster {
    /// By CPU number.
    is_managed: KVVec<bool>,
    settings: Settings,
    counting: Counting,
    scope: Option<Arc<Scope>>,
    /// Whether it takes no CPU any more.
    is_closed: bool,
}

#[pin_data]
pub(crate) struct Domains {
    pub(super) cpus: Arc<Cpus>,
    history: Arc<History>,
    hardware: Hardware,
    throttle: Option<Throttle>,
    manage_isolated: bool,
    max_programs: usize,
    /// Filled from the front and never emptied, so that it can be read in any context.
    workers: KVVec<SetOnce<Kthread<Worker>>>,
    /// Their L3s again, for each of them to look at the others.
    all: Arc<Llcs>,
    #[pin]
    roster: Mutex<Roster>,
}

impl Domains {
    /// It has no CPU until [`Self::review_cpus`].
    pub(super) fn new(
        hardware: &Hardware,
        config: &Config,
        cpus: Arc<Cpus>,
        counting: Counting,
        throttle: Option<Throttle>,
        history: Arc<History>,
    ) -> Result<Arc<Self>> {
        let roster = Roster {
            is_managed: filled(nr_cpu_ids() as usize, || false)?,
            settings: config.settings,
            counting,
            scope: None,
            is_closed: false,
        };
        let this = try_pin_init!(Self {
            cpus,
            history,
            hardware: *hardware,
            throttle,
            manage_isolated: config.setup.manage_isolated,
            max_programs: config.setup.max_programs as usize,
            workers: filled(nr_cpu_ids() as usize, SetOnce::new)?,
            all: Arc::new(filled(nr_cpu_ids() as usize, SetOnce::new)?, GFP_KERNEL)?,
            roster <- new_mutex!(roster, "lfocp_roster"),
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    pub(crate) fn views(&self) -> impl Iterator<Item = View<'_>> {
        self.workers().map(View::new)
    }

    pub(super) fn scope(&self) -> Option<Arc<Scope>> {
        self.roster.lock().scope.clone()
    }

    /// Has every CPU go by `scope` from now on. Programs keep what is known of them.
    pub(super) fn set_scope(&self, scope: Option<Arc<Scope>>) {
        self.roster.lock().scope.clone_from(&scope);
        self.for_each_cpu(|cpu| {
            let mut scope = scope.clone();
            // This fails only for a CPU that is offline, and none can be here.
            let _ = (self.cpus).visit(cpu, |monitor, here| monitor.swap_scope(here, &mut scope));
        });
    }

    pub(super) fn configure(&self, settings: Settings, experiment: Option<Experiment>) {
        let mut roster = self.roster.lock();
        roster.settings = settings;
        self.llcs()
            .for_each(|llc| llc.configure(settings, experiment));
    }

    /// Brings every program's totals up to date. The caller sees to the next rounds.
    pub(super) fn gather(&self) {
        if let Err(refusal) = self.workers().try_for_each(Worker::gather) {
            self.cpus.alarm().raise(refusal);
        }
    }

    /// Fetches the next piece of each L3's tape, or with `None` throws the tapes away.
    pub(crate) fn record(&self, naming: Option<Naming>) -> Result {
        for llc in self.llcs() {
            let mut controller = llc.controller.lock();
            match naming {
                Some(naming) => controller.record(naming, clock::now()).ok_or(ENOMEM)?,
                None => controller.stop_recording(),
            }
        }
        Ok(())
    }

    pub(crate) fn counting(&self) -> Counting {
        self.roster.lock().counting
    }

    /// Sets how a CPU counts from its next [`Self::reopen_counters`] on.
    pub(super) fn set_counting(&self, counting: Counting) {
        self.roster.lock().counting = counting;
    }

    /// Takes in the online CPUs that should be managed, and lets go of the others.
    ///
    /// The kernel gives no notice of a change in isolation, so this is done every period.
    pub(super) fn review_cpus(&self) {
        hotplug::for_each_online(|cpu| self.online(cpu));
    }

    /// Lets go of every CPU for good, which puts every register back.
    pub(super) fn close(&self) {
        self.roster.lock().is_closed = true;
        self.review_cpus();
    }

    /// Runs `visit` for each managed CPU, while none can come or go.
    pub(super) fn for_each_cpu(&self, mut visit: impl FnMut(CpuId)) {
        hotplug::for_each_online(|cpu| {
            let is_managed =
                self.roster.lock().is_managed.get(cpu.as_u32() as usize) == Some(&true);
            if is_managed {
                visit(cpu);
            }
        });
    }

    /// Gives `cpu` new counters, in a call from [`Self::for_each_cpu`]. If that fails, it has none.
    pub(super) fn reopen_counters(&self, cpu: CpuId) -> Result<(), Refusal> {
        let worker = self.find_worker(cpu).ok_or(ENOENT)?;
        // There may be no room on the PMU for both sets.
        self.cpus.stop(cpu)?;
        Cpus::start(
            &self.cpus,
            cpu,
            worker.llc.clone(),
            &self.counting(),
            self.scope(),
        )
    }

    fn workers(&self) -> impl Iterator<Item = &Worker> {
        self.workers
            .iter()
            .map_while(|slot| Some(&**slot.as_ref()?))
    }

    pub(super) fn llcs(&self) -> impl Iterator<Item = &Llc> {
        self.workers().map(|worker| &*worker.llc)
    }

    fn place_of(&self, cpu: CpuId) -> Place {
        let support = &self.hardware.support;
        // The kernel does not export the id that sysfs and resctrl use.
        let l3 = topology::llc_id(cpu).wrapping_shr(support.l3_id_shift);
        let node = topology::node(cpu);
        Place {
            id: if support.nodes == 1 { l3 } else { node },
            l3,
            // resctrl numbers the nodes of an L3 in the same way.
            node: node.checked_rem(support.nodes).unwrap_or(0),
        }
    }

    fn find_worker(&self, cpu: CpuId) -> Option<&Worker> {
        let place = self.place_of(cpu);
        self.workers().find(|worker| worker.llc.place == place)
    }

    fn create_worker(&self, cpu: CpuId, roster: &Roster) -> Result<&Worker> {
        let place = self.place_of(cpu);
        let (settings, miss_event) = (roster.settings, roster.counting.miss_event);
        let llc = Llc::new(
            place,
            &self.hardware,
            self.max_programs,
            settings,
            miss_event,
            self.throttle,
        )?;
        let has_cdp = self.hardware.support.allocation.cdp;
        let (all, cpus) = (self.all.clone(), self.cpus.clone());
        let (history, timer) = (self.history.clone(), MemoryTimer::new(cpu)?);
        let worker = Worker::new(llc.clone(), all, cpus, history, has_cdp, timer)?;
        let index = self.workers().count();
        let slot = self.workers.get(index).ok_or(ENOSPC)?;
        slot.populate(Kthread::spawn(Some(place.id), worker)?);
        self.all.get(index).ok_or(ENOSPC)?.populate(llc);
        self.find_worker(cpu).ok_or(ENOENT)
    }

    fn add_cpu(&self, cpu: CpuId, roster: &Roster) -> Result<(), Refusal> {
        self.cpus.alarm().check()?;
        let worker = match self.find_worker(cpu) {
            Some(worker) => worker,
            None => self.create_worker(cpu, roster)?,
        };
        Cpus::start(
            &self.cpus,
            cpu,
            worker.llc.clone(),
            &roster.counting,
            roster.scope.clone(),
        )?;
        worker.add_cpu(cpu)
    }

    /// Undoes as much of `add_cpu` as was done.
    fn remove_cpu(&self, cpu: CpuId) -> Result<(), Refusal> {
        self.cpus.stop(cpu)?;
        let worker = self.find_worker(cpu);
        worker.map_or(Ok(()), |worker| worker.remove_cpu(cpu))
    }

    /// A failure stops the module, not the CPU.
    fn set_managed(&self, cpu: CpuId, is_wanted: bool) {
        let mut roster = self.roster.lock();
        let is_wanted = is_wanted && !roster.is_closed;
        match roster.is_managed.get_mut(cpu.as_u32() as usize) {
            Some(is_managed) if *is_managed != is_wanted => *is_managed = is_wanted,
            _ => return,
        }
        let outcome = match is_wanted {
            true => self.add_cpu(cpu, &roster),
            false => self.remove_cpu(cpu).inspect_err(|refusal| {
                pr_err!("cannot restore the cache: {}\n", format_args!("{refusal}"));
            }),
        };
        if let Err(refusal) = outcome {
            self.cpus.alarm().raise(refusal);
        }
    }
}

impl Hotplug for Domains {
    fn online(&self, cpu: CpuId) {
        self.set_managed(cpu, self.manage_isolated || !topology::is_isolated(cpu));
    }

    fn offline(&self, cpu: CpuId) {
        self.set_managed(cpu, false);
    }
}

impl SchedulerHooks for Domains {
    #[inline]
    fn switch(&self, here: ThisCpu, blocked: bool, next: &Thread) {
        self.cpus.switch(here, blocked, next);
    }

    fn program_ended(&self, thread: &Thread) {
        let key = Key::process(thread.process_id());
        self.llcs().for_each(|llc| llc.end(key));
    }

    /// A launcher may join a cgroup and call exec with no switch between.
    fn program_begins(&self) {
        // It fails only if the thread has left this CPU, and then a switch has placed it.
        let _ = self
            .cpus
            .visit(CpuId::current(), |monitor, here| monitor.refresh(here));
    }
}
