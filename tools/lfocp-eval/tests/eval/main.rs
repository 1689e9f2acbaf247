// SPDX-License-Identifier: GPL-2.0

//! Tests of the evaluation library.

mod brute_force;
mod curves;
mod example;
mod experiment;
mod fixtures;
mod fuzz;
mod input;
mod measurements;
mod model;
mod policies;
mod reference;
mod simulation;
mod wide;
