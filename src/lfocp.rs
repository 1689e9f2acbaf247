// SPDX-License-Identifier: GPL-2.0

//! Shares the last-level cache fairly, by the LFOC+ algorithm of Saez, Castro, Fanizzi and
//! Prieto-Matias.
//!
//! Dependencies point one way: `ui` → `runtime` → `journal` → `control`, `grouping` → `policy`,
//! and `runtime` → `cpu`, `os`.

#![deny(unsafe_code)]
// A panic takes the server down.
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unreachable,
    clippy::unwrap_used
)]

// What is public here is also compiled for user space, as the `lfocp-core` crate.
pub mod config;
pub mod control;
pub mod cpu;
pub mod grouping;
pub mod journal;
pub mod policy;
pub mod ui;

mod codec;
#[expect(unsafe_code, reason = "this is the boundary with C")]
mod os;
mod runtime;

use kernel::prelude::*;

module! {
    type: Lfocp,
    name: "lfocp",
    authors: ["The lfocp developers"],
    description: "Fair sharing of the last-level cache with LFOC+",
    license: "GPL",
}

/// The fields are dropped in order, the reverse of that in which they are built.
struct Lfocp {
    _service: runtime::Loaded,
    _files: ui::ProcFiles,
}

impl Lfocp {
    fn load() -> Result<Self, runtime::Refusal> {
        Ok(Self {
            _files: ui::ProcFiles::new()?,
            _service: runtime::Loaded::new()?,
        })
    }
}

impl kernel::Module for Lfocp {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        Self::load().map_err(|refusal| {
            pr_err!("not loading: {}\n", format_args!("{refusal}"));
            refusal.code()
        })
    }
}
