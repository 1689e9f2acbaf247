// SPDX-License-Identifier: GPL-2.0

//! Working memory that the caller lends to the planner, to keep it off the kernel's stack.

/// The planner's working memory for one program.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {}

/// The planner's working memory. Nothing in it carries over from one plan to the next.
#[derive(Debug)]
pub struct Scratch<'a> {
    _cells: &'a mut [Cell],
}

impl<'a> Scratch<'a> {
    /// The cells that suffice for [`MAX_PROGRAMS`](super::MAX_PROGRAMS) programs.
    pub const CELLS: usize = super::MAX_PROGRAMS;

    /// Borrows `cells`, of which there should be one for each program.
    pub fn new(cells: &'a mut [Cell]) -> Self {
        Self { _cells: cells }
    }
}
