// SPDX-License-Identifier: GPL-2.0

//! The one path from a failed write, or a difference that keeps coming back, to `degraded`.
//!
//! A degraded driver gives the cache back, and that alone may make the fault stop showing. So when
//! the fault seems over it partitions again on trial, and is sound only if it passes that.

use lfocp_core::control::{self, Nanos};

/// The length of a trial, in periods and at least. Many tools act once a second.
const TRIAL_PERIODS: u64 = 8;
const SHORTEST_TRIAL: Nanos = Nanos::from_millis(1500);

#[derive(Default)]
pub struct Health {
    reviews: control::Health,
    /// The cause and the remedy of the latest fault, and whether one has come since the last review.
    reason: String,
    is_news: bool,
    trial_ends: Option<Nanos>,
}

impl Health {
    /// Something is not as it was meant to be. The caller puts it right.
    pub fn differs(&mut self, reason: String) {
        if !self.is_news {
            (self.reason, self.is_news) = (reason, true);
        }
    }

    /// Something could not be done.
    pub fn failed(&mut self, fault: &anyhow::Error) {
        (self.reason, self.is_news) = (format!("{fault:#}"), true);
        self.reviews.failed();
    }

    /// Ends a `period`.
    pub fn review(&mut self, now: Nanos, period: Nanos) {
        let was_degraded = self.reviews.is_degraded();
        match (std::mem::take(&mut self.is_news), self.trial_ends) {
            (true, Some(_)) => self.reviews.failed(),
            (true, None) => self.reviews.repaired(),
            (false, _) => self.reviews.passed(),
        }
        self.trial_ends = match (was_degraded, self.reviews.is_degraded()) {
            (_, true) => None,
            (true, false) => Some(now.plus(period.times(TRIAL_PERIODS).max(SHORTEST_TRIAL))),
            (false, false) => self.trial_ends.filter(|&end| now < end),
        };
    }

    pub fn may_partition(&self) -> bool {
        !self.reviews.is_degraded()
    }

    /// Why it is degraded, if it is.
    pub fn trouble(&self) -> Option<&str> {
        (self.reviews.is_degraded() || self.trial_ends.is_some()).then_some(&self.reason)
    }
}
