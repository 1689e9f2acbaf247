// SPDX-License-Identifier: GPL-2.0

//! The shape of one curve, with its uncertainty: a Kalman filter on the slopes between the knots.

use crate::{
    codec::saved,
    policy::{Fixed, Knots, KNOTS, SIZES},
};

const SEGMENTS: usize = KNOTS - 1;
/// How alike two neighbouring slopes are.
const CORRELATION: Fixed = Fixed::from_milli(750);
/// More cache never costs more, so a slope above this is noise that later sweeps need not undo.
const MOST_SLOPE: Fixed = Fixed::from_milli(50);
/// A slope is far steeper than the prior from this many of its deviations on.
const FAR: Fixed = Fixed::from_milli(3000);
/// The degrees of freedom of the noise, as Student's t. Changes of phase give it heavy tails.
const FREEDOM: Fixed = Fixed::from_milli(5000);

/// A value for each segment between two knots.
type Row = [Fixed; SEGMENTS];

/// Something that is known only roughly.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Guess {
    pub(super) mean: Fixed,
    pub(super) variance: Fixed,
}

saved! { Guess { mean, variance } }

impl Guess {
    /// A level that is not known. No logarithm of a cost is much further from zero than its deviation.
    pub(super) const UNKNOWN: Self = Self::new(Fixed::ZERO, Fixed::from_milli(50_000));

    pub(super) const fn new(mean: Fixed, variance: Fixed) -> Self {
        Self { mean, variance }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slopes {
    mean: Row,
    covariance: [Row; SEGMENTS],
    /// The curve's value in a sweep's last window, and how each slope varies with that.
    level: Guess,
    with_level: Row,
}

saved! { Slopes { mean, covariance, level, with_level } }

impl Slopes {
    /// What is known before any sweep, given the `prior` for any one slope.
    pub(super) const fn assumed(prior: Guess) -> Self {
        let mut covariance = [[prior.variance; SEGMENTS]; SEGMENTS];
        // Constants cannot use iterators.
        let mut rows: &mut [Row] = &mut covariance;
        while let [row, later_rows @ ..] = rows {
            let mut cells: &mut [Fixed] = row;
            while let [cell, later_cells @ ..] = cells {
                let mut distance = later_rows.len().abs_diff(later_cells.len());
                while let Some(nearer) = distance.checked_sub(1) {
                    (*cell, distance) = (cell.times(CORRELATION), nearer);
                }
                cells = later_cells;
            }
            rows = later_rows;
        }
        Self {
            mean: [prior.mean; SEGMENTS],
            covariance,
            level: Guess::UNKNOWN,
            with_level: [Fixed::ZERO; SEGMENTS],
        }
    }

    /// Keeps this `part` of what is known, and takes the rest from what was `assumed`.
    pub(super) fn fade(&mut self, part: Fixed, assumed: &Self) {
        for (slope, assumed) in self.mean.iter_mut().zip(assumed.mean) {
            *slope = assumed.towards(*slope, part);
        }
        let covariances = self.covariance.iter_mut().flatten();
        for (covariance, assumed) in covariances.zip(assumed.covariance.iter().flatten()) {
            *covariance = assumed.towards(*covariance, part.squared());
        }
        self.with_level = self.with_level.map(|covariance| covariance.times(part));
    }

    /// Puts the slopes in doubt that are far steeper than the prior allows for, since it has held
    /// those back. A few programs' curves are cliffs.
    pub(super) fn loosen(&mut self, prior: Guess) {
        for (own, (slope, row)) in self.mean.iter().zip(&mut self.covariance).enumerate() {
            if let Some(variance) = row.get_mut(own) {
                let excess = slope.squared().minus(prior.variance.times(FAR.squared()));
                *variance = excess.min(prior.variance.times(FAR)).max(*variance);
            }
        }
    }

    /// Begins a run of windows, at the level that was `seen`.
    pub(super) fn begin(&mut self, seen: Guess) {
        (self.level, self.with_level) = (seen, Row::default());
    }

    /// Takes in what was `seen` in the next window. Since the last, the sweep has changed the size
    /// over a `span`, and the program has changed by itself with the variance `drift`.
    pub(super) fn learn(&mut self, span: &Span, seen: Guess, drift: Fixed) {
        let mut spread = self.spread(span);
        Fixed::add_scaled(&mut spread, &self.with_level, Fixed::ONE);
        let doubt = Fixed::dot(&spread, &span.0).plus(Fixed::dot(&self.with_level, &span.0));
        let doubt = doubt.plus(self.level.variance).max(Fixed::ZERO);
        let error = (seen.mean.minus(self.level.mean)).minus(Fixed::dot(&self.mean, &span.0));

        // A surprise is more likely the program's own doing, so it counts for less.
        let noise = drift.plus(seen.variance);
        let surprise = error.squared().over(doubt.plus(noise));
        let distrust = FREEDOM.plus(surprise).over(FREEDOM.plus(Fixed::ONE));
        let total = doubt.plus(noise.times(distrust.max(Fixed::ONE)));
        for ((slope, row), own) in self.mean.iter_mut().zip(&mut self.covariance).zip(spread) {
            if own != Fixed::ZERO {
                let gain = own.over(total);
                *slope = slope.plus(gain.times(error)).min(MOST_SLOPE);
                Fixed::add_scaled(row, &spread, gain.negated());
            }
        }
        let left = seen.variance.over(total);
        self.level.mean = seen.mean.minus(error.times(left));
        self.level.variance = seen.variance.times(Fixed::ONE.minus(left));
        self.with_level = spread.map(|covariance| covariance.times(left));
    }

    /// How far the curve rises over `span`.
    pub(super) fn rise(&self, span: &Span) -> Guess {
        let mut rise = Guess::default();
        for ((slope, row), length) in self.mean.iter().zip(&self.covariance).zip(&span.0) {
            // Most spans lie in one or two segments.
            if *length != Fixed::ZERO {
                rise.mean = rise.mean.plus(slope.times(*length));
                rise.variance = rise.variance.plus(Fixed::dot(row, &span.0).times(*length));
            }
        }
        rise
    }

    /// By how much the curve is higher at each knot than at `size`, if it is flat above that.
    pub(super) fn heights(&self, size: Fixed) -> Knots {
        let (mut heights, mut height) = (Knots::default(), Fixed::ZERO);
        let segments = Span::new(size, SIZES[0]).0.into_iter().zip(self.mean);
        for (at_knot, (length, slope)) in heights.iter_mut().zip(segments).rev() {
            height = height.plus(length.times(slope));
            *at_knot = height;
        }
        heights
    }

    /// How each slope varies with the rise over `span`.
    fn spread(&self, span: &Span) -> Row {
        let mut spread = Row::default();
        for (row, &length) in self.covariance.iter().zip(&span.0) {
            if length != Fixed::ZERO {
                Fixed::add_scaled(&mut spread, row, length);
            }
        }
        spread
    }
}

/// How far the way from one size to another runs through each segment.
pub(super) struct Span(Row);

impl Span {
    pub(super) fn new(from: Fixed, to: Fixed) -> Self {
        let mut lengths = Row::default();
        let [_, uppers @ ..] = SIZES;
        for ((length, low), high) in lengths.iter_mut().zip(SIZES).zip(uppers) {
            *length = to.max(low).min(high).minus(from.max(low).min(high));
        }
        Self(lengths)
    }
}
