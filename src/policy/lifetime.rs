// SPDX-License-Identifier: GPL-2.0

//! How running programs divide a partition, however many they are.
//!
//! A miss evicts any line of its partition, so all lines there stay for about the same time, and
//! each program holds what it misses in that time. The partition's *lifetime* is the one at which
//! these holdings fill it. Holdings at one lifetime add up, so moving a program between clusters
//! costs the same however many members they have.

use super::{Class, FineCurves, Fixed, Program, Slowdown, Ways, SIZES};

/// The lifetimes that are tabulated. Each is 1.41 times the last.
const STEPS: usize = 32;
const STEP: Fixed = Fixed::LN_2.times(Fixed::HALF);
/// Streaming programs get in each other's way only where lines stay for less than this, in seconds:
/// 130 microseconds, as with the paper's five in one of its ways.
const CHOKING: Fixed = Fixed::from_milli(-8948);
/// Holdings are counted in this many parts of the L3.
const WHOLE: u32 = 1 << 20;

/// What some programs hold together at each lifetime, and how they suffer there.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    held: [u32; STEPS],
    /// The sum of the sixth powers of their feared losses, which the worst off dominate.
    strain: [u64; STEPS],
    pub(super) census: Census,
}

/// How many programs a [`Load`] has.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Census {
    pub(super) members: u32,
    pub(super) streaming: u32,
    pub(super) multithreaded_streaming: u32,
}

/// Whether a load is added to another, or taken out of it again.
#[derive(Clone, Copy)]
pub(super) enum Change {
    Joins = 1,
    Leaves = -1,
}

impl Change {
    /// Only what was added is taken out, and no sum of a thousand programs wraps.
    fn apply(self, sum: u64, term: u64) -> u64 {
        sum.wrapping_add_signed((term as i64).wrapping_mul(self as i64))
    }

    fn apply_short(self, sum: u32, term: u32) -> u32 {
        self.apply(sum.into(), term.into()) as u32
    }
}

impl Census {
    pub(super) fn after(self, change: Change, other: Self) -> Self {
        Self {
            members: change.apply_short(self.members, other.members),
            streaming: change.apply_short(self.streaming, other.streaming),
            multithreaded_streaming: change
                .apply_short(self.multithreaded_streaming, other.multithreaded_streaming),
        }
    }
}

/// The lifetimes that the loads of one plan are tabulated for.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    shortest: Fixed,
    /// The holding that fills one way.
    way: u32,
}

impl Scale {
    /// Begins at the lifetime of all the `programs` in one of the L3's `ways`.
    pub(super) fn new<'a>(programs: impl Iterator<Item = &'a FineCurves>, ways: Ways) -> Self {
        // In thousandths, a program may fill the cache four million times in a second.
        let pressures = programs.map(|curves| u64::from(curves.pressure[0].exp_times(1000)));
        let pressure = pressures.fold(0, u64::saturating_add);
        Self {
            shortest: Fixed::log_ratio(1000, pressure.saturating_mul(ways.get().into())),
            way: WHOLE.checked_div(ways.get()).unwrap_or(WHOLE),
        }
    }

    /// Lines fall unevenly on the sets, which costs any partition about a quarter of a way.
    pub(super) fn capacity(&self, ways: Ways) -> u32 {
        let all = self.way.saturating_mul(ways.get());
        all.saturating_sub(self.way / 4)
    }

    /// Tells whether `ways` are filled so fast by `load`, after a `change` by an `other`, that fills
    /// may have to queue.
    pub(super) fn chokes(&self, load: &Load, change: Change, other: &Load, ways: Ways) -> bool {
        let step = CHOKING.minus(self.shortest).over(STEP).of(1) as usize;
        let held = change.apply_short(load.held_at(step), other.held_at(step));
        CHOKING > self.shortest && held >= self.capacity(ways)
    }

    /// Returns the lifetime in a partition of `ways` that has this `load`.
    pub(super) fn lifetime(&self, load: &Load, ways: Ways) -> Fixed {
        let (step, beyond) = settle(|step| load.held_at(step), self.capacity(ways));
        let steps = Fixed::ratio(step as u64, 1).plus(beyond);
        self.shortest.plus(STEP.times(steps))
    }
}

/// One knot of a program's curves, as a load counts it.
#[derive(Clone, Copy)]
struct Knot {
    lifetime: Fixed,
    held: u32,
    loss: u32,
}

impl Load {
    pub(super) const NONE: Self = Self {
        held: [0; STEPS],
        strain: [0; STEPS],
        census: Census {
            members: 0,
            streaming: 0,
            multithreaded_streaming: 0,
        },
    };

