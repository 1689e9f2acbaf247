// SPDX-License-Identifier: GPL-2.0

//! The busy programs in scope that never reach a controller.

use crate::scope::Key;
use lfocp_core::unmanaged::Obstacle;
use std::{collections::BTreeMap, mem};

/// A busy period adds the first to an entry's heat, up to the last, and a quiet one takes one off.
/// It counts from the second: after two busy periods, and until the fourth quiet one.
const HEATING: u8 = 2;
const LASTING: u8 = 3;
const HOTTEST: u8 = 6;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Who {
    Program(Key),
    /// Whatever runs on this CPU.
    Cpu(usize),
}

#[derive(Clone, Copy, Default)]
pub struct Entry {
    /// As they were last.
    pub obstacle: Option<Obstacle>,
    pub pid: Option<u32>,
    instructions: u64,
    heat: u8,
}

#[derive(Default)]
pub struct Unmanaged {
    entries: BTreeMap<Who, Entry>,
    /// All that the CPUs have run in this period, managed or not.
    all_instructions: u64,
}

impl Unmanaged {
    pub fn saw(&mut self, instructions: u64) {
        self.all_instructions = self.all_instructions.saturating_add(instructions);
    }

    pub fn ran(&mut self, who: Who, pid: Option<u32>, obstacle: Obstacle, instructions: u64) {
        let entry = self.entries.entry(who).or_default();
        (entry.obstacle, entry.pid) = (Some(obstacle), pid);
        entry.instructions = entry.instructions.saturating_add(instructions);
    }

    /// Those that have been busy for more than a moment.
    pub fn lasting(&self) -> impl Iterator<Item = (Who, &Entry)> {
        let entries = self
            .entries
            .iter()
            .filter(|(_, entry)| entry.heat >= LASTING);
        entries.map(|(&who, entry)| (who, entry))
    }

    /// Ends a period, in which a `busy` program runs so many instructions. Returns whether most of
    /// what ran was unseen.
    pub fn review(&mut self, busy: u64) -> bool {
        let mut unseen = 0u64;
        self.entries.retain(|_, entry| {
            let instructions = mem::take(&mut entry.instructions);
            if instructions < busy {
                entry.heat = entry.heat.saturating_sub(1);
            } else {
                entry.heat = HOTTEST.min(entry.heat + HEATING);
                if entry.heat >= LASTING && entry.obstacle == Some(Obstacle::Unseen) {
                    unseen = unseen.saturating_add(instructions);
                }
            }
            entry.heat > 0
        });
        unseen > mem::take(&mut self.all_instructions) / 2
    }
}
