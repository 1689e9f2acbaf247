// SPDX-License-Identifier: GPL-2.0

//! Tests of `src/control`.

mod bench;
mod lifecycle;
mod phases;
mod properties;
mod sweeps;
