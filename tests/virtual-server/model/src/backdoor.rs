// SPDX-License-Identifier: GPL-2.0

//! Answers the guest's questions about the true state of the machine.

use std::mem;

use vcpu::protocol::{Request, SIGNATURE};
use vcpu::Fact;

use crate::cpuid::Leaf;
use crate::machine::Machine;
use crate::timing::CLOCK_HZ;

impl<E> Machine<E> {
    pub(crate) fn backdoor(&mut self, subleaf: u32) -> Leaf {
        match Request::decode(subleaf).and_then(|request| self.answer(request)) {
            Some(value) => [value as u32, (value >> 32) as u32, SIGNATURE, 1],
            None => [0, 0, SIGNATURE, 0],
        }
    }

    fn answer(&mut self, request: Request) -> Option<u64> {
        let config = &self.config;
        let below = |index: usize, limit: usize| (index < limit).then_some(index);
        let cpu = |number: u8| below(number.into(), config.cpus());
        let llc = |position: u8| below(position.into(), config.llcs());
        Some(match request {
            Request::Fact(fact) => self.fact(fact),
            Request::Count(number, counter) => self.cpus[cpu(number)?].count(counter),
            Request::PqrAssoc(number) => self.rdt.pqr_assoc(cpu(number)?),
            Request::LlcOf(number) => config.llc_of(cpu(number)?) as u64,
            Request::LlcId(position) => config.socket(llc(position)?).into(),
            Request::Mask(position, clos) => self.rdt.mask(llc(position)?, clos.into())?.into(),
            Request::MaskInUse(number) => self.rdt.mask_in_use(cpu(number)?)?.into(),
            Request::Limit(position, clos) => {
                let limit = self.rdt.limit(llc(position)?, clos.into())?;
                limit.register().into()
            }
            Request::LimitInUse(number) => {
                let limit = self.rdt.limit_in_use(cpu(number)?)?;
                (limit.interval() > 0.0).then_some(limit.register().into())?
            }
            Request::RmidOccupancy(position, rmid) => {
                let rmid = below(rmid.into(), config.processor.rmids as usize)?;
                self.llcs[llc(position)?].cache.bytes_of_rmid(rmid)
            }
            Request::CpuOccupancy(number) => {
                let cpu = cpu(number)?;
                self.llcs[config.llc_of(cpu)].cache.bytes_of_cpu(cpu)
            }
            Request::TakeLongestIrqsOff => {
                let each = self
                    .cpus
                    .iter_mut()
                    .map(|it| mem::take(&mut it.irqs_off.longest));
                each.max().filter(|_| config.watch_irqs)?
            }
            Request::SetFault(fault, on) => self.rdt.set_fault(fault, on).map(|()| 0)?,
        })
    }

    fn fact(&self, fact: Fact) -> u64 {
        let processor = &self.config.processor;
        match fact {
            Fact::Cpus => self.cpus.len() as u64,
            Fact::Llcs => self.llcs.len() as u64,
            Fact::Ways => processor.ways.into(),
            Fact::WayBytes => self.config.way_bytes.into(),
            Fact::Closids => processor.closids.into(),
            Fact::Rmids => processor.rmids.into(),
            Fact::ClockHz => CLOCK_HZ,
        }
    }
}
