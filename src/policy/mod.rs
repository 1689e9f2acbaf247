// SPDX-License-Identifier: GPL-2.0

//! Curves in, plan out: which programs share a partition, and which ways each partition gets.
//!
//! LFOC and LFOC+ are the work of Saez, Castro, Fanizzi and Prieto-Matias. Everything here is
//! integer arithmetic that neither allocates nor panics, whatever its input.

mod cache;
mod class;
mod clusters;
mod crowd;
mod curves;
mod fine;
mod fixed;
mod forecast;
mod group;
mod layout;
mod lfoc;
mod lifetime;
mod loan;
mod lookahead;
mod metrics;
mod outlook;
mod pairing;
mod planner;
mod priority;
mod refine;
mod review;
mod scratch;
mod search;
mod set;
mod sharing;
mod spread;
mod tuning;
mod ways;
mod zones;

pub use cache::Cache;
pub use class::{Class, Thresholds};
pub use curves::Curves;
pub use fine::{make_falling, value_at, FineCurves, Knots, KNOTS, SIZES};
pub use fixed::Fixed;
pub use layout::Plan;
pub use loan::Loan;
pub use lookahead::{lookahead, Tenant};
pub use metrics::{Ipc, Mpkc, Slowdown};
pub use outlook::Outlook;
pub use planner::{plan, Policy, Program, MAX_PROGRAMS};
pub use priority::{Priority, Weight};
pub use review::Review;
pub use scratch::{Cell, Scratch};
pub use spread::ways_to_hold;
pub use tuning::Tuning;
pub use ways::{WayMask, Ways, MAX_WAYS};
pub use zones::{Needs, Zones};
