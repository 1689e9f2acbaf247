// SPDX-License-Identifier: GPL-2.0

//! Which groups a thread is in.

use super::Tree;
use std::{
    ffi::{OsStr, OsString},
    fs,
    io::{self, ErrorKind},
    os::unix::ffi::OsStrExt,
};

/// The names of a thread's control group, unless that is the root, and of its monitor group.
pub type Names = (Option<OsString>, Option<OsString>);

impl Tree {
    /// Fails if the `thread` has gone.
    pub fn groups_of(&self, thread: u32) -> io::Result<Names> {
        let text = fs::read(self.root.join(format!("proc/{thread}/cpu_resctrl_groups")))?;
        parse_names(&text).ok_or(ErrorKind::InvalidData.into())
    }
}

/// Reads a thread's `cpu_resctrl_groups`. No group's name has a newline.
fn parse_names(text: &[u8]) -> Option<Names> {
    let mut lines = text.split(|&byte| byte == b'\n');
    let control = lines.next()?.strip_prefix(b"res:")?;
    let monitor = lines.next()?.strip_prefix(b"mon:")?;
    let name = |bytes: &[u8]| OsStr::from_bytes(bytes).to_owned();
    // It is empty if resctrl is not mounted.
    (!control.is_empty()).then(|| {
        (
            (control != b"/").then(|| name(control)),
            (!monitor.is_empty()).then(|| name(monitor)),
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_threads_groups_are_read_by_name() {
        assert_eq!(parse_names(b"res:/\nmon:\n"), Some((None, None)));
        let both = (Some("COS1".into()), Some("a b ".into()));
        assert_eq!(parse_names(b"res:COS1\nmon:a b \n"), Some(both));
        assert_eq!(parse_names(b"res:\nmon:\n"), None);
    }
}
