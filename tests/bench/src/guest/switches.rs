// SPDX-License-Identifier: GPL-2.0

//! The cost of a context switch, between two processes on one CPU that pass a byte through pipes.

use std::time::Duration;
use std::{fs, thread};

use anyhow::{ensure, Context, Result};
use tap::Background;
use vcpu::{Counter, Counts, Cpu, Machine};

use super::launch;
use super::module::Module;
use super::resctrl::Resctrl;
use crate::figure::Figure;
use crate::job::{cgroup_of, CGROUP};

/// Enough for about 20,000 switches, and several counter overflows.
const SPAN: Duration = Duration::from_millis(150);
/// The daemon records switches in a burst after each round, so it is measured over whole periods,
/// and once its rounds come only that often.
const DAEMON_SPAN: Duration = Duration::from_secs(1);
const DAEMON_SETTLING: Duration = Duration::from_secs(1);
/// A cgroup that the processes are not in.
const ELSEWHERE: &str = "/elsewhere";
const MOST_TOURS: usize = 3;
const DEADLINE: Duration = Duration::from_secs(20);

/// No overflow comes during the measurement, so the module never takes the processes in.
const NEVER_ADMITTED: &str = "window_instructions=2000000000 \
    sampling_window_instructions=2000000000";
/// The processes soon get their partitions. Overflows come ten times as often as by default.
const SOON_PLACED: &str = "window_instructions=10000000 warmup_windows=1 settle_windows=0";
/// A crowd is taken in after little work, and stays while it sleeps.
const SOON_ADMITTED: &str = "window_instructions=1000000 settle_windows=0";

/// Compares no manager of the cache, resctrl, the module and the daemon.
pub fn by_manager(machine: Machine) -> Result<Vec<Figure>> {
    let game = PingPong::start(machine)?;
    let bare = game.measure(SPAN)?;
    let mut figures = vec![
        Figure::new("switch_instructions", bare.instructions()),
        Figure::new("switch_cycles", bare.cycles()),
    ];
    let mut report = |name: &str, cost: Switches| {
        let extra = |counter| cost.each(counter) - bare.each(counter);
        let percent = 100.0 * (cost.instructions() / bare.instructions() - 1.0);
        let of_cycles = 100.0 * (cost.cycles() / bare.cycles() - 1.0);
        let rdt = extra(Counter::RdtReads) + extra(Counter::RdtWrites);
        let pmu = extra(Counter::PmuAccesses);
        figures.extend([
            Figure::new(format!("switch_overhead_{name}_pct"), percent),
            Figure::new(format!("switch_overhead_{name}_cycles_pct"), of_cycles),
            Figure::new(format!("switch_rdt_accesses_{name}"), rdt),
            Figure::new(format!("switch_pmu_accesses_{name}"), pmu),
            Figure::new(format!("switch_ipis_{name}"), extra(Counter::CallIpis)),
        ]);
    };

    let resctrl = Resctrl::mount()?;
    resctrl.group(0x00f)?.add(game.pids[0])?;
    resctrl.group(0x0f0)?.add(game.pids[1])?;
    report("resctrl", game.measure_apart(SPAN)?);
    drop(resctrl);

    let module = Module::load(NEVER_ADMITTED)?;
    report("untracked", game.measure(SPAN)?);
    ensure!(module.statistic("admitted")? == 0, "a process was tracked");
    drop(module);

    let module = Module::load(SOON_PLACED)?;
    game.separate(&module)?;
    report("tracked", game.measure_apart(SPAN)?);
    drop(module);

    let daemon = Module::start_daemon(SOON_PLACED)?;
    game.separate(&daemon)?;
    thread::sleep(DAEMON_SETTLING);
    report("daemon", game.measure_apart(DAEMON_SPAN)?);
    drop(daemon);

    fs::create_dir_all(format!("/sys/fs/cgroup{ELSEWHERE}"))?;
    let daemon = Module::start_daemon(&format!("cgroup={ELSEWHERE}"))?;
    thread::sleep(DAEMON_SETTLING);
    report("daemon_out_of_scope", game.measure(DAEMON_SPAN)?);
    ensure!(daemon.statistic("admitted")? == 0, "a process was tracked");
    Ok(figures)
}

/// Compares a switch among 20 tracked programs with one among 200.
pub fn by_crowd(machine: Machine) -> Result<Vec<Figure>> {
    let among = |programs: u64| {
        let module = Module::load(SOON_ADMITTED)?;
        let _crowd = launch(&sleepers(programs - 2), &[machine.cpu(2)?])?;
        tap::wait_until("the crowd is tracked and asleep", DEADLINE, || {
            Ok(fs::exists("assembled")?)
        })?;
        fs::remove_file("assembled")?;
        let game = PingPong::start(machine)?;
        game.separate(&module)?;
        let cost = game.measure_apart(SPAN)?;
        let tracked = module.statistic("programs")?;
        ensure!(tracked >= programs, "only {tracked} programs were tracked");
        let name = format!("switch_instructions_among_{programs}");
        Ok(Figure::new(name, cost.instructions()))
    };
    [20, 200].into_iter().map(among).collect()
}

