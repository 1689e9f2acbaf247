// SPDX-License-Identifier: GPL-2.0

//! A server in a temporary directory, with a driver on it.

use super::{
    caches::{Kind, Runner, BYTES, L3},
    kernel::{put, Features, Kernel},
    machine::Server,
};
use crate::{
    driver::Driver,
    machine::Machine,
    meter::{News, Task},
    resctrl::Resctrl,
};
use anyhow::Result;
use lfocp_core::{
    control::Nanos,
    tables::{self, Condition},
};
use lfocp_host::parameters::Parameters;
use std::{
    cell::{Cell, RefCell, RefMut},
    collections::BTreeMap,
    fs,
    path::Path,
    rc::Rc,
};

const STEP: Nanos = Nanos::from_millis(4);
/// No test process has such an id, so none of these is taken for the daemon.
const FIRST_TID: u32 = 5_000_000;

pub const GENOA: Features = Features {
    clos_ids: 16,
    rmids: 256,
    has_rename: true,
    ids_per_control: None,
    assigns_counters: false,
};

#[derive(Clone, Copy)]
pub struct Shape {
    pub l3s: usize,
    pub cpus_per_l3: usize,
    pub nodes_per_l3: usize,
}

pub const SMALL: Shape = Shape {
    l3s: 2,
    cpus_per_l3: 8,
    nodes_per_l3: 1,
};

pub struct Thread {
    pub pid: u32,
    pub kind: Kind,
    pub cpu: usize,
}

pub struct Rig {
    pub driver: Option<Driver>,
    parameters: Parameters,
    server: Rc<Server>,
    shape: Shape,
    /// One for each node.
    caches: Vec<L3>,
    pub threads: BTreeMap<u32, Thread>,
    last_tid: u32,
}

impl Rig {
    pub fn new(shape: Shape, features: Features) -> Self {
        // Most of a test's time goes to these files.
        let directory = tempfile::tempdir_in("/dev/shm")
            .or_else(|_| tempfile::tempdir())
            .unwrap();
        let (root, cpus) = (directory.path(), shape.l3s * shape.cpus_per_l3);
        put(
            root.join("sys/devices/system/cpu/online"),
            format!("0-{}\n", cpus - 1),
        );
        put(root.join("sys/fs/cgroup/cgroup.controllers"), "");
        put(root.join("proc/self/cpu_resctrl_groups"), "");
        let domains = Vec::from_iter((0..shape.l3s as u32).map(|l3| 2 * l3));
        let server = Server {
            kernel: RefCell::new(Kernel::mount(root, features, domains, cpus)),
            now: Cell::new(Nanos::from_millis(1_000_000)),
            cpus: (0..cpus).map(|_| Rc::default()).collect(),
            counting: Cell::new(None),
            directory,
        };
        let this = Self {
            driver: None,
            parameters: Parameters::default(),
            server: Rc::new(server),
            caches: vec![L3::default(); shape.l3s * shape.nodes_per_l3],
            threads: BTreeMap::new(),
            last_tid: FIRST_TID,
            shape,
        };
        (0..cpus).for_each(|cpu| this.plug(cpu));
        this
    }

    pub fn root(&self) -> &Path {
        self.server.root()
    }

