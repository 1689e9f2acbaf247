// SPDX-License-Identifier: GPL-2.0

//! What the module costs as time goes by, with its default parameters.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use vcpu::{Counter, Counts, Machine};

use super::launch;
use super::module::Module;
use crate::job::Figure;

/// None of them makes system calls, so all that the kernel does for them is overhead.
const CPU_BOUND: [&str; 4] = [
    "workload stream",
    "workload random:512K",
    "workload random:256K",
    "workload loop",
];
const PERIOD: Duration = Duration::from_millis(500);
const STEADY_PERIODS: u32 = 4;
/// Long enough for the kernel to finish what earlier measurements left behind.
const CALMING: Duration = Duration::from_secs(2);
const IDLE_SPAN: Duration = Duration::from_secs(20);

/// The costs from the moment of loading until every program is placed, and a little beyond.
pub fn beside_busy_programs(machine: Machine) -> Result<Vec<Figure>> {
    let start = |(command, cpu)| launch(command, &[cpu]);
    let programs = CPU_BOUND.into_iter().zip(machine.cpus().skip(1));
    let programs = programs.map(start).collect::<Result<Vec<_>>>()?;
    thread::sleep(CALMING);
    let span = STEADY_PERIODS * PERIOD;
    let bare = during(machine, span);
    let bare_rate = bare[Counter::KernelInstructions] as f64 / span.as_secs_f64();

    let module = Module::load("")?;
    let (began, before) = (Instant::now(), machine.counts());
    // Looking costs kernel instructions too, so look seldom.
    while module.statistic("sweeps")? < programs.len() as u64 {
        ensure!(began.elapsed() < 40 * PERIOD, "a program was never sampled");
        thread::sleep(PERIOD);
    }
    let plans = module.statistic("plans")?;
    let ipis = module.statistic("ipis")?;
    let steady = during(machine, span);
    let (all, seconds) = (machine.counts() - before, began.elapsed().as_secs_f64());
    ensure!(module.statistic("plans")? == plans, "the plan changed");

    let extra = all[Counter::KernelInstructions] as f64 - bare_rate * seconds;
    let each_period = |name, counters: &[Counter]| {
        let extra = |&it| (steady[it] as f64 - bare[it] as f64) / f64::from(STEADY_PERIODS);
        Figure::new(name, counters.iter().map(extra).sum())
    };
    let rdt = [Counter::RdtReads, Counter::RdtWrites];
    Ok(vec![
        Figure::new(
            "total_overhead_pct",
            100.0 * extra / all.instructions() as f64,
        ),
        each_period("period_overflows", &[Counter::Nmis]),
        each_period("period_rdt_accesses", &rdt),
        each_period("period_pmu_accesses", &[Counter::PmuAccesses]),
        each_period("period_mask_writes", &[Counter::MaskWrites]),
        // The scheduler's own IPIs to idle CPUs would drown these in the machine's count.
        Figure::new(
            "period_ipis",
            (module.statistic("ipis")? - ipis) as f64 / f64::from(STEADY_PERIODS),
        ),
    ])
}

/// What reaches an idle machine, and a busy CPU that `isolcpus` has set aside.
pub fn where_unwanted(machine: Machine) -> Result<Vec<Figure>> {
    let idle = |name| {
        // Whatever came before leaves work behind, such as RCU callbacks.
        thread::sleep(IDLE_SPAN / 4);
        let counts = during(machine, IDLE_SPAN);
        let interrupts = [Counter::TimerInterrupts, Counter::CallIpis, Counter::Nmis];
        let total: u64 = interrupts.iter().map(|&it| counts[it]).sum();
        Figure::new(name, total as f64 / IDLE_SPAN.as_secs_f64())
    };
    let without = idle("idle_interrupts_per_s_no_module");
    let _module = Module::load("")?;
    let with = idle("idle_interrupts_per_s");

    let isolated = machine.cpus().last().context("there is no CPU")?;
    let _program = launch("workload stream", &[isolated])?;
    thread::sleep(PERIOD / 2);
    let before = isolated.counts();
    thread::sleep(2 * PERIOD);
    let counts = isolated.counts() - before;
    let disturbances = [
        Counter::Nmis,
        Counter::CallIpis,
        Counter::RdtReads,
        Counter::RdtWrites,
        Counter::PmuAccesses,
    ];
    let total: u64 = disturbances.iter().map(|&it| counts[it]).sum();
    let disturbed = Figure::new("isolated_cpu_disturbances", total as f64);
    Ok(vec![without, with, disturbed])
}

fn during(machine: Machine, span: Duration) -> Counts {
    let before = machine.counts();
    thread::sleep(span);
    machine.counts() - before
}
