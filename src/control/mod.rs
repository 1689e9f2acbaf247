// SPDX-License-Identifier: GPL-2.0

//! One L3's state machine: it learns what each program needs, and decides which masks to have.
//!
//! A program's counts are cut into *windows*. Its `estimator` makes curves and a class of those. A
//! `sweep` tries it at sizes that it would not otherwise have. The `referee` keeps a plan in force
//! only while that is fairer than none.
//!
//! It reads no clock and touches no register. Its driver reports what ran, calls
//! [`Controller::advance`] when asked to, and makes the hardware match the masks and placements.

mod activity;
mod allowance;
mod controller;
mod counts;
mod demand;
mod event;
mod former_names;
mod geometry;
mod health;
mod holding;
mod host;
mod identity;
mod knowledge;
mod math;
mod model;
mod pacer;
mod partitions;
mod program;
mod reason;
mod request;
mod rmids;
mod settings;
mod status;
mod sweep;
mod time;
mod vacancies;
mod window;

pub use controller::{Controller, Row, Summary, Urgency};
pub use counts::{Counts, Fragment, Rates};
pub use event::{Event, Statistics};
pub use former_names::{AppId, Application, Survey};
pub use geometry::Geometry;
pub use health::Health;
pub use host::Host;
pub use identity::{Identity, ProgramId};
pub use pacer::{Beat, Pacer};
pub use partitions::{Clos, Partitions};
pub use program::Program;
pub use reason::{AbortReason, ClassReason, MaskReason, PlanReason};
pub use request::PlanRequest;
pub use rmids::{Gauge, Rmid};
pub use settings::Settings;
pub use status::{Mode, Standing, Status};
pub use sweep::Point;
pub use time::Nanos;
