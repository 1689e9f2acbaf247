// SPDX-License-Identifier: GPL-2.0

//! The image and the chart, under containerd and a kubelet. `tests/cluster/run` boots the node.

pub mod daemonset;
pub mod gain;
pub mod lifecycle;
mod node;
pub mod priorities;
mod prometheus;
mod resctrl;

use std::time::Duration;

/// The emulated CPUs are slow to start Go programs, and the kubelet's loops take seconds.
const DEADLINE: Duration = Duration::from_secs(120);

/// As `tap::eventually`, but seldom, since each attempt starts a process on a busy node.
fn eventually<T>(mut attempt: impl FnMut() -> anyhow::Result<T>) -> anyhow::Result<T> {
    tap::eventually(DEADLINE, || {
        attempt().inspect_err(|_| std::thread::sleep(Duration::from_millis(250)))
    })
}
