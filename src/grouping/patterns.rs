// SPDX-License-Identifier: GPL-2.0

//! The `units` parameter: `PATTERN,...`, for layouts that are not known.

use super::{layouts::starred, names, priorities::check_path};

/// Paths in which each name may have one `*`.
#[derive(Clone, Copy, PartialEq)]
pub struct Patterns {
    text: [u8; Self::MAX_BYTES],
    length: u8,
}

impl Patterns {
    /// The longest value.
    pub const MAX_BYTES: usize = u8::MAX as usize;
    /// The default.
    pub const NONE: Self = Self {
        text: [0; Self::MAX_BYTES],
        length: 0,
    };

    /// Spaces around a pattern do not count. Returns `None` if there is anything else amiss.
    pub fn parse(text: &str) -> Option<Self> {
        let mut this = Self::NONE;
        this.length = text.len().try_into().ok()?;
        (this.text.get_mut(..text.len())?).copy_from_slice(text.as_bytes());
        let has_one_star = |name: &[u8]| name.iter().filter(|&&byte| byte == b'*').count() <= 1;
        let is_valid = |pattern| {
            check_path(pattern).is_ok_and(|path| !path.is_empty() && names(path).all(has_one_star))
        };
        let are_valid = this.each().all(is_valid);
        are_valid.then_some(this)
    }

    /// As it was written.
    pub fn as_str(&self) -> &str {
        core::str::from_utf8(self.bytes()).unwrap_or_default()
    }

    /// Finds the first that matches the start of the `path`. Returns its level, and the name there.
    pub(super) fn find<'a>(
        &self,
        path: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Option<(u8, &'a [u8])> {
        self.each().find_map(|pattern| {
            let (mut path, mut last) = ((1..=u8::MAX).zip(path.clone()), None);
            for wanted in names(pattern) {
                let (level, name) = path.next()?;
                starred(wanted, name)?;
                last = Some((level, name));
            }
            last
        })
    }

    fn bytes(&self) -> &[u8] {
        self.text.get(..self.length.into()).unwrap_or_default()
    }

    fn each(&self) -> impl Iterator<Item = &[u8]> {
        let patterns = self.bytes().split(|&byte| byte == b',');
        patterns.filter(|_| self.length > 0).map(<[u8]>::trim_ascii)
    }
}
