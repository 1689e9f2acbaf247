// SPDX-License-Identifier: GPL-2.0

//! One CPU's counters, and which thread each count belongs to.
//!
//! The counters are one group, which perf reads into a ring at a context switch. So the counts are
//! exact however seldom the daemon wakes, and nothing overflows or sends an NMI. A record takes some
//! 1,500 instructions, so their number is rationed. The same ring tells of forks, exits and new names.

mod ledger;
mod records;
mod switches;

use crate::{
    clock,
    meter::{Counting, Meter, News},
};
use anyhow::{anyhow, ensure, Context, Result};
use ledger::Ledger;
use lfocp_core::{
    control::{Counts, Nanos},
    cpu::MissEvent,
};
use lfocp_host::cpus::Cpus;
use perf_event::{
    events::{Event, Hardware, Raw, Software, Tracepoint},
    Builder, Clock, Counter, ReadFormat, SampleFlag, Sampler,
};
use perf_event_open_sys::ioctls;
use records::Fields;
use rustix::{io::Errno, thread::sched_setaffinity};
use std::{
    ffi::c_int,
    io, mem,
    os::fd::{AsRawFd, BorrowedFd},
    thread::{self, JoinHandle},
};
use switches::{Format, Switches};

/// Half of what `perf record` takes. It holds about two thousand switches, however many CPUs there are.
const RING_BYTES: usize = 256 << 10;
/// The switches that are recorded after any poll, by which newcomers are found.
const FEWEST_SWITCHES: u64 = 256;

pub struct PerfMeter {
    cpu: usize,
    /// The group's leader, which counts instructions.
    ring: Sampler,
    _others: Vec<Counter>,
    /// The member that records switches in the ring, and turns itself off when its grant is spent.
    recorder: Counter,
    switches: Switches,
    ledger: Ledger,
    /// The counts at the last reading, and its time.
    read: (Counts, Nanos),
    visitor: Option<JoinHandle<()>>,
}

impl PerfMeter {
    pub fn open(cpu: usize, counting: Counting) -> Result<Self> {
        let open = |switches| Self::try_open(cpu, counting, switches);
        // A kernel that is locked down refuses tracepoints.
        let traced = Format::read().and_then(|format| open(Switches::Traced(format)).ok());
        let mut meter = traced.map_or_else(|| open(Switches::Plain), Ok).map_err(|error| {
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
        meter.allow(FEWEST_SWITCHES)?;
        meter.visit()?;
        Ok(meter)
    }

    fn try_open(cpu: usize, counting: Counting, switches: Switches) -> io::Result<Self> {
        let (site, now) = ((cpu, counting.in_guests), clock::now());
        let mut leader = builder(site, Hardware::INSTRUCTIONS)
            .pinned(true)
            .enabled(false)
            .task(true)
            .comm(true)
            .comm_exec(true)
            .wakeup_watermark(RING_BYTES / 2)
            .build()?;
        let mut others = vec![builder(site, Hardware::CPU_CYCLES)];
        others.extend(match counting.miss_event {
            MissEvent::Generic => vec![builder(site, Hardware::CACHE_MISSES)],
            MissEvent::Raw(code) => vec![builder(site, Raw::new(code))],
            MissEvent::Sum(a, b) => vec![builder(site, Raw::new(a)), builder(site, Raw::new(b))],
        });
        let others = others.iter().map(|it| it.build_with_group(&mut leader));
        let others = others.collect::<io::Result<_>>()?;
        let recorder = recorder(site, switches).build_with_group(&mut leader)?;
        let mut ring = leader.sampled(RING_BYTES)?;
        // SAFETY: Both descriptors are open perf events.
        check(unsafe { ioctls::SET_OUTPUT(recorder.as_raw_fd(), ring.as_raw_fd()) })?;
        ring.enable()?;
        Ok(Self {
            cpu,
            ring,
            _others: others,
            recorder,
            switches,
            ledger: Ledger::default(),
            read: (Counts::default(), now),
            visitor: None,
        })
    }

    /// Makes the CPU switch, since only then does it tell what it runs. A real-time task may keep
    /// the visitor waiting.
    fn visit(&mut self) -> Result<()> {
        if self.visitor.as_ref().is_none_or(JoinHandle::is_finished) {
            let there = Cpus::from_iter([self.cpu]).affinity();
            let visitor = thread::Builder::new().spawn(move || _ = sched_setaffinity(None, &there));
            self.visitor =
                Some(visitor.context("cannot start a thread; raise lfocpd's limit of tasks")?);
        }
        Ok(())
    }

    fn grant(&mut self, switches: u64) -> io::Result<()> {
        let (was_spent, recorder) = (self.ledger.is_spent(), self.recorder.as_raw_fd());
        let more = self
            .ledger
            .grant(switches.clamp(FEWEST_SWITCHES, c_int::MAX as u64)) as c_int;
        if more > 0 || was_spent {
            // SAFETY: The descriptor is an open perf event.
            check(unsafe { ioctls::REFRESH(recorder, more) })?;
        }
        if was_spent {
            // Some kernels, such as Linux 7.2, leave a tracepoint stopped until it is given a period.
            let period: u64 = 1;
            // SAFETY: The same. The argument is the address of the period, which outlives the call.
            check(unsafe { ioctls::PERIOD(recorder, &raw const period as u64) })?;
        }
        Ok(())
    }
}

impl Meter for PerfMeter {
    fn drain(&mut self, tell: &mut dyn FnMut(News)) {
        while let Some(record) = self.ring.next_record() {
            records::read(&record, self.switches, &mut self.ledger, tell);
        }
        self.ledger.flush(tell);
    }

    fn poll(&mut self, tell: &mut dyn FnMut(News)) -> Result<()> {
        let mut bytes = [0; 64];
        let length = rustix::io::read(borrow(&self.ring), &mut bytes)
            .with_context(|| format!("cannot read the counters of CPU {}", self.cpu))?;
        let (cpu, now) = (self.cpu, clock::now());
        ensure!(
            length > 0,
            "CPU {cpu} has no free performance counter; stop the tool that has pinned them all"
        );
        let (counts, switches) = Fields(&bytes).group();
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

        self.drain(tell);
        self.ledger.polled(switches, counts, tell);
        if self.ledger.current().is_none() && !self.ledger.is_spent() {
            self.visit()?;
        }
        Ok(())
    }

    fn allow(&mut self, switches: u64) -> Result<()> {
        let cpu = self.cpu;
        self.grant(switches)
            .with_context(|| format!("perf does not record the context switches of CPU {cpu}"))
    }

    fn current(&self) -> Option<u32> {
        self.ledger.current()
    }

    fn may_be_running(&self, is_meant: &dyn Fn(u32) -> bool) -> bool {
        self.ledger.may_be_running(is_meant)
    }

    fn ring(&self) -> Option<BorrowedFd<'_>> {
        Some(borrow(&self.ring))
    }
}

fn check(status: c_int) -> io::Result<()> {
    if status < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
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

fn recorder(site: (usize, bool), switches: Switches) -> Builder<'static> {
    let (mut builder, data) = match switches {
        Switches::Traced(format) => (
            builder(site, Tracepoint::with_id(format.id)),
            SampleFlag::RAW,
        ),
        Switches::Plain => (
            builder(site, Software::CONTEXT_SWITCHES),
            SampleFlag::empty(),
        ),
    };
    builder
        .enabled(false)
        .sample_period(1)
        .sample(SampleFlag::TID | SampleFlag::READ | data)
        .context_switch(switches == Switches::Plain);
    builder
}
