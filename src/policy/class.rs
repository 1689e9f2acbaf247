// SPDX-License-Identifier: GPL-2.0

//! The classes of program, and the rules that tell them apart (the paper's Table 1).

use super::{Cache, Curves, Mpkc, Slowdown, Ways};
use crate::codec::saved;

/// A slowdown below this is not worth a way.
const NEGLIGIBLE: Slowdown = Slowdown::from_milli(1010);

/// How a program uses the cache.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub enum Class {
    /// Not measured yet.
    #[default]
    Unknown,
    /// Needs little of the cache and takes little from others.
    Light,
    /// Misses often however much it has, and evicts what others need.
    Streaming,
    /// Slows down when it has too little.
    Sensitive,
}

saved! { enum Class { 0 => Unknown, 1 => Light, 2 => Streaming, 3 => Sensitive } }

impl Class {
    /// Returns the name that users see.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Light => "light",
            Self::Streaming => "streaming",
            Self::Sensitive => "sensitive",
        }
    }
}

/// The boundaries between the classes.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Thresholds {
    /// A streaming program misses often at some size where it is at most this slow.
    pub streaming_flat: Slowdown,
    /// A streaming program is never this slow.
    pub streaming_max: Slowdown,
    /// A sensitive program is at least this slow with 2/11 of the cache or more.
    pub sensitive: Slowdown,
    /// The lowest miss rate that counts as missing often.
    pub high_mpkc: Mpkc,
}

saved! { Thresholds { streaming_flat, streaming_max, sensitive, high_mpkc } }

impl Thresholds {
    /// The paper's values.
    pub const PAPER: Self = Self {
        streaming_flat: Slowdown::from_milli(1030),
        streaming_max: Slowdown::from_milli(1060),
        sensitive: Slowdown::from_milli(1050),
        high_mpkc: Mpkc::from_milli(10_000),
    };
}

impl Curves {
    /// Returns the program's class, which is unknown only if nothing was measured.
    pub fn classify(&self, cache: &Cache, thresholds: &Thresholds) -> Class {
        let sizes_from =
            |paper| (cache.scale(Ways::new(paper)).get()..=cache.ways.get()).map(Ways::new);
        let misses_unharmed = |ways| {
            self.slowdown(ways) <= thresholds.streaming_flat
                && self.mpkc(ways) >= thresholds.high_mpkc
        };

        if self.is_empty() {
            Class::Unknown
        } else if sizes_from(1).any(misses_unharmed)
            && sizes_from(1).all(|ways| self.slowdown(ways) < thresholds.streaming_max)
        {
            Class::Streaming
        } else if sizes_from(2).any(|ways| self.slowdown(ways) >= thresholds.sensitive) {
            Class::Sensitive
        } else {
            Class::Light
        }
    }

    /// Returns the fewest ways with which the slowdown is below the sensitive threshold.
    pub fn critical_size(&self, thresholds: &Thresholds) -> Ways {
        self.size_for(thresholds.sensitive)
    }

    /// Returns the size past which more ways are of no use.
    pub fn useful_size(&self) -> Ways {
        self.size_for(NEGLIGIBLE)
    }

    fn size_for(&self, slowdown: Slowdown) -> Ways {
        let largest = self.largest_measured().max(Ways::ONE);
        (1..largest.get())
            .map(Ways::new)
            .find(|&ways| self.slowdown(ways) < slowdown)
            .unwrap_or(largest)
    }
}
