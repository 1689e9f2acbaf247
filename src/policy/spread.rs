// SPDX-License-Identifier: GPL-2.0

//! How much of a program's data a partition holds.
//!
//! Lines fall on the cache's sets at random, so the number in each follows a Poisson distribution.
//! Some sets overflow while others have room, and the fewer the ways, the more that matters: one
//! way holds 63% of data that is just as large, and eleven ways 88%.

use super::{Fixed, Knots, Ways, MAX_WAYS, SIZES};

/// A way is of no use to data if it would hold less than this part of that.
const NEGLIGIBLE: Fixed = Fixed::from_milli(10);
/// What overflows falls by about this power of a partition's size, once that is as large as the data.
const STEEPEST: Fixed = Fixed::from_milli(2600);
/// Sets with more lines than this are too rare to count, even if the data fills the cache.
const MAX_LINES: u64 = 2 * MAX_WAYS as u64;
/// The weight of an empty set. All the weights come to `e^32` times this at most.
const UNIT: u64 = 1 << 12;

/// Turns a curve by the size held into one by the size of the partition. The sets that overflow round
/// off the point at which the data fits, so the logarithms in `curve` fall no faster than theirs.
pub(super) fn round_off(curve: &mut Knots) {
    let (mut value_before, mut size_before) = (curve[0], SIZES[0]);
    for (value, size) in curve.iter_mut().zip(SIZES) {
        let fall = size.minus(size_before).times(STEEPEST);
        *value = value_before.minus(fall).max(*value);
        (value_before, size_before) = (*value, size);
    }
}

/// Returns the ways that serve `data`, which is given in ways. That is more than it would fill.
pub fn ways_to_hold(data: Fixed) -> Ways {
    // In proportion to the number of sets with no line, one line, and so on.
    let weights = (1..=MAX_LINES).scan(UNIT, move |weight, lines| {
        let next = data.of(*weight).checked_div(lines)?;
        Some(core::mem::replace(weight, next))
    });
    let all = weights.clone().fold(0, u64::saturating_add);
    // Each further way is used in the sets that have more lines than the ways before it.
    let used = weights.scan(all, |fuller, weight| {
        *fuller = fuller.saturating_sub(weight);
        Some(Fixed::ratio(*fuller, all))
    });
    let useful = used.take_while(|&part| part > data.times(NEGLIGIBLE));
    Ways::new(useful.count() as u32).max(Ways::ONE)
}
