// SPDX-License-Identifier: GPL-2.0

//! Programs that change several times in a period, as real ones do: a few of them, and a full socket.

use anyhow::Result;

use super::{Case, Part};
use crate::class::Class::{self, Light, Sensitive, Streaming};
use crate::host::{draw, scale};
use crate::job::{Gauge, Hardware, Program, Schedule};

/// Each has its patterns, the instructions for which it keeps to one, and its class in the long run.
/// A window is 5M instructions, and real programs' phases last about eight.
const FEW: [(&str, &str, Class); 9] = [
    ("stream loop", "7M", Streaming),
    ("stream stream random:6M", "11M", Streaming),
    ("stream loop stream:4M", "29M", Streaming),
    ("random:384K random:640K", "13M", Sensitive),
    ("random:512K loop", "17M", Sensitive),
    ("random:256K random:768K random:512K", "37M", Sensitive),
    (
        "random:448K random:448K random:448K stream:2M",
        "5M",
        Sensitive,
    ),
    ("loop random:32K", "19M", Light),
    ("loop loop loop random:96K", "3M", Light),
];
const SIZES: [usize; 3] = [5, 6, 7];

/// Eight programs, of which a socket has several sets. A way has room for the data of two victims.
const SET: [(&str, &str, Class); 8] = [
    ("stream loop", "3M", Streaming),
    ("stream stream random:32M", "2M", Streaming),
    ("random:288K", "", Sensitive),
    ("random:224K random:352K", "11M", Sensitive),
    ("random:320K random:320K loop", "5M", Sensitive),
    ("random:256K", "", Sensitive),
    ("random:32M loop", "1M", Streaming),
    ("loop", "", Light),
];
/// The size of a way for each set, so that the victims' data just fits beside a pen of one way.
const WAY_KB_PER_SET: u32 = 128;
/// The seconds in which the aggressors there can fault in their memory.
const SOCKET_START: f64 = 0.5;

pub fn few(seed: u64) -> Result<Part> {
    let classed = FEW.map(|kind| (program(kind, Gauge::SameWork), kind.2));
    let mixes = draw::mixes(&classed, &SIZES, seed)?;
    let managed = scale::managed(SIZES.into_iter().fold(0, usize::max));
    let case = |(number, programs): (usize, Vec<Program>)| Case {
        name: number.to_string(),
        is_quick: number == 0,
        partitions: pens(&programs),
        programs,
        alone: scale::outlasting(managed),
        fixed: scale::FIXED,
        managed,
        ..Case::default()
    };
    Ok(Part {
        search_steps: 1,
        cases: mixes.into_iter().enumerate().map(case).collect(),
        ..Part::new("unsteady", "Unsteady programs", "unsteady_")
    })
}

/// With 16 programs `lfoc+` plans as the paper does, and with 32 as for a crowd.
pub fn socket() -> Part {
    Part {
        cases: vec![crowd(2), crowd(4)],
        ..Part::new("socket", "A full socket", "socket_")
    }
}

fn crowd(sets: usize) -> Case {
    let set = SET.map(|kind| program(kind, Gauge::Steady));
    let programs = vec![set; sets].concat();
    let schedule = |usual: Schedule| Schedule {
        start: SOCKET_START,
        ..usual
    };
    Case {
        name: programs.len().to_string(),
        is_quick: sets == 2,
        hardware: Hardware {
            way_kb: Some(WAY_KB_PER_SET * sets as u32),
            ..Hardware::default()
        },
        partitions: pens(&programs),
        alone: schedule(scale::FIXED),
        fixed: schedule(scale::FIXED),
        managed: schedule(scale::managed(programs.len())),
        programs,
        ..Case::default()
    }
}

fn program((patterns, phase, class): (&str, &str, Class), gauge: Gauge) -> Program {
    let mut command = format!("workload {patterns}");
    if !phase.is_empty() {
        command += &format!(" --phase {phase}");
    }
    Program {
        is_aggressor: class == Streaming,
        ..Program::new(patterns, &command).gauged(gauge)
    }
}

/// The aggressors in one way or in two, and the others in the rest.
fn pens(programs: &[Program]) -> Vec<Vec<u32>> {
    let masks = |pen: u32| {
        let mask = |program: &Program| {
            if program.is_aggressor {
                pen
            } else {
                0x7ff & !pen
            }
        };
        programs.iter().map(mask).collect()
    };
    vec![masks(0x1), masks(0x3)]
}
