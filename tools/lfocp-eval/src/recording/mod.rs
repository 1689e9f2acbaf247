// SPDX-License-Identifier: GPL-2.0

//! The file that `lfocpctl record` writes.
//!
//! Its first line is `lfocp recording` and the version. Then come blocks, each a gzip member of its
//! own, so that one is known to be whole before it is used and none needs another to be read. A
//! block's first byte tells its kind:
//!
//! | Byte | Then |
//! |---|---|
//! | `D` | The [`Description`], as JSON. It comes first. |
//! | `P` | Some [`Program`]s, as JSON |
//! | `T` | Pieces of tapes, each after its L3's id and its length, in four bytes each, lowest first |
//! | `E` | Nothing. The recording has ended as it should. |

mod read;
mod write;

pub use read::{Block, Ending, Fault, Reader};
pub use write::Writer;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

/// How every recording begins.
pub const MAGIC: &[u8] = b"lfocp recording ";
const VERSION: u32 = 1;
/// The most in a block, once it is unpacked. The state of a full L3 takes 6 MiB.
const MAX_BLOCK_BYTES: usize = 16 << 20;

/// The machine and its manager.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Machine {
    /// The version of `lfocpctl`.
    pub version: String,
    /// `module` or `lfocpd`.
    pub manager: String,
    /// The processor's name.
    pub cpu: String,
    /// The kernel's release.
    pub kernel: String,
    /// Each of the manager's, by name.
    pub parameters: BTreeMap<String, String>,
    /// The L3s, as `status --json` has them.
    pub llcs: Vec<Value>,
}

/// What a recording is of.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Description {
    /// As it was at the start.
    #[serde(flatten)]
    pub machine: Machine,
    /// The manager's statistics then, by name.
    pub statistics: BTreeMap<String, String>,
    /// Whether the names have been replaced.
    pub anonymous: bool,
    /// When it began, in seconds since 1970.
    pub time: f64,
    /// The same on the clock of the tapes.
    pub clock: f64,
}

/// A program on one L3, as the manager's tables had it. A later one replaces it.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Program {
    /// Its L3's id.
    pub llc: u32,
    /// Its process, or one of its group's.
    pub pid: u32,
    /// If it is a group, its cgroup's id.
    pub cgroup_id: Option<u64>,
    /// Its process's name or its cgroup's path, escaped as in the tables.
    pub name: String,
    /// For some numbers of ways, its IPC and its MPKC.
    pub curve: Vec<(u32, f64, f64)>,
    /// Whether it has left the tables.
    pub has_ended: bool,
}

/// The name that a program has in an anonymous recording.
pub fn pseudonym(pid: u32, cgroup_id: Option<u64>) -> String {
    match cgroup_id {
        Some(id) => format!("group-{id}"),
        None => format!("program-{pid}"),
    }
}
