// SPDX-License-Identifier: GPL-2.0

//! One L3's state machine: warm-up, sampling, phase changes and the fairness period.
//!
//! It reads no clock and touches no register. Its driver reports what ran, calls
//! [`Controller::advance`] when asked to, and makes the hardware match the masks and placements.

mod activity;
mod allowance;
mod application;
mod controller;
mod counts;
mod event;
mod geometry;
mod partitions;
mod phase;
mod probe;
mod rmids;
mod sampling;
mod settings;
mod survey;
mod sweep;
mod time;

pub use application::{AppId, Application, Identity, Status};
pub use controller::{Controller, Mode, Urgency};
pub use counts::{Counts, Fragment, Rates};
pub use event::{Event, Statistics};
pub use geometry::Geometry;
pub use partitions::{Clos, Partitions};
pub use rmids::{Gauge, Rmid};
pub use settings::Settings;
pub use survey::Survey;
pub use sweep::Point;
pub use time::Nanos;
