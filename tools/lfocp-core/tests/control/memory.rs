// SPDX-License-Identifier: GPL-2.0

//! The memory of the server that is a formula: its latency under load, and its limits.

use lfocp_core::control::{Latency, Limit, Limiter};

use crate::server::Process;

/// Lines in a cycle.
const PEAK: f64 = 0.45;
const IDLE_CYCLES: f64 = 190.0;

/// Its limit is for each core. Only the last three percentages have any effect, and 10 far too much.
pub const COARSE: Limiter = Limiter {
    loosest: Limit::Percent(100),
    least: 10,
    granularity: 10,
    classes: 7,
    siblings_share: false,
};

/// Its limit is for a whole class.
pub const CAPS: Limiter = Limiter {
    loosest: Limit::Cap(2048),
    least: 1,
    granularity: 1,
    classes: 15,
    siblings_share: false,
};

pub fn latency(load: f64) -> Latency {
    Latency {
        cycles: (IDLE_CYCLES * load) as u32,
        nanos: (IDLE_CYCLES * load / 2.0) as u32,
    }
}

/// Sets each process's share of the delays, and returns memory's latency over that when it is idle.
pub fn share(processes: &mut [Process]) -> f64 {
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..20 {
        let used: f64 = (low + high) / 2.0;
        set_load(processes, 1.0 + 0.3 * used + 0.02 * used / (1.0 - used));
        if processes.iter().map(Process::traffic).sum::<f64>() > used * PEAK {
            low = used;
        } else {
            high = used;
        }
    }
    processes.first().map_or(1.0, |process| process.load)
}

fn set_load(processes: &mut [Process], load: f64) {
    for process in processes.iter_mut() {
        (process.load, process.interval) = (load, 0.0);
    }
    let classes = Vec::from_iter(processes.iter().map(|it| (it.mask, it.limit, it.traffic())));
    for process in processes {
        process.interval = match process.limit {
            Some(Limit::Percent(10)) => 176.0,
            Some(Limit::Percent(20)) => 34.0,
            Some(Limit::Percent(30)) => 20.0,
            Some(Limit::Percent(_)) | None => 0.0,
            Some(Limit::Cap(eighths)) => {
                let class = classes
                    .iter()
                    .filter(|it| (it.0, it.1) == (process.mask, process.limit));
                let excess = class.map(|it| it.2).sum::<f64>() / (f64::from(eighths) / 1024.0);
                excess * process.behaviour.threads / process.traffic().max(1e-12)
            }
        };
    }
}
