// SPDX-License-Identifier: GPL-2.0

//! Reads the records of perf's ring. The crate's own parser would allocate for each.

use super::{ledger::Ledger, switches::Switches};
use crate::meter::{News, Task};
use lfocp_core::control::{Counts, Nanos};
use perf_event::Record;

// From `linux/perf_event.h`.
const RECORD_LOST: u32 = 2;
const RECORD_COMM: u32 = 3;
const RECORD_EXIT: u32 = 4;
const RECORD_FORK: u32 = 7;
const RECORD_SAMPLE: u32 = 9;
const RECORD_SWITCH_CPU_WIDE: u32 = 15;
const MISC_COMM_EXEC: u16 = 1 << 13;
const MISC_SWITCH_OUT: u16 = 1 << 13;
const MISC_SWITCH_OUT_PREEMPT: u16 = 1 << 14;

/// The bytes of a record that are yet to be read. A field that it lacks reads as zero.
pub struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> [u8; N] {
        let (field, rest) = self.0.split_first_chunk().unwrap_or((&[0; N], &[]));
        self.0 = rest;
        *field
    }

    fn u32(&mut self) -> u32 {
        u32::from_le_bytes(self.take())
    }

    fn u64(&mut self) -> u64 {
        u64::from_le_bytes(self.take())
    }

    fn task(&mut self) -> Task {
        Task {
            pid: self.u32(),
            tid: self.u32(),
        }
    }

    /// Reads the group: instructions, cycles, one or two kinds of misses, and the recorded switches.
    pub fn group(&mut self) -> (Counts, u64) {
        let has_more_misses = self.u64() > 4;
        let mut counts = Counts {
            instructions: self.u64(),
            cycles: self.u64(),
            misses: self.u64(),
        };
        if has_more_misses {
            counts.misses = counts.misses.wrapping_add(self.u64());
        }
        (counts, self.u64())
    }
}

/// Enters a `record` of a switch in the `ledger`, and tells of any other.
pub fn read(record: &Record, switches: Switches, ledger: &mut Ledger, tell: &mut dyn FnMut(News)) {
    let (bytes, misc) = (record.to_contiguous(), record.misc());
    let mut fields = Fields(&bytes);
    match record.ty() {
        RECORD_SAMPLE => {
            let (task, (counts, number)) = (fields.task(), fields.group());
            ledger.switched(number, task, counts, tell);
            if let Switches::Traced(format) = switches {
                let _size = fields.u32();
                if let Some((has_blocked, next)) = format.switch(fields.0) {
                    ledger.turned_to(has_blocked, next);
                }
            }
        }
        RECORD_SWITCH_CPU_WIDE if misc & MISC_SWITCH_OUT != 0 => {
            let has_blocked = misc & MISC_SWITCH_OUT_PREEMPT == 0;
            ledger.turned_to(has_blocked, fields.task().tid);
        }
        kind @ (RECORD_FORK | RECORD_EXIT) => tell(birth_or_death(kind, fields)),
        RECORD_COMM => {
            let (task, mut name) = (fields.task(), [0; 16]);
            let text = fields.0.iter().take_while(|&&byte| byte != 0);
            name.iter_mut().zip(text).for_each(|(to, &from)| *to = from);
            let by_exec = misc & MISC_COMM_EXEC != 0;
            tell(News::Named {
                task,
                name,
                by_exec,
            });
        }
        RECORD_LOST => {
            let _id = fields.u64();
            ledger.lost_records();
            tell(News::Lost(fields.u64()));
        }
        _ => {}
    }
}

fn birth_or_death(kind: u32, mut fields: Fields) -> News {
    let [pid, parent_pid, tid, parent_tid] = [(); 4].map(|()| fields.u32());
    let (task, time) = (Task { pid, tid }, Nanos::new(fields.u64()));
    match kind {
        RECORD_EXIT => News::Exited(task, time),
        _ => News::Forked {
            child: task,
            parent: Task {
                pid: parent_pid,
                tid: parent_tid,
            },
            time,
        },
    }
}