    /// Makes this the load of one `program`, which has these `curves`.
    pub(super) fn tabulate(&mut self, program: &Program, curves: &FineCurves, scale: &Scale) {
        let is_streaming = program.class == Class::Streaming;
        self.census = Census {
            members: 1,
            streaming: is_streaming.into(),
            multithreaded_streaming: (is_streaming && program.threads > 1).into(),
        };

        let lifetimes = curves.lifetimes();
        let knots = lifetimes.iter().zip(&SIZES).zip(&curves.feared);
        let mut knots = knots.map(|((&lifetime, size), &feared)| Knot {
            lifetime,
            held: size.exp_times(WHOLE),
            loss: loss(feared),
        });
        let (mut below, mut above) = (None::<Knot>, knots.next());
        let mut lifetime = scale.shortest;
        for (held, strain) in self.held.iter_mut().zip(&mut self.strain) {
            while above.is_some_and(|knot| knot.lifetime <= lifetime) {
                (below, above) = (above, knots.next());
            }
            let (size, loss) = match (below, above) {
                (Some(below), Some(above)) => below.towards(above, lifetime),
                // Below the first knot it misses at the same rate, and is just as slow.
                (None, Some(first)) => {
                    let shorter = lifetime.minus(first.lifetime);
                    (shorter.exp_times(first.held), first.loss)
                }
                (last, None) => last.map_or((0, 0), |last| (last.held, last.loss)),
            };
            (*held, *strain) = (size, strain_of(loss));
            lifetime = lifetime.plus(STEP);
        }
    }

    pub(super) fn change(&mut self, change: Change, other: &Self) {
        for (sum, &held) in self.held.iter_mut().zip(&other.held) {
            *sum = change.apply_short(*sum, held);
        }
        for (sum, &strain) in self.strain.iter_mut().zip(&other.strain) {
            *sum = change.apply(*sum, strain);
        }
        self.census = self.census.after(change, other.census);
    }

    /// Returns the strain in a partition of this `capacity`, after a `change` by an `other` load.
    pub(super) fn strain_after(&self, change: Change, other: &Self, capacity: u32) -> u64 {
        let held = |step| change.apply_short(self.held_at(step), other.held_at(step));
        let strain = |step| change.apply(self.strain_at(step), other.strain_at(step));
        let (step, beyond) = settle(held, capacity);
        let (crowded, roomy) = (strain(step), strain(step.saturating_add(1)));
        crowded.saturating_sub(beyond.of(crowded.saturating_sub(roomy)))
    }

    /// Returns the strain so many steps above the shortest lifetime.
    pub(super) fn strain_at(&self, step: usize) -> u64 {
        self.strain.get(step).copied().unwrap_or(0)
    }

    fn held_at(&self, step: usize) -> u32 {
        self.held.get(step).copied().unwrap_or(0)
    }
}

impl Knot {
    /// Returns the holding and the loss at a `lifetime` between this knot and the `next`.
    fn towards(self, next: Self, lifetime: Fixed) -> (u32, u32) {
        let part = (lifetime.minus(self.lifetime)).over(next.lifetime.minus(self.lifetime));
        let of = |more: u32, less: u32| part.of(more.saturating_sub(less).into()) as u32;
        (
            self.held.saturating_add(of(next.held, self.held)),
            self.loss.saturating_sub(of(self.loss, next.loss)),
        )
    }
}

/// Finds where what is `held` reaches `capacity`: a step, and a part of the way to the next.
fn settle(held: impl Fn(usize) -> u32, capacity: u32) -> (usize, Fixed) {
    let mut step = 0usize;
    for stride in [16, 8, 4, 2, 1] {
        if held(step | stride) <= capacity {
            step |= stride;
        }
    }
    let step = step.min(STEPS - 2);
    let (low, high) = (held(step), held(step.saturating_add(1)));
    let (room, more) = (
        capacity.min(high).saturating_sub(low),
        high.saturating_sub(low),
    );
    (step, Fixed::ratio(room.into(), more.into()))
}

/// The extra time in thousandths, for the logarithm of a slowdown.
fn loss(slowdown: Fixed) -> u32 {
    slowdown.exp_times(1000).saturating_sub(1000).min(7000)
}

/// Scaled so that the sum for a thousand programs stays below 2^63.
fn strain_of(loss: u32) -> u64 {
    (u64::from(loss).wrapping_pow(3) >> 12).wrapping_pow(2)
}

/// Returns the slowdown of one program that has all of this `strain`.
pub(super) fn slowdown_of(strain: u64) -> Slowdown {
    let root = Fixed::log_of(strain).over(Fixed::from_milli(6000));
    Slowdown::from_milli(Slowdown::ONE.milli().saturating_add(root.exp_times(16)))
}
