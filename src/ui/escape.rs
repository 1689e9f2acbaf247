// SPDX-License-Identifier: GPL-2.0

//! Process names, which their owners choose, made safe for a table and a terminal.

use core::fmt::{self, Write};

/// Displays a NUL-padded name as one word of printable ASCII. Other bytes become `\xNN`.
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.split(|&byte| byte == 0).next().unwrap_or_default() {
            // A lone dash is how the tables show a missing value.
            b"" => f.write_char('-'),
            b"-" => f.write_str("\\x2d"),
            name => name.iter().try_for_each(|&byte| {
                if byte.is_ascii_graphic() && byte != b'\\' {
                    f.write_char(byte.into())
                } else {
                    write!(f, "\\x{byte:02x}")
                }
            }),
        }
    }
}
