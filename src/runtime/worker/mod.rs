// SPDX-License-Identifier: GPL-2.0

//! The thread that runs one L3's rounds.

mod machine;
mod registers;
mod round;
mod view;

pub(super) use round::Worker;
pub(crate) use view::View;