/// Compares a switch between two of 5 tracked services with one between two of 500.
pub fn by_groups(machine: Machine) -> Result<Vec<Figure>> {
    let among = |groups: u64| {
        let module = Module::load(&format!("{SOON_ADMITTED} group_by=unit max_programs=512"))?;
        // One process visits each, and works through a few overflows there.
        let visitor = format!(
            r#"perl -e 'for (1 .. {groups}) {{
                mkdir $dir = "/sys/fs/cgroup/{CGROUP}/$_.service";
                open $procs, ">$dir/cgroup.procs"; print $procs 0; close $procs;
                $n = 0; $n++ while $n < 5000
            }} open $file, ">assembled"; sleep'"#
        );
        // An overflow admits nobody while the worker has the controller, so a tour can miss a few.
        let mut visitors = Vec::new();
        while visitors.len() < MOST_TOURS && module.statistic("programs")? < groups {
            visitors.push(launch(&visitor, &[machine.cpu(2)?])?);
            tap::wait_until("all are visited", DEADLINE, || {
                Ok(fs::remove_file("assembled").is_ok())
            })?;
        }
        let game = PingPong::start(machine)?;
        for (pid, number) in game.pids.iter().zip([1, groups as usize / 2]) {
            let members = format!("/sys/fs/cgroup/{}/cgroup.procs", cgroup_of(number));
            fs::write(members, pid.to_string())?;
        }
        game.separate(&module)?;
        let cost = game.measure_apart(SPAN)?;
        let tracked = module.statistic("programs")?;
        ensure!(tracked >= groups, "only {tracked} groups were tracked");
        let name = format!("switch_instructions_among_{groups}_groups");
        Ok(Figure::new(name, cost.instructions()))
    };
    [5, 500].into_iter().map(among).collect()
}

/// A command whose children grow old enough to be tracked, work through a few overflows in turn,
/// and then sleep.
fn sleepers(count: u64) -> String {
    format!(
        r#"perl -e 'pipe $turn, $give; pipe $done, $tell;
        for (1 .. {count}) {{
            next if fork;
            sysread $turn, $byte, 1; $n++ while $n < 12000; syswrite $tell, "x"; sleep
        }}
        sleep 1;
        for (1 .. {count}) {{ syswrite $give, "x"; sysread $done, $byte, 1 }}
        open $file, ">assembled"; sleep'"#
    )
}

struct PingPong {
    cpu: Cpu,
    pids: [u32; 2],
    _players: Background,
}

impl PingPong {
    fn start(machine: Machine) -> Result<Self> {
        let cpu = machine.cpu(1)?;
        let players = launch("workload ping-pong", &[cpu])?;
        let first = players.pid();
        let second = tap::eventually(DEADLINE, || {
            let children = fs::read_to_string(format!("/proc/{first}/task/{first}/children"))?;
            Ok(children.trim().parse()?)
        })?;
        let this = Self {
            cpu,
            pids: [first, second],
            _players: players,
        };
        tap::wait_until("play begins", DEADLINE, || Ok(this.switches()? > 1000))?;
        Ok(this)
    }

    /// Has the module put the two in different partitions.
    fn separate(&self, module: &Module) -> Result<()> {
        for (pid, class) in self.pids.iter().zip(["sensitive", "streaming"]) {
            let order = format!("{pid} {class}");
            tap::eventually(DEADLINE, || module.set("set_class", &order))?;
        }
        tap::wait_until("they have different partitions", DEADLINE, || {
            let (status, clos) = (module.column("STATUS")?, module.column("CLOS")?);
            let is_fixed = |pid| status.get(pid).is_some_and(|it| it == "fixed");
            Ok(
                self.pids.iter().all(is_fixed)
                    && clos.get(&self.pids[0]) != clos.get(&self.pids[1]),
            )
        })
    }

    fn measure(&self, span: Duration) -> Result<Switches> {
        let (switches, counts) = (self.switches()?, self.cpu.counts());
        thread::sleep(span);
        // In the same order, so that both readings span the same time.
        let switches = self.switches()? - switches;
        let counts = self.cpu.counts() - counts;
        Ok(Switches { switches, counts })
    }

    /// Measures a span in which the partition really changed at every switch. In a sweep it may not.
    fn measure_apart(&self, span: Duration) -> Result<Switches> {
        tap::eventually(DEADLINE, || {
            let cost = self.measure(span)?;
            let writes = cost.each(Counter::RdtWrites);
            ensure!(writes > 0.98, "only {writes} changes of partition a switch");
            Ok(cost)
        })
    }

    fn switches(&self) -> Result<u64> {
        let time_slices = |pid| -> Result<u64> {
            let fields = fs::read_to_string(format!("/proc/{pid}/schedstat"))?;
            let third = fields.split_whitespace().nth(2);
            Ok(third.context("schedstat is too short")?.parse()?)
        };
        self.pids.into_iter().map(time_slices).sum()
    }
}

/// What the CPU counted over a number of switches.
#[derive(Clone, Copy)]
struct Switches {
    switches: u64,
    counts: Counts,
}

impl Switches {
    fn each(&self, counter: Counter) -> f64 {
        self.counts[counter] as f64 / self.switches as f64
    }

    fn instructions(&self) -> f64 {
        self.each(Counter::UserInstructions) + self.each(Counter::KernelInstructions)
    }

    fn cycles(&self) -> f64 {
        self.counts.cycles() as f64 / self.switches as f64
    }
}
