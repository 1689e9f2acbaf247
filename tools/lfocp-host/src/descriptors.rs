// SPDX-License-Identifier: GPL-2.0

//! The file descriptors that the daemon needs.

use anyhow::{ensure, Result};
use rustix::process::{getrlimit, setrlimit, Resource};

/// Up to four counters, and a ring.
const PER_CPU: u64 = 5;
/// For its socket, its locks, and the files that it opens for a moment.
const BESIDES: u64 = 24;

/// Raises the soft limit as far as it goes. Fails if that is too few for so many `cpus`, and
/// otherwise returns how many are to spare.
pub fn ensure_enough(cpus: usize) -> Result<usize> {
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current != limit.maximum {
        limit.current = limit.maximum;
        // The check below tells if this mattered.
        let _ = setrlimit(Resource::Nofile, limit);
    }
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let needed = cpus as u64 * PER_CPU + BESIDES;
    ensure!(
        limit >= needed,
        "the limit of open files (RLIMIT_NOFILE) is {limit}, and {cpus} CPUs take {needed} file \
         descriptors; raise it with `ulimit -n`, LimitNOFILE= in the unit, or --ulimit nofile for \
         a container"
    );
    Ok((limit - needed).try_into().unwrap_or(usize::MAX))
}
