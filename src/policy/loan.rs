// SPDX-License-Identifier: GPL-2.0

//! The masks with which some programs are lent ways, in place of a plan.

use super::{Cache, WayMask, Ways, Zones};
use crate::codec::saved;

/// Three partitions that cover all but the reserved ways. Any but the last may have no ways.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Loan {
    /// For the programs that stay confined.
    pub pen: WayMask,
    /// For those that the ways are lent to.
    pub subjects: WayMask,
    /// For all others.
    pub rest: WayMask,
}

saved! { Loan { pen, subjects, rest } }

impl Loan {
    /// Lends up to so many `ways` of the whole `cache`, beside a `pen` if there is room for that.
    /// The pen goes to the end of the cache where it is now, so that it evicts nothing new.
    pub fn new(cache: &Cache, zones: &Zones, ways: Ways, pen: Ways, pen_now: WayMask) -> Self {
        let reserved = zones.reserved().ways();
        let mut pen = pen.min(Ways::new(cache.ways.get() / 4));
        let has_room = is_enough(cache, reserved.saturating_add(pen)) && cache.cluster_limit() >= 3;
        if pen < cache.min_ways || !has_room {
            pen = Ways::default();
        }
        let taken = reserved.saturating_add(pen);
        let lent = ways.min(lendable(cache, taken));
        let rest = cache.ways.saturating_sub(taken).saturating_sub(lent);

        let mut next = reserved;
        let mut take = |ways: Ways| {
            let mask = WayMask::span(next.get(), ways);
            next = next.saturating_add(ways);
            mask
        };
        let top = WayMask::span(cache.ways.get().saturating_sub(1), Ways::ONE);
        if pen.get() >= 2 && !pen_now.intersection(top).is_empty() {
            let (rest, subjects, pen) = (take(rest), take(lent), take(pen));
            Self {
                pen,
                subjects,
                rest,
            }
        } else {
            let (pen, subjects, rest) = (take(pen), take(lent), take(rest));
            Self {
                pen,
                subjects,
                rest,
            }
        }
    }

    /// Tells whether the reserved ways of `zones` leave enough to lend.
    pub fn is_possible(cache: &Cache, zones: &Zones) -> bool {
        zones.reserved().is_empty() || is_enough(cache, zones.reserved().ways())
    }
}

fn is_enough(cache: &Cache, taken: Ways) -> bool {
    lendable(cache, taken) > cache.scale(Ways::ONE)
}

/// The others keep two ways, because the top one cannot be had alone.
fn lendable(cache: &Cache, taken: Ways) -> Ways {
    let rest = Ways::new(2).max(cache.min_ways);
    cache.ways.saturating_sub(rest).saturating_sub(taken)
}
