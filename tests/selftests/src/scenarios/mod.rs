// SPDX-License-Identifier: GPL-2.0

//! The scenarios, by subject.

pub mod bandwidth;
pub mod bystanders;
pub mod callbacks;
pub mod cgroups;
pub mod churn;
pub mod counters;
pub mod daemon;
pub mod fairness;
pub mod faults;
pub mod groups;
pub mod health;
pub mod llcs;
pub mod loading;
pub mod machines;
pub mod neighbours;
pub mod parameters;
pub mod power;
pub mod priorities;
pub mod reports;
pub mod sampling;
pub mod sharing;
pub mod silicon;
pub mod switching;
pub mod threads;
pub mod ticks;
pub mod witnesses;
pub mod workloads;
