// SPDX-License-Identifier: GPL-2.0

//! More programs than CPUs or slots, and programs that come and go.

use std::{iter, thread};

use anyhow::{ensure, Context, Result};
use rustix::{process::Signal, thread::gettid};
use tap::Background;

use super::fairness::ensure_legal;
use crate::rig::{
    eventually,
    module::{self, Module},
    programs::{self, Trio, LIGHT},
    server,
    table::Row,
};

/// Starts `count` programs on three CPUs, and leaves the first CPU to the test.
fn crowd(count: usize, pattern: impl Fn(usize) -> Result<String>) -> Result<Vec<Background>> {
    (0..count)
        .map(|n| programs::start(server::cpu(1 + n % 3)?, &pattern(n)?))
        .collect()
}

fn await_all_classified(
    module: &Module,
    crowd: &[Background],
    class: impl Fn(usize) -> &'static str,
) -> Result<()> {
    eventually(|| {
        let rows = module.rows()?;
        ensure_legal(&rows).expect("every plan and sweep is legal");
        for (n, program) in crowd.iter().enumerate() {
            let row = rows.iter().find(|row| row.is_of(program.pid()));
            ensure!(
                row.is_some_and(|row| &row["CLASS"] == class(n)),
                "not {}: {row:?}",
                class(n)
            );
        }
        Ok(())
    })
}

pub fn four_programs_to_a_cpu_get_their_own_classes() -> Result<()> {
    let module = Module::load("")?;
    let patterns = [
        LIGHT.into(),
        programs::streaming()?,
        programs::sensitive()?,
        LIGHT.into(),
    ];
    let crowd = crowd(12, |n| Ok(patterns[n % 4].clone()))?;
    await_all_classified(&module, &crowd, |n| {
        ["light", "streaming", "sensitive", "light"][n % 4]
    })?;
    module.unload()
}

/// Each has a CPU once in seventy time slices, and some have no RMID.
pub fn two_hundred_busy_programs_are_all_classified() -> Result<()> {
    const CROWD: usize = 200;
    let module = Module::load(module::hasty())?;
    // They start stopped, or the first would hold up the start of the last.
    let _crowd = Background::start(&format!(
        "exec taskset -c {},{},{} perl -e 'for (1 .. {CROWD}) {{
            if (fork) {{ waitpid -1, 2 }} else {{ $0 = \"crowd\"; kill STOP, $$; 1 while 1 }}
        }} kill CONT, 0; sleep'",
        server::cpu(1)?,
        server::cpu(2)?,
        server::cpu(3)?
    ))?;
    let await_members = |what: &str, least: usize, counts: fn(&Row) -> bool| {
        eventually(|| {
            let rows = module.rows()?;
            let members = rows.iter().filter(|row| &row["COMM"] == "crowd");
            let found = members.filter(|row| counts(row)).count();
            ensure!(found >= least, "only {found} are {what}");
            Ok(found)
        })
    };
    await_members("tracked", CROWD, |_| true)?;
    await_members("light", CROWD, |row| &row["CLASS"] == "light")?;
    assert_eq!(module.count("turned_away")?, 0);
    module.unload()
}

pub fn past_the_limit_programs_run_unpartitioned() -> Result<()> {
    let module = Module::load("max_programs=2")?;
    let mut crowd = crowd(3, |_| Ok(LIGHT.into()))?;
    module.await_growth("turned_away", 20)?;
    ensure!(module.count("programs")? <= 2, "{:?}", module.rows()?);
    let (outsider, association) = eventually(|| {
        let rows = module.rows()?;
        let outsider = (0..3).find(|&n| !rows.iter().any(|row| row.is_of(crowd[n].pid())));
        let outsider = outsider.expect("three programs do not fit in two slots");
        let association = server::association(server::cpu(1 + outsider)?)?;
        let has_got_in = module.row(crowd[outsider].pid()).is_ok();
        ensure!(!has_got_in, "it took a slot that came free");
        Ok((outsider, association))
    })?;
    assert_eq!(association, 0);
    eventually(|| {
        ensure!(module.count("unmanaged_no_room")? >= 1 && module.count("unmanaged")? >= 1);
        Ok(())
    })?;

    let outsider = crowd.swap_remove(outsider);
    drop(crowd);
    module.await_classes([(outsider.pid(), "light")])?;
    module.await_stat("unmanaged", "0")?;
    module.unload()
}

pub fn a_storm_of_forks_leaves_nothing_behind() -> Result<()> {
    let module = Module::load("")?;
    let trio = Trio::start()?;
    // Some live long enough to be tracked by themselves.
    let storm = Background::start(
        "while :; do for length in 500k 500k 12M; do
            sh -c \"exec workload loop --instructions $length\" & /bin/true; wait
        done; done",
    )?;
    module.await_growth("admitted", 20)?;
    trio.await_partitioned(&module)?;
    drop((storm, trio));
    eventually(|| {
        let left = module.count("programs")?;
        ensure!(
            left <= 1,
            "{left} programs are tracked, and only this one runs"
        );
        Ok(())
    })?;
    module.unload()
}

/// Uses up ids until one is `wanted`, and returns that.
fn spend_pids_until(wanted: impl Fn(u32) -> bool) -> Result<u32> {
    let spend = || thread::spawn(gettid).join().ok();
    let ids = iter::from_fn(spend).map(|id| id.as_raw_pid() as u32);
    let found = ids.take(10_000).find(|&id| wanted(id));
    found.context("no such id came")
}

pub fn a_reused_pid_is_a_new_program() -> Result<()> {
    // The kernel reuses no id below this.
    const RESERVED_PIDS: u32 = 300;
    server::virtual_only()?;
    let module = Module::load("")?;
    let earlier = spend_pids_until(|id| id > RESERVED_PIDS)?;
    let first = programs::start(1, &programs::streaming()?)?;
    let pid = first.pid();
    module.await_classes([(pid, "streaming")])?;
    module.set("set_class", format!("{pid} streaming"))?;
    drop(first);
    ensure!(module.row(pid).is_err(), "it is still listed");

    let _wrap = server::tune("/proc/sys/kernel/pid_max", &(pid + 1).to_string())?;
    // A kernel thread may have taken an id between the two, and may or may not have it still.
    spend_pids_until(|id| id == earlier)?;
    let _second = eventually(|| {
        let second = programs::start(1, LIGHT)?;
        ensure!(second.pid() == pid, "{} is not {pid}", second.pid());
        Ok(second)
    })?;
    module.await_classes([(pid, "light")])?;
    module.unload()
}

pub fn exec_makes_a_new_program() -> Result<()> {
    let module = Module::load("")?;
    let program = Background::start("trap 'exec workload loop' USR1; while :; do :; done")?;
    eventually(|| module.row(program.pid()))?;
    module.set("set_class", format!("{} streaming", program.pid()))?;
    module.await_classes([(program.pid(), "streaming")])?;
    programs::signal(program.pid(), Signal::USR1)?;
    let [row] = module.await_classes([(program.pid(), "light")])?;
    assert_eq!(&row["COMM"], "workload");
    module.unload()
}
