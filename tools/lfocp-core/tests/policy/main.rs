// SPDX-License-Identifier: GPL-2.0

//! Tests of `src/policy`.

mod curves;
mod fixed;
mod fixtures;
mod plans;
mod properties;
mod units;
