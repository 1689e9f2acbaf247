// SPDX-License-Identifier: GPL-2.0

//! Sends each `rdmsr`, `wrmsr` and `rdpmc` to the part that owns the register.

use vcpu::Counter;

use crate::cpu::Timer;
use crate::machine::{Emulator, Machine};
use crate::meter::{Meter, Mode};
use crate::pmu;
use crate::rdt::{self, Refusal};
use crate::timing::{
    RDPMC_CYCLES, RDT_MSR_CYCLES, READ_MSR_CYCLES, TICKS_PER_CYCLE, WRITE_MSR_CYCLES,
};

const MICROCODE_REVISION: u32 = 0x8b;
const TSC_DEADLINE: u32 = 0x6e0;

/// In Intel's half of the register and in AMD's. Linux shuns the TSC deadline on old microcode.
const NEWEST_MICROCODE: u64 = 0x7fff_ffff_7fff_ffff;

/// What becomes of an access to a register.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Outcome<T> {
    /// The model carried it out.
    Done(T),
    /// It raises a general protection fault.
    Fault,
    /// The emulator must carry it out.
    NotModelled,
}

impl<E: Emulator> Machine<E> {
    /// `rdmsr`.
    pub fn read_msr(&mut self, cpu: usize, meter: &mut Meter, address: u32) -> Outcome<u64> {
        if let Some(register) = rdt::Register::at(address) {
            self.cpus[cpu].stall(meter, Mode::Kernel, RDT_MSR_CYCLES);
            self.cpus[cpu].counts[Counter::RdtReads] += 1;
            let cache = &self.llcs[self.config.llc_of(cpu)].cache;
            return self
                .rdt
                .read(cpu, register, cache)
                .map_or(Outcome::Fault, Outcome::Done);
        }
        self.cpus[cpu].stall(meter, Mode::Kernel, READ_MSR_CYCLES);
        if let Some(register) = pmu::Register::at(&self.config.processor, address) {
            return Outcome::Done(self.with_pmu(cpu, meter, |pmu| pmu.read(register)));
        }
        self.cpus[cpu].counts[Counter::OtherMsrAccesses] += 1;
        match address {
            MICROCODE_REVISION => Outcome::Done(NEWEST_MICROCODE),
            TSC_DEADLINE => Outcome::Done(
                self.cpus[cpu]
                    .timer
                    .map_or(0, |t| t.deadline / TICKS_PER_CYCLE),
            ),
            _ => Outcome::NotModelled,
        }
    }

    /// `wrmsr`.
    pub fn write_msr(
        &mut self,
        cpu: usize,
        meter: &mut Meter,
        address: u32,
        value: u64,
    ) -> Outcome<()> {
        if let Some(register) = rdt::Register::at(address) {
            self.cpus[cpu].stall(meter, Mode::Kernel, RDT_MSR_CYCLES);
            let counts = &mut self.cpus[cpu].counts;
            counts[Counter::RdtWrites] += 1;
            counts[Counter::MaskWrites] += u64::from(matches!(register, rdt::Register::Mask(_)));
            counts[Counter::LimitWrites] += u64::from(matches!(register, rdt::Register::Limit(..)));
            let result = self.rdt.write(cpu, register, value);
            if let Err(Refusal::Illegal(reason)) = &result {
                let report = format!("CPU {cpu} wrote {value:#x} to MSR {address:#x}: {reason}");
                self.emulator.report_violation(&report);
            }
            return result.map_or(Outcome::Fault, Outcome::Done);
        }
        self.cpus[cpu].stall(meter, Mode::Kernel, WRITE_MSR_CYCLES);
        if let Some(register) = pmu::Register::at(&self.config.processor, address) {
            self.with_pmu(cpu, meter, |pmu| pmu.write(register, value));
            return Outcome::Done(());
        }
        self.cpus[cpu].counts[Counter::OtherMsrAccesses] += 1;
        if address != TSC_DEADLINE {
            return Outcome::NotModelled;
        }
        let vector = self.emulator.timer_vector().filter(|_| value != 0);
        // No run lasts this long, and the limit keeps sums of ticks from overflowing.
        let deadline = value.min(1 << 60) * TICKS_PER_CYCLE;
        self.up_to_date(cpu, meter, |machine| {
            machine.cpus[cpu].timer = vector.map(|vector| Timer { deadline, vector });
        });
        Outcome::Done(())
    }

    /// `rdpmc`.
    pub fn read_pmc(
        &mut self,
        cpu: usize,
        meter: &mut Meter,
        mode: Mode,
        selector: u32,
    ) -> Outcome<u64> {
        self.cpus[cpu].stall(meter, mode, RDPMC_CYCLES);
        self.with_pmu(cpu, meter, |pmu| pmu.rdpmc(selector))
            .map_or(Outcome::Fault, Outcome::Done)
    }

    fn with_pmu<T>(
        &mut self,
        cpu: usize,
        meter: &mut Meter,
        access: impl FnOnce(&mut pmu::Pmu) -> T,
    ) -> T {
        self.cpus[cpu].counts[Counter::PmuAccesses] += 1;
        self.up_to_date(cpu, meter, |machine| access(&mut machine.cpus[cpu].pmu))
    }
}
