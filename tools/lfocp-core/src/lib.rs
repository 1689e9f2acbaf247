// SPDX-License-Identifier: GPL-2.0

//! The parts of `lfocp.ko` that know nothing of the kernel, compiled from the same files.

#![no_std]
#![forbid(unsafe_code)]
// A panic in these sources would take a server down.
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::float_arithmetic,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unreachable,
    clippy::unwrap_used
)]

extern crate alloc;

#[path = "../../../src/codec.rs"]
mod codec;
#[path = "../../../src/config.rs"]
pub mod config;
#[path = "../../../src/control/mod.rs"]
pub mod control;
#[path = "../../../src/cpu/mod.rs"]
pub mod cpu;
#[path = "../../../src/ui/escape.rs"]
pub mod escape;
#[path = "../../../src/grouping/mod.rs"]
pub mod grouping;
#[path = "../../../src/journal/mod.rs"]
pub mod journal;
#[path = "../../../src/ui/journal_tables.rs"]
pub mod journal_tables;
#[path = "../../../src/ui/parameter_list.rs"]
mod parameter_list;
#[path = "../../../src/policy/mod.rs"]
pub mod policy;
#[path = "../../../src/ui/syntax.rs"]
pub mod syntax;
#[path = "../../../src/ui/tables.rs"]
pub mod tables;
#[path = "../../../src/ui/unmanaged.rs"]
pub mod unmanaged;

/// The memory of user space.
pub struct Heap;

impl journal::Memory for Heap {
    type Table<T> = alloc::vec::Vec<T>;

    fn table<T>(length: usize, make: impl Fn() -> T) -> Option<Self::Table<T>> {
        Some(core::iter::repeat_with(make).take(length).collect())
    }
}
