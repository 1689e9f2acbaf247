// SPDX-License-Identifier: GPL-2.0

//! The model, driven as an emulator would drive it.

mod caches;
mod contention;
mod costs;
mod limits;
mod prediction;
mod rig;
