// SPDX-License-Identifier: GPL-2.0

//! What a controller has decided, and what it saw.
//!
//! A driver reaches its controller only through a [`Journaled`]. After a round, that one's `witness`
//! tells each [`Decision`] by what has changed, and the driver keeps those in its [`History`].
//!
//! On request it also writes a `tape`: the controller's whole state, and then every input. The
//! controller has no other, so a [`Replay`] of the tape decides the same. Exact counts would be
//! mostly noise and would not compress, so meanwhile the controller is given them rounded, as the
//! tape has them.

mod decision;
mod entry;
mod history;
mod journaled;
mod replay;
mod rounding;
mod tape;
mod witness;

pub use decision::{Change, Decision, Sketch};
pub use history::{Cursor, GroupPath, Happening, History};
pub use journaled::{Journaled, Tables};
pub use replay::{Finding, Replay, Unreadable};
pub use tape::Naming;

use core::ops::DerefMut;

/// Where tables come from, which is all that the kernel and user space do differently here.
pub trait Memory {
    /// A table, whose length is fixed.
    type Table<T>: DerefMut<Target = [T]>;

    /// Makes one of `length` values from `make`, if there is memory for it. It may sleep.
    fn table<T>(length: usize, make: impl Fn() -> T) -> Option<Self::Table<T>>;
}
