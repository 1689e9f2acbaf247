// SPDX-License-Identifier: GPL-2.0

//! One L3's masks and limits, which are the module's only while nobody else writes them.

use kernel::prelude::*;

use crate::{
    control::{Clos, Geometry, Limit, Partitions},
    cpu::{
        registers::{cdp_enabled, Register},
        Throttle,
    },
    os::{msr, smp::ThisCpu},
    runtime::{llc::Classes, refusal::Refusal},
};

/// The mask or the limit of one class of service.
struct Control {
    /// The hardware's number for the class, and the controller's.
    number: u32,
    clos: Clos,
    register: Register,
    /// How to write it, if it is a limit.
    throttle: Option<Throttle>,
    /// Its value after reset.
    reset: u64,
    written: u64,
    /// What it read back as. Some CPUs widen a mask that splits the ways shared with I/O, and
    /// Skylake shortens some delays.
    held: u64,
}

impl Control {
    fn new((number, clos): (u32, Clos), register: Register, reset: u64) -> Self {
        Self {
            number,
            clos,
            register,
            throttle: None,
            reset,
            written: reset,
            held: reset,
        }
    }

    fn wanted(&self, partitions: &Partitions) -> u64 {
        match self.throttle {
            Some(throttle) => throttle.encode(partitions.limit(self.clos).map(Limit::value)),
            None => partitions.mask(self.clos).bits().into(),
        }
    }

    fn read(&self, here: &ThisCpu) -> Result<u64, Refusal> {
        msr::read(here, self.register).map_err(|_| Refusal::RegisterFault(self.register))
    }

    fn write(&mut self, here: &ThisCpu, value: u64) -> Result<(), Refusal> {
        msr::write(here, self.register, value)
            .map_err(|_| Refusal::RegisterFault(self.register))?;
        self.written = value;
        self.held = self.read(here)?;
        Ok(())
    }

    /// Fails if someone else has written it, on the L3 `llc`.
    fn verify(&self, here: &ThisCpu, llc: u32) -> Result<(), Refusal> {
        let (clos, value) = (self.number, self.read(here)?);
        match self.throttle {
            _ if value == self.held => Ok(()),
            Some(_) => Err(Refusal::ForeignLimit { llc, clos, value }),
            None => Err(Refusal::ForeignMask {
                llc,
                clos,
                mask: value,
            }),
        }
    }
}

/// Every method must run on a CPU of this L3.
pub(super) struct ClassRegisters {
    llc: u32,
    has_cdp: bool,
    controls: KVec<Control>,
    pub(super) mask_writes: u64,
    /// Writes that read back as another mask.
    pub(super) masks_adjusted: u64,
}

impl ClassRegisters {
    /// Expects the registers to be as reset left them, and touches none. Without a `throttle` it
    /// never touches a limit.
    pub(super) fn new(
        llc: u32,
        geometry: &Geometry,
        classes: Classes,
        has_cdp: bool,
        throttle: Option<Throttle>,
    ) -> Result<Self> {
        let mut controls = KVec::new();
        for class @ (number, _) in classes.registers() {
            let register = Register::mask(number).ok_or(EINVAL)?;
            let whole = geometry.whole().bits().into();
            controls.push(Control::new(class, register, whole), GFP_KERNEL)?;
            if let Some((kind, register)) = throttle.and_then(|it| Some((it, it.register(number)?)))
            {
                let limit = Control::new(class, register, kind.encode(None));
                controls.push(Control { throttle, ..limit }, GFP_KERNEL)?;
            }
        }
        Ok(Self {
            llc,
            has_cdp,
            controls,
            mask_writes: 0,
            masks_adjusted: 0,
        })
    }

    /// Fails if someone else has written one, or has changed what the masks mean.
    pub(super) fn verify(&self, here: &ThisCpu) -> Result<(), Refusal> {
        if self.has_cdp {
            let configuration = msr::read(here, Register::CONFIGURATION)
                .map_err(|_| Refusal::RegisterFault(Register::CONFIGURATION))?;
            if cdp_enabled(configuration) {
                return Err(Refusal::CdpEnabled);
            }
        }
        let mut controls = self.controls.iter();
        controls.try_for_each(|control| control.verify(here, self.llc))
    }

    /// Writes those that `partitions` changes, if all are still the module's.
    pub(super) fn apply(&mut self, here: &ThisCpu, partitions: &Partitions) -> Result<(), Refusal> {
        self.verify(here)?;
        for control in &mut self.controls {
            let wanted = control.wanted(partitions);
            if wanted == control.written {
                continue;
            }
            control.write(here, wanted)?;
            if control.throttle.is_none() {
                let is_adjusted = control.held != wanted;
                self.mask_writes = self.mask_writes.saturating_add(1);
                self.masks_adjusted = self.masks_adjusted.saturating_add(is_adjusted.into());
            }
        }
        Ok(())
    }

    /// Puts each back as reset left it, but for those that someone else has since set.
    pub(super) fn restore(&mut self, here: &ThisCpu) -> Result<(), Refusal> {
        let mut outcome = Ok(());
        for control in self.controls.iter_mut().filter(|it| it.written != it.reset) {
            // One failure must not strand the others.
            if !control.read(here).is_ok_and(|found| found != control.held) {
                outcome = outcome.and(control.write(here, control.reset));
            }
        }
        outcome
    }
}
