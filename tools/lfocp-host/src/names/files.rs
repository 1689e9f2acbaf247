// SPDX-License-Identifier: GPL-2.0

//! Reads other programs' files. One that is missing, too large or malformed only costs a name.

use rustix::fs::{Mode, OFlags};
use serde::de::DeserializeOwned;
use std::{fs::File, io::Read, path::Path};

/// Podman's list of ten thousand containers is smaller.
const MAX_BYTES: u64 = 16 << 20;

pub(super) fn read(path: &Path) -> Option<Vec<u8>> {
    // Opening a FIFO would wait for a writer.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty()).ok()?);
    let metadata = file.metadata().ok()?;
    if !metadata.is_file() || metadata.len() > MAX_BYTES {
        return None;
    }
    let mut bytes = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&read(path)?).ok()
}
