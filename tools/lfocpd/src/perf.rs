// SPDX-License-Identifier: GPL-2.0

//! One CPU's counters, and which thread each count belongs to.
//!
//! The counters are one group, which perf reads into a ring at every context switch. So the counts
//! are as exact as the module's, however seldom the daemon wakes, and nothing overflows or sends an
//! NMI. The same ring tells of forks, exits and new names.

use crate::{
    clock,
    meter::{Counting, Meter, News, Task},
};
use anyhow::{anyhow, ensure, Context, Result};
use lfocp_core::{
    control::{Counts, Nanos},
    cpu::MissEvent,
};
use lfocp_host::cpus::Cpus;
use perf_event::{
    events::{Event, Hardware, Raw, Software},
    Builder, Clock, Counter, ReadFormat, SampleFlag, Sampler,
};
use rustix::{io::Errno, thread::sched_setaffinity};
use std::{
    io, mem,
    os::fd::{AsRawFd, BorrowedFd},
    thread,
};

// From `linux/perf_event.h`.
const RECORD_LOST: u32 = 2;
const RECORD_COMM: u32 = 3;
const RECORD_EXIT: u32 = 4;
const RECORD_FORK: u32 = 7;
const RECORD_SAMPLE: u32 = 9;
const RECORD_SWITCH_CPU_WIDE: u32 = 15;
const MISC_COMM_EXEC: u16 = 1 << 13;
const MISC_SWITCH_OUT: u16 = 1 << 13;
const MISC_SWITCH_OUT_PREEMPT: u16 = 1 << 14;

/// Half of what `perf record` takes. It holds about two thousand switches, however many CPUs there are.
const RING_BYTES: usize = 256 << 10;

pub struct PerfMeter {
    cpu: usize,
    ring: Sampler,
    leader: Counter,
    others: Vec<Counter>,
    ledger: Ledger,
    /// The counts at the last reading, and its time.
    read: (Counts, Nanos),
}

/// Whose the next counts are.
#[derive(Default)]
struct Ledger {
    current: Option<Task>,
    /// The counts up to which all has been told, and whether records have been lost since.
    told: Counts,
    has_gap: bool,
}

impl PerfMeter {
    pub fn open(cpu: usize, counting: Counting) -> Result<Self> {
        let meter = Self::try_open(cpu, counting, clock::now()).map_err(|error| {
            anyhow!(match Errno::from_io_error(&error) {
                Some(Errno::ACCESS | Errno::PERM) => format!(
                    "perf may not count on CPU {cpu}; run this as root with CAP_SYS_ADMIN and \
                     CAP_IPC_LOCK, as with --cap-add SYS_ADMIN --cap-add IPC_LOCK for a container"
                ),
                Some(Errno::MFILE | Errno::NFILE) => format!(
                    "no file descriptor is free for the counters of CPU {cpu}; raise the limit of \
                     open files (RLIMIT_NOFILE), or fs.file-max"
                ),
                Some(Errno::NOMEM) => format!(
                    "there is no memory for the counters of CPU {cpu}; free some, or raise lfocpd's limit"
                ),
                _ => format!(
                    "the PMU of CPU {cpu} cannot count ({error}); check that `perf stat -e \
                     instructions,cycles,cache-misses true` works, and that miss_event suits this CPU"
                ),
            })
        })?;
        // A CPU tells what it runs only when it switches. A real-time task may keep this waiting.
        let visit = move || sched_setaffinity(None, &Cpus::from_iter([cpu]).affinity());
        thread::Builder::new()
            .spawn(visit)
            .context("cannot start a thread; raise lfocpd's limit of tasks")?;
        Ok(meter)
    }

    fn try_open(cpu: usize, counting: Counting, now: Nanos) -> io::Result<Self> {
        let site = (cpu, counting.in_guests);
        let mut leader = builder(site, Hardware::INSTRUCTIONS)
            .pinned(true)
            .enabled(false)
            .build()?;
        let mut others = vec![builder(site, Hardware::CPU_CYCLES)];
        others.extend(match counting.miss_event {
            MissEvent::Generic => vec![builder(site, Hardware::CACHE_MISSES)],
            MissEvent::Raw(code) => vec![builder(site, Raw::new(code))],
            MissEvent::Sum(a, b) => vec![builder(site, Raw::new(a)), builder(site, Raw::new(b))],
        });
        let others = others.iter().map(|it| it.build_with_group(&mut leader));
        let others = others.collect::<io::Result<_>>()?;
        let ring = builder(site, Software::CONTEXT_SWITCHES)
            .sample_period(1)
            .sample(SampleFlag::TID | SampleFlag::READ)
            .context_switch(true)
            .task(true)
            .comm(true)
            .comm_exec(true)
            .wakeup_watermark(RING_BYTES / 2)
            .build_with_group(&mut leader)?
            .sampled(RING_BYTES)?;
        leader.enable()?;
        Ok(Self {
            cpu,
            ring,
            leader,
            others,
            ledger: Ledger::default(),
            read: (Counts::default(), now),
        })
    }
}

impl Ledger {
    /// Tells what has run since the last time, up to these `counts`.
    fn tell_run(&mut self, counts: Counts, tell: &mut dyn FnMut(News)) {
        let run = counts.since(mem::replace(&mut self.told, counts));
        match (self.current, mem::take(&mut self.has_gap)) {
            (Some(task), false) => tell(News::Ran(task, run)),
            _ => tell(News::RanUnseen(run)),
        }
    }
}

