// SPDX-License-Identifier: GPL-2.0

//! Streams that saturate memory, beside a program that waits for each miss and a sensitive one.

use super::servers::{case, workload};
use super::{Case, Part};
use crate::host::scale;
use crate::job::{Hardware, Program, Schedule};

/// A limit follows the first plan, and no status tells that one is to come.
const LEAST_SETTLING: f64 = 1.5;

pub fn part() -> Part {
    let amd = Hardware {
        is_amd: true,
        ..Hardware::default()
    };
    let cases = [
        beside("hog", [hog(14)], &[[3, 3, 0x7fc, 3]]),
        Case {
            hardware: amd,
            ..beside("hog-amd", [hog(14)], &[[7, 7, 0xfff8, 7]])
        },
        beside("two-hogs", [hog(7), hog(7)], &[[3, 3, 3, 0x7fc, 3]]),
        beside("room-to-spare", [hog(3)], &[[3, 3, 0x7fc, 3]]),
    ];
    Part {
        tries_limits: true,
        cases: cases.into(),
        ..Part::new("bandwidth", "Memory bandwidth", "bandwidth_")
    }
}

fn hog(threads: usize) -> Program {
    workload(&format!("stream:2M --threads {threads} --private")).threads(threads)
}

/// Each of `partitions` has a mask for each of the `hogs`, and then for the three others.
fn beside<const H: usize, const N: usize>(
    name: &str,
    hogs: [Program; H],
    partitions: &[[u32; N]],
) -> Case {
    let others = ["random:8M", "random:512K", "loop"].map(workload);
    let programs = Vec::from_iter(hogs.into_iter().chain(others));
    let programs = programs.try_into().expect("there is a mask for each");
    Case {
        is_quick: name == "hog",
        managed: Schedule {
            settling: LEAST_SETTLING,
            ..scale::managed(N)
        },
        ..case(name, programs, partitions)
    }
}
