// SPDX-License-Identifier: GPL-2.0

//! The two ways in which perf can tell of a context switch.

use std::fs;

const TRACEPOINT: &str = "/sys/kernel/tracing/events/sched/sched_switch";
/// The bits of `prev_state` for a thread that has blocked. A preempted one has the next bit instead.
const BLOCKED: u32 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Switches {
    /// The scheduler's tracepoint. It costs little on a CPU where it is not being recorded.
    Traced(Format),
    /// A software event and perf's own records, which need no tracefs. While any CPU has those,
    /// every switch on the machine takes some 300 instructions more.
    Plain,
}

/// The tracepoint's id, and the offsets of two fields in its data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Format {
    pub id: u64,
    previous_state: usize,
    next_thread: usize,
}

impl Format {
    /// Returns `None` if tracefs is not there.
    pub fn read() -> Option<Self> {
        Self::parse(&fs::read_to_string(format!("{TRACEPOINT}/format")).ok()?)
    }

    fn parse(text: &str) -> Option<Self> {
        let offset = |field: &str| {
            let (_, rest) = text.split_once(&format!(" {field};\toffset:"))?;
            rest.split_once(';')?.0.parse().ok()
        };
        let id = text.lines().find_map(|line| line.strip_prefix("ID: "))?;
        Some(Self {
            id: id.parse().ok()?,
            previous_state: offset("prev_state")?,
            next_thread: offset("next_pid")?,
        })
    }

    /// Whether the thread that leaves has blocked, and the id of the next, from the tracepoint's `data`.
    pub fn switch(&self, data: &[u8]) -> Option<(bool, u32)> {
        let field = |offset: usize| Some(u32::from_le_bytes(*data.get(offset..)?.first_chunk()?));
        let has_blocked = field(self.previous_state)? & BLOCKED != 0;
        Some((has_blocked, field(self.next_thread)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_found_where_the_format_says() {
        let text = "name: sched_switch\nID: 316\nformat:\n\
            \tfield:pid_t prev_pid;\toffset:0;\tsize:4;\tsigned:1;\n\
            \tfield:long prev_state;\toffset:4;\tsize:8;\tsigned:1;\n\
            \tfield:pid_t next_pid;\toffset:12;\tsize:4;\tsigned:1;\n";
        let format = Format::parse(text).unwrap();
        let data = |state: u32| [7, state, 0, 42].map(u32::to_le_bytes).concat();
        assert_eq!(format.id, 316);
        assert_eq!(format.switch(&data(1)), Some((true, 42)));
        assert_eq!(format.switch(&data(0x100)), Some((false, 42)));
        assert_eq!(format.switch(&data(1)[..15]), None);
        assert_eq!(Format::parse(&text.replace("next_pid", "next")), None);
    }
}
