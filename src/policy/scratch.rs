// SPDX-License-Identifier: GPL-2.0

//! Working memory that the caller lends to the planner, to keep it off the kernel's stack.

use super::{
    group::{Group, Occupant},
    lifetime::Load,
};

/// The planner's working memory for one program.
///
/// A slice of cells holds several lists, since there are never more clusters, or more members of one,
/// than there are programs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    /// By program: its cluster in the plan that is being tried, if its class is known.
    pub(super) cluster: Option<u8>,
    /// By cluster.
    pub(super) group: Group,
    /// By member of the cluster that is being predicted.
    pub(super) occupant: Occupant,
    /// By running program, and by cluster of those.
    pub(super) own: Load,
    pub(super) load: Load,
}

/// The planner's working memory. Nothing in it carries over from one plan to the next.
#[derive(Debug)]
pub struct Scratch<'a> {
    pub(super) cells: &'a mut [Cell],
}

impl<'a> Scratch<'a> {
    /// The cells that suffice for [`MAX_PROGRAMS`](super::MAX_PROGRAMS) programs.
    pub const CELLS: usize = super::MAX_PROGRAMS;

    /// Borrows `cells`. With fewer than there are programs, `Refined` plans as `LfocPlus` does.
    pub fn new(cells: &'a mut [Cell]) -> Self {
        Self { cells }
    }
}
