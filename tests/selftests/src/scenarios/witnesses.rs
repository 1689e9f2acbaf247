// SPDX-License-Identifier: GPL-2.0

//! The virtual server itself, as resctrl, `pqos` and `perf` see it. The module takes no part.

use std::{fs, io::ErrorKind};

use anyhow::{ensure, Context, Result};
use tap::Background;
use vcpu::{Counter, Fact, Machine};

use super::machines::needing;
use crate::rig::{
    eventually, programs,
    resctrl::{self, ROOT},
    server, Undo,
};

fn ensure_close(what: &str, seen: u64, truth: u64, percent: u64) -> Result<()> {
    ensure!(
        truth > 0 && seen.abs_diff(truth) * 100 <= truth * percent,
        "{what}: saw {seen}, and the machine has {truth}"
    );
    Ok(())
}

fn way_bytes(machine: Machine, ways: u64) -> u64 {
    machine.fact(Fact::WayBytes) * ways
}

/// Starts a streamer on CPU 1, and waits until no line of an earlier test is left under an RMID.
fn evict_everything(machine: Machine) -> Result<Background> {
    let (cpu, program) = (
        machine.cpu(1)?,
        programs::start(1, &programs::streaming()?)?,
    );
    let all = way_bytes(machine, machine.fact(Fact::Ways));
    eventually(|| ensure_close("the cache", cpu.llc().occupancy(0)?, all, 0))?;
    Ok(program)
}

pub fn resctrl_agrees_about_capabilities_masks_and_occupancy() -> Result<()> {
    let machine = server::virtual_only()?;
    let _mounted = resctrl::mount()?;
    let read = |file: &str| anyhow::Ok(fs::read_to_string(format!("{ROOT}/{file}"))?);
    let number = |file: &str| anyhow::Ok(read(file)?.trim().parse::<u64>()?);
    assert_eq!(
        read("info/L3/cbm_mask")?,
        format!("{:x}\n", machine.full_mask())
    );
    assert_eq!(number("info/L3/num_closids")?, machine.fact(Fact::Closids));
    assert_eq!(number("info/L3_MON/num_rmids")?, machine.fact(Fact::Rmids));

    let (cpu, _program) = (machine.cpu(1)?, evict_everything(machine)?);
    fs::create_dir(format!("{ROOT}/three"))?;
    fs::write(format!("{ROOT}/three/schemata"), "L3:0=1c\n")?;
    fs::write(format!("{ROOT}/three/cpus_list"), "1")?;
    assert_eq!(cpu.mask()?, 0x1c);

    eventually(|| {
        let seen = number("three/mon_data/mon_L3_00/llc_occupancy")?;
        ensure_close("occupancy", seen, cpu.llc().occupancy(cpu.rmid())?, 2)?;
        ensure_close("three full ways", seen, way_bytes(machine, 3), 2)
    })
}

pub fn the_mask_in_use_under_cdp_is_that_for_data() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(1)?;
    tap::shell(&format!("mount -t resctrl -o cdp resctrl {ROOT}"))?;
    let _mounted = Undo(|| tap::shell(&format!("umount {ROOT}")).map(drop));
    fs::create_dir(format!("{ROOT}/split"))?;
    fs::write(
        format!("{ROOT}/split/schemata"),
        "L3DATA:0=1c\nL3CODE:0=3\n",
    )?;
    fs::write(format!("{ROOT}/split/cpus_list"), "1")?;
    assert_eq!(cpu.mask()?, 0x1c);
    Ok(())
}

pub fn a_freed_id_is_in_limbo_until_its_lines_have_left() -> Result<()> {
    let machine = needing("--rmids 16", |machine| machine.fact(Fact::Rmids) == 16)?;
    let _mounted = resctrl::mount()?;
    let (cpu, full) = (machine.cpu(1)?, machine.full_mask());
    resctrl::take_ids(15)?;
    fs::remove_dir(format!("{ROOT}/mon_groups/other-1"))?;
    // As in a quiet L3, nothing else fills the ways that its lines are in.
    fs::write(
        format!("{ROOT}/schemata"),
        format!("L3:0={:x}\n", full & !3),
    )?;
    eventually(|| Ok(fs::create_dir(format!("{ROOT}/gone"))?))?;
    fs::write(format!("{ROOT}/gone/schemata"), "L3:0=3\n")?;
    fs::write(format!("{ROOT}/gone/cpus_list"), "1")?;
    let (rmid, program) = (cpu.rmid(), programs::start(1, &programs::sensitive()?)?);
    eventually(|| {
        ensure_close(
            "two ways",
            cpu.llc().occupancy(rmid)?,
            way_bytes(machine, 2),
            20,
        )
    })?;
    drop(program);
    fs::remove_dir(format!("{ROOT}/gone"))?;

    // One with no lines is back at Linux's next look, and this one is not.
    fs::remove_dir(format!("{ROOT}/mon_groups/other-2"))?;
    eventually(|| Ok(fs::create_dir(format!("{ROOT}/mon_groups/other-2"))?))?;
    let last = || fs::create_dir(format!("{ROOT}/mon_groups/last"));
    assert_eq!(
        last().map_err(|error| error.kind()),
        Err(ErrorKind::ResourceBusy)
    );

    fs::write(format!("{ROOT}/schemata"), format!("L3:0={full:x}\n"))?;
    let _evictor = programs::start(1, &programs::streaming()?)?;
    eventually(|| Ok(last()?))
}

