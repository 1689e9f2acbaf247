// SPDX-License-Identifier: GPL-2.0

//! The text of `/proc/lfocp_history` and `/proc/lfocp_recording`, which `lfocpd` serves too.

use core::fmt::{self, Write};

use super::{
    escape::Escaped,
    tables::{OrDash, Path},
};
use crate::{
    control::{Nanos, Standing},
    journal::{GroupPath, Happening},
};

/// The header of the rows that [`happening`] writes.
pub const HISTORY: &str =
    "TIME LLC PID KIND REASON PLAN CLASS MASK SLOWDOWN CGROUP_ID CGROUP LIMIT COMM\n";
/// The header of the rows that [`piece`] writes.
pub const RECORDING: &str = "LLC TAPE\n";

/// The bytes of a tape in one row.
const ROW_BYTES: usize = 256;

/// Writes the row of a happening at `time`. One of a group has the `path` of its cgroup.
pub fn happening(
    out: &mut dyn Write,
    (time, happening): (Nanos, Happening),
    path: Option<&GroupPath>,
) -> fmt::Result {
    let millis = time.millis();
    write!(out, "{}.{:03} ", millis / 1000, millis % 1000)?;
    let (llc, decision) = match happening {
        Happening::Decision(llc, decision) => (llc, decision),
        Happening::State(state) => return writeln!(out, "- - state {state} - - - - - - - -"),
    };
    let (kind, reason) = decision.change.names();
    let plan = OrDash(decision.change.standing().map(Standing::name));
    let Some(program) = decision.program else {
        return writeln!(out, "{llc} - {kind} {reason} {plan} - - - - - - -");
    };
    writeln!(
        out,
        "{llc} {} {kind} {reason} {plan} {} {:x} {} {} {} {} {}",
        program.identity.pid,
        program.class.name(),
        program.mask.bits(),
        OrDash(program.slowdown),
        OrDash(program.identity.cgroup),
        OrDash(path),
        OrDash(decision.change.limit()),
        Escaped(&program.identity.name),
    )
}

/// Writes a piece of the tape of the L3 `llc` in hexadecimal, in as many rows as it takes.
pub fn piece(out: &mut dyn Write, llc: u32, bytes: &[u8]) -> fmt::Result {
    for row in bytes.chunks(ROW_BYTES) {
        writeln!(out, "{llc} {}", Hexadecimal(row))?;
    }
    Ok(())
}

impl fmt::Display for GroupPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Path(self.names()).fmt(f)
    }
}

struct Hexadecimal<'a>(&'a [u8]);

impl fmt::Display for Hexadecimal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
