// SPDX-License-Identifier: GPL-2.0

//! The part of the cache that a program holds: measured if it can be, and otherwise worked out.

use super::{Gauge, Geometry, Rmid};
use crate::{codec::saved, policy::Fixed};

/// A new id counts all of a program's lines once it shows this part of what the program was thought
/// to hold, or the program has missed this many times as much.
const NEARLY_ALL: Fixed = Fixed::from_milli(750);
const TURNOVERS: Fixed = Fixed::from_milli(2000);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Holding {
    pub(super) rmid: Option<Rmid>,
    /// At the end of its last window, if it was measured, and as a part of the cache in any case.
    pub(super) bytes: Option<u64>,
    pub(super) part: Fixed,
    /// What it would hold if its partition were divided as the misses there are.
    pub(super) share: Option<Fixed>,
    /// The part of the cache that it has filled under an id whose readings are not trusted yet.
    tagged: Fixed,
}

saved! { Holding { rmid, bytes, part, share, tagged } }

impl Holding {
    /// Ends a window that had so many `misses`, and returns the mean part that was held in it.
    pub(super) fn update(
        &mut self,
        misses: u64,
        geometry: &Geometry,
        gauge: &mut impl Gauge,
    ) -> Fixed {
        let (before, filled) = (self.part, Fixed::ratio(misses, geometry.lines()));
        // Errata can make a reading larger than the cache, and then it means nothing.
        let reading = self.rmid.and_then(|rmid| gauge.occupancy(rmid));
        let reading = reading.filter(|&bytes| bytes <= geometry.bytes);
        match (self.bytes, reading) {
            // Until the controller has worked out its share, it is taken to keep what it had.
            (Some(_), None) => {
                (self.bytes, self.share) = (None, Some(before.max(filled).min(Fixed::ONE)))
            }
            (None, None) => self.tagged = Fixed::ZERO,
            (None, Some(bytes)) => {
                if self.catch_up(Fixed::ratio(bytes, geometry.bytes), filled) {
                    (self.bytes, self.tagged) = (reading, Fixed::ZERO);
                }
            }
            (Some(_), Some(_)) => self.bytes = reading,
        }
        // A holding nears its share by a factor of e each time that its misses would fill that.
        let share = self.share.unwrap_or(Fixed::ONE);
        self.part = match self.bytes {
            Some(bytes) => Fixed::ratio(bytes, geometry.bytes),
            None => share.towards(before, filled.over(share).negated().exp()),
        };
        // So the more it misses, the more of the window it spends near its new size.
        let slow = self.part.plus(self.part).plus(filled.times(Fixed::HALF));
        let lag = self.part.over(slow.max(filled));
        self.part.towards(before, lag)
    }

    /// Returns whether an id that it got late, and that `shows` this part, counts all its lines by
    /// now. Those from before bear another, and their return would look like growth with no gain.
    fn catch_up(&mut self, shows: Fixed, filled: Fixed) -> bool {
        self.tagged = self.tagged.plus(filled);
        shows >= self.part.times(NEARLY_ALL) || self.tagged >= self.part.times(TURNOVERS)
    }
}