    pub fn kernel(&self) -> RefMut<'_, Kernel> {
        self.server.kernel.borrow_mut()
    }

    pub fn resctrl(&self) -> Resctrl {
        Resctrl::of(self.server.clone())
    }

    pub fn counts_in_guests(&self) -> bool {
        self.server.counting.get().unwrap().in_guests
    }

    /// Starts a new driver, as after a kill.
    pub fn start(&mut self, parameters: &str) {
        self.parameters = Parameters::default();
        for (name, value) in parameters
            .split_whitespace()
            .filter_map(|word| word.split_once('='))
        {
            self.parameters.set(name, value).unwrap();
        }
        self.driver = Some(Driver::start(self.resctrl(), &self.parameters).unwrap());
    }

    /// Starts a process in `cgroup`, with these threads and their CPUs. Returns its PID.
    pub fn spawn_in(&mut self, cgroup: &str, threads: &[(Kind, usize)]) -> u32 {
        let pid = self.last_tid + 1;
        let stat = format!(
            "{pid} (job) R 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 {}{}\n",
            threads.len(),
            " 0".repeat(32)
        );
        put(self.root().join(format!("proc/{pid}/stat")), stat);
        fs::create_dir_all(self.root().join(format!("sys/fs/cgroup{cgroup}"))).unwrap();
        for &(kind, cpu) in threads {
            self.last_tid += 1;
            put(
                self.root().join(format!("proc/{}/cgroup", self.last_tid)),
                format!("0::{cgroup}\n"),
            );
            self.kernel().settle(self.last_tid, "");
            self.threads
                .insert(self.last_tid, Thread { pid, kind, cpu });
        }
        pid
    }

    pub fn spawn(&mut self, kind: Kind, cpu: usize) -> u32 {
        self.spawn_in("/", &[(kind, cpu)])
    }

    /// Ends a process of one thread.
    pub fn kill(&mut self, pid: u32) {
        let thread = self.threads.remove(&pid).unwrap();
        self.kernel().settle(pid, "");
        self.kernel().members.remove(&pid);
        fs::remove_dir_all(self.root().join(format!("proc/{pid}"))).unwrap();
        let exit = News::Exited(Task { pid, tid: pid }, self.server.now());
        self.server.cpus[thread.cpu].borrow_mut().ring.push(exit);
    }

    pub fn lose_records(&self, cpu: usize, loses: bool) {
        self.server.cpus[cpu].borrow_mut().loses_records = loses;
    }

    /// Takes all the CPUs of an L3 offline, and brings them back.
    pub fn blink(&mut self, l3: usize) {
        for cpu in l3 * self.shape.cpus_per_l3..(l3 + 1) * self.shape.cpus_per_l3 {
            // The old directory stays, so that the new one has another inode.
            let directory = self.root().join(format!("sys/devices/system/cpu/cpu{cpu}"));
            fs::rename(directory.join("cache"), directory.join("old-cache")).unwrap();
            self.plug(cpu);
        }
        self.caches[l3] = L3::default();
        self.kernel().reset_domain(2 * l3 as u32);
    }

    pub fn run_ms(&mut self, milliseconds: u32) {
        let end = self.server.now().plus(Nanos::from_millis(milliseconds));
        while self.server.now() < end {
            self.step();
        }
    }

    /// Runs until `check` passes, for a minute at most.
    #[track_caller]
    pub fn run_until(&mut self, check: impl Fn(&Self) -> Result<()>) {
        for _ in 0..600 {
            self.run_ms(100);
            if check(self).is_ok() {
                return;
            }
        }
        panic!("{:#}\n{}", check(self).unwrap_err(), self.statistics());
    }

    /// The ways that a thread really has, where it runs.
    pub fn mask(&self, tid: u32) -> u32 {
        self.kernel()
            .association(tid, self.domain_of(self.threads[&tid].cpu))
            .1
    }

    pub fn slowdown(&self, tid: u32) -> f64 {
        let Thread { kind, cpu, .. } = self.threads[&tid];
        kind.cost(self.caches[self.node_of(cpu)].held_by(tid)).1 / kind.cost(1.0).1
    }

    pub fn held_kb(&self, tid: u32) -> f64 {
        self.caches[self.node_of(self.threads[&tid].cpu)].held_by(tid) * BYTES / 1024.0
    }

    /// The table of programs, by PID and then by column. A program on several L3s has its last row.
    pub fn rows(&self) -> BTreeMap<u32, BTreeMap<&'static str, String>> {
        let mut text = String::new();
        self.driver().write_programs(&mut text).unwrap();
        let row = |line: &str| {
            let cells = tables::PROGRAMS
                .split_whitespace()
                .zip(line.split_whitespace().map(str::to_owned));
            let row = BTreeMap::from_iter(cells);
            (row["PID"].parse().unwrap(), row)
        };
        text.lines().map(row).collect()
    }

    pub fn statistic(&self, name: &str) -> String {
        let text = self.statistics();
        text.lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(' '))
            .unwrap()
            .to_owned()
    }

    pub fn trouble(&self) -> Option<String> {
        self.driver().trouble()
    }

    /// Fails unless these programs have the classes of their kinds and really have the ways that the
    /// table gives them, and the sensitive ones have room for their data.
    pub fn ensure_fair(&self, pids: &[u32]) -> Result<()> {
        let rows = self.rows();
        for pid in pids {
            let (class, row) = (
                format!("{:?}", self.threads[pid].kind).to_lowercase(),
                rows.get(pid),
            );
            let is_right = row.is_some_and(|row| {
                row["CLASS"] == class && row["MASK"] == format!("{:x}", self.mask(*pid))
            });
            anyhow::ensure!(is_right, "{class} with {:x} is {row:?}", self.mask(*pid));
            anyhow::ensure!(
                self.slowdown(*pid) < 1.1,
                "{} for {row:?}",
                self.slowdown(*pid)
            );
        }
        anyhow::ensure!(self.trouble().is_none(), "{:?}", self.trouble());
        Ok(())
    }

    pub fn now(&self) -> Nanos {
        self.server.now()
    }

    pub fn driver_mut(&mut self) -> &mut Driver {
        self.driver.as_mut().unwrap()
    }

    fn driver(&self) -> &Driver {
        self.driver.as_ref().unwrap()
    }

    fn statistics(&self) -> String {
        let condition = Condition {
            state: "-",
            reason: None,
            policy: None,
            no_occupancy: None,
            no_limits: None,
            repairs: 0,
            tick: None,
            in_guests: None,
        };
        let mut text = String::new();
        self.driver()
            .write_statistics(&mut text, condition)
            .unwrap();
        text
    }

    fn domain_of(&self, cpu: usize) -> u32 {
        2 * (cpu / self.shape.cpus_per_l3) as u32
    }

    fn node_of(&self, cpu: usize) -> usize {
        cpu * self.shape.nodes_per_l3 / self.shape.cpus_per_l3
    }

    fn plug(&self, cpu: usize) {
        let directory = self.root().join(format!("sys/devices/system/cpu/cpu{cpu}"));
        let kib = BYTES as usize / 1024 * self.shape.nodes_per_l3;
        for (file, text) in [
            ("level", "3".into()),
            ("id", self.domain_of(cpu).to_string()),
            ("size", format!("{kib}K")),
        ] {
            put(directory.join("cache/index3").join(file), text + "\n");
        }
        put(directory.join(format!("node{}", self.node_of(cpu))), "");
    }

    fn step(&mut self) {
        let now = self.server.now().plus(STEP);
        self.server.now.set(now);
        // Those that sleep run now and then.
        let are_all_awake = now.get() % Nanos::from_millis(400).get() == 0;
        let mut runners = Vec::from_iter(self.caches.iter().map(|_| Vec::new()));
        for (&tid, &Thread { kind, cpu, .. }) in &self.threads {
            if kind != Kind::Sleeping || are_all_awake {
                let (rmid, mask) = self.kernel().association(tid, self.domain_of(cpu));
                runners[self.node_of(cpu)].push(Runner {
                    tid,
                    kind,
                    rmid,
                    mask,
                });
            }
        }
        self.server
            .cpus
            .iter()
            .for_each(|cpu| cpu.borrow_mut().current = None);
        for (cache, runners) in self.caches.iter_mut().zip(runners) {
            for (runner, counts) in runners
                .iter()
                .zip(cache.run(&runners, STEP.millis() as f64))
            {
                let thread = &self.threads[&runner.tid];
                let (task, mut cpu) = (
                    Task {
                        pid: thread.pid,
                        tid: runner.tid,
                    },
                    self.server.cpus[thread.cpu].borrow_mut(),
                );
                if cpu.loses_records {
                    cpu.ring.extend([News::Lost(2), News::RanUnseen(counts)]);
                } else if runner.kind == Kind::Sleeping {
                    cpu.ring
                        .extend([News::Ran(task, counts), News::Slept(task)]);
                } else {
                    cpu.ring.push(News::Ran(task, counts));
                    cpu.current = Some(task);
                }
            }
        }

        let is_due = self
            .driver
            .as_ref()
            .is_some_and(|driver| now >= driver.next_round());
        let checks_limbo = now.get() % Nanos::from_millis(1000).get() == 0;
        if is_due || checks_limbo {
            let bytes = Vec::from_iter(self.caches.iter().map(L3::bytes_by_id));
            for (l3, bytes) in bytes.iter().step_by(self.shape.nodes_per_l3).enumerate() {
                self.kernel().show_occupancy(2 * l3 as u32, bytes);
            }
            if checks_limbo {
                self.kernel().check_limbo(&bytes);
            }
        }
        if is_due && !self.driver.as_mut().unwrap().run() {
            self.driver = Some(Driver::start(self.resctrl(), &self.parameters).unwrap());
        }
    }
}

/// Two streaming programs and a sensitive one, on three CPUs from the `first`.
pub fn trio(rig: &mut Rig, first: usize) -> [u32; 3] {
    [
        (Kind::Streaming, 0),
        (Kind::Streaming, 1),
        (Kind::Sensitive, 2),
    ]
    .map(|(kind, cpu)| rig.spawn(kind, first + cpu))
}