impl Meter for PerfMeter {
    fn drain(&mut self, tell: &mut dyn FnMut(News)) {
        let counters = self.others.len() + 1;
        while let Some(record) = self.ring.next_record() {
            let (kind, misc) = (record.ty(), record.misc());
            if kind == RECORD_SWITCH_CPU_WIDE && misc & MISC_SWITCH_OUT == 0 {
                continue;
            }
            // The crate's own parser allocates for each record, and there are three for a switch.
            let bytes = record.to_contiguous();
            let mut words = words(&bytes);
            let [pid, tid] = halves(words.next().unwrap_or_default());
            match kind {
                RECORD_SAMPLE => {
                    let counts = group_counts(words, counters);
                    // A thread that has been reaped has no ids any more.
                    self.ledger.current.get_or_insert(Task { pid, tid });
                    self.ledger.tell_run(counts, tell);
                }
                RECORD_SWITCH_CPU_WIDE => {
                    let previous = self.ledger.current.replace(Task { pid, tid });
                    let sleeper = previous.filter(|_| misc & MISC_SWITCH_OUT_PREEMPT == 0);
                    sleeper.into_iter().for_each(|it| tell(News::Slept(it)));
                }
                RECORD_FORK | RECORD_EXIT => tell(birth_or_death(kind, [pid, tid], words)),
                RECORD_COMM => {
                    let mut name = [0; 16];
                    let text = bytes.iter().skip(8).take_while(|&&byte| byte != 0);
                    name.iter_mut().zip(text).for_each(|(to, &from)| *to = from);
                    let (task, by_exec) = (Task { pid, tid }, misc & MISC_COMM_EXEC != 0);
                    tell(News::Named {
                        task,
                        name,
                        by_exec,
                    });
                }
                RECORD_LOST => {
                    (self.ledger.current, self.ledger.has_gap) = (None, true);
                    tell(News::Lost(words.next().unwrap_or_default()));
                }
                _ => {}
            }
        }
    }

    fn poll(&mut self, tell: &mut dyn FnMut(News)) -> Result<()> {
        let mut bytes = [0; 64];
        let length = rustix::io::read(borrow(&self.leader), &mut bytes)
            .with_context(|| format!("cannot read the counters of CPU {}", self.cpu))?;
        let (cpu, now) = (self.cpu, clock::now());
        ensure!(
            length > 0,
            "CPU {cpu} has no free performance counter; stop the tool that has pinned them all"
        );
        let counts = group_counts(words(&bytes), self.others.len() + 1);
        let (earlier, then) = mem::replace(&mut self.read, (counts, now));
        // This very reading has run there in between.
        let counted = counts.since(earlier);
        ensure!(
            counted.instructions > 0
                && counted.cycles > 0
                && counted.is_possible_in(now.since(then)),
            "the performance counters of CPU {cpu} give impossible counts; stop any tool that \
             writes the PMU's registers, and check miss_event"
        );

        // If it has switched since the reading, the ring has told more already.
        self.drain(tell);
        if self.ledger.told.instructions < counts.instructions {
            self.ledger.tell_run(counts, tell);
        }
        Ok(())
    }

    fn current(&self) -> Option<Task> {
        self.ledger.current
    }

    fn ring(&self) -> Option<BorrowedFd<'_>> {
        Some(borrow(&self.ring))
    }
}

fn borrow(counter: &Counter) -> BorrowedFd<'_> {
    // SAFETY: The counter owns the descriptor, and the result cannot outlive it.
    unsafe { BorrowedFd::borrow_raw(counter.as_raw_fd()) }
}

fn builder((cpu, in_guests): (usize, bool), event: impl Event) -> Builder<'static> {
    let mut builder = Builder::new(event);
    builder
        .any_pid()
        .one_cpu(cpu)
        .include_kernel()
        .include_hv()
        .enabled(true)
        .clockid(Clock::MONOTONIC);
    builder.attrs_mut().set_exclude_guest((!in_guests).into());
    // The crate's method would add an id to every count.
    builder.attrs_mut().read_format = ReadFormat::GROUP.bits();
    builder
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u64> + '_ {
    (bytes.chunks_exact(8)).map(|word| u64::from_le_bytes(word.try_into().unwrap_or_default()))
}

fn halves(word: u64) -> [u32; 2] {
    [word as u32, (word >> u32::BITS) as u32]
}

/// Reads a group's size and then its values, of which so many are hardware `counters`.
fn group_counts(words: impl Iterator<Item = u64>, counters: usize) -> Counts {
    let mut values = words.skip(1).take(counters);
    Counts {
        instructions: values.next().unwrap_or_default(),
        cycles: values.next().unwrap_or_default(),
        misses: values.fold(0, u64::wrapping_add),
    }
}

fn birth_or_death(kind: u32, [pid, parent]: [u32; 2], mut rest: impl Iterator<Item = u64>) -> News {
    let [tid, parent_thread] = halves(rest.next().unwrap_or_default());
    let (task, time) = (
        Task { pid, tid },
        Nanos::new(rest.next().unwrap_or_default()),
    );
    match kind {
        RECORD_EXIT => News::Exited(task, time),
        _ => News::Forked {
            child: task,
            parent: Task {
                pid: parent,
                tid: parent_thread,
            },
            time,
        },
    }
}
