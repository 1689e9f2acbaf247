// SPDX-License-Identifier: GPL-2.0

//! The guest's back door to the virtual CPU: the true state of the machine, read without the
//! kernel's help and without disturbing an MSR.
//!
//! ```no_run
//! use vcpu::{Counter, Machine};
//!
//! let cpu = Machine::open()?.cpu(1)?;
//! let before = cpu.counts();
//! std::thread::sleep(std::time::Duration::from_millis(100));
//! let during = cpu.counts() - before;
//! println!("{} misses under mask {:x}", during[Counter::LlcMisses], cpu.mask()?);
//! # anyhow::Ok(())
//! ```

mod counts;
pub mod protocol;

use std::arch::x86_64::__cpuid_count;

use anyhow::{Context, Result};
use strum::IntoEnumIterator;

pub use counts::Counts;
use protocol::Request;
pub use protocol::{Counter, Fact, Fault};

fn ask(request: Request) -> Option<u64> {
    #[allow(unused_unsafe, reason = "the intrinsic is safe in newer compilers")]
    // SAFETY: Every x86-64 processor has CPUID.
    let answer = unsafe { __cpuid_count(protocol::LEAF, request.encode()) };
    (answer.ecx == protocol::SIGNATURE && answer.edx == 1)
        .then(|| (u64::from(answer.ebx) << 32) | u64::from(answer.eax))
}

/// For requests about a [`Machine`], [`Cpu`] or [`Llc`], each of which is known to exist.
fn ask_known(request: Request) -> u64 {
    ask(request).unwrap_or_else(|| panic!("the virtual CPU refused {request:?}"))
}

/// The virtual server. Having one proves that the program runs there.
#[derive(Clone, Copy, Debug)]
pub struct Machine(());

impl Machine {
    /// Fails anywhere but on the virtual server.
    pub fn open() -> Result<Self> {
        ask(Request::Fact(Fact::Cpus))
            .map(|_| Self(()))
            .context("this is not the virtual server; run the program through scripts/vm")
    }

    /// A fact about the machine.
    pub fn fact(self, fact: Fact) -> u64 {
        ask_known(Request::Fact(fact))
    }

    /// The mask that has every way.
    pub fn full_mask(self) -> u32 {
        (1 << self.fact(Fact::Ways)) - 1
    }

    /// Every CPU, online or not.
    pub fn cpus(self) -> impl Iterator<Item = Cpu> {
        (0..self.fact(Fact::Cpus) as u8).map(Cpu)
    }

    /// The CPU that Linux knows by this number.
    pub fn cpu(self, number: usize) -> Result<Cpu> {
        self.cpus()
            .nth(number)
            .with_context(|| format!("there is no CPU {number}; give scripts/vm more with --cpus"))
    }

    /// Every L3.
    pub fn llcs(self) -> impl Iterator<Item = Llc> {
        (0..self.fact(Fact::Llcs) as u8).map(Llc)
    }

    /// The sum of all CPUs' counts.
    pub fn counts(self) -> Counts {
        self.cpus().map(Cpu::counts).sum()
    }

    /// The most instructions for which a loadable module has kept interrupts off, since the last
    /// call.
    pub fn take_longest_irqs_off(self) -> Result<u64> {
        ask(Request::TakeLongestIrqsOff).context("it is not measured; boot with --watch-irqs")
    }

    /// Switches a fault on or off. Fails if this CPU lacks the feature concerned.
    pub fn set_fault(self, fault: Fault, on: bool) -> Result<()> {
        ask(Request::SetFault(fault, on))
            .map(drop)
            .with_context(|| format!("this CPU cannot show {fault}; choose another with --cpu"))
    }
}

/// One CPU of the virtual server.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Cpu(u8);

impl Cpu {
    /// Linux's number for it.
    pub fn number(self) -> usize {
        self.0.into()
    }

    /// One of its counts since power-on.
    pub fn count(self, counter: Counter) -> u64 {
        ask_known(Request::Count(self.0, counter))
    }

    /// All its counts since power-on.
    pub fn counts(self) -> Counts {
        let mut counts = Counts::default();
        for counter in Counter::iter() {
            counts[counter] = self.count(counter);
        }
        counts
    }

    /// Its IA32_PQR_ASSOC.
    pub fn pqr_assoc(self) -> u64 {
        ask_known(Request::PqrAssoc(self.0))
    }

    /// The class of service that it runs in.
    pub fn clos(self) -> u16 {
        (self.pqr_assoc() >> 32) as u16
    }

    /// The RMID that tags its fills.
    pub fn rmid(self) -> u16 {
        self.pqr_assoc() as u16
    }

    /// The mask of its class of service, which under CDP is that for data. Fails without CAT.
    pub fn mask(self) -> Result<u32> {
        let mask = ask(Request::MaskInUse(self.0)).context("this CPU has no CAT")?;
        Ok(mask as u32)
    }

    /// The delay or the cap that limits its memory bandwidth, which may be its sibling's.
    pub fn limit(self) -> Option<u32> {
        ask(Request::LimitInUse(self.0)).map(|value| value as u32)
    }

    /// Its L3.
    pub fn llc(self) -> Llc {
        Llc(ask_known(Request::LlcOf(self.0)) as u8)
    }

    /// The bytes of its L3 that it filled, under whatever RMID.
    pub fn occupancy(self) -> u64 {
        ask_known(Request::CpuOccupancy(self.0))
    }
}

/// One L3 of the virtual server.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Llc(u8);

impl Llc {
    /// Linux's id for it.
    pub fn id(self) -> u32 {
        ask_known(Request::LlcId(self.0)) as u32
    }

    /// The mask register of one class of service.
    pub fn mask(self, clos: u16) -> Result<u32> {
        ask(Request::Mask(self.0, clos))
            .map(|mask| mask as u32)
            .with_context(|| format!("this CPU has no CLOS {clos}"))
    }

    /// Every mask register; none without CAT.
    pub fn masks(self) -> Vec<u32> {
        (0..).map_while(|clos| self.mask(clos).ok()).collect()
    }

    /// Every register for bandwidth: Intel's delays, AMD's caps, or none.
    pub fn limits(self) -> Vec<u32> {
        let values = (0..).map_while(|clos| ask(Request::Limit(self.0, clos)));
        values.map(|value| value as u32).collect()
    }

    /// The bytes that carry this RMID, whatever faults are on.
    pub fn occupancy(self, rmid: u16) -> Result<u64> {
        ask(Request::RmidOccupancy(self.0, rmid))
            .with_context(|| format!("this CPU has no RMID {rmid}"))
    }
}
