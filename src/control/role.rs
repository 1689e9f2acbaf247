// SPDX-License-Identifier: GPL-2.0

//! What a program is to the L3s that it has not run on yet.

/// A driver that cannot place a thread as it migrates gives it [the ways of its
/// role](super::Controller::ways_for) on the other L3s beforehand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// It has the whole cache everywhere.
    Protected,
    /// It has all but the ways that priorities set apart.
    Ordinary,
    /// It is confined wherever it goes, because it takes cache and gains little.
    Aggressor,
    /// It is confined wherever it goes, because of its priority.
    Batch,
}
