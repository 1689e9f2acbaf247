// SPDX-License-Identifier: GPL-2.0

//! Debian's programs, and a few synthetic ones. Their inputs are sized for the virtual server's small cache.

use anyhow::{Context, Result};

use crate::job::{Gauge, Program};

impl Program {
    pub fn new(name: &str, command: &str) -> Self {
        Self {
            name: name.into(),
            command: command.into(),
            threads: 1,
            gauge: Gauge::SameWork,
            has_phases: false,
            is_aggressor: false,
        }
    }

    /// Names a file again and again after the command, so that it lasts.
    fn reading(mut self, input: &str) -> Self {
        const COPIES: usize = 200;
        self.command += &format!(" {input}").repeat(COPIES);
        self
    }

    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    pub fn gauged(self, gauge: Gauge) -> Self {
        Self { gauge, ..self }
    }

    fn with_phases(self) -> Self {
        Self {
            has_phases: true,
            ..self
        }
    }
}

pub fn one_named(name: &str) -> Result<Program> {
    let found = all().into_iter().find(|program| program.name == name);
    found.with_context(|| format!("no program is called '{name}'"))
}

pub fn named(names: &[&str]) -> Result<Vec<Program>> {
    names.iter().copied().map(one_named).collect()
}

/// All are unmodified Debian programs, but for those that run `workload`.
pub fn all() -> Vec<Program> {
    vec![
        Program::new(
            "bc",
            "bc -l <<END\nwhile (1) { scale = 200; x = a(1) }\nEND",
        ),
        Program::new("bzip2", "bzip2 -1 -c").reading("medium"),
        Program::new("dd", "dd if=/dev/zero of=/dev/null bs=8M conv=swab"),
        // With its output discarded, grep would stop at the first match.
        Program::new("grep", "grep -Fwc -f words >matches").reading("large"),
        Program::new("gzip", "gzip -c").reading("medium"),
        Program::new(
            "lua",
            "lua5.4 -e 'local t, n, j = {}, 40000, 1
            for i = 1, n do t[i] = i * 7919 % n + 1 end
            while true do for i = 1, n do j = t[(j + i * 31) % n + 1] end end'",
        ),
        Program::new(
            "mawk",
            "mawk 'BEGIN { srand(1); for (;;) seen[7 * int(10000 * rand())]++ }'",
        ),
        Program::new(
            "memcpy",
            "perf bench mem memcpy -f default -s 8MB -l 1000000",
        ),
        Program::new("perl", "perl -e 'srand 1; $seen{int rand 6000}++ while 1'"),
        Program::new("pigz", "pigz -p 2 -b 32 -c")
            .reading("large")
            .threads(2),
        Program::new(
            "python",
            "python3 -Sc 'b = bytes(range(256)) * 32768\nwhile 1: b.find(b\"ab!\" * 40)'",
        ),
        Program::new("sha256sum", "sha256sum /dev/zero"),
        Program::new("shuf", "shuf -r small"),
        Program::new("sort", "sort -S 1M --parallel=1").reading("medium"),
        Program::new(
            "sqlite3",
            "sqlite3 :memory: 'create table t(k integer primary key, v);
            with n(i) as (select 1 union all select i + 1 from n limit 8000)
                insert into t select i, zeroblob(90) from n;
            with n(i) as (select 1 union all select i + 1 from n)
                select sum((select length(v) from t where k = 1 + i * 7919 % 8000)) from n'",
        ),
        Program::new("xz", "xz -T1 -1 -c").reading("medium"),
        Program::new("zstd", "zstd -q --single-thread -3 -c").reading("medium"),
        Program::new("stream", "workload stream"),
        Program::new("stream-mt", "workload stream --threads 2").threads(2),
        Program::new("random-mt", "workload random:640K --threads 2").threads(2),
        Program::new("loop-stream", "workload loop stream --phase 120M").with_phases(),
        Program::new("stream-random", "workload stream random:512K --phase 120M").with_phases(),
    ]
}

/// Programs that the paper's rules serve badly. They have a trial of their own.
pub fn awkward() -> Vec<Program> {
    vec![
        // Sensitive, and missing as often as a streaming program until it has six ways.
        Program::new("cliff", "workload stream:704K"),
        // Its running average crosses the threshold of a high miss rate again and again.
        Program::new("hovering", "workload loop loop loop loop stream --phase 3M"),
    ]
}
