// SPDX-License-Identifier: GPL-2.0

//! What a CPU shows of itself, by which other CPUs tell whether to interrupt it.

use kernel::sync::atomic::{Atomic, Relaxed};

use crate::{control::ProgramId, cpu::registers::Association, os::once::Once};

/// No program has this id, and no CPU this association.
const NONE: u64 = u64::MAX;

/// Only its own CPU writes it. If that is switching just now, the next look sets things right.
pub(crate) struct Notice {
    /// The tracked program that ran there last.
    program: Atomic<u64>,
    /// The association that it was given, if it is running still.
    association: Atomic<u64>,
    /// What the kernel has last written to its `IA32_PQR_ASSOC`, for the module or for anyone else.
    register: Atomic<u64>,
    /// How often the CPU has found its counters sound. It wraps.
    sound_checks: Atomic<u32>,
}

impl Notice {
    pub(super) fn new() -> Self {
        Self {
            program: Atomic::new(NONE),
            association: Atomic::new(NONE),
            register: Atomic::new(Association::DEFAULT.0),
            sound_checks: Atomic::new(0),
        }
    }

    /// Shows which tracked program is `running`, if any, and with which association.
    #[inline]
    pub(super) fn announce(&self, running: Option<(ProgramId, Association)>) {
        match running {
            Some((id, association)) => {
                self.program.write_once(id.0 as u64);
                self.association.write_once(association.0);
            }
            None => self.association.write_once(NONE),
        }
    }

    #[inline]
    pub(super) fn set_register(&self, association: Association) {
        self.register.write_once(association.0);
    }

    #[inline]
    pub(super) fn register(&self) -> Association {
        Association(self.register.read_once())
    }

    pub(super) fn vouch(&self) {
        self.sound_checks.add(1, Relaxed);
    }

    /// The tracked program that ran last.
    pub(crate) fn program(&self) -> Option<ProgramId> {
        let id = self.program.load(Relaxed);
        (id != NONE).then_some(ProgramId(id as usize))
    }

    /// The tracked program that is running, and the association that it was given.
    pub(crate) fn running(&self) -> Option<(ProgramId, Association)> {
        let association = Some(self.association.load(Relaxed)).filter(|&it| it != NONE);
        self.program().zip(association.map(Association))
    }

    pub(crate) fn sound_checks(&self) -> u32 {
        self.sound_checks.load(Relaxed)
    }
}
