// SPDX-License-Identifier: GPL-2.0

//! What servers run, and run on. Each case breaks one assumption of the paper's setting.

use anyhow::Result;
use lfocp_core::policy::Priority;

use super::{Case, Part};
use crate::host::{programs, scale};
use crate::job::{Gauge, Hardware, Program, Schedule, Service, PROGRESS_FILE};

/// For steady programs, a shorter look is enough unless a manager is at work.
const FIXED: Schedule = Schedule {
    span: scale::SPAN / 2.0,
    ..scale::FIXED
};

pub fn part() -> Result<Part> {
    Ok(Part {
        cases: vec![
            service("redis", Service::Redis, 2),
            service("postgres", Service::Postgres, 3),
            build(),
            unlike_threads(),
            too_few_cpus(),
            smt()?,
            large_ways(),
            postgres_as_unit(),
            protected_redis(),
            batch(),
            weights(),
        ],
        ..Part::new("servers", "Servers", "server_")
    })
}

/// Each of `partitions` has a mask for each program.
pub(super) fn case<const N: usize>(
    name: &str,
    programs: [Program; N],
    partitions: &[[u32; N]],
) -> Case {
    Case {
        name: name.into(),
        programs: programs.into(),
        partitions: partitions.iter().map(Vec::from).collect(),
        alone: FIXED,
        fixed: FIXED,
        managed: scale::managed(N),
        ..Case::default()
    }
}

pub(super) fn workload(patterns: &str) -> Program {
    Program {
        is_aggressor: patterns.contains("stream"),
        ..Program::new(patterns, &format!("workload {patterns}")).gauged(Gauge::Steady)
    }
}

/// For threads that a CPU's counts cannot tell apart.
fn reporting(patterns: &str) -> Program {
    let mut program = workload(patterns).gauged(Gauge::Progress);
    program.command += &format!(" --side-by-side --progress {PROGRESS_FILE}");
    program.threads(patterns.split(' ').count())
}

fn service(name: &str, service: Service, cpus: usize) -> Case {
    let program = Program::new(name, service.server()).gauged(Gauge::Client(service));
    let [a, b, c, light] = ["stream", "stream", "stream", "loop"].map(workload);
    let partitions = [[0x7fe, 1, 1, 1, 1], [0x7fc, 3, 3, 3, 3]];
    Case {
        is_quick: ["redis", "postgres"].contains(&name),
        // Percentiles compare only if they come from equal spans.
        alone: scale::FIXED,
        fixed: scale::FIXED,
        ..case(name, [program.threads(cpus), a, b, c, light], &partitions)
    }
}

fn build() -> Case {
    let make = Program::new("make", "make -s -j3")
        .threads(3)
        .gauged(Gauge::Steady);
    case(
        "build",
        [make, workload("random:768K"), workload("loop")],
        &[
            [0x3, 0x7fc, 1],
            [0xf, 0x7f0, 1],
            [0x3f, 0x7c0, 1],
            [0x7ff, 0x7f8, 1],
        ],
    )
}

fn unlike_threads() -> Case {
    let programs = [
        "loop stream stream",
        "loop random:512K",
        "random:384K",
        "loop",
    ];
    case(
        "unlike-threads",
        programs.map(reporting),
        &[[1, 0x7e0, 0x1e, 1], [1, 0x7fe, 0x7fe, 1]],
    )
}

fn too_few_cpus() -> Case {
    let programs = [
        "stream",
        "stream",
        "stream",
        "random:512K",
        "random:384K",
        "random:256K",
        "loop",
        "loop",
    ];
    let partitions = [
        [1, 1, 1, 0x7fe, 0x7fe, 0x7fe, 1, 1],
        [1, 1, 1, 0x7c0, 0x38, 0x6, 1, 1],
    ];
    Case {
        shared_cpus: Some(4),
        ..case("too-few-cpus", programs.map(reporting), &partitions)
    }
}

fn smt() -> Result<Case> {
    // Neighbours in this list share a core.
    let programs = [
        programs::one_named("sqlite3")?,
        workload("stream"),
        workload("random:512K"),
        workload("loop"),
        workload("stream"),
        workload("loop"),
    ];
    let partitions = [
        [0x7fe, 1, 0x7fe, 1, 1, 1],
        [0x7e0, 1, 0x1e, 1, 1, 1],
        [0x780, 1, 0x7e, 1, 1, 1],
    ];
    Ok(Case {
        hardware: Hardware {
            smt: true,
            ..Hardware::default()
        },
        // sqlite3 is compared on the same work, so it must get as far alone as in any mix.
        alone: scale::outlasting(scale::managed(programs.len())),
        ..case("smt", programs, &partitions)
    })
}

fn large_ways() -> Case {
    let programs = ["stream:64M", "stream:64M", "random:3M", "random:2M", "loop"];
    let partitions = [[1, 1, 0x7fe, 0x7fe, 1], [1, 1, 0x7e0, 0x1e, 1]];
    Case {
        hardware: Hardware {
            way_kb: Some(640),
            ..Hardware::default()
        },
        ..case("large-ways", programs.map(workload), &partitions)
    }
}

fn ranked<const N: usize>(case: Case, priorities: [&str; N]) -> Case {
    let parse = |text| Priority::parse(text).expect("these are written out below");
    Case {
        priorities: priorities.map(parse).into(),
        ..case
    }
}

fn postgres_as_unit() -> Case {
    Case {
        by_unit: true,
        ..service("postgres-unit", Service::Postgres, 3)
    }
}

fn protected_redis() -> Case {
    let mut case = service("protected-redis", Service::Redis, 2);
    case.programs[3] = workload("random:768K");
    ranked(case, ["protect", "100", "100", "100", "100"])
}

fn batch() -> Case {
    let programs = ["random:768K", "random:1M", "random:1M", "loop"].map(workload);
    let case = case(
        "batch",
        programs,
        &[[0x7fe, 1, 1, 0x7fe], [0x7fc, 3, 3, 0x7fc]],
    );
    ranked(case, ["100", "batch", "batch", "100"])
}

fn weights() -> Case {
    let programs = ["random:1200K", "random:1200K", "stream", "loop"].map(workload);
    let partitions = [[0x7e0, 0x1e, 1, 1], [0x7f0, 0xe, 1, 1], [0x7f8, 6, 1, 1]];
    ranked(
        case("weights", programs, &partitions),
        ["200", "100", "100", "100"],
    )
}
