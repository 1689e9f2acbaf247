// SPDX-License-Identifier: GPL-2.0

//! LFOC+'s pair clustering of the sensitive programs (the paper's Algorithms 2 and 3).
//!
//! Three moves improve on a strict partitioning:
//!
//! - a *transfer* hands a way to the slowest program (the paper's T1);
//! - a *squeeze* puts two programs in one narrowest partition, to free one for a third (T2);
//! - a *merge* lets two programs pool their ways (T3).
//!
//! The cost of a move is the change in the sum of slowdowns, as in the authors' implementation.

use super::{lookahead::Tenant, set::Set, sharing, Slowdown, Ways, MAX_WAYS};
use core::cmp::Reverse;

/// Where a tenant ends up.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Seat {
    /// In a partition of this size, which a later tenant may join.
    Host(Ways),
    /// In the partition of this earlier tenant.
    Guest(u8),
}

/// The seat of each tenant.
pub(super) type Seating = [Seat; MAX_WAYS];

/// Seats every tenant alone.
pub(super) fn apart(tenants: &[Tenant<'_>]) -> Seating {
    let mut seating = [Seat::Host(Ways::ONE); MAX_WAYS];
    for (seat, tenant) in seating.iter_mut().zip(tenants) {
        *seat = Seat::Host(tenant.ways);
    }
    seating
}

/// Returns the fairest seating met while improving on the strict partitioning in `tenants`.
#[inline(never)] // Its stack frame must not add to the caller's.
pub(super) fn pair_up(tenants: &mut [Tenant<'_>], narrowest: Ways, limit: Slowdown) -> Seating {
    transfer_ways(tenants, narrowest, limit);

    let mut search = Search::new(tenants, narrowest);
    let mut best = (search.unfairness(), search.seating);
    while let Some(tenant) = search.visit_slowest() {
        if search.improve(tenant).is_some() && search.unfairness() < best.0 {
            best = (search.unfairness(), search.seating);
        }
    }
    best.1
}

/// Gives a way to the slowest tenant for as long as it is a new one and a donor can afford it.
fn transfer_ways(tenants: &mut [Tenant<'_>], narrowest: Ways, limit: Slowdown) -> Option<()> {
    let mut served = Set::EMPTY;
    loop {
        let all = || tenants.iter().enumerate();
        let (taker, slowest) = all().rev().max_by_key(|(_, tenant)| tenant.slowdown())?;
        if served.contains(taker) {
            return None;
        }
        served = served.with(taker);

        let fewer = |tenant: &Tenant<'_>| tenant.ways.saturating_sub(Ways::ONE);
        let (loss, donor) = all()
            .filter(|&(index, tenant)| tenant.ways > narrowest && !served.contains(index))
            .filter(|(_, tenant)| tenant.curves.slowdown(fewer(tenant)) <= slowest.slowdown())
            .map(|(index, tenant)| (tenant.cost_of(fewer(tenant)), index))
            .min()?;
        let more = slowest.ways.saturating_add(Ways::ONE);
        if slowest.cost_of(more).saturating_add(loss) > limit.milli().into() {
            return None;
        }
        tenants.get_mut(taker)?.ways = more;
        let donor = tenants.get_mut(donor)?;
        donor.ways = fewer(donor);
    }
}

/// Two tenants in one partition.
#[derive(Clone, Copy)]
struct Pair {
    members: [usize; 2],
    slowdowns: [Slowdown; 2],
    ways: Ways,
    cost: i64,
}

/// The solution so far.
struct Search<'a, 'curves> {
    tenants: &'a mut [Tenant<'curves>],
    narrowest: Ways,
    seating: Seating,
    slowdowns: [Slowdown; MAX_WAYS],
    /// The single tenants that have not had a turn.
    waiting: Set,
    /// The single tenants that may yet gain by a merge.
    open: Set,
    /// The single tenants that have a narrowest partition.
    narrow: Set,
    /// The cheapest squeeze among `narrow` when it was last looked for.
    cheapest: Option<Pair>,
}

impl<'a, 'curves> Search<'a, 'curves> {
    fn new(tenants: &'a mut [Tenant<'curves>], narrowest: Ways) -> Self {
        let mut slowdowns = [Slowdown::ONE; MAX_WAYS];
        let mut narrow = Set::EMPTY;
        for (index, (tenant, slowdown)) in tenants.iter().zip(&mut slowdowns).enumerate() {
            *slowdown = tenant.slowdown();

            if tenant.ways == narrowest {
                narrow = narrow.with(index);
            }
        }
        Self {
            seating: apart(tenants),
            waiting: Set::first(tenants.len()),
            open: Set::first(tenants.len()),
            tenants,
            narrowest,
            slowdowns,

            narrow,
            cheapest: None,
        }
    }

    /// Picks the slowest of the tenants that have not had a turn.
    fn visit_slowest(&mut self) -> Option<usize> {
        let slowdown =
            |&index: &usize| Reverse(self.slowdowns.get(index).copied().unwrap_or_default());
        let slowest = self.waiting.min_by_key(slowdown)?;
        self.waiting = self.waiting.without(slowest);
        Some(slowest)
    }

    /// Returns the ratio of the highest slowdown to the lowest.
    fn unfairness(&self) -> u64 {
        let slowdowns = self.slowdowns.iter().take(self.tenants.len());
        let (low, high) = slowdowns.fold((u32::MAX, 0), |(low, high), slowdown| {
            (low.min(slowdown.milli()), high.max(slowdown.milli()))
        });
        (u64::from(high) << u32::BITS)
            .checked_div(low.into())
            .unwrap_or(u64::MAX)
    }

    /// Makes the cheapest move for `index`, if any lowers the sum of slowdowns.
    fn improve(&mut self, index: usize) -> Option<()> {
        let tenant = *self.tenants.get(index)?;
        let merge = self.cheapest_merge(index).filter(|pair| pair.cost < 0);
        let wider = tenant.ways.saturating_add(self.narrowest);
        let to_beat = merge.map_or(0, |pair| pair.cost);
        let squeeze = self
            .cheapest_squeeze_without(index)
            .filter(|pair| pair.cost.saturating_add(tenant.cost_of(wider)) < to_beat);

        if squeeze.is_some() {
            self.tenants.get_mut(index)?.ways = wider;
            self.seat(index, Seat::Host(wider), tenant.curves.slowdown(wider))?;
        } else {
            // Either it merges now, or every merge with it was just found wanting.
            self.open = self.open.without(index);
        }
        self.join(squeeze.or(merge)?)
    }

    fn cheapest_merge(&self, index: usize) -> Option<Pair> {
        let ways = self.tenants.get(index)?.ways;
        let pairs = self.open.without(index).filter_map(|other| {
            let pooled = self.tenants.get(other)?.ways.saturating_add(ways);
            self.pair([index.min(other), index.max(other)], pooled)
        });
        pairs.min_by_key(|pair| pair.cost)
    }

    fn cheapest_squeeze_without(&mut self, index: usize) -> Option<Pair> {
        let within = |set: Set, pair: &Pair| pair.members.iter().all(|&one| set.contains(one));
        // `narrow` only shrinks, so the cheapest pair stays so until it loses a member.
        self.cheapest = self
            .cheapest
            .filter(|pair| within(self.narrow, pair))
            .or_else(|| self.cheapest_squeeze(self.narrow));
        let others = self.narrow.without(index);
        self.cheapest
            .filter(|pair| within(others, pair))
            .or_else(|| self.cheapest_squeeze(others))
    }

    fn cheapest_squeeze(&self, mut among: Set) -> Option<Pair> {
        let mut cheapest: Option<Pair> = None;
        while let Some(first) = among.next() {
            let pairs = among.filter_map(|second| self.pair([first, second], self.narrowest));
            cheapest = cheapest
                .into_iter()
                .chain(pairs)
                .min_by_key(|pair| pair.cost);
        }
        cheapest
    }

    /// Predicts how `members`, the earlier first, would do together in `ways`.
    fn pair(&self, members: [usize; 2], ways: Ways) -> Option<Pair> {
        let (host, guest) = (self.tenants.get(members[0])?, self.tenants.get(members[1])?);
        let slowdowns = sharing::pair(host.curves, guest.curves, ways);
        let change =
            |member: usize, together: Slowdown| Some(together.minus(*self.slowdowns.get(member)?));
        let cost =
            change(members[0], slowdowns[0])?.saturating_add(change(members[1], slowdowns[1])?);
        Some(Pair {
            members,
            slowdowns,
            ways,
            cost,
        })
    }

    fn join(&mut self, pair: Pair) -> Option<()> {
        let [host, guest] = pair.members;
        self.waiting = self.waiting.without(host).without(guest);
        self.open = self.open.without(host).without(guest);
        self.seat(host, Seat::Host(pair.ways), pair.slowdowns[0])?;
        self.seat(guest, Seat::Guest(host as u8), pair.slowdowns[1])
    }

    fn seat(&mut self, index: usize, seat: Seat, slowdown: Slowdown) -> Option<()> {
        self.narrow = self.narrow.without(index);
        *self.seating.get_mut(index)? = seat;
        *self.slowdowns.get_mut(index)? = slowdown;
        Some(())
    }
}
