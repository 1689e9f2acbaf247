// SPDX-License-Identifier: GPL-2.0

//! Has the kernel call each function that the module gives it. With control flow integrity, one of
//! the wrong type is a panic.

use anyhow::Result;

use crate::rig::{module::Module, programs::Trio, server};

pub fn every_callback_is_called_through_its_pointer() -> Result<()> {
    server::virtual_only()?;
    // A tracepoint calls its first probe directly, and goes through pointers once it has two.
    let _traced = [
        server::tune("/sys/kernel/tracing/events/sched/sched_switch/enable", "1")?,
        server::tune("/sys/kernel/tracing/events/msr/write_msr/enable", "1")?,
        server::tune(
            "/sys/kernel/tracing/events/sched/sched_process_exec/enable",
            "1",
        )?,
        server::tune(
            "/sys/kernel/tracing/events/sched/sched_process_exit/enable",
            "1",
        )?,
    ];
    for tick in ["overflow", "timer"] {
        let module = Module::load(&format!("tick={tick}"))?;
        assert_eq!(module.get("tick")?, tick);
        drop(server::take_offline(3)?);
        Trio::start()?.await_partitioned(&module)?;
        module.unload()?;
    }
    Ok(())
}
