// SPDX-License-Identifier: GPL-2.0

//! Proportions in integers. Results that do not fit saturate.

/// Returns `value * numerator / denominator`, or zero if the denominator is.
pub(super) fn scale(value: u64, numerator: u64, denominator: u64) -> u64 {
    let divide = |value: u64| value.checked_div(denominator).unwrap_or(0);
    // The kernel has no 128-bit division, so a huge product loses its low bits instead.
    value.checked_mul(numerator).map_or_else(
        || divide(value.max(numerator)).saturating_mul(value.min(numerator)),
        divide,
    )
}
