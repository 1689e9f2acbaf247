// SPDX-License-Identifier: GPL-2.0

//! Callbacks that carry out an instruction in QEMU's place.

use std::ffi::{c_uint, c_void};

use vcpu_model::{Mode, Outcome};

use crate::ffi;
use crate::registers::Register::{Rax, Rbx, Rcx, Rdx, Rip};
use crate::state::State;

/// An x2APIC register, which QEMU answers with a general protection fault in xAPIC mode.
const FAULTING_MSR: u64 = 0x8ff;

/// Where an instruction stands. It fits in a callback's data pointer, so nothing is allocated.
#[derive(Clone, Copy)]
pub struct Site {
    pub mode: Mode,
    /// Where it ends, from the start of its block's page. QEMU reuses a block wherever that page
    /// is mapped, so the whole address is not known in advance.
    pub end: u16,
    /// The instructions after this one in its block.
    pub rest_of_block: u16,
}

impl Site {
    pub fn pack(self) -> *mut c_void {
        let kernel = usize::from(self.mode == Mode::Kernel);
        let word = usize::from(self.rest_of_block) << 32 | usize::from(self.end) << 16 | kernel;
        std::ptr::without_provenance_mut(word)
    }

    pub fn unpack(data: *mut c_void) -> Self {
        let word = data.addr();
        Self {
            mode: if word & 1 == 1 {
                Mode::Kernel
            } else {
                Mode::User
            },
            end: (word >> 16) as u16,
            rest_of_block: (word >> 32) as u16,
        }
    }
}

pub fn page_of(address: u64) -> u64 {
    address & !0xfff
}

/// Defines an instruction callback from a function of the state and QEMU's CPU index.
macro_rules! traps {
    ($($name:ident => $emulate:ident),+ $(,)?) => {$(
        /// # Safety
        ///
        /// Only QEMU may call this, for an instruction, with leave to write registers and jump.
        pub unsafe extern "C" fn $name(index: c_uint, site: *mut c_void) {
            // SAFETY: This is a callback on the CPUs' thread.
            let state = unsafe { State::get() };
            let outcome = $emulate(state, index);
            if let Some(address) = conclude(state, index, Site::unpack(site), outcome) {
                // SAFETY: The callback may jump. The `longjmp` leaves this frame only, which holds
                // nothing to drop.
                unsafe { ffi::qemu_plugin_set_pc(address) }
            }
        }
    )+};
}

traps! {
    cpuid => identify,
    rdtsc => read_tsc,
    rdpmc => read_pmc,
    rdmsr => read_msr,
    wrmsr => write_msr,
}

/// Returns where to go on, unless QEMU is to run the instruction.
fn conclude(state: &mut State, index: c_uint, site: Site, outcome: Outcome<()>) -> Option<u64> {
    match outcome {
        Outcome::Done(()) => {
            // The jump starts a new block, which counts these instructions again.
            state
                .machine
                .refund(state.number(index), site.mode, site.rest_of_block.into());
            // RIP is not exact within a block, but it is on the right page.
            Some(page_of(state.registers.read(Rip)) + u64::from(site.end))
        }
        // A plugin cannot raise an exception, but it can ask for a register that does. The
        // exception's callback gives RCX back before the handler sees it.
        Outcome::Fault => {
            state.borrowed_rcx = Some(state.registers.read(Rcx));
            state.registers.write(Rcx, FAULTING_MSR);
            None
        }
        Outcome::NotModelled => None,
    }
}

fn identify(state: &mut State, index: c_uint) -> Outcome<()> {
    let (leaf, subleaf) = (
        state.registers.read(Rax) as u32,
        state.registers.read(Rcx) as u32,
    );
    let values = state
        .machine
        .cpuid(state.number(index), state.meters.of(index), leaf, subleaf);
    for (register, value) in [Rax, Rbx, Rcx, Rdx].into_iter().zip(values) {
        state.registers.write(register, value.into());
    }
    Outcome::Done(())
}

fn read_tsc(state: &mut State, index: c_uint) -> Outcome<()> {
    let tsc = state
        .machine
        .read_tsc(state.number(index), state.meters.of(index));
    deliver(state, Outcome::Done(tsc))
}

fn read_pmc(state: &mut State, index: c_uint) -> Outcome<()> {
    let selector = state.registers.read(Rcx) as u32;
    let read = state
        .machine
        .read_pmc(state.number(index), state.meters.of(index), selector);
    deliver(state, read)
}

fn read_msr(state: &mut State, index: c_uint) -> Outcome<()> {
    let address = state.registers.read(Rcx) as u32;
    let read = state
        .machine
        .read_msr(state.number(index), state.meters.of(index), address);
    deliver(state, read)
}

fn write_msr(state: &mut State, index: c_uint) -> Outcome<()> {
    let (address, value) = (
        state.registers.read(Rcx) as u32,
        state.registers.read_edx_eax(),
    );
    state
        .machine
        .write_msr(state.number(index), state.meters.of(index), address, value)
}

fn deliver(state: &mut State, read: Outcome<u64>) -> Outcome<()> {
    match read {
        Outcome::Done(value) => {
            state.registers.write_edx_eax(value);
            Outcome::Done(())
        }
        Outcome::Fault => Outcome::Fault,
        Outcome::NotModelled => Outcome::NotModelled,
    }
}
