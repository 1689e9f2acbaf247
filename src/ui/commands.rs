// SPDX-License-Identifier: GPL-2.0

//! The write-only parameters, which are commands.

use kernel::prelude::*;

use super::{
    syntax::{ExperimentWith, Pair, Program, CLASS, RECORDING},
    value,
};
use crate::{
    control::Booking,
    os::{
        clock,
        param::{declare, Held},
    },
    runtime::{Domains, Service},
};

fn command(held: &mut Held, name: &str, act: impl FnOnce(&Domains) -> Result) -> Result {
    let driver = Service::get(held).driver().ok_or(ESRCH);
    driver
        .and_then(|it| act(it.domains()))
        .inspect_err(|&error| {
            let reason = match error == EPERM {
                true => "that program is protected, and so is never swept; change priorities first",
                false => "that program is not tracked; choose a PID or a cgroup from /proc/lfocp",
            };
            pr_warn!("{name}: {reason}\n");
        })
}

declare!(
    set_class,
    "Write a PID or a cgroup, and light, streaming or sensitive, to fix its class; auto undoes it",
    Accessors {
        set: |held, written| {
            let (target, class) = value::parse("set_class", written, &Pair(Program, CLASS))?;
            command(held, "set_class", |domains| {
                domains.fix_class(&target, class)
            })
        },
        get: None,
    }
);

declare!(
    resample,
    "Write a PID or a cgroup to have that program swept again",
    Accessors {
        set: |held, written| {
            let target = value::parse("resample", written, &Program)?;
            command(held, "resample", |domains| domains.resample(&target))
        },
        get: None,
    }
);

declare!(
    experiment,
    "For lfocpctl: survey, off, refill or on, and a policy, which last for two seconds; or none",
    Accessors {
        set: |held, written| {
            let wanted = value::parse("experiment", written, &ExperimentWith)?;
            let booking = wanted.map(|wanted| Booking::new(wanted, clock::now()));
            Service::get(held).book(booking).inspect_err(|_| {
                pr_warn!("experiment: the module is not running; /proc/lfocp_stats says why\n");
            })
        },
        get: None,
    }
);

declare!(
    recording,
    "For lfocpctl: names or anonymous puts the next piece in /proc/lfocp_recording; none stops",
    Accessors {
        set: |held, written| {
            let naming = value::parse("recording", written, &RECORDING)?;
            let driver = Service::get(held).driver();
            let outcome = driver.map_or(Ok(()), |driver| driver.domains().record(naming));
            outcome.inspect_err(|_| pr_warn!("recording: out of memory; free some\n"))
        },
        get: None,
    }
);