pub fn resctrl_agrees_about_memory_traffic() -> Result<()> {
    let (cpu, _mounted) = (server::virtual_only()?.cpu(1)?, resctrl::mount()?);
    let total = format!("{ROOT}/mon_groups/one/mon_data/mon_L3_00/mbm_total_bytes");
    fs::create_dir(format!("{ROOT}/mon_groups/one"))?;
    tap::skip_unless(fs::exists(&total)?, "needs --mbm")?;
    let _aside = programs::keep_to_cpu(0)?;
    fs::write(format!("{ROOT}/mon_groups/one/cpus_list"), "1")?;

    let read = || {
        anyhow::Ok((
            fs::read_to_string(&total)?.trim().parse::<u64>()?,
            cpu.counts(),
        ))
    };
    let (bytes, counts) = read()?;
    tap::shell("taskset -c 1 workload stream --instructions 50M")?;
    let (later, later_counts) = read()?;
    ensure_close(
        "traffic",
        later - bytes,
        (later_counts - counts)[Counter::LlcMisses] * 64,
        2,
    )
}

pub fn resctrl_sets_the_limits() -> Result<()> {
    let (cpu, _mounted) = (server::virtual_only()?.cpu(1)?, resctrl::mount()?);
    let _aside = programs::keep_to_cpu(0)?;
    let is_amd = fs::read_to_string(format!("{ROOT}/info/MB/delay_linear"))?.trim() == "0";
    let classes = fs::read_to_string(format!("{ROOT}/info/MB/num_closids"))?;
    assert_eq!(classes.trim().parse::<usize>()?, cpu.llc().limits().len());
    fs::create_dir(format!("{ROOT}/slow"))?;
    fs::write(format!("{ROOT}/slow/cpus_list"), "1")?;
    let cycles = || {
        let before = cpu.counts();
        tap::shell("taskset -c 1 workload stream:4M --instructions 10M")?;
        anyhow::Ok((cpu.counts() - before)[Counter::UserCycles])
    };
    let free = cycles()?;
    let (written, register) = if is_amd { (1, 1) } else { (10, 90) };
    fs::write(format!("{ROOT}/slow/schemata"), format!("MB:0={written}\n"))?;
    assert_eq!(cpu.limit(), Some(register));
    let limited = cycles()?;
    ensure!(
        limited > 2 * free,
        "{limited} cycles, and {free} with no limit"
    );
    Ok(())
}

pub fn pqos_agrees_about_capabilities_masks_and_occupancy() -> Result<()> {
    let machine = server::virtual_only()?;
    let pqos = |arguments: &str| tap::shell(&format!("pqos --iface=msr {arguments}"));
    let capabilities = pqos("-D")?;
    for fact in [
        format!("Num COS: {}", machine.fact(Fact::Closids)),
        format!("Way size: {} bytes", way_bytes(machine, 1)),
        format!("Num ways: {}", machine.fact(Fact::Ways)),
    ] {
        ensure!(capabilities.contains(&fact), "no {fact} in {capabilities}");
    }

    let _program = evict_everything(machine)?;
    let _reset = Undo(|| pqos("-R").map(drop));
    pqos("-e llc:2=0x30 -a llc:2=1")?;
    assert_eq!((machine.cpu(1)?.clos(), machine.cpu(1)?.mask()?), (2, 0x30));

    let table = pqos("-m llc:1 -i 1 -t 1 -u csv")?;
    let rows = table.lines().map(|line| line.split(','));
    let mut rows = rows.skip_while(|row| row.clone().all(|title| title != "LLC[KB]"));
    let (header, last) = rows.next().zip(rows.last()).context(table.clone())?;
    let (_, kib) = (header.zip(last).find(|&(title, _)| title == "LLC[KB]")).context("no cell")?;
    let seen = (kib.parse::<f64>()? * 1024.0) as u64;
    ensure_close("two full ways", seen, way_bytes(machine, 2), 5)
}

pub fn perf_agrees_about_counts() -> Result<()> {
    let cpu = server::virtual_only()?.cpu(1)?;
    let before = cpu.counts();
    let report = tap::shell(&format!(
        "taskset -c 0 perf stat -C 1 -x, -e instructions,cycles,cache-misses -- \
         taskset -c 1 workload {} --instructions 200M 2>&1",
        programs::streaming()?
    ))?;
    let truth = cpu.counts() - before;
    for (event, truth) in [
        ("instructions", truth.instructions()),
        ("cycles", truth.cycles()),
        ("cache-misses", truth[Counter::LlcMisses]),
    ] {
        let mut rows = report.lines().map(|line| Vec::from_iter(line.split(',')));
        let row = rows.find(|row| row.get(2) == Some(&event));
        let seen = row.with_context(|| format!("no {event} in {report}"))?[0].parse()?;
        ensure_close(event, seen, truth, 2)?;
    }
    Ok(())
}
