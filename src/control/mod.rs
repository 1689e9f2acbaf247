// SPDX-License-Identifier: GPL-2.0

//! One L3's state machine: it learns what each program needs, and decides which masks to have.
//!
//! # The model
//!
//! A program is two curves: the cycles and the misses of an instruction, by the part of the cache
//! that it holds. That part is its *size*. All three are logarithms, so a 2048th of the cache is
//! described as well as a half, and a program that gets busier only shifts its curves. What is
//! learned is therefore their slopes, each with its doubt, by a Kalman filter (`model`). Their level
//! is the *usual*: the mean of its ordinary windows over some seconds.
//!
//! Real programs change several times a second, and their own changes move their misses and their
//! size together. So a slope is learned only from a change of size that had an outside cause:
//!
//! - A `sweep` lends some programs more ways for a moment. Its windows are held against each other,
//!   so that a slow drift cancels, and one that is far off counts for less.
//! - A plan or a neighbour resizes a program between two periods.
//!
//! No single sweep is trusted, and none is thrown away: each lessens the doubt. The next goes to the
//! programs whose doubt matters most (`knowledge`), as far as the `allowance` lets it.
//!
//! Short phases are part of what a program is like. Only when it stays off its curves for
//! `history_windows` periods, by more than it wanders anyway, does it begin afresh. What is known
//! also fades slowly, for the changes that do not show at its present size.
//!
//! A line stays in a partition for about the same time whoever owns it, so a program holds what it
//! misses in that *lifetime*. That tells its size under any plan, and under none. Its class is the
//! paper's test on its curves, from that last size on if it is less than the paper's. A program that
//! has not been measured is in no plan, and keeps all the ways.
//!
//! # Memory
//!
//! A program is also slowed by the part of its time that it waits for memory, times the part of
//! memory's `latency` that others cause (`memory`). The two slowdowns multiply. While memory is
//! saturated, and if it may, the controller runs a `scan` every few periods. That limits the heavy
//! users by one step after another, and measures every program's speed at each. What it finds to be
//! fairest holds until the next.
//!
//! # The round
//!
//! The controller reads no clock and touches no register. Its driver reports what ran, and calls
//! [`Controller::round`] when that is due. A round ends the windows that are due, reviews each
//! program once a period, sizes the zones of the priorities, steps the sweep or the scan, reviews the
//! plan, and has its [`Host`] put the masks and limits in force. Each decision keeps its `reason`.

mod activity;
mod allowance;
mod brake;
mod contrast;
mod controller;
mod counts;
mod demand;
mod event;
mod experiment;
mod former_names;
mod geometry;
mod health;
mod holding;
mod host;
mod identity;
mod inquiry;
mod knowledge;
mod latency;
mod limit;
mod math;
mod memory;
mod model;
mod pacer;
mod partitions;
mod program;
mod reason;
mod request;
mod rmids;
mod role;
mod scan;
mod settings;
mod status;
mod stints;
mod sweep;
mod time;
mod turned_away;
mod vacancies;
mod window;

pub(crate) use controller::Account;
pub use controller::{Controller, Row, Summary, Urgency};
pub use counts::{Counts, Fragment, Rates};
pub use event::{Event, Statistics};
pub use experiment::{Booking, Experiment};
pub use former_names::{AppId, Application, Survey};
pub use geometry::Geometry;
pub use health::Health;
pub use host::Host;
pub use identity::{Identity, ProgramId};
pub use inquiry::Inquiry;
pub use latency::{Buffer, Latency, Stopwatch, Timing};
pub use limit::{Limit, Limiter};
pub use pacer::{Beat, Pacer};
pub use partitions::{Clos, Partitions};
pub use program::Program;
pub use reason::{AbortReason, ClassReason, LimitReason, MaskReason, PlanReason};
pub use request::PlanRequest;
pub use rmids::{Gauge, Rmid};
pub use role::Role;
pub use settings::Settings;
pub use status::{Mode, Standing, Status};
pub use stints::Stints;
pub use sweep::Point;
pub use time::Nanos;
