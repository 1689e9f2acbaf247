// SPDX-License-Identifier: GPL-2.0

//! One CPU's `IA32_PQR_ASSOC`, which is the module's only while nobody else writes it.

use crate::{
    cpu::registers::{Association, Register},
    os::{msr, smp::ThisCpu},
    runtime::refusal::Refusal,
};

pub(super) struct AssociationRegister {
    written: Association,
}

impl AssociationRegister {
    /// Takes over a register that must be as reset left it.
    pub(super) fn claim(here: &ThisCpu) -> Result<Self, Refusal> {
        let this = Self {
            written: Association::DEFAULT,
        };
        this.verify(here).map(|()| this)
    }

    /// Fails if someone else has written the register.
    #[inline(never)] // A switch seldom needs it.
    pub(super) fn verify(&self, here: &ThisCpu) -> Result<(), Refusal> {
        match msr::read(here, Register::ASSOCIATION) {
            Ok(value) if value == self.written.0 => Ok(()),
            Ok(value) => Err(Refusal::ForeignAssociation {
                cpu: here.id().as_u32(),
                value,
            }),
            Err(_) => Err(Refusal::RegisterFault(Register::ASSOCIATION)),
        }
    }

    /// Writes the register if that changes it, unless it would undo someone else's write.
    ///
    /// Reading it costs as much as writing it, so that is done only if the `last` value that the
    /// kernel was seen to write is not the module's.
    #[inline]
    pub(super) fn set(
        &mut self,
        here: &ThisCpu,
        association: Association,
        last: Association,
    ) -> Result<(), Refusal> {
        if association != self.written {
            if last != self.written {
                self.verify(here)?;
            }
            msr::write(here, Register::ASSOCIATION, association.0)
                .map_err(|_| Refusal::RegisterFault(Register::ASSOCIATION))?;
            self.written = association;
        }
        Ok(())
    }
}
