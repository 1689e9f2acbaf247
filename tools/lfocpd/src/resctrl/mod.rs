// SPDX-License-Identifier: GPL-2.0

//! The daemon's part of resctrl: control groups for masks, and monitor groups for occupancy.
//!
//! All that it makes is called `lfocpd-N`. It keeps each group and uses it again, because a freed
//! monitoring id is out of use until its lines have left every L3, and a new group interrupts a CPU
//! of each. Of other tools' groups it changes one thing: a monitor group goes along with its threads.

mod claim;
mod controls;
mod files;
mod groups;
mod monitors;
pub mod mount;
mod pool;
mod vacate;

pub use claim::Claim;
pub use files::{Resctrl, Setback};
pub use groups::{Groups, Place};
pub use monitors::MonitorId;
#[cfg(test)]
pub use vacate::vacate;
