// SPDX-License-Identifier: GPL-2.0

//! One L3's memory bandwidth monitoring (MBM): the lines that each RMID has read from memory.

use crate::cache::LINE_BYTES;

/// How many counters AMD's ABMC has for software to assign.
pub(crate) const ASSIGNABLE_COUNTERS: u32 = 32;

// The fields of L3_QOS_ABMC_CFG.
const CONFIGURE: u64 = 1 << 63;
const COUNT: u64 = 1 << 62;
const COUNTER_SHIFT: u32 = 48;
const SOURCE_SHIFT: u32 = 32;
const FIELD: u64 = 0xfff;

#[derive(Clone)]
pub(crate) struct Traffic {
    lines_by_rmid: Vec<u64>,
    /// The RMID of each assigned counter, and that one's bytes when it was assigned.
    assigned: [Option<(usize, u64)>; ASSIGNABLE_COUNTERS as usize],
}

impl Traffic {
    pub fn new(rmids: u32) -> Self {
        Self {
            lines_by_rmid: vec![0; rmids.max(1) as usize],
            assigned: Default::default(),
        }
    }

    #[inline]
    pub fn read_line(&mut self, rmid: u16) {
        self.lines_by_rmid[usize::from(rmid)] += 1;
    }

    pub fn bytes_of_rmid(&self, rmid: usize) -> u64 {
        self.lines_by_rmid[rmid] * u64::from(LINE_BYTES)
    }

    /// Returns `None` if the counter is not assigned.
    pub fn bytes_of_counter(&self, counter: usize) -> Option<u64> {
        let (rmid, before) = (*self.assigned.get(counter)?)?;
        Some(self.bytes_of_rmid(rmid) - before)
    }

    /// Takes a `value` of L3_QOS_ABMC_CFG. Returns `None` if there is no such counter or RMID.
    pub fn configure(&mut self, value: u64) -> Option<()> {
        let [counter, rmid] =
            [COUNTER_SHIFT, SOURCE_SHIFT].map(|shift| ((value >> shift) & FIELD) as usize);
        let bytes = self.lines_by_rmid.get(rmid)? * u64::from(LINE_BYTES);
        let assignment = self.assigned.get_mut(counter)?;
        if value & CONFIGURE != 0 {
            *assignment = (value & COUNT != 0).then_some((rmid, bytes));
        }
        Some(())
    }
}
